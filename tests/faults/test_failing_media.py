"""One volume of two fails beneath the media layer."""

import os
import signal
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import pytest

from rpffs.errors import SourceError
from rpffs.media.host.files import FileBlob
from rpffs.media.host.folder import HostFolder
from rpffs.sample import Marking, Toc, iso_image, rpf_files, write_rpf_volume
from tests.charts import CHART, IMAGERY, SMALL_ECRG, frame, shown, stored, write
from tests.faults.injecting import MEDIUM, assert_eio, eventually, faulty_mount, truth, uncached
from tests.mounting import mounted
from tests.presented import presented

FAILING = [frame(CHART), frame(CHART.moved(columns=1))]
SOUND = frame(IMAGERY)
FAILING_FILES = [f"failing/{shown(FAILING[1])}", "mosaics/CADRG_ON_1M_Z1.tif"]
SOUND_FILES = [f"sound/{shown(SOUND)}", "sound/RPF/toc.json", "mosaics/CIB_I1_10M_Z2.tif"]
IMPATIENT = {"rpffs.daemon.threads.STALL_SECONDS": 2, "rpffs.daemon.threads._WATCH_SECONDS": 0.05}


class Library(NamedTuple):
    root: Path
    failing: Path
    expected: dict

    def assert_serves(self, mount, paths):
        for path in paths:
            assert (mount.path / path).stat().st_size == len(self.expected[path]), path
            assert uncached(mount.path / path) == self.expected[path], path

    def assert_recovers(self, mount):
        for path in FAILING_FILES:
            eventually(lambda path=path: uncached(mount.path / path))
        self.assert_serves(mount, [path for path in self.expected if "_1M.tif" not in path])


@pytest.fixture(params=["folder", "image"])
def library(request, tmp_path):
    root = tmp_path / "library"
    write(root / "sound", SOUND)
    if request.param == "image":
        (failing := root / "failing.iso").write_bytes(iso_image(rpf_files(FAILING)))
    else:
        failing = write(root / "failing", *FAILING)
    return Library(root, failing, truth(root))


def test_short_reads_change_no_byte(library):
    with faulty_mount(library.root) as (mount, faults), faults.during("short", "read"):
        library.assert_serves(mount, FAILING_FILES + SOUND_FILES)


def test_a_failing_volume_costs_only_itself_and_recovers(library):
    def assert_contained():
        mount.reload()
        for path in FAILING_FILES:
            assert_eio(uncached, mount.path / path)
        library.assert_serves(mount, SOUND_FILES)
        assert "failing" in os.listdir(mount.path)

    with faulty_mount(library.root) as (mount, faults):
        for path in FAILING_FILES:
            (mount.path / path).stat()
        for effect, calls in ("eio", ["read"]), ("nothing", ["read"]), ("eio", MEDIUM):
            with faults.during(effect, *calls, below=library.failing):
                assert_contained()
        library.assert_recovers(mount)
        assert "hole" not in mount.log()


def test_a_volume_that_vanishes_comes_back(library, tmp_path):
    with faulty_mount(library.root) as (mount, _):
        held = [os.open(mount.path / path, os.O_RDONLY) for path in FAILING_FILES]
        try:
            library.failing.rename(tmp_path / "away")
            for descriptor in held:
                assert_eio(os.pread, descriptor, 1, 1 << 20)
        finally:
            for descriptor in held:
                os.close(descriptor)
        mount.reload()
        assert sorted(os.listdir(mount.path)) == ["atlas", "catalog", "mosaics", "sound"]
        library.assert_serves(mount, SOUND_FILES)
        (tmp_path / "away").rename(library.failing)
        mount.reload()
        library.assert_serves(mount, FAILING_FILES)


def test_a_volume_that_fails_from_the_start_leaves_no_wrong_size(library):
    with faulty_mount(library.root) as (mount, faults):
        with faults.during("eio", "read", below=library.failing):
            library.assert_serves(mount, SOUND_FILES[:2])
            assert_eio(os.stat, mount.path / "failing/RPF/toc.json")
            assert_eio(uncached, mount.path / FAILING_FILES[1])
        mount.reload()
        library.assert_serves(mount, ["failing/RPF/toc.json"])
        library.assert_recovers(mount)


@pytest.mark.parametrize(
    ("library", "call"),
    [*(("folder", call) for call in MEDIUM), ("image", "read"), ("image", "stat")],
    indirect=["library"],
)
def test_a_stalled_volume_costs_only_itself_and_recovers(library, call):
    with (
        faulty_mount(library.root, IMPATIENT) as (mount, faults),
        ThreadPoolExecutor(24) as readers,
    ):
        library.assert_serves(mount, SOUND_FILES)
        for path in FAILING_FILES:
            (mount.path / path).stat()
        with faults.during("stall", call, below=library.failing):
            mount.process.send_signal(signal.SIGHUP)  # Nothing that was seen is trusted now.
            assert mount.notices.wait_for("RELOADING")
            if call == "read":
                attempts = [(uncached, mount.path / path) for path in FAILING_FILES] * 10
            else:
                attempts = [(os.listdir, mount.path / "failing")] * 20
            refusals = [readers.submit(assert_eio, *attempt) for attempt in attempts]
            eventually(faults.victims)
            library.assert_serves(mount, SOUND_FILES[:2])
            for refusal in refusals:
                refusal.result()
            for _ in range(3):
                library.assert_serves(mount, SOUND_FILES)
                assert "failing" in os.listdir(mount.path)
            assert "stopped answering" in mount.log()
        library.assert_recovers(mount)


def test_a_size_that_cannot_be_told_is_refused_and_then_exact(tmp_path):
    chart = frame(SMALL_ECRG)
    expected = truth(write(tmp_path, chart), "worldfiles")
    with faulty_mount(tmp_path, options="worldfiles") as (mount, faults):
        path = mount.path / shown(chart)
        with faults.during("eio", "read", below=tmp_path / stored(chart)):
            assert {*os.listdir(path.parent)} == {
                path.stem + end for end in (".tif", ".tfw", ".prj")
            }
            assert_eio(uncached, path.with_suffix(".tfw"))
            assert_eio(os.stat, path)
        assert path.stat().st_size == len(expected[shown(chart)])
        os.listdir(path.parent)  # The listing that was made without the size is still shared.
        assert uncached(path) == expected[shown(chart)]
        assert uncached(path.with_suffix(".tfw")) == expected[shown(chart).replace(".tif", ".tfw")]


def failing_for(name, function):
    def fail_or_call(first, *rest):
        if name in (getattr(first, "_path", ""), *rest[:1]):
            raise SourceError("Input/output error")
        return function(first, *rest)

    return fail_or_call


def test_a_toc_that_fails_for_a_moment_still_marks_its_frames(tmp_path, monkeypatch):
    chart = frame(CHART)
    toc = Toc.of([chart.spec])
    records = [record._replace(marking=Marking("S")) for record in toc.records]
    write_rpf_volume(tmp_path, [chart], replace(toc, records=records))
    with presented(tmp_path) as tree:
        expected = tree.read(shown(chart))
        assert b"SECRET" in expected
        monkeypatch.setattr(HostFolder, "stat_file", failing_for("A.TOC", HostFolder.stat_file))
        tree.library.context.revalidation.invalidate()
        assert tree.read(shown(chart)) == expected


def test_a_patch_that_fails_for_a_moment_does_not_hide_its_parent(tmp_path, monkeypatch):
    patch = frame(CHART, edition=2, patch=True, absent=range(30))
    expected = truth(write(tmp_path, frame(CHART), patch))[FAILING_FILES[1]]
    with presented(tmp_path) as tree:
        with monkeypatch.context() as fault:
            fault.setattr(
                FileBlob,
                "read_many",
                failing_for(str(tmp_path / stored(patch)), FileBlob.read_many),
            )
            with pytest.raises(SourceError):
                tree.read(FAILING_FILES[1])
        tree.library.context.revalidation.invalidate()
        assert tree.read(FAILING_FILES[1]) == expected


def marked_by_its_toc(folder, chart):
    toc = Toc.of([replace(chart.spec, marking=Marking("S"))])
    write_rpf_volume(folder, [chart], toc)
    return folder


def test_frames_wait_for_a_toc_that_has_never_been_read(tmp_path, monkeypatch):
    chart = FAILING[0]
    with presented(marked_by_its_toc(tmp_path, chart)) as tree:
        with monkeypatch.context() as fault:
            toc = str(tmp_path / "RPF/A.TOC")
            fault.setattr(FileBlob, "read_many", failing_for(toc, FileBlob.read_many))
            for path in (shown(chart), FAILING_FILES[1]):
                with pytest.raises(SourceError):
                    tree.read(path)
        assert all(b"SECRET" in tree.read(path) for path in (shown(chart), FAILING_FILES[1]))


def test_a_file_that_keeps_failing_hides_no_change_beside_it(tmp_path, monkeypatch):
    write(tmp_path, FAILING[0])
    (tmp_path / "stray.ON1").write_bytes(FAILING[1].data)
    with presented(tmp_path) as tree:
        size = len(tree.read(FAILING_FILES[1]))
        monkeypatch.setattr(HostFolder, "stat_files", lambda *_: {})
        monkeypatch.setattr(HostFolder, "stat_file", failing_for("stray.ON1", HostFolder.stat_file))
        marked_by_its_toc(tmp_path, FAILING[0])
        tree.library.context.reload()
        mosaic = tree.node(FAILING_FILES[1])
        assert (mosaic.plan.marking.text, mosaic.size) == ("SECRET", size)


def test_status_names_a_source_that_has_vanished_however_often_it_is_read(tmp_path):
    source = write(tmp_path / "disc", frame(CHART))
    with mounted(source) as mount:
        os.listdir(mount.path / "atlas")
        source.rename(tmp_path / "away")
        mount.reload()
        for _ in range(3):
            with pytest.raises(OSError):
                os.listdir(mount.path)
            assert str(source) in [problem["file"] for problem in mount.status()["problems"]]
        (tmp_path / "away").rename(source)
        mount.reload()
        assert os.listdir(mount.path) and mount.status()["problems"] == []
