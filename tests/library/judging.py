"""What GDAL, the kernel and the cache folder say about a mount."""

import contextlib
import ctypes
import os
import struct

import numpy as np
import rasterio
from rasterio.windows import Window

_OPENED_OR_READ = 0x20 | 0x01
_EVENT = struct.Struct("iIII")
AS_IF_LARGE = {
    "rpffs.index.builder.LARGE_FRAMES": 0,
    "rpffs.index.freshness._FIRST_VIEW_SECONDS": 0,
    "rpffs.sources.sighting._SETTLING_NS": 20_000_000,
}
"""Constants with which any library is large, and a folder settles after a few clock ticks."""


def has_looked(mount, since=0):
    report = mount.status()
    return (report["last_look"] or 0) > since and not report["work"]


def banner(path):
    with rasterio.open(path) as dataset:
        return dataset.tags()["SECURITY_MARKING"]


def picture(path, level=0):
    """Rows, columns and bands."""
    with rasterio.open(path, **({"overview_level": level - 1} if level else {})) as dataset:
        return dataset.read().transpose(1, 2, 0)


def picture_at(dataset, west, north, width=1536, height=1536):
    """The pixels from a corner that is given in degrees, and must be a pixel's own."""
    column, row = ~dataset.transform * (west, north)
    assert max(abs(column - round(column)), abs(row - round(row))) < 0.01
    assert 0 <= round(column) <= dataset.width - width, f"{west} is not in {dataset.bounds}"
    window = Window(round(column), round(row), width, height)
    return dataset.read(window=window).transpose(1, 2, 0)


def averaged(pixels, level):
    height, width, bands = pixels.shape
    step = 1 << level
    return pixels.reshape(height // step, step, width // step, step, bands).mean(axis=(1, 3))


def is_close(found, expected):
    return found.shape == expected.shape and np.abs(found - expected.astype(float)).max() <= 1


def cached_files(folder):
    return sorted(path for path in folder.rglob("*") if path.is_file() and path.stat().st_size)


@contextlib.contextmanager
def files_read(*folders):
    """A set that, after the block, names the files in these folders that any process opened."""
    libc = ctypes.CDLL(None, use_errno=True)
    descriptor = libc.inotify_init1(os.O_NONBLOCK | os.O_CLOEXEC)
    assert descriptor >= 0, os.strerror(ctypes.get_errno())
    names = set()
    with open(descriptor, "rb", buffering=0) as queue:
        for folder in folders:
            assert libc.inotify_add_watch(descriptor, os.fsencode(folder), _OPENED_OR_READ) >= 0
        yield names
        events, at = queue.readall() or b"", 0
    while at < len(events):
        length = _EVENT.unpack_from(events, at)[3]
        at += _EVENT.size + length
        if length:
            names.add(os.fsdecode(events[at - length : at].rstrip(b"\0")))
