"""Has GDAL write IMAGINE files, and compares what we read with what it reads."""

import numpy as np
import pytest
import rasterio
from rasterio.transform import Affine
from rasterio.warp import transform

from rpffs.formats.hfa.reader import open_imagine
from rpffs.media.base import BytesBlob
from rpffs.raster.base import Window
from rpffs.raster.cache import BlockCache
from rpffs.views.choice import Style

SAMPLES = [
    f"{stem}.img"
    for stem in ["byte", "dem10", "erdas_m", "float", "i8u_c_i", "small1bit", "spill", "utmsmall"]
]
GRID = Affine(30, 0, 440720, 0, -30, 3751320)
PIXEL_TYPES = [
    *(("uint8", bits) for bits in (1, 2, 4)),
    *((f"{sign}int{bits}", None) for sign in ("u", "") for bits in (8, 16, 32)),
    *((dtype, None) for dtype in ("float32", "float64", "complex64", "complex128")),
]
ungeoreferenced = pytest.mark.filterwarnings("ignore::rasterio.errors.NotGeoreferencedWarning")


def picture(dtype="uint8", bits=None, bands=1, width=150, height=100):
    """Noise over the type's whole range, with short, long and block-filling runs."""
    random = np.random.default_rng(7)
    shape = (bands, height, width)
    if np.dtype(dtype).kind in "iu":
        span = np.iinfo(dtype)
        top = 2**bits - 1 if bits else span.max
        pixels = random.integers(span.min, top, shape, dtype, endpoint=True)
    else:
        noise = random.normal(0, 1000, shape)
        pixels = (noise + 1j * noise[:, ::-1] if "complex" in dtype else noise).astype(dtype)
    pixels[:, 4:64] = pixels[:, 4:64, :1]
    pixels[:, 20:60] = pixels[:, 20:21]
    pixels[:, :64, 64:128] = 1
    return pixels


def write(path, pixels=None, crs="EPSG:32611", grid=GRID, prepare=None, **options):
    pixels = picture(width=8, height=6 + 64)[:, :6] if pixels is None else pixels
    count, height, width = pixels.shape
    with rasterio.open(
        path, "w", "HFA", width, height, count, crs, grid, pixels.dtype, **options
    ) as dataset:
        dataset.write(pixels)
        if prepare:
            prepare(dataset)
    return path


def ours(path, asked=None):
    def sibling(name):
        if asked is not None:
            asked.append(name)
        found = [file for file in path.parent.iterdir() if file.name.lower() == name.lower()]
        return BytesBlob(found[0].read_bytes()) if found else None

    return open_imagine(BytesBlob(path.read_bytes()), path.name, sibling)


def whole(raster, level=0):
    """Bands first, as GDAL gives them."""
    return np.moveaxis(raster.read(Window(0, 0, *raster.info.shape.levels[level]), level), 2, 0)


def codes(image):
    return [notice.code for notice in image.notices]


def save(view, path):
    path.write_bytes(view.read(0, view.size))
    return path


def as_geotiff(raster, folder):
    view = Style("tif", "tiles", "native").view(raster, BlockCache(1 << 24), "tif")
    return save(view, folder / "ours.tif")


def corners(dataset):
    """In longitude and latitude where there is a coordinate system."""
    points = [dataset.transform @ (x, y) for x in (0, dataset.width) for y in (0, dataset.height)]
    xs, ys = zip(*points, strict=True)
    return np.array(transform(dataset.crs, "EPSG:4326", xs, ys) if dataset.crs else (xs, ys))


def assert_same_place(first, second):
    np.testing.assert_allclose(first.transform[:6], second.transform[:6], rtol=1e-11, atol=1e-12)
    assert bool(first.crs) == bool(second.crs)
    assert np.isfinite(corners(first)).all()
    np.testing.assert_allclose(corners(first), corners(second), rtol=0, atol=2e-7)  # 2 cm


def assert_same_picture(first_path, second_path):
    with rasterio.open(first_path) as first, rasterio.open(second_path) as second:
        np.testing.assert_array_equal(first.read(), second.read(), strict=True)
        np.testing.assert_equal(first.nodata, second.nodata)
        assert_same_place(first, second)


def assert_matches_gdal(path, folder):
    image = ours(path)
    tiff = as_geotiff(image, folder)
    assert_same_picture(path, tiff)
    for level in range(len(image.info.shape.overviews)):
        with (
            rasterio.open(path, overview_level=level) as theirs,
            rasterio.open(tiff, overview_level=level) as shown,
        ):
            np.testing.assert_array_equal(shown.read(), theirs.read(), strict=True)
    return image
