"""Programs that have no GDAL open the sheets of a library shaped like a real one."""

import subprocess
import zlib
from pathlib import Path

import numpy as np
import pytest
import rasterio
from PIL import Image
from rasterio.windows import Window

from tests import needs
from tests.mounting import TIMEOUT, mounted
from tests.parts.test_sheets import window_in

# A chart on a zone's limit, a chart at 180 degrees, and imagery.
SHEETS = ["CADRG_ON_1M/N40E090", "CADRG_GN_5M/S30W180", "CIB_I2_5M/N3430E06900"]


def run(tool, *arguments):
    command = [needs.tool(tool), *arguments]
    result = subprocess.run(command, capture_output=True, text=True, timeout=TIMEOUT)
    assert result.returncode == 0, result.stderr
    return result


@pytest.fixture(scope="module", params=["legacy", "sheets"])
def maps(request, world):
    with mounted(world, options=request.param) as mount:
        yield mount.path


def in_the_mosaic(maps, sheet):
    """Rows, columns and bands, by GDAL."""
    with (
        rasterio.open(maps / f"sheets/{sheet}.tif") as part,
        rasterio.open(maps / f"mosaics/{sheet.split('/')[0]}.tif") as mosaic,
    ):
        window = window_in(mosaic, part.bounds)
        inside = window.intersection(Window(0, 0, mosaic.width, mosaic.height))
        pixels = np.zeros((part.count, *part.shape), np.uint8)
        x, y = inside.col_off - window.col_off, inside.row_off - window.row_off
        pixels[:, y : y + inside.height, x : x + inside.width] = mosaic.read(window=inside)
    assert pixels.any()
    return np.ascontiguousarray(pixels.transpose(1, 2, 0))


@pytest.mark.parametrize("sheet", SHEETS)
def test_they_read_the_mosaics_pixels(maps, sheet, tmp_path):
    path, wanted = maps / f"sheets/{sheet}.tif", in_the_mosaic(maps, sheet)
    with Image.open(path) as picture:
        assert np.array_equal(picture, wanted)
    in_java = run("java", Path(__file__).with_name("Checksum.java"), path).stdout.split()
    assert [*map(int, in_java)] == [*wanted.shape, zlib.crc32(wanted)]
    assert "ImageDescription: UNCLASSIFIED" in run("tiffinfo", "-D", path).stdout
    run("tiffcp", "-m", "0", "-s", "-r", "64", "-c", "packbits", path, tmp_path / "copy.tif")
    with Image.open(tmp_path / "copy.tif") as copy:
        assert np.array_equal(copy, wanted)
