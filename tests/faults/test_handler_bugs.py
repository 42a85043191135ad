import os

import pytest

from tests.charts import CHART, frame, shown, stored, write
from tests.faults.injecting import assert_eio, eventually, faulty_mount, truth, uncached

FRAMES = [frame(CHART.moved(columns=n)) for n in range(4)]
FIRST = shown(FRAMES[0])
BENEATH = {
    "lookup": "rpffs.daemon.operations.Operations._find",
    "getattr": "rpffs.daemon.operations.exact_attributes",
    "opendir": "rpffs.daemon.listings.Listings.of",
    "readdir": "rpffs.daemon.listings.Listing.extend_past",
    "open": "rpffs.tree.nodes.FileNode.open",
    "read": "rpffs.views.geotiff.GeoTiffView.peek",
    "statfs": "rpffs.daemon.inodes.Inodes.__len__",
    "release": "rpffs.daemon.readahead.Readahead.closed",
    "releasedir": "rpffs.daemon.listings.Listings.release",
    "forget": "rpffs.daemon.inodes.Inodes.forget",
    "reading ahead": "rpffs.daemon.readahead._decode",
    "reload": "rpffs.sources.revalidation.Revalidation.reload",
}


def test_a_bug_anywhere_is_logged_and_costs_one_request(tmp_path):
    expected = truth(write(tmp_path, *FRAMES))
    with faulty_mount(tmp_path, intercepted=BENEATH.values(), expect_traceback=True) as (
        mount,
        faults,
    ):
        root = mount.path

        def remove_a_frame():
            os.stat(root / shown(FRAMES[3]))
            (tmp_path / stored(FRAMES[3])).unlink()
            mount.reload()

        provocations = {
            "getattr": lambda: assert_eio(os.stat, root),
            "lookup": lambda: assert_eio(os.stat, root / "RPF"),
            "opendir": lambda: assert_eio(os.listdir, root),
            "readdir": lambda: assert_eio(os.listdir, root),
            "reading ahead": lambda: uncached(root / FIRST),
            "open": lambda: assert_eio(uncached, root / FIRST),
            "read": lambda: assert_eio(uncached, root / FIRST),
            "statfs": lambda: assert_eio(os.statvfs, root),
            "release": lambda: uncached(root / FIRST),
            "releasedir": lambda: os.listdir(root),
            "forget": remove_a_frame,
            "reload": mount.reload,
        }
        for name, provoke in provocations.items():
            with faults.during("bug", BENEATH[name]):
                provoke()
                line = f"ZeroDivisionError: a bug in {BENEATH[name]}"
                eventually(lambda line=line: line in mount.log())
        for chart in FRAMES[:3]:
            assert uncached(root / shown(chart)) == expected[shown(chart)]


def test_a_bug_fails_the_test_that_provoked_it(tmp_path):
    bug = BENEATH["read"]
    with (
        pytest.raises(AssertionError, match="internal error in read"),
        faulty_mount(write(tmp_path, FRAMES[0]), intercepted=[bug]) as (mount, faults),
        faults.during("bug", bug),
    ):
        assert_eio(uncached, mount.path / FIRST)
