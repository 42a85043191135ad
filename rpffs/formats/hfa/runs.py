"""Compressed blocks: values less the block's minimum, in few bits, and usually as runs."""

import re
import struct
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rpffs.formats.hfa import damaged
from rpffs.formats.hfa.pixels import NARROW_TYPES, PixelType

_HEADER = struct.Struct("<IiIB")
_NO_RUNS = -1
# Unlike all else in the format, the values and the counts are big-endian.
_VALUE_TYPES = {
    **NARROW_TYPES,
    **{bits: PixelType(f"u{bits}", bits, np.dtype(f">u{bits // 8}")) for bits in (8, 16, 32)},
}
# The top two bits of a count say how many more bytes it takes.
_LONG_COUNT = re.compile(rb"[\x40-\x7f].|[\x80-\xbf]..|[\xc0-\xff]...", re.DOTALL)


def most_bytes(pixels: int) -> int:
    """The size of the worst compression: a count and a value, four bytes each, for each pixel."""
    return _HEADER.size + 8 * pixels


def expand(data: bytes, pixels: int, kind: PixelType, wanted: range) -> NDArray[Any]:
    """Decompress the `wanted` range of a block's pixels.

    The rest is not expanded, since a few bytes may stand for millions of pixels.
    """
    if kind.bits > 32:
        raise damaged(f"a block of type {kind.name} is marked as compressed")
    if len(data) < _HEADER.size:
        raise damaged("a compressed block is cut short")
    minimum, runs, values_start, bits = _HEADER.unpack_from(data)
    if runs == _NO_RUNS:
        values = _values(data, _HEADER.size, pixels, bits)
        return _as_pixels(values[wanted.start : wanted.stop], minimum, kind)
    if not 0 < runs <= pixels:
        raise damaged(f"a block of {pixels} pixels claims {runs} runs")
    counts = _counts(data[_HEADER.size : min(values_start, _HEADER.size + 4 * runs)], runs)
    # Readers have always clipped a last run that overshoots; any other mismatch is damage.
    last = pixels - int(counts[:-1].sum())
    if not 0 <= last <= counts[-1]:
        raise damaged(f"the runs of a block of {pixels} pixels add up to {counts.sum()}")
    counts[-1] = last
    if len(wanted) < pixels:
        ends = counts.cumsum()
        counts = (np.minimum(ends, wanted.stop) - np.maximum(ends - counts, wanted.start)).clip(0)
    return _as_pixels(_values(data, values_start, runs, bits), minimum, kind).repeat(counts)


def _counts(data: bytes, runs: int) -> NDArray[np.int64]:
    counts = np.frombuffer(data, np.uint8).astype(np.int64)
    is_first_byte = np.ones(len(data), bool)
    for match in _LONG_COUNT.finditer(data):  # Few, as each stands for 64 pixels or more.
        start, end = match.span()
        counts[start] = int.from_bytes(match[0]) & ((1 << 8 * (end - start) - 2) - 1)
        is_first_byte[start + 1 : end] = False
    counts = counts[is_first_byte][:runs]
    if len(counts) < runs:
        raise damaged("the run lengths of a block are cut short")
    return counts


def _values(data: bytes, offset: int, count: int, bits: int) -> NDArray[np.uint32]:
    if bits == 0:
        return np.broadcast_to(np.uint32(0), count)
    if bits not in _VALUE_TYPES:
        raise damaged(f"a compressed block has {bits} bits to a value")
    return _VALUE_TYPES[bits].unpack(data, count, offset).astype(np.uint32)


def _as_pixels(values: NDArray[np.uint32], minimum: int, kind: PixelType) -> NDArray[Any]:
    """Add the block's minimum to each value.

    The sum is the pixel's bit pattern, for signed and floating-point types too.
    """
    patterns = (values + np.uint32(minimum)) & np.uint32((1 << kind.bits) - 1)
    return patterns.astype(f"<u{kind.dtype.itemsize}").view(kind.dtype)
