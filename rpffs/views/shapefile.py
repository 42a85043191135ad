"""Polygons as a shapefile. Its sizes come from columns of numbers, and its records are made
as they are read, which no library for the format can do."""

import struct
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from itertools import accumulate, chain
from typing import Any, NamedTuple

import numpy as np

from rpffs.common.text import printable
from rpffs.index.columns import Edges
from rpffs.raster.base import Integers
from rpffs.raster.cache import BlockCache
from rpffs.raster.footprint import Point
from rpffs.views.base import Chunk, ChunkedView

Rings = list[list[Point]]
Properties = dict[str, Any]

DECIMALS = 9

_POLYGON = 5
_HEADER_BYTES = 100
_RECORD_HEAD = struct.Struct(">II")  # Lengths and offsets count words of two bytes.
_RECORDS_A_CHUNK = 512
_WIDEST_TEXT = 254
_END_OF_FILE = b"\x1a"


class Outlines(NamedTuple):
    edges: Edges
    odd: Mapping[int, Rings]
    """The outlines that are not plain rectangles, keyed by their index in the file."""


class RecordsView(ChunkedView):
    """A file of a header and then records, which are made as they are read. `starts` has each
    record's offset, and then the file's size."""

    def __init__(
        self,
        header: bytes,
        starts: Integers,
        records: Callable[[slice], Iterable[bytes]],
        cache: BlockCache,
    ) -> None:
        super().__init__(int(starts[-1]), cache, object())
        self._header = header
        self._chunk_starts = np.concatenate([[0], starts[:-1:_RECORDS_A_CHUNK]])
        self._records = records

    def chunk_start(self, offset: int) -> int:
        return int(self._chunk_starts[self._chunk_starts.searchsorted(offset, "right") - 1])

    def make_chunk(self, start: int) -> Chunk:
        first = (int(self._chunk_starts.searchsorted(start)) - 1) * _RECORDS_A_CHUNK
        parts = self._records(slice(first, first + _RECORDS_A_CHUNK)) if start else [self._header]
        return np.frombuffer(b"".join(parts), np.uint8)


def shapes(outlines: Outlines, cache: BlockCache) -> RecordsView:
    """The .shp."""
    starts = _shape_starts(outlines)

    def records(span: slice) -> Iterable[bytes]:
        boxes = np.stack([side[span] for side in outlines.edges[1:]], axis=1).tolist()
        for at, box in enumerate(boxes, span.start):
            shape = _polygon(outlines.odd.get(at) or rectangle(*box))
            yield _RECORD_HEAD.pack(at + 1, len(shape) // 2) + shape

    return RecordsView(_header(outlines, int(starts[-1])), starts, records, cache)


def shape_index(outlines: Outlines, cache: BlockCache) -> RecordsView:
    """The .shx."""
    offsets = _shape_starts(outlines)
    words = (np.stack([offsets[:-1], np.diff(offsets) - _RECORD_HEAD.size], 1) // 2).astype(">u4")
    starts = _HEADER_BYTES + _RECORD_HEAD.size * np.arange(len(offsets))
    header = _header(outlines, int(starts[-1]))
    return RecordsView(header, starts, lambda span: [words[span].tobytes()], cache)


def _shape_starts(outlines: Outlines) -> Integers:
    lengths = np.full(len(outlines.edges.west), len(_polygon(rectangle(0, 0, 1, 1))))
    for at, rings in outlines.odd.items():
        lengths[at] = len(_polygon(rings))
    return np.concatenate([[_HEADER_BYTES], lengths + _RECORD_HEAD.size]).cumsum()


def rectangle(*sides: float) -> Rings:
    west, south, east, north = (round(side, DECIMALS) for side in sides)
    return [[(west, south), (east, south), (east, north), (west, north), (west, south)]]


def _box(rings: Rings) -> tuple[float, float, float, float]:
    x, y = zip(*chain(*rings), strict=True)
    return min(x), min(y), max(x), max(y)


def _polygon(rings: Rings) -> bytes:
    *firsts, count = accumulate(map(len, rings), initial=0)
    numbers = (number for ring in rings for point in ring[::-1] for number in point)  # Clockwise.
    layout = f"<i4dii{len(rings)}i{2 * count}d"
    return struct.pack(layout, _POLYGON, *_box(rings), len(rings), count, *firsts, *numbers)


def _header(outlines: Outlines, size: int) -> bytes:
    rings = [*chain(*outlines.odd.values())]
    west, south, east, north = (side[outlines.edges.is_plain] for side in outlines.edges[1:])
    if len(west):
        rings += rectangle(*map(float, (west.min(), south.min(), east.max(), north.max())))
    box = _box(rings or rectangle(0, 0, 0, 0))
    return struct.pack(">i20xi", 9994, size // 2) + struct.pack("<ii4d32x", 1000, _POLYGON, *box)


class Field(NamedTuple):
    name: str
    kind: str
    width: int
    decimals: int = 0

    def cell(self, value: Any) -> bytes:
        if self.kind == "C":
            return _fitted(value).ljust(self.width)
        if self.kind == "D":
            return (value or "").replace("-", "").encode().rjust(self.width, b"0")
        if self.kind == "L":
            return b"T" if value else b"F"
        text = "*" * self.width if value is None else f"{value:.{self.decimals}f}"
        return text[: self.width].rjust(self.width).encode()


def attributes(
    fields: list[Field],
    count: int,
    rows: Callable[[slice], Iterable[Properties]],
    mtime_ns: int,
    cache: BlockCache,
) -> RecordsView:
    """The .dbf."""
    width, start = 1 + sum(field.width for field in fields), 33 + 32 * len(fields)
    year, month, day = time.gmtime(min(max(mtime_ns // 10**9, 0), 2**32))[:3]
    header = struct.pack("<4BIHH20x", 3, year - 1900, month, day, count, start, width)
    for name, kind, *sizes in fields:
        header += struct.pack("<11sc4xBB14x", name.encode(), kind.encode(), *sizes)

    def records(span: slice) -> Iterable[bytes]:
        for properties in rows(span):
            yield b"".join([b" ", *(field.cell(properties[field.name]) for field in fields)])
        if span.stop > count:
            yield _END_OF_FILE

    starts = start + width * np.arange(count + 1)
    return RecordsView(header + b"\r", np.append(starts, starts[-1] + 1), records, cache)


def text_fields(widest: Sequence[Properties], *names: str) -> list[Field]:
    """A text field for each name, as wide as its longest value in the rows `widest`."""
    return [Field(n, "C", max([1, *(len(_fitted(each[n])) for each in widest)])) for n in names]


def _fitted(text: str | None) -> bytes:
    encoded = printable(text or "").encode()
    if len(encoded) <= _WIDEST_TEXT:
        return encoded
    return encoded[: _WIDEST_TEXT - 3].decode(errors="ignore").encode() + b"..."
