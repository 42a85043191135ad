"""What sound images ask of a GeoTIFF's header: room, and keys."""

import numpy as np
import pytest
import rasterio
import tifffile

from rpffs.raster.georef import NORTH_POLAR
from tests.hfa.judge import assert_matches_gdal, codes, picture, write

COLORS = {value: (value, 2, 3, 255) for value in range(200)}


@pytest.mark.parametrize("dtype", ["uint8", "uint16"])
def test_a_palette_with_overviews_and_tags(tmp_path, dtype):
    def prepare(dataset):
        dataset.write_colormap(1, COLORS)
        dataset.update_tags(HISTORY="a" * 8000)
        dataset.build_overviews([2, 4, 8, 16, 32])

    path = write(tmp_path / "a.img", picture(dtype) % 200, prepare=prepare)
    assert not assert_matches_gdal(path, tmp_path).notices
    with rasterio.open(tmp_path / "ours.tif") as shown:
        assert COLORS.items() <= shown.colormap(1).items()
    with tifffile.TiffFile(tmp_path / "ours.tif") as tiff:
        assert len(tiff.pages) == 6
        for page in tiff.pages:
            np.testing.assert_array_equal(page.colormap[:, 199], np.multiply((199, 2, 3), 257))
            assert page.offset % 2 == 0 and all(tag.valueoffset % 2 == 0 for tag in page.tags)


def test_many_bands_with_overviews(tmp_path):
    pixels = picture("float32", bands=30, width=70)
    path = write(tmp_path / "a.img", pixels, prepare=lambda data: data.build_overviews([2, 4, 8]))
    assert len(assert_matches_gdal(path, tmp_path).info.shape.overviews) == 3


@pytest.mark.parametrize("text", ["ж" * 3000, "<a>" * 1500], ids=["Cyrillic", "XML"])
def test_tags_count_as_long_as_they_are_once_escaped(tmp_path, text):
    path = write(tmp_path / "a.img", prepare=lambda data: data.update_tags(LONG=text, SHORT="ж"))
    image = assert_matches_gdal(path, tmp_path)
    assert (image.info.tags, codes(image)) == ({"SHORT": "ж"}, ["tags-left-out"])


def test_axes_and_azimuths_come_with_their_units(tmp_path):
    """GeoTIFF measures them in units of their own keys."""
    oblique = "+proj=omerc +lat_0=40 +lonc=12 +alpha=30 +gamma=30 +ellps=intl +towgs84=1,2,3"
    image = assert_matches_gdal(write(tmp_path / "a.img", crs=oblique), tmp_path)
    keys = dict(image.info.georef.crs.keys)
    assert (keys[2052], keys[2057], keys[2060], keys[3094]) == (9001, 6378388, 9102, 30)
    assert dict(NORTH_POLAR.keys)[2052] == 9001
