"""Sheets and web tiles, against GDAL making the same from the A.TOC."""

import math
import os
import tempfile

import numpy as np
import rasterio
from rasterio.enums import Resampling
from rasterio.transform import from_bounds
from rasterio.vrt import WarpedVRT
from rasterio.windows import Window

from benchmarks import world
from benchmarks.measure import Sample, fresh_mount, own_peak, peak_memory, timed
from tests.parts.web import metres_of, pixel_of

_SCREEN = (8, 5)
_FRAMES = 400


def _open_rectangle(volume):
    with rasterio.open(volume.toc) as toc:
        return toc.subdatasets[0]


def _warp_tiles(name, addresses, folder):
    with rasterio.open(f"vrt://{name}?expand=rgba") as source:
        for address in addresses:
            grid = {"crs": "EPSG:3857", "width": 256, "height": 256}
            grid["transform"] = from_bounds(*metres_of(*address), 256, 256)
            with WarpedVRT(source, resampling=Resampling.average, **grid) as warped:
                pixels = warped.read()
            path = "{}/{}-{}-{}.png".format(folder, *address)
            with rasterio.open(path, "w", "PNG", 256, 256, 4, dtype="uint8") as png:
                png.write(pixels)
    assert pixels[3].any()


def screen_of_tiles(volumes):
    """At the last zoom that does not enlarge the charts. The index is there, but no pixel."""
    volume = volumes.cadrg(_FRAMES)
    name = _open_rectangle(volume)
    with rasterio.open(name) as source:
        longitude, latitude = source.xy(source.height // 2, source.width // 2)
        zoom = int(math.log2(360 / source.res[1] * math.cos(math.radians(latitude)) / 256))
    x, y = (at // 256 for at in pixel_of(latitude, longitude, zoom))
    addresses = [(zoom, x + i - 4, y + j - 2) for j in range(_SCREEN[1]) for i in range(_SCREEN[0])]
    with fresh_mount(volume.root, options="tiles") as mount:
        top = mount.path / "tiles/charts"
        os.listdir(top.parent)
        ours, _ = timed(
            lambda: [(top / "{}/{}/{}.png".format(*at)).read_bytes() for at in addresses]
        )
        memory = peak_memory(mount.pid)
    with tempfile.TemporaryDirectory() as folder:
        return Sample(ours, timed(_warp_tiles, name, addresses, folder)[0], memory)


def _read_whole(path):
    with rasterio.open(path) as sheet:
        return sheet.bounds, sheet.read()


def _middle_of(path):
    with rasterio.open(path) as sheet:
        return sheet.xy(sheet.height // 2, sheet.width // 2)


def _read_window(name, bounds, count):
    with rasterio.open(f"vrt://{name}?expand={'rgba'[:count]}") as source:
        return source.read(window=Window(*map(round, source.window(*bounds).flatten())))


def _whole_sheet(volumes, options):
    """GDAL reads the same bands on both sides, and the sheet is all ground."""
    volume = volumes.cadrg(_FRAMES)
    name = _open_rectangle(volume)
    with fresh_mount(volume.root, options=options) as mount:
        paths = sorted(mount.path.glob("sheets/*/*.tif"))
        with rasterio.open(name) as source:
            middle = source.xy(source.height // 2, source.width // 2)
        path = min(paths, key=lambda path: math.dist(_middle_of(path), middle))
        ours, (bounds, pixels) = timed(_read_whole, path)
        memory = peak_memory(mount.pid)
    theirs, wanted = timed(_read_window, name, bounds, len(pixels))
    assert np.array_equal(pixels[:3, ::7], wanted[:3, ::7])
    return Sample(ours, theirs, memory)


def whole_sheet(volumes):
    return _whole_sheet(volumes, "sheets")


def whole_legacy_sheet(volumes):
    return _whole_sheet(volumes, "legacy")


def sheet_listings(volumes):
    """Of the series with the most sheets, once the mount has its index."""
    root = volumes.world(1)
    walk, cache = world.walk_seconds(root), world.seen_before(root).name

    def measure(option):
        with world.timed_mount(root, cache, world.list_atlas, option) as (mount, _):
            world.await_look(mount)
            folders = [path for path in (mount.path / "sheets").iterdir() if path.is_dir()]
            seconds = max(timed(os.listdir, folder)[0] for folder in folders)
            return Sample(seconds, walk, own_peak(mount.pid))

    return {option: measure(option) for option in ("sheets", "legacy")}


def idle_options(volumes):
    """A later mount of the world, to its world view, with both options on against both off."""
    root = volumes.world(1)

    def measure(options):
        cache = world.seen_before(root).name
        with world.timed_mount(root, cache, world.world_view, options) as (mount, seconds):
            return seconds, own_peak(mount.pid)

    (off, _), (on, memory) = measure(""), measure("sheets,tiles")
    return Sample(on, off, memory)
