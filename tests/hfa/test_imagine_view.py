import json
import subprocess

import numpy as np
import pytest
import rasterio
from hypothesis import given
from hypothesis import strategies as st
from rasterio.warp import transform

from rpffs.errors import FormatError
from rpffs.raster.base import RasterInfo, Shape
from rpffs.raster.cache import BlockCache
from rpffs.raster.georef import NORTH_POLAR, SOUTH_POLAR, WGS84, Crs, Georef
from rpffs.views.imagine import ImagineView, imagine_size
from tests import needs
from tests.hfa import judge
from tests.hfa.judge import as_geotiff, assert_same_picture, ours, save, whole

pytestmark = judge.ungeoreferenced

TAGS = {"SECURITY_MARKING": 'UNCLASSIFIED <"&">', "FRAME_NAME": "A.ON1", "NOTE": "é" * 2000}
BANDS = {"palette": 1, "grey": 1, "rgb": 3, "rgba": 4}
PALETTE = np.stack([np.roll(np.arange(256, dtype=np.uint8), 50 * n) for n in range(4)], axis=1)
PLACES = {
    "geographic": Georef(WGS84, 179.5, -33.25, 0.001373291015625, 0.00134),
    "north": Georef(NORTH_POLAR, 806106.657, 345474.282, 149.9, 149.9),
    "south": Georef(SOUTH_POLAR, -806106.657, 345474.282, 149.9, 149.9),
    "grid only": Georef(None, 10, 20, 2, 3),
    "nowhere": None,
}


class Noise:
    def __init__(self, color="palette", georef=None, size=(130, 300), tags=TAGS):
        shape = Shape(*size, BANDS[color], color=color)
        palette = PALETTE if color == "palette" else None
        self.info = RasterInfo(shape, georef, palette, 216 if shape.bands == 1 else None, tags)
        self.pixels = np.random.default_rng(1).integers(0, 256, (*size[::-1], shape.bands), "u1")
        self.reads = 0

    def read(self, window, level=0):
        self.reads += 1
        return self.pixels[window.y :, window.x :][: window.height, : window.width]


def view_of(raster, capacity=1 << 24):
    return ImagineView(raster, BlockCache(capacity), "img")


@pytest.mark.parametrize("size", [(1, 1), (64, 256), (130, 300), (65, 577)])
@pytest.mark.parametrize("color", BANDS)
def test_gdal_sees_the_pixels_colors_and_tags(color, size, tmp_path):
    raster = Noise(color, PLACES["geographic"], size)
    path = save(view_of(raster), tmp_path / "a.img")
    assert path.stat().st_size == imagine_size(raster.info.shape)
    with rasterio.open(path) as dataset:
        assert (dataset.driver, set(dataset.block_shapes)) == ("HFA", {(64, 64)})
        np.testing.assert_array_equal(np.moveaxis(dataset.read(), 0, 2), raster.pixels)
        assert (dataset.tags(), dataset.nodata) == (TAGS, raster.info.nodata)
        assert dataset.crs.to_epsg() == 4326
        if color == "palette":
            np.testing.assert_array_equal(list(dataset.colormap(1).values()), PALETTE)
    image = ours(path)
    assert (image.info.shape, image.info.tags, image.notices) == (raster.info.shape, TAGS, ())
    np.testing.assert_array_equal(whole(image), whole(raster))


@pytest.mark.parametrize("place", PLACES)
def test_position_is_that_of_the_geotiff(place, tmp_path):
    raster = Noise("grey", PLACES[place])
    path = save(view_of(raster), tmp_path / "a.img")
    assert_same_picture(path, as_geotiff(raster, tmp_path))
    judge.assert_matches_gdal(path, tmp_path)


@pytest.mark.parametrize("place", ["geographic", "north", "south"])
def test_the_systems_gdal_agrees(place, tmp_path):
    georef = PLACES[place]
    path = save(view_of(Noise("palette", georef)), tmp_path / "a.img")
    command = [needs.tool("gdalinfo"), "-json", "-checksum", path]
    result = subprocess.run(command, capture_output=True, text=True, timeout=60, check=True)
    report = json.loads(result.stdout)
    (band,) = report["bands"]
    with rasterio.open(path) as dataset:
        assert band["checksum"] == dataset.checksum(1)
    assert (result.stderr, report["metadata"][""], band["noDataValue"]) == ("", TAGS, 216)
    assert band["colorTable"]["entries"] == PALETTE.tolist()
    corner = np.ravel(transform(georef.crs.proj, "EPSG:4326", [georef.left], [georef.top]))
    assert report["wgs84Extent"]["coordinates"][0][0] == pytest.approx(corner, abs=1e-6)


def test_any_read_is_a_slice_of_the_whole():
    raster = Noise("rgb")
    data = bytes(view_of(raster).read(0, 1 << 30))
    uncached = view_of(raster, capacity=0)

    @given(st.integers(0, len(data) + 9), st.integers(0, 200_000))
    def check(offset, length):
        assert uncached.read(offset, length) == data[offset : offset + length]

    check()


def test_opening_an_ecrg_sized_file_needs_no_pixels(tmp_path):
    raster = Noise("rgba", PLACES["north"], (2304, 2304))
    view = view_of(raster)
    path = tmp_path / "a.img"
    path.write_bytes(view.read(0, view.size - raster.pixels.size))
    with rasterio.open(path) as dataset:
        assert (dataset.count, dataset.tags(), raster.reads) == (4, TAGS, 0)


@pytest.mark.parametrize(
    "tags", [{"N" * 64: "x"}, {"": "x"}, {"#N": "x"}, {"N": "a\0b"}, {"N": "x" * 70_000}]
)
def test_a_tag_that_does_not_fit_is_an_error(tags):
    with pytest.raises(FormatError, match="tag"):
        view_of(Noise(tags=tags)).read(0, 16)


@pytest.mark.parametrize(
    "georef", [Georef(Crs(((3072, 32611),)), 0, 0, 1, 1), Georef(WGS84, 0, 0, 1, 1, 0.5, 0.5)]
)
def test_a_position_that_we_cannot_write_is_an_error(georef):
    with pytest.raises(FormatError, match="format=tif"):
        view_of(Noise(georef=georef)).read(0, 16)


@pytest.mark.parametrize("shape", [Shape(10, 10, dtype="uint16"), Shape(50_000, 50_000)])
def test_a_shape_that_we_cannot_write_is_an_error(shape):
    with pytest.raises(FormatError, match="format=tif"):
        imagine_size(shape)
