"""What GDAL finds in the presented files."""

from typing import NamedTuple

import numpy as np
import pytest

from rpffs.sample import Cell, FrameSpec, rpf_frame
from tests.presented import presented

CHART = Cell.at("CADRG", "ON", 1_000_000, 30, -98)
IMAGERY = Cell("CIB", "I1", 10, "2", 26, 344)
ECRG_CELL = Cell("ECRG", "LF", 500_000, "2", 1, 69)


class Seen(NamedTuple):
    transform: object
    crs: object
    pixels: np.ndarray
    checksum: int
    nodata: float | None
    palette: dict | None
    record: dict

    @property
    def warnings(self):
        return " | ".join(self.record["warnings"])

    def lies_at(self, left, top, width, height=None):
        """To a hundredth of a pixel in the corner, and a millionth of a pixel in size."""
        transform = self.transform
        assert (transform.c, transform.f) == pytest.approx((left, top), abs=width / 100)
        assert transform.a == pytest.approx(width, rel=1e-6)
        assert height is None or -transform.e == pytest.approx(height, rel=1e-6)
        return True

    def lies_in(self, cell):
        return self.lies_at(*cell.upper_left, *cell.pixel_size)


def look(tree, path):
    """`tree` shows metadata."""
    with tree.gdal(path) as dataset:
        has_palette = dataset.colorinterp[0].name == "palette"
        return Seen(
            dataset.transform,
            dataset.crs,
            dataset.read(1),
            dataset.checksum(1),
            dataset.nodata,
            dataset.colormap(1) if has_palette else None,
            tree.json(path.removesuffix(".tif") + ".json"),
        )


def tif(path):
    return "_".join(path.upper().rsplit(".", 1)) + ".tif"


def see(file):
    with presented(file, options="metadata") as tree:
        return look(tree, tif(file.name))


def record_of(file):
    with presented(file, options="metadata") as tree:
        return tree.json(tif(file.name).replace(".tif", ".json"))


def written(folder, cell=CHART, **spec):
    frame = rpf_frame(FrameSpec(cell, **spec))
    (folder / frame.name).write_bytes(frame.data)
    return frame, see(folder / frame.name)


def bounds_of(cell):
    (north, west), _, (south, east), _ = cell.corners
    return pytest.approx([west, south, east - 360 if east > 180 else east, north], abs=1e-8)
