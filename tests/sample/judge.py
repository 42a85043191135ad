"""Asks GDAL about written files."""

from contextlib import contextmanager

import pytest
import rasterio


@contextmanager
def opened(folder, name, data):
    path = folder / name
    path.write_bytes(data)
    with rasterio.open(path) as dataset:
        yield dataset


def subdatasets(toc):
    """What a TOC offers. GDAL opens a TOC.xml of one scale as the picture itself."""
    with rasterio.open(toc) as dataset:
        tags = dataset.tags(ns="SUBDATASETS")
    return [name for key, name in tags.items() if key.endswith("_NAME")] or [toc]


def assert_placed(dataset, cell):
    """The dataset starts at the cell's corner and has its pixels, to a hundredth of one."""
    (left, top), (width, height) = cell.upper_left, cell.pixel_size
    for x, y in (0, 0), (dataset.width, 0), (0, dataset.height):
        expected = left + x * width, top - y * height
        assert dataset.xy(y, x, offset="ul") == pytest.approx(expected, abs=height / 100)
