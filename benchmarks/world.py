"""A library shaped like a real one: 199,287 frames of nine series on 177 discs, worldwide.

Most figures are in walks: the time that a plain loop takes to list and stat every file.
"""

import contextlib
import functools
import os
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import rasterio
from rasterio.windows import Window

from benchmarks.measure import MB, Sample, fresh_mount, own_peak, timed, watching_memory
from benchmarks.share import slow_share
from tests.desktop.programs import Scene, running_qgis
from tests.faults.injecting import faulty_mount

CITY = (69.2, 34.5)
_SHARE_THREADS = 32
_OPENING_SECONDS = 180
_TOUR = [(1, 0)] * 5 + [(0, 1)] * 8 + [(-1, 0)] * 10 + [(0, -1)] * 8
_PIXEL_READER = """
import sys, rasterio
with rasterio.open(sys.argv[1]) as charts:
    (pixel,) = charts.sample([tuple(map(float, sys.argv[2:]))])
assert pixel[3] == 255
print(open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
"""


def _list_and_stat(folder):
    with os.scandir(folder) as entries:
        found = [(entry.path, entry.is_dir(), entry.stat().st_size) for entry in entries]
    return [path for path, is_folder, _ in found if is_folder], found


def every_file(root, mapping=map):
    files, folders = [], [root]
    while folders:
        listed = list(mapping(_list_and_stat, folders))
        folders = [folder for below, _ in listed for folder in below]
        files += [(path, size) for _, found in listed for path, is_dir, size in found if not is_dir]
    return files


def walk_seconds(root):
    every_file(root)
    return timed(every_file, root)[0]


def read_ends(files):
    for path, size in files:
        file = os.open(path, os.O_RDONLY)
        os.posix_fadvise(file, 0, 0, os.POSIX_FADV_RANDOM)  # Readahead would overflow the memory.
        os.pread(file, 16384, 0)
        os.pread(file, 8192, max(size - 8192, 0))
        os.close(file)


def view(path, width):
    with rasterio.open(path) as atlas:
        pixels = atlas.read(out_shape=(round(width * atlas.height / atlas.width), width))
    if not pixels[-1].any():
        raise RuntimeError(f"{path} is blank")


@contextlib.contextmanager
def timed_mount(source, cache, work, options=""):
    """Gives the mount, and the seconds from its start to the end of `work`."""
    start = time.perf_counter()
    with fresh_mount(source, cache, options) as mount:
        work(mount.path)
        yield mount, time.perf_counter() - start


def world_view(root):
    view(root / "atlas/charts.tif", 1920)


def list_atlas(root):
    os.listdir(root / "atlas")


def await_look(mount):
    while not mount.status()["last_look"]:
        time.sleep(0.5)


@functools.cache
def seen_before(source):
    """A cache that one mount has filled, up to its world view."""
    cache = tempfile.TemporaryDirectory(prefix="rpffs-bench-")
    with timed_mount(source, cache.name, world_view):
        return cache


def _first_and_later(root):
    with tempfile.TemporaryDirectory() as cache:
        with timed_mount(root, cache, list_atlas) as (mount, first):
            first_memory = own_peak(mount.pid)
            world_view(mount.path)
        with timed_mount(root, cache, world_view) as (mount, later):
            return Sample(first, memory=first_memory), Sample(later, memory=own_peak(mount.pid))


def mounts(volumes):
    tenth, root = volumes.world(0.1), volumes.world(1)
    files = every_file(root)
    for _ in range(2):
        ends, _ = timed(read_ends, files)
    (first, later), walk = _first_and_later(root), walk_seconds(root)
    read_ends(every_file(tenth))
    small_first, small_later = _first_and_later(tenth)
    return {
        "first": first._replace(theirs=ends),
        "later": later._replace(theirs=walk),
        "memory": Sample(later.memory, memory=later.memory),
        "first-growth": Sample(first.ours, small_first.ours, first.memory / small_first.memory),
        "later-growth": Sample(later.ours, small_later.ours, later.memory / small_later.memory),
    }


def marked_mount(volumes):
    """Every frame is RESTRICTED, so no record is kept and a later mount reads them all."""
    root = volumes.world(0.1, marked=True)
    read_ends(every_file(root))
    later = _first_and_later(root)[1]
    return later._replace(theirs=_first_and_later(volumes.world(0.1))[1].ours)


def uses(volumes):
    """Each in a mount of its own, once that has its index."""
    root = volumes.world(1)
    walk = walk_seconds(root)

    def measure(work):
        with timed_mount(root, seen_before(root).name, list_atlas) as (mount, _):
            await_look(mount)
            return Sample(timed(work, mount.path)[0], walk, own_peak(mount.pid))

    with tempfile.TemporaryDirectory() as before:  # So that no turn finds the imagery drawn.
        subprocess.run(["cp", "-a", f"{seen_before(root).name}/.", before], check=True)
        with timed_mount(root, before, list_atlas) as (mount, _):
            await_look(mount)
            seconds, _ = timed(view, mount.path / "atlas/imagery.tif", 1000)
            imagery = Sample(seconds, walk, own_peak(mount.pid))
    return {"catalog": measure(lambda top: os.stat(top / "catalog/frames.shp")), "imagery": imagery}


def readers(volumes):
    root = volumes.world(1)
    with (
        fresh_mount(root, seen_before(root).name) as mount,
        tempfile.TemporaryDirectory() as home,
    ):
        command = [
            sys.executable,
            "-c",
            _PIXEL_READER,
            mount.path / "atlas/charts.tif",
            *map(str, CITY),
        ]
        gdal = int(subprocess.run(command, capture_output=True, check=True).stdout) * 1024 / MB
        with running_qgis(Path(home)) as qgis, watching_memory(qgis.pid) as memory:
            qgis.add(mount.path / "atlas/library.qlr")
            x, y = CITY
            if (
                qgis.draw(Scene("EPSG:4326", (x - 0.005, y - 0.005, x + 0.005, y + 0.005))) == 255
            ).all():
                raise RuntimeError("QGIS drew nothing")
    return {"gdal": Sample(gdal, memory=gdal), "qgis": Sample(memory.total, memory=memory.total)}


def _pan(path):
    """The seconds to open it and read the city's screen, and for each step of a tour from there."""
    start = time.perf_counter()
    with rasterio.open(path) as charts:
        row, column = charts.index(*CITY)
        charts.read(window=Window(column, row, 1920, 1080))
        first, start = time.perf_counter() - start, time.perf_counter()
        for east, south in _TOUR:
            column, row = column + 960 * east, row + 540 * south
            charts.read(window=Window(column, row, 1920, 1080))
    return first, (time.perf_counter() - start) / len(_TOUR)


def panning(volumes):
    """Against the same code with the tiles of 1,024 pixels that release 1.1.0 had here."""
    root = volumes.world(1)

    def measure(constants):
        options = f"cache_dir={seen_before(root).name}/rpffs"
        with faulty_mount(root, constants, options=options) as (mount, _):
            list_atlas(mount.path)
            await_look(mount)
            return _pan(mount.path / "atlas/charts.tif")

    ours, old = measure({}), measure({"rpffs.tree.derived.QUICKEST_LARGE_TILE": 1024})
    return {"first": Sample(ours[0], old[0]), "steps": Sample(ours[1], old[1])}


def on_share(volumes):
    """The share is mounted anew at one path, so the kernel forgets it and the cache does not."""
    root = volumes.world(1)
    with tempfile.TemporaryDirectory() as point, tempfile.TemporaryDirectory() as cache:
        share = functools.partial(slow_share, root, point=Path(point))
        with share(delay=0) as source, timed_mount(source, cache, world_view):
            pass
        with share() as source, ThreadPoolExecutor(_SHARE_THREADS) as threads:
            walk, _ = timed(every_file, source, threads.map)
        with share() as source, timed_mount(source, cache, world_view) as (mount, later):
            opens, end = [], time.monotonic() + _OPENING_SECONDS
            while time.monotonic() < end:
                opens.append(
                    timed(lambda: rasterio.open(mount.path / "atlas/charts.tif").close())[0]
                )
                time.sleep(1.5)
            memory = own_peak(mount.pid)
    return {"later": Sample(later, walk, memory), "open": Sample(max(opens), walk, memory)}
