"""A later mount of a large library serves what it stored, and looks at the files meanwhile."""

import contextlib
import os
import time
from dataclasses import replace

import numpy as np
import pytest

import rpffs
from rpffs.errors import SourceChangedError
from rpffs.index.freshness import Index
from rpffs.media.host.folder import HostFolder
from rpffs.options import make_options
from rpffs.raster.base import Window
from rpffs.sample import Marking, Toc
from rpffs.tree.library import Library
from tests.charts import CHART, frame, stored, write
from tests.faults.injecting import eventually, faulty_mount
from tests.library.judging import AS_IF_LARGE, banner, cached_files, files_read, has_looked
from tests.presented import Presented
from tests.released.cache_v2 import write_as_release_1_1

FEW = {"absent": range(1, 36)}
ROW = [frame(CHART.moved(columns=n), **FEW) for n in range(3)]
SECRET = frame(CHART, **FEW, marking=Marking("S"))
MOSAIC = "mosaics/CADRG_ON_1M_Z1.tif"
FRAMES = "RPF/ON/Z1"


@pytest.fixture(autouse=True)
def as_if_large(monkeypatch):
    for name, value in AS_IF_LARGE.items():
        monkeypatch.setattr(name, value)


@contextlib.contextmanager
def daemon(source, **options):
    """All that a mount does but FUSE."""
    time.sleep(0.03)  # For its folders to settle.
    with contextlib.closing(Library([str(source)], make_options(options), "/nowhere")) as library:
        yield Presented(library)


@pytest.fixture
def maps(tmp_path):
    """A library that has been mounted before."""
    source = write(tmp_path / "maps", *ROW)
    with daemon(source) as tree:
        tree.node(MOSAIC)
    return source


@pytest.fixture
def held_look(monkeypatch):
    """No look starts until the result is called with the tree."""
    start = Index.start_look
    monkeypatch.setattr(Index, "start_look", lambda index: True)

    def release(tree):
        start(tree.library.index)
        eventually(lambda: tree.library.index.checked_at)

    return release


def marking(tree):
    return tree.node(MOSAIC).plan.marking.text


def test_it_reads_no_frame_and_no_toc_and_makes_no_object_for_a_frame(maps, held_look):
    with files_read(maps / "RPF", maps / FRAMES) as read, daemon(maps) as tree:
        assert tree.node(MOSAIC).plan.info.tags["FRAME_COUNT"] == "3"
        assert tree.node("catalog/frames.dbf").size
        held_look(tree)
        entries = [*tree.library.index.latest.entries]
        assert not any(entry.folder.last_seen(entry.stored) for entry in entries)
    assert read <= {"ON"}


def raise_toc(maps):
    specs = [replace(each.spec, marking=Marking("S")) for each in ROW]
    (maps / "RPF/A.TOC").write_bytes(Toc.of(specs).to_bytes())


def add_edition(maps):
    newer = frame(CHART, **FEW, edition=2, marking=Marking("S"))
    (maps / stored(newer)).write_bytes(newer.data)


def add_toc_above(maps):
    specs = Toc.of([SECRET.spec])
    records = [record._replace(path=f"./maps/{FRAMES}/") for record in specs.records]
    (maps.parent / "A.TOC").write_bytes(replace(specs, records=records).to_bytes())


@pytest.mark.parametrize("change", [raise_toc, add_edition, add_toc_above])
def test_what_folders_and_tocs_show_never_lags(maps, held_look, change):
    change(maps)
    with daemon(maps) as tree:
        assert marking(tree) == "SECRET"


def test_a_folders_mode_never_lags(public_path, held_look):
    source = write(public_path / "maps", *ROW)
    for mode, readers in (0o755, 0o444), (0o700, 0o400):
        (source / "RPF").chmod(mode)
        with daemon(source) as tree:
            assert tree.node(MOSAIC).access.readers == readers


@pytest.mark.parametrize("level", [0, 3])
def test_a_frame_changed_in_place_lags_whole_and_is_never_drawn_meanwhile(maps, held_look, level):
    (maps / stored(SECRET)).write_bytes(SECRET.data)
    with daemon(maps) as tree:
        assert marking(tree) == "UNCLASSIFIED"
        with pytest.raises(SourceChangedError):
            tree.node(MOSAIC).raster().read(Window(0, 0, 8, 8), level)
        held_look(tree)
        assert marking(tree) == "SECRET"
    with daemon(maps) as tree:
        assert marking(tree) == "SECRET"


def test_a_raised_marking_replaces_the_stored_table_under_any_clearance(maps, held_look):
    (maps / stored(SECRET)).write_bytes(SECRET.data)
    with daemon(maps, cache_marked="all") as tree:
        tree.node(MOSAIC)
        held_look(tree)
    with daemon(maps, cache_marked="all") as tree:
        assert marking(tree) == "SECRET"


@pytest.mark.parametrize("who", ["strict", "small", "api"])
def test_others_look_at_every_file_first(maps, held_look, monkeypatch, who):
    (maps / stored(SECRET)).write_bytes(SECRET.data)
    monkeypatch.setattr("rpffs.index.builder.LARGE_FRAMES", 3 if who == "small" else 2)
    if who == "api":
        with rpffs.open(maps) as library:
            assert library.mosaics()[0].marking == "SECRET"
    else:
        with daemon(maps, strict=who == "strict") as tree:
            assert marking(tree) == "SECRET"


def test_forbidden_records_stay_off_the_disk_and_the_mount_says_so_once(tmp_path, caplog):
    source, cache = write(tmp_path / "maps", SECRET, *ROW[1:]), tmp_path / "cache"
    for expected in ({each.name for each in ROW}, {SECRET.name}):
        caplog.clear()
        with files_read(source / FRAMES) as read, daemon(source, cache_dir=str(cache)) as tree:
            assert marking(tree) == "SECRET"
            (source / "RPF/extra.on1").write_bytes(ROW[1].data)
            tree.library.reload()
            eventually(lambda tree=tree: len(tree.library.index.latest.entries) == 4)
            (source / "RPF/extra.on1").unlink()
        assert read == expected
        assert caplog.text.count("cache_marked=all") == 1
        kept = b"".join(path.read_bytes() for path in cached_files(cache))
        assert ROW[1].name.encode() in kept and SECRET.name.encode() not in kept


@pytest.mark.parametrize("is_large", [False, True])
def test_a_look_finds_what_folder_times_do_not_show(tmp_path, monkeypatch, is_large):
    source, real, first = write(tmp_path / "maps", *ROW), HostFolder.stat, {}
    monkeypatch.setattr(HostFolder, "stat", lambda it: first.setdefault(it.label, real(it)))
    monkeypatch.setattr("rpffs.index.builder.LARGE_FRAMES", 0 if is_large else 100)
    monkeypatch.setattr("rpffs.sources.folders.LISTING_SECONDS", 0.5)
    with daemon(source) as tree:
        assert len(tree.names(FRAMES)) == 3 and marking(tree) == "UNCLASSIFIED"
        add_edition(source)
        eventually(lambda: marking(tree) == "SECRET" and len(tree.names(FRAMES)) == 4)


def test_no_open_waits_for_the_look_and_status_says_when_it_ended(maps):
    (maps / stored(SECRET)).write_bytes(SECRET.data)
    held = "rpffs.index.walk._unchanged"
    with faulty_mount(maps, AS_IF_LARGE, [held]) as (mount, faults):
        with faults.during("stall", held):
            os.close(os.open(mount.path / MOSAIC, os.O_RDONLY))
            eventually(faults.victims)
            os.close(os.open(mount.path / "atlas/charts.tif", os.O_RDONLY))
            assert mount.status()["last_look"] is None
        eventually(lambda: has_looked(mount) and banner(mount.path / MOSAIC) == "SECRET")
        before = time.time()
        mount.reload()
        eventually(lambda: has_looked(mount, since=before))


def test_records_of_release_1_1_are_used_unless_copies_may_complete_each_other(tmp_path):
    source = write(tmp_path / "maps", *ROW)
    other = frame(CHART, absent=range(35))
    (source / FRAMES / "other.on1").write_bytes(other.data)
    with pytest.MonkeyPatch.context() as patch:
        write_as_release_1_1(patch)
        with rpffs.open(source) as library:
            expected = library.mosaics()[0].read(level=3).pixels
    for names in ({ROW[0].name, "other.on1"}, set()):
        with daemon(source) as tree:
            with files_read(source / FRAMES) as read:
                raster = tree.node(MOSAIC).raster()
            assert read == names
            assert np.array_equal(raster.read(Window(0, 0, 576, 192), 3), expected)


def test_a_time_too_far_off_for_the_columns_is_kept(maps):
    os.utime(maps / stored(ROW[0]), (0, 2**33 + 2**31))
    for _ in range(2):
        with daemon(maps, strict=True) as tree:
            assert tree.node(MOSAIC).raster().read(Window(0, 0, 8, 8)).any()
