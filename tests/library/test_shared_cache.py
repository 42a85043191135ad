"""`warm --into`, `shared_cache`, the option `warm`, and a cache that outlives a rename."""

import json
import os
from dataclasses import replace
from functools import partial

import numpy as np
import pytest

import rpffs
from rpffs.index.entry_files import INDEX_RANK, rank_of, write_entry
from rpffs.index.labels import after_label
from rpffs.index.table_bytes import pack, unpack
from rpffs.sample import Marking, relocate
from tests import needs
from tests.charts import CHART, frame, stored, write
from tests.faults.injecting import children, eventually, faulty_mount
from tests.library.judging import cached_files, files_read, picture
from tests.mounting import mounted, run_rpffs

MOSAIC = "mosaics/CADRG_ON_1M_Z1.tif"
ROW = [frame(CHART.moved(columns=column)) for column in (0, 1, 7)]


def overviews(source, **options):
    with rpffs.open(source, **options) as library:
        mosaic = library.mosaics()[-1]
        levels = range(4, len(mosaic.levels))
        return np.concatenate([mosaic.read(level=level).pixels.ravel() for level in levels])


def frames_read(library):
    return files_read(*library.glob("RPF/*/Z1"))


def warm_into(library, cache, *more):
    result = run_rpffs("warm", library, "--into", cache, *more)
    assert (result.returncode, result.stderr) == (0, "")
    return result.stdout


def test_another_machine_reads_no_frame_and_writes_nothing_there(tmp_path):
    expected = overviews(write(tmp_path / "share/maps", *ROW), disk_cache_size=0)
    warm_into(tmp_path / "share/maps", tmp_path / "share/cache")
    share = (tmp_path / "share").rename(tmp_path / "another mount path")
    before = {path: path.stat().st_ctime_ns for path in cached_files(share / "cache")}
    options = f"shared_cache={share}/cache,disk_cache_size=0"
    with frames_read(share / "maps") as read, mounted(share / "maps", options=options) as mount:
        found = picture(mount.path / MOSAIC, 4).ravel()
    assert read == set() and np.array_equal(found, expected[: len(found)])
    assert {path: path.stat().st_ctime_ns for path in cached_files(share / "cache")} == before


def test_a_stale_or_damaged_entry_only_costs_time(tmp_path):
    library, cache = write(tmp_path / "maps", *ROW), tmp_path / "cache"
    warm_into(library, cache)
    path = library / stored(ROW[0])
    times = path.stat()
    path.write_bytes(frame(CHART, seed=9).data)
    os.utime(path, ns=(times.st_atime_ns, times.st_mtime_ns))
    expected = overviews(library, disk_cache_size=0)
    assert np.array_equal(overviews(library, disk_cache_size=0, shared_cache=cache), expected)
    for entry in cached_files(cache):
        entry.write_bytes(entry.read_bytes()[:-9] + bytes(9))
    assert np.array_equal(overviews(library, disk_cache_size=0, shared_cache=cache), expected)


def test_entries_admit_nobody_whom_the_frames_refuse(public_path):
    needs.root()
    library, cache = write(public_path / "maps", *ROW), public_path / "cache"

    def readers():
        seen = (path.stat() for path in cached_files(cache))
        return {(status.st_gid, status.st_mode & 0o077) for status in seen} - {(0, 0)}

    warm_into(library, cache)
    assert readers() == {(0, 0o044)}
    for chart in ROW:
        os.chown(library / stored(chart), 0, 123)
        (library / stored(chart)).chmod(0o640)
    warm_into(library, cache)
    assert readers() == {(123, 0o040)}
    library.chmod(0o700)
    warm_into(library, cache)
    assert {mode for _, mode in readers()} <= {0}


def test_it_obeys_cache_marked(tmp_path):
    marked = [frame(each.spec.cell, marking=Marking("R")) for each in ROW]
    library, cache = write(tmp_path / "maps", *marked), tmp_path / "cache"
    assert "left out" not in warm_into(library, cache, "-o", "cache_marked=all")
    assert len(cached_files(cache)) > 3
    assert "3 marked frames left out" in warm_into(library, cache)
    assert cached_files(cache) == []


def test_a_folder_that_is_unsafe_or_absent_is_named(tmp_path):
    library, cache = write(tmp_path / "maps", *ROW), tmp_path / "cache"
    refused = run_rpffs("warm", library, "--into", library / "cache")
    assert refused.returncode == 2 and "sources are never written" in refused.stderr
    assert not (library / "cache").exists()
    warm_into(library, cache)
    cache.chmod(0o777)
    with frames_read(library) as read, mounted(library, options=f"shared_cache={cache}") as mount:
        picture(mount.path / MOSAIC, 4)
        assert f"{cache}: the shared cache is not used: anyone may write" in mount.log()
    assert len(read) == 3
    with mounted(library, options=f"shared_cache={tmp_path}/absent,disk_cache_size=0") as mount:
        assert picture(mount.path / MOSAIC, 4).any()
        assert "absent: the shared cache is not used: No such file" in mount.log()


@pytest.mark.parametrize("renamed", ["maps", "maps/RPF"])
def test_the_private_cache_outlives_a_rename(tmp_path, renamed):
    expected = overviews(write(tmp_path / "maps", *ROW))
    folder = (tmp_path / renamed).rename(tmp_path / "other")
    with files_read(*folder.glob("**/Z1")) as read:
        assert np.array_equal(overviews(folder), expected)
    assert read == set()


def test_a_small_cache_keeps_the_coarse_levels_of_every_frame(tmp_path):
    cells = [CHART.moved(rows=-(n // 12), columns=n % 12) for n in range(96)]
    (tmp_path / "maps").mkdir()
    for cell in cells:
        (tmp_path / "maps" / cell.name()).write_bytes(relocate(ROW[0].data, cell))
    size = len(cells) * 2**30 // 200_000
    settings = {"cache_dir": tmp_path / "cache", "disk_cache_size": size}
    options = ",".join(f"{name}={value}" for name, value in settings.items())
    assert "would not fit" in run_rpffs("warm", tmp_path / "maps", "-o", options).stdout
    assert sum(path.stat().st_blocks * 512 for path in cached_files(tmp_path / "cache")) <= size
    with (
        files_read(tmp_path / "maps") as read,
        rpffs.open(tmp_path / "maps", **settings) as library,
    ):
        assert library.mosaics()[0].read(level=6).pixels[..., 3].all()
    assert read == set()


def test_the_option_warm_shows_its_work_and_resumes(tmp_path):
    library = write(tmp_path / "maps", *ROW)
    options = f"warm,cache_dir={tmp_path}/cache"
    step = "rpffs.mosaic.warming._AtlasTile.draw"

    def work(mount):
        return [each for each in mount.status()["work"] if each["name"] == "drawing overviews"]

    with faulty_mount(library, intercepted=[step], options=options) as (mount, faults):
        eventually(lambda: len(cached_files(tmp_path / "cache")) > 3 and not work(mount))
        with faults.during("stall", step):
            mount.reload()
            (shown,) = eventually(lambda: work(mount))
            assert (shown["done"], shown["unit"]) == (0, "tiles")
            line = f"drawing overviews: 0 of {shown['total']} tiles"
            assert line in run_rpffs("status", mount.path).stdout
            mount.process.send_signal(1)
            assert mount.notices.wait_for(line)
        eventually(lambda: not work(mount))
        assert children(mount.pid) == []
    tiles = sorted((tmp_path / "cache").glob("*/v3-04*"))
    tiles[0].unlink()
    with frames_read(library) as read, mounted(library, options=options):
        eventually(tiles[0].exists)
    assert 0 < len(read) < 3


def rewrite_records(cache, change):
    """As a faulty writer might, with checksums that hold."""
    folder = os.open(cache, os.O_RDONLY)
    for path in cached_files(cache):
        if rank_of(path.name) == INDEX_RANK:
            content = path.read_bytes()[4:]
            payload = after_label(memoryview(content))
            write_entry(folder, path.name, content.removesuffix(payload) + change(bytes(payload)))
    os.close(folder)


def with_column(name, value, payload):
    table = unpack(payload)
    rows = table.rows.copy()
    rows[name] = value
    return pack(replace(table, rows=rows))


def test_an_impossible_record_is_read_again(tmp_path):
    library, cache = write(tmp_path / "maps", ROW[0]), tmp_path / "cache"

    def seen(**options):
        with rpffs.open(library, disk_cache_size=0, **options) as opened:
            return [(each.path, each.bounds, each.width) for each in opened.mosaics()]

    def with_width(width, payload):
        return payload.replace(b"1536,", json.dumps(width).encode() + b",", 1)

    widths = (None, -1, 1.5, 10**30, "../a", [], float("nan"))
    columns = {"x": -1, "y": 2**31 - 1, "edition": -2, "common": 1, "production": 20241399}
    warm_into(library, cache)
    sound = {path: path.read_bytes() for path in cached_files(cache)}
    for spoil in (
        *(partial(with_width, width) for width in widths),
        *(partial(with_column, name, value) for name, value in columns.items()),
        lambda payload: payload[:-1],
    ):
        for path, data in sound.items():
            path.write_bytes(data)
        rewrite_records(cache, spoil)
        assert seen(shared_cache=cache) == seen()


def test_a_record_of_another_place_is_refused_when_its_frame_is_drawn(tmp_path):
    library, cache = write(tmp_path / "maps", ROW[0]), tmp_path / "cache"

    warm_into(library, cache)
    rewrite_records(cache, partial(with_column, "x", 1536))
    with rpffs.open(library, disk_cache_size=0, shared_cache=cache) as opened:
        mosaic = opened.mosaics()[0]
        with pytest.raises(rpffs.SourceError, match="another place"):
            mosaic.read((0, 0, 8, 8))
