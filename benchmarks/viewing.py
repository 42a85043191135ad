"""What a user of a library waits for: the whole map, a first view, and each step of a pan."""

import functools
import shutil
import tempfile
import time
from pathlib import Path

import numpy as np
import rasterio
from rasterio.windows import Window

from benchmarks.measure import Sample, fresh_mount, run_command, timed, watching_memory
from benchmarks.reading import MOSAIC, plain_time, require_averages, require_same
from benchmarks.share import slow_share
from tests.library.judging import files_read

ECRG_MOSAIC = "mosaics/ECRG_LF_500K_Z2.tif"
SCREEN = (1080, 1920)
STEPS = 8
PAUSE_SECONDS = 0.5
# On no tile's edge, with a row of frames to the north, so that a wrong guess costs something.
_FIRST_CORNER = (1000, 2600)


def read_reduced(name, reduction):
    with rasterio.open(name) as dataset:
        return dataset.read(out_shape=(dataset.height // reduction, dataset.width // reduction))


def gdal_whole_view(toc, reduction):
    """GDAL offers each rectangle of an A.TOC as a dataset of its own."""
    with rasterio.open(toc) as rectangles:
        for name in rectangles.subdatasets:
            read_reduced(name, reduction)


def whole_view(volume, source, reduction, theirs, options=""):
    start = time.perf_counter()
    with fresh_mount(source, options=options) as mount, watching_memory(mount.pid) as memory:
        picture = read_reduced(mount.path / MOSAIC, reduction)
        ours = time.perf_counter() - start
    require_averages(picture, volume, reduction)
    return {"whole": Sample(ours, theirs, memory.total, plain_time(picture)), **memory.samples()}


def local_library(volumes):
    volume = volumes.cadrg(4000, columns=50)
    theirs, _ = timed(gdal_whole_view, volume.toc, 128)
    return whole_view(volume, volume.root, 128, theirs)


@functools.cache
def gdal_on_share(volume):
    """Once a run: it takes half a minute, and nearly all of that is the share's fixed delay."""
    with slow_share(volume.root) as share:
        return timed(gdal_whole_view, share / volume.toc.relative_to(volume.root), 32)[0]


def first_workstation(volumes):
    volume = volumes.cadrg(400)
    theirs = gdal_on_share(volume)
    with slow_share(volume.root) as share:
        return whole_view(volume, share, 32, theirs)


def second_workstation(volumes):
    """The share's server warms its own path, and the workstation mounts another."""
    volume = volumes.cadrg(400)
    theirs, exported = gdal_on_share(volume), volume.root.parent
    cache = Path(tempfile.mkdtemp(prefix="shared-cache-", dir=exported))
    try:
        run_command("warm", volume.root, "--into", cache)
        with slow_share(exported) as share:
            options = f"shared_cache={share / cache.name}"
            return whole_view(volume, share / volume.root.name, 32, theirs, options)
    finally:
        shutil.rmtree(cache)


def cache_per_frame(volumes):
    """With this volume's share of the default size, were it part of a library of 200,000."""
    volume = volumes.varied(1024)
    size = 2**30 * len(volume.paths) // 200_000
    with tempfile.TemporaryDirectory() as cache:
        options = f"cache_dir={cache},disk_cache_size={size}"
        _, memory = run_command("warm", volume.root, "-o", options)
        used = sum(path.lstat().st_blocks * 512 for path in Path(cache).rglob("*"))
        folders = {path.parent for path in volume.originals}
        with files_read(*folders) as read, fresh_mount(volume.root, options=options) as mount:
            read_reduced(mount.path / MOSAIC, 64)
        if read:
            raise RuntimeError("the whole view did not fit the cache")
    return Sample(used / len(volume.paths), memory=memory)


def pan(path, reduction, pause):
    """The seconds and pixels of each view. The first includes opening the mosaic."""
    height, width = (side * reduction for side in SCREEN)
    left, top = _FIRST_CORNER
    times, pictures, start = [], [], time.perf_counter()
    with rasterio.open(path) as dataset:
        height = min(height, dataset.height)
        top = top if top + height <= dataset.height else (dataset.height - height) // 2
        shape = (height // reduction, SCREEN[1])
        for step in range(STEPS + 1):
            if step:
                time.sleep(pause)
                start = time.perf_counter()
            window = Window(left + step * width // 2, top, width, height)
            pictures.append(dataset.read(window=window, out_shape=shape))
            times.append(time.perf_counter() - start)
    return np.array(times), pictures


def ecrg_views(volumes):
    return views(volumes.ecrg(72, columns=18))


def ecrg_row(volumes):
    return views(volumes.ecrg(18, columns=18))


def views(volume):
    """Each zoom has a fresh mount. GDAL does nothing between reads, so it is given no pauses."""
    ours, theirs, floor, peaks = 0, 0, 0, []
    for reduction in 1, 2, 4:
        their_times, expected = pan(volume.toc, reduction, 0)
        with fresh_mount(volume.root) as mount, watching_memory(mount.pid) as memory:
            our_times, found = pan(mount.path / ECRG_MOSAIC, reduction, PAUSE_SECONDS)
        for picture, colors in zip(found, expected, strict=True):
            opaque = np.full_like(colors[:1], 255)
            require_same(picture, np.concatenate([colors, opaque]), 1)
        ours, theirs = ours + our_times, theirs + their_times
        floor += plain_time(found[0])
        peaks.append(memory)
    total = max(memory.total for memory in peaks)
    return {
        "first": Sample(ours[0], theirs[0], total, floor),
        "steps": Sample(ours[1:].sum(), theirs[1:].sum(), total, floor * STEPS),
        "daemon": max(memory.samples()["daemon"] for memory in peaks),
        "worker": max(memory.samples()["worker"] for memory in peaks),
    }
