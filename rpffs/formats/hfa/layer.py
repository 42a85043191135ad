"""One band at one resolution."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from rpffs import limits
from rpffs.formats.hfa import damaged, runs, too_large
from rpffs.formats.hfa.blocks import Block, Grid, find_blocks
from rpffs.formats.hfa.companions import Companions
from rpffs.formats.hfa.nodes import Node
from rpffs.formats.hfa.pixels import PixelType, pixel_type
from rpffs.raster.base import Window


def layer_size(node: Node) -> tuple[int, int]:
    record = node.read()
    return record.integer("width"), record.integer("height")


class Layer:
    def __init__(
        self, node: Node, folder: Companions, inherited_nodata: float | None = None
    ) -> None:
        record = node.read()
        self.node = node
        self.size = width, height = record.integer("width"), record.integer("height")
        self.kind = pixel_type(record.integer("pixelType"))
        self._block_width = record.integer("blockWidth")
        self._block_height = record.integer("blockHeight")
        self._block_pixels = self._block_width * self._block_height
        if not (width and height and self._block_pixels):
            raise damaged(f"layer {node.name} or its blocks have no size")
        if width * height > limits.IMAGINE_PIXELS or max(width, height) > limits.IMAGINE_SIDE:
            raise too_large(f"layer {node.name} is {width} x {height} pixels")
        self._across, down = -(-width // self._block_width), -(-height // self._block_height)
        if (
            self._block_pixels * self.kind.dtype.itemsize > limits.IMAGINE_BLOCK_BYTES
            or self._across * down > limits.IMAGINE_BLOCKS
        ):
            raise too_large(
                f"layer {node.name} has {self._across * down} blocks "
                f"of {self._block_width} x {self._block_height} pixels"
            )
        grid = Grid(self._across, down, self.kind.size(self._block_pixels))
        self._blocks = find_blocks(node, grid, folder)
        self.nbytes = self._blocks.nbytes
        self.nodata = _nodata(node, inherited_nodata)
        self._fill = _fill(self.nodata, self.kind)

    def read_into(self, out: NDArray[Any], window: Window) -> None:
        width, height = self._block_width, self._block_height
        for row in range(window.y // height, -(-(window.y + window.height) // height)):
            for column in range(window.x // width, -(-(window.x + window.width) // width)):
                area = Window(column * width, row * height, width, height)
                part = area.overlap(window)
                assert part
                block = self._blocks.locate(row * self._across + column)
                rows, columns = part.within(area)
                out[part.within(window)] = (
                    self._fill if block is None else self._rows(block, rows)[:, columns]
                )

    def _rows(self, block: Block, rows: slice) -> NDArray[Any]:
        blob, kind, width = self._blocks.blob, self.kind, self._block_width
        if block.compressed:
            data = blob.read(block.offset, min(block.size, runs.most_bytes(self._block_pixels)))
            wanted = range(rows.start * width, rows.stop * width)
            return runs.expand(data, self._block_pixels, kind, wanted).reshape(-1, width)
        # Narrow pixels run on from row to row, so a row may begin inside a byte.
        start, lead_bits = divmod(rows.start * width * kind.bits, 8)
        lead = lead_bits // kind.bits
        count = lead + (rows.stop - rows.start) * width
        data = blob.read(block.offset + start, kind.size(count))
        return kind.unpack(data, count)[lead:].reshape(-1, width)


def _nodata(layer: Node, inherited: float | None) -> float | None:
    node = layer.child("Eimg_NonInitializedValue")
    values = node.read().numbers("valueBD") if node else np.empty(0)
    return float(values[0]) if len(values) else inherited


def _fill(nodata: float | None, kind: PixelType) -> NDArray[Any]:
    """The pixel of a missing block: the value of its type that is nearest to no-data."""
    value = nodata or 0.0
    if kind.dtype.kind in "iu":
        lowest = np.iinfo(kind.dtype).min
        value = 0 if np.isnan(value) else min(max(value, lowest), lowest + (1 << kind.bits) - 1)
    with np.errstate(over="ignore", invalid="ignore"):
        return np.array(value).astype(kind.dtype)
