"""What a mount removes from the disk cache, and what `rpffs cache` shows and clears."""

import contextlib
import json
import os
import shutil
from dataclasses import replace

import numpy as np
import pytest
from click.testing import CliRunner

from rpffs.cli.cache import command
from rpffs.errors import SourceError
from rpffs.index.disk_cache import DiskCache
from rpffs.index.entry_files import Key
from rpffs.mosaic.plan import plan_mosaics
from rpffs.mosaic.warming import Warming
from rpffs.options import make_options
from rpffs.runtime.problems import Problems
from rpffs.sample import Marking, Toc, iso_image, rpf_files
from rpffs.tree.library import Library
from tests.charts import CHART, frame, stored, write
from tests.faults.injecting import eventually
from tests.library.judging import banner, cached_files, files_read, picture
from tests.mounting import mounted
from tests.released.cache_v1 import Stored, entry, tiles_of
from tests.released.cache_v2 import write_as_release_1_1

FEW = {"absent": range(1, 36)}
CELLS = [CHART, CHART.moved(columns=1), CHART.moved(columns=7)]
PLAIN = [frame(cell, **FEW) for cell in CELLS]
RESTRICTED = [frame(cell, **FEW, marking=Marking("R")) for cell in CELLS]
MOSAIC = "mosaics/CADRG_ON_1M_Z1.tif"


@pytest.fixture
def cache(tmp_path):
    return tmp_path / "cache"


def opened(source, cache, mountpoint=None, into=None, **options):
    settings = make_options({"cache_dir": str(cache), "workers": 1, **options})
    return contextlib.closing(Library([str(source)], settings, mountpoint, into))


def warm(source, cache, version=3, **options):
    """Gives the entries that it added."""
    before = set(cached_files(cache))
    with pytest.MonkeyPatch.context() as patch:
        if version == 2:
            write_as_release_1_1(patch)
        with opened(source, cache, cache_marked="all", **options) as library:
            assert Warming(library.index.snapshot(), library.renderer).run()
    added = set(cached_files(cache)) - before
    assert added and all(path.name.startswith(f"v{version}-") for path in added)
    return added


def left_by_a_mount(source, cache, **options):
    """All that a daemon does but FUSE. Closing waits for the purge."""
    with opened(source, cache, "/nowhere", **options) as library:
        library.index.snapshot()
    assert {problem.code for problem in library.context.problems.all()} <= {"nothing-found"}
    return set(cached_files(cache))


def less_new_tables(paths, version):
    """The records in a cache of version 2 are stored again, as tables."""
    return {path for path in paths if version == 3 or not path.name.startswith("v3-20")}


def restrict_in_toc(source, frames=PLAIN):
    specs = [replace(each.spec, marking=Marking("R")) for each in frames]
    (source / "RPF/A.TOC").write_bytes(Toc.of(specs).to_bytes())


def coarsest(library):
    plan = plan_mosaics(library.index.snapshot())[0]
    return lambda: library.renderer.raster(plan).tile(len(plan.info.shape.overviews), 0, 0).pixels


def run_cache(cache, *flags):
    result = CliRunner().invoke(
        command, ["-o", f"cache_dir={cache}", *flags], catch_exceptions=False
    )
    return json.loads(result.output) if "--json" in flags else result.output


@pytest.mark.parametrize("version", [2, 3])
def test_a_forbidden_library_leaves_nothing_and_another_loses_nothing(tmp_path, cache, version):
    ours, other = (write(tmp_path / name, *RESTRICTED) for name in ("maps", "maps2"))
    for path in other.rglob("*.ON1"):  # Frames that were written in the same instant are the same.
        os.utime(path, (1, 1))
    own, others = warm(ours, cache, version), warm(other, cache, version)
    unfinished = min(own).with_suffix(".0123456789ab")
    shutil.copy(min(own), unfinished)
    left = left_by_a_mount(ours, cache, cache_marked="all")
    assert less_new_tables(left, version) == own | others | {unfinished}
    assert left_by_a_mount(ours, cache) == others


@pytest.mark.parametrize("version", [2, 3])
@pytest.mark.parametrize("change", ["toc", "header", "moved", "filtered"])
def test_the_entries_are_found_after_a_change(tmp_path, cache, version, change):
    source = write(tmp_path / "maps", *(PLAIN if change in ("toc", "header") else RESTRICTED))
    warm(source, cache, version)
    if change == "toc":
        restrict_in_toc(source)
    elif change == "header":
        write(source, *RESTRICTED)
    elif change == "moved":
        source = source.rename(tmp_path / "moved")
    options = {"series": "JA"} if change == "filtered" else {}
    assert left_by_a_mount(source, cache, **options) == set()


def test_forbidden_entries_go_even_if_their_disc_has_gone(tmp_path, cache):
    source = tmp_path / "maps"
    source.mkdir()
    (source / "disc.iso").write_bytes(iso_image(rpf_files(RESTRICTED)))
    warm(source, cache)
    (source / "disc.iso").unlink()
    assert left_by_a_mount(source, cache) == set()


@pytest.mark.parametrize("version", [2, 3])
def test_tiles_of_admitted_neighbours_stay(tmp_path, cache, version):
    caveat = frame(CELLS[2], **FEW, marking=Marking(control="DS"))
    source = write(tmp_path / "maps", *PLAIN[:2], caveat)
    everything = warm(source, cache, version)
    left = left_by_a_mount(source, cache, cache_marked="unclassified")
    assert less_new_tables(left, version) == everything
    ranks = [path.name[3:5] for path in sorted(left_by_a_mount(source, cache) & everything)]
    assert ranks == ["04", "05", *["08", "08"] * (version == 3)]  # The last are the atlas's.


def test_tiles_of_the_first_release_go_when_their_marking_rises(tmp_path, cache):
    frames = [*PLAIN[:2], frame(CHART.moved(columns=2), **FEW)]
    source, row = write(tmp_path.resolve() / "maps", *frames), []
    for each in frames:
        status = (path := source / stored(each)).stat()
        version = status.st_size, status.st_mtime_ns, status.st_ctime_ns
        row.append(Stored(each.spec.cell, str(path), version))
    (cache / "overviews").mkdir(0o700, parents=True)
    planted = {cache / "overviews" / tile.name for tile in tiles_of(row)}
    for path in planted:
        path.write_bytes(entry(path.name, b"pixels"))
    assert planted < left_by_a_mount(source, cache)
    restrict_in_toc(source, frames)
    assert left_by_a_mount(source, cache) == set()


@pytest.mark.parametrize("version", [2, 3])
def test_a_forbidden_tile_is_not_served_and_only_a_mount_removes_it(tmp_path, cache, version):
    source = write(tmp_path / "maps", *RESTRICTED)
    entries = warm(source, cache, version)
    for setting, count in ("all", 0), ("none", 3):
        with opened(source, cache, cache_marked=setting) as library:
            draw = coarsest(library)
            with files_read(source / "RPF/ON/Z1") as read:
                assert draw().any()
        assert len(read) == count
    assert less_new_tables(cached_files(cache), version) == entries


def test_a_shared_cache_is_left_alone(tmp_path, cache):
    source, shared = write(tmp_path / "maps", *RESTRICTED), tmp_path / "shared"
    entries = warm(source, shared, into=str(shared))
    assert left_by_a_mount(source, cache, shared_cache=str(shared)) == set()
    assert run_cache(cache, "--clear", "--json", "-o", f"shared_cache={shared}")["removed"] == 0
    assert set(cached_files(shared)) == entries


def test_a_mosaic_that_was_opened_before_a_rise_draws_and_stores_nothing_after_it(tmp_path, cache):
    source = write(tmp_path / "maps", *PLAIN)
    with opened(source, cache, "/nowhere") as library:
        draw = coarsest(library)
        assert cached_files(cache)
        restrict_in_toc(source)
        library.index.snapshot(verified=True)
        eventually(lambda: not any(cache.glob("*/*")))
        with pytest.raises(SourceError, match="has changed"):
            draw()
    assert cached_files(cache) == []


def test_a_running_mount_outlives_clearing_and_purges_when_a_marking_rises(tmp_path, cache):
    source = write(tmp_path / "maps", *PLAIN)
    with mounted(source, options=f"cache_dir={cache}") as mount:
        before = picture(mount.path / MOSAIC, 4)
        assert run_cache(cache, "--clear", "--json")["removed"]
        assert picture(mount.path / MOSAIC, 6).any()  # No mount draws this level on a guess.
        assert run_cache(cache, "--json")["marking"] == "UNCLASSIFIED"
        restrict_in_toc(source)
        mount.reload()
        assert banner(mount.path / MOSAIC) == "RESTRICTED"
        eventually(lambda: not any(cache.glob("*/*")))
        assert np.array_equal(picture(mount.path / MOSAIC, 4), before)
    assert cached_files(cache) == [] and mount.process.returncode == 0


def test_clearing_during_a_write_is_no_failure(cache, monkeypatch):
    def clear_first(*names, real=os.replace, **folders):
        assert run_cache(cache, "--clear", "--json")["removed"] == 1
        real(*names, **folders)

    problems = Problems()
    monkeypatch.setattr(os, "replace", clear_first)
    DiskCache(str(cache), 400_000, problems).put(Key.of(b"key", 5).name(0), b"value")
    assert (problems.all(), cached_files(cache)) == ([], [])


def test_the_command_describes_the_cache_and_clears_only_entries(tmp_path, cache):
    assert run_cache(cache).endswith("0.0 KiB in 0 entries\nmarking  none\n") and not cache.exists()
    old = warm(write(tmp_path / "old", *PLAIN[:2]), cache, version=2)
    new = warm(write(tmp_path / "maps", PLAIN[0], *RESTRICTED[1:]), cache)
    folder = cache / "overviews"
    strangers = [folder / name for name in ("notes", f"v3-{'0' * 64}", f"v3-{'1' * 64}")]
    strangers[0].write_text("mine")
    strangers[1].mkdir()
    strangers[2].symlink_to(strangers[0])
    assert run_cache(cache, "--json") == {
        "schema_version": 1,
        "folder": str(folder),
        "size": sum(path.stat().st_size for path in old | new),
        "entries": len(old | new),
        "marking": "RESTRICTED",
        "unknown": len(old),
        "removed": 0,
    }
    assert f"marking  RESTRICTED, and unknown for {len(old)} entries" in run_cache(cache)
    assert f"removed  {len(old | new)} entries" in run_cache(cache, "--clear")
    assert sorted(folder.iterdir()) == strangers
