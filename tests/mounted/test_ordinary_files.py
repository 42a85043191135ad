import ctypes
import errno
import mmap
import os
import random
import subprocess
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import rasterio
from rasterio.windows import Window

from rpffs.sample import Cell
from tests import needs
from tests.charts import CHART, SMALL_ECRG, frame, shown, stored, write
from tests.media.images import make_iso
from tests.mounting import mounted
from tests.presented import presented

CHARTS = [frame(CHART.moved(columns=column)) for column in range(10)]
ECRG = frame(SMALL_ECRG)


@pytest.fixture(scope="module")
def volume(tmp_path_factory):
    return write(tmp_path_factory.mktemp("ordinary"), *CHARTS, ECRG)


@pytest.fixture(scope="module")
def expected(volume):
    with presented(volume) as tree:
        return {path: tree.read(path) for path in tree.paths()}


def run(*command):
    return subprocess.run(command, capture_output=True, text=True, check=True, timeout=60).stdout


def test_everyday_tools(volume, expected, tmp_path):
    with mounted(volume) as mount:
        run(needs.tool("rsync"), "-a", mount.path / "RPF", tmp_path)
        run("cp", "-r", mount.path / "EPF", tmp_path)
        assert {path: (tmp_path / path).read_bytes() for path in expected} == expected
        total = sum(len(data) for path, data in expected.items() if path.startswith("RPF"))
        assert int(run("du", "-s", "-B1", mount.path / "RPF").split()[0]) == pytest.approx(
            total, rel=0.01
        )
        size, used, free = map(int, run("df", "-B1", mount.path).split()[-5:-2])
        assert (size >= total, used, free) == (True, size, 0)
        assert f" {len(expected[shown(ECRG)])} " in run(
            "ls", "-l", (mount.path / shown(ECRG)).parent
        )
        with pytest.raises(OSError, match="Read-only"):
            (mount.path / "RPF/toc.json").write_text("")


def test_scattered_reads_and_mmap_with_a_tiny_cache(volume, expected):
    def read_scattered(seed):
        chance = random.Random(seed)
        path = chance.choice(list(expected))
        with open(mount.path / path, "rb") as file:
            for _ in range(5):
                offset, length = (
                    chance.randrange(len(expected[path]) + 99),
                    chance.randrange(200_000),
                )
                assert os.pread(file.fileno(), length, offset) == expected[path][offset:][:length]
            with mmap.mmap(file.fileno(), 0, prot=mmap.PROT_READ) as mapped:
                assert mapped[-70_000:] == expected[path][-70_000:]

    with mounted(volume, options="cache_size=1M") as mount, ThreadPoolExecutor(8) as pool:
        list(pool.map(read_scattered, range(40)))
        assert mount.status()["cache"]["used"] <= 1 << 20


def test_listing_and_probing_decode_nothing(volume):
    with mounted(volume) as mount:
        run("ls", "-lR", mount.path)
        for path in mount.path.glob("?PF/**/*.tif"):
            with rasterio.open(path) as dataset:
                assert dataset.crs == "EPSG:4326"
        # Three parsed headers of 16 KiB a frame. Any one frame's codes or tiles would show.
        assert mount.status()["cache"]["used"] < 11 * 3 * 17_000 + 100_000


def test_reading_ahead_follows_a_walk_and_stops_with_it(volume, expected):
    with mounted(volume) as mount:
        os.listdir((mount.path / shown(CHARTS[0])).parent)
        for chart in CHARTS[:3]:
            assert (mount.path / shown(chart)).read_bytes() == expected[shown(chart)]
        for chart in CHARTS[3:]:
            rasterio.open(mount.path / shown(chart)).close()
        assert mount.status()["cache"]["used"] // 360_000 in (6, 7)  # Six frames, and headers.
        for chart in CHARTS[3:]:
            assert (mount.path / shown(chart)).read_bytes() == expected[shown(chart)]


def test_a_bad_frame_or_toc_costs_only_itself(tmp_path, expected):
    write(tmp_path, *CHARTS[:2], ECRG)
    (tmp_path / stored(CHARTS[0])).write_bytes(CHARTS[0].data[:100_000])
    (tmp_path / "EPF/TOC.xml").write_text("<Table_of_Contents>")
    with mounted(tmp_path) as mount:
        for path in [shown(CHARTS[0]), "EPF/toc.json"] * 2:
            with pytest.raises(OSError) as failure:
                (mount.path / path).read_bytes()
            assert failure.value.errno == errno.EIO
        assert (mount.path / shown(CHARTS[1])).read_bytes() == expected[shown(CHARTS[1])]
        unconfirmed = (mount.path / shown(ECRG)).read_bytes()
        assert unconfirmed[65536:] == expected[shown(ECRG)][65536:]
        assert b"SECURITY_UNCONFIRMED" in unconfirmed
        (line,) = [line for line in mount.log().splitlines() if CHARTS[0].name in line]
        assert "cut short" in line
        assert len(mount.status()["problems"]) == 2


@pytest.mark.root
def test_inodes_times_and_nfs_handles_outlive_a_remount(volume, expected, tmp_path):
    libc = ctypes.CDLL(None, use_errno=True)
    handle = ctypes.create_string_buffer((128).to_bytes(4, "little"), 136)
    make_iso(volume, tmp_path / "disc.iso")

    def identities(root):
        found = {path.relative_to(root): path.stat() for path in root.rglob("*")}
        return {path: (seen.st_ino, seen.st_mtime_ns, seen.st_size) for path, seen in found.items()}

    with mounted(volume, tmp_path / "disc.iso") as mount:
        before = identities(mount.path)
        path = os.fsencode(mount.path / "disc" / shown(CHARTS[0]))
        assert libc.name_to_handle_at(-100, path, handle, ctypes.byref(ctypes.c_int()), 0) == 0
    twins = [path for path in before if path.parent.name == "mosaics" and "_Z" in path.name]
    assert len({inode for inode, _, _ in before.values()}) == len(before) - len(twins)
    with mounted(volume, tmp_path / "disc.iso") as mount:
        root = os.open(mount.path, os.O_RDONLY)
        try:
            with open(libc.open_by_handle_at(root, handle, os.O_RDONLY), "rb") as file:
                assert file.read() == expected[shown(CHARTS[0])]
        finally:
            os.close(root)
        assert identities(mount.path) == before


@pytest.mark.root
def test_a_block_device_works_like_an_image(volume, expected, tmp_path):
    make_iso(volume, tmp_path / "disc.iso")
    attach = [needs.tool("losetup"), "--find", "--show", "--read-only", tmp_path / "disc.iso"]
    device = subprocess.run(attach, capture_output=True, text=True).stdout.strip()
    needs.require(device, "no loop device is free")
    try:
        with mounted(device) as mount:
            assert (mount.path / shown(CHARTS[0])).read_bytes() == expected[shown(CHARTS[0])]
    finally:
        run(needs.tool("losetup"), "--detach", device)


def test_frames_on_opposite_sides_of_the_world_make_one_bigtiff(tmp_path):
    frames = [frame(Cell.at("CADRG", "TL", 50_000, *place)) for place in ((30, -90), (-30, 89))]
    with mounted(write(tmp_path, *frames)) as mount:
        path = mount.path / "mosaics/CADRG_TL_50K.tif"
        with open(path, "rb") as file:
            is_big = file.read(4) == b"II+\0"
        assert is_big == (path.stat().st_size >= 1 << 32)
        with rasterio.open(path) as dataset:
            for each in frames:
                x, y = (round(at) for at in ~dataset.transform * each.spec.cell.upper_left)
                found = dataset.read(window=Window(x, y, 1536, 1536)).transpose(1, 2, 0)
                assert np.array_equal(found, each.rgba())
            assert not dataset.read(window=Window(10**6, 10**5, 300, 300)).any()
            assert dataset.read(4, out_shape=(200, 500)).sum() <= 4 * 255
