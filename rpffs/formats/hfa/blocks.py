"""Where a layer's blocks are stored: in the file itself, or in a spill file."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rpffs.errors import FormatError
from rpffs.formats.hfa import damaged
from rpffs.formats.hfa.companions import Companions, base_name
from rpffs.formats.hfa.nodes import Node, read_exactly
from rpffs.formats.hfa.objects import HfaObject
from rpffs.media.base import Verified

_SPILL_SIGNATURE = b"ERDAS_IMG_EXTERNAL_RASTER"
_BITMAP_HEADER_BYTES = 20


class Grid(NamedTuple):
    across: int
    down: int
    block_bytes: int


class Block(NamedTuple):
    offset: int
    size: int
    compressed: bool


class InternalBlocks:
    def __init__(self, state: Node, grid: Grid) -> None:
        self.blob = Verified(state.blob)
        record, count = state.read(), grid.across * grid.down
        self._offsets, self._sizes, valid, compression = (
            record.column("blockinfo", name)[:count]
            for name in ("offset", "size", "logvalid", "compressionType")
        )
        if len(valid) < count:
            raise damaged(f"a layer of {count} blocks lists only {len(valid)}")
        self._valid, self._compressed = valid != 0, compression != 0
        if np.any(self._valid & (self._offsets.astype(np.int64) + self._sizes > self.blob.size)):
            raise damaged("a block of pixels lies outside the file")
        if np.any(self._valid & ~self._compressed & (self._sizes < grid.block_bytes)):
            raise damaged("a block is too small for its pixels")
        self.nbytes = sum(
            array.nbytes for array in (self._offsets, self._sizes, self._valid, self._compressed)
        )

    def locate(self, index: int) -> Block | None:
        if not self._valid[index]:
            return None
        return Block(
            int(self._offsets[index]), int(self._sizes[index]), bool(self._compressed[index])
        )


class SpilledBlocks:
    """Blocks in a spill file, which are never compressed. A stack's layers are interleaved."""

    def __init__(self, record: HfaObject, grid: Grid, folder: Companions) -> None:
        name = base_name(record.text("fileName"))
        blob = folder.find(name)
        if blob is None:
            raise FormatError(f"its pixels are in {name}, which is missing; put that beside it")
        if blob.read(0, len(_SPILL_SIGNATURE)) != _SPILL_SIGNATURE:
            raise damaged(f"{name} is not a spill file")
        position, stacked = record.integer("layerStackIndex"), record.integer("layerStackCount")
        if position >= stacked:
            raise damaged(f"a layer is number {position} in a stack of {stacked}")
        self.blob = Verified(blob)
        self._grid = grid
        self._start = _long_offset(record, "layerStackDataOffset") + position * grid.block_bytes
        self._stride = stacked * grid.block_bytes
        last = self._start + (grid.across * grid.down - 1) * self._stride
        if last + grid.block_bytes > blob.size:
            raise damaged(f"{name} is too short for its pixels")
        start = _long_offset(record, "layerStackValidFlagsOffset") + _BITMAP_HEADER_BYTES
        length = (grid.across + 7) // 8 * grid.down
        bitmap = read_exactly(blob, start, length, f"the block map of {name}")
        self._valid: NDArray[np.uint8] = np.frombuffer(bitmap, np.uint8).reshape(grid.down, -1)
        self.nbytes = length

    def locate(self, index: int) -> Block | None:
        row, column = divmod(index, self._grid.across)
        if not int(self._valid[row, column // 8]) >> column % 8 & 1:
            return None
        return Block(self._start + index * self._stride, self._grid.block_bytes, False)


def has_blocks(layer: Node) -> bool:
    return bool(layer.child("RasterDMS") or layer.child("ExternalRasterDMS"))


def find_blocks(layer: Node, grid: Grid, folder: Companions) -> InternalBlocks | SpilledBlocks:
    if state := layer.child("RasterDMS"):
        return InternalBlocks(state, grid)
    if external := layer.child("ExternalRasterDMS"):
        return SpilledBlocks(external.read(), grid, folder)
    raise damaged(f"layer {layer.name} has no pixels")


def _long_offset(record: HfaObject, name: str) -> int:
    halves = record.numbers(name)
    if len(halves) != 2 or not np.isfinite(halves).all():
        raise damaged(f"{record.label} has no usable {name}")
    low, high = (int(half) & 0xFFFFFFFF for half in halves)
    return high << 32 | low
