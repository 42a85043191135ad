"""Vector quantisation and colour tables in numpy. The compiled kernel must agree, bit for bit."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rpffs.formats.binary import read_exactly
from rpffs.formats.rpf.colors import CADRG_NODATA
from rpffs.formats.rpf.subframes import (
    KERNEL_SIDE,
    KERNELS,
    SUBFRAME_BYTES,
    SUBFRAME_SIDE,
    TABLE_BYTES,
    Subframes,
)
from rpffs.media.base import Blob
from rpffs.raster import alpha
from rpffs.raster.base import Pixels, Window

_CODES_A_SIDE = 64
_ROW_BYTES = 96
_EVERY_INDEX = np.arange(256, dtype=np.uint8)
_ABSENT = KERNELS
"""One more kernel, all no-data, stands for absent subframes."""


class Judge:
    """What a `VqRaster` of the same parts should give."""

    def __init__(self, blob, subframes, colors):
        self._colors = Colors(colors.table, colors.transparent_code)
        self._parts = (blob, subframes, self._colors)
        self._quantised = read_quantised(*self._parts)

    def read(self, window):
        return _expand(*self._quantised, window)

    def blend(self, window, level):
        if level > 2:
            return thumbnail(*self._parts, level)[window.within(Window(0, 0, 0, 0))]
        kernels = _colored(self._colors, self._quantised, level)
        return _expand(self._quantised.codes, kernels, window)


@dataclass(frozen=True)
class Colors:
    """`table` has a row for each index: red, green and blue, or one grey level."""

    table: Pixels
    transparent_code: int | None

    @property
    def is_grey(self) -> bool:
        return bool(self.table.shape[1] == 1)

    @cached_property
    def is_ink(self) -> Pixels:
        """For each of the 256 indices, whether it is a real pixel."""
        ink = np.arange(256) < (216 if len(self.table) == 217 else len(self.table))
        if self.transparent_code is not None:
            ink[self.transparent_code] = False
        return ink

    @cached_property
    def nodata(self) -> int | None:
        """A value that no real pixel has, if there is one."""
        if self.is_grey:
            free = np.ones(256, bool)
            free[self.table[self.is_ink[: len(self.table)], 0]] = False
            preferred = (0, 255)
        else:
            free, preferred = ~self.is_ink, (CADRG_NODATA, 255)
        return next((value for value in (*preferred, *range(256)) if free[value]), None)

    def translate(self, indices: Pixels) -> Pixels:
        """The presented values: the index itself in a chart, its grey level in imagery."""
        values, used = self._values, int(indices.max()) + 1
        return indices if values[:used].tobytes() == bytes(range(used)) else values.take(indices)

    @cached_property
    def _values(self) -> Pixels:
        values = np.arange(256, dtype=np.uint8)
        if self.is_grey:
            values[: len(self.table)] = self.table[:, 0]
        values[~self.is_ink] = self.nodata or 0
        return values

    @cached_property
    def with_alpha(self) -> Pixels:
        """For each presented value: RGBA, or grey and alpha."""
        colors = np.full((256, 2 if self.is_grey else 4), 255, np.uint8)
        if self.is_grey:
            colors[:, 0] = np.arange(256)
            if self.nodata is not None:
                colors[self.nodata] = 0
        else:
            colors[: len(self.table), :3] = self.table
            colors[~self.is_ink] = 0
        return colors


class Packed(NamedTuple):
    """The subframes that are stored: their numbers, their codes and one stray byte, and the four
    tables of kernel rows."""

    places: list[int]
    codes: bytes
    tables: Pixels


def read_packed(blob: Blob, subframes: Subframes) -> Packed | None:
    stored = {index: at for index, at in enumerate(subframes.addresses) if at is not None}
    if not stored:
        return None
    tables = subframes.table_addresses
    first = min(*stored.values(), *tables)
    end = max(max(stored.values()) + SUBFRAME_BYTES, max(tables) + TABLE_BYTES)
    view = memoryview(read_exactly(blob, first, end - first, "pixels"))
    codes = [view[at - first : at - first + SUBFRAME_BYTES] for at in stored.values()]
    rows = b"".join(view[at - first : at - first + TABLE_BYTES] for at in tables)
    return Packed(list(stored), b"".join([*codes, b"\0"]), np.frombuffer(rows, np.uint8))


class Quantised(NamedTuple):
    codes: Pixels
    kernels: Pixels
    """Presented values, by code, row, column and band."""


def read_quantised(blob: Blob, subframes: Subframes, colors: Colors) -> Quantised:
    side = _CODES_A_SIDE
    codes = np.empty((subframes.down, side, subframes.across, side), np.uint16)
    kernels = np.full((KERNELS + 1, KERNEL_SIDE, KERNEL_SIDE, 1), colors.nodata or 0, np.uint8)
    if None in subframes.addresses:
        codes.fill(_ABSENT)
    if packed := read_packed(blob, subframes):
        by_row = colors.translate(packed.tables).view(np.uint32)
        kernel_rows = kernels.reshape(KERNELS + 1, -1).view(np.uint32)
        for row, values in enumerate(by_row.reshape(KERNEL_SIDE, KERNELS)):
            kernel_rows[:KERNELS, row] = values
        rows, columns = np.divmod(packed.places, subframes.across)
        codes[rows, :, columns, :] = _unpack(packed.codes).reshape(-1, side, side)
    return Quantised(codes.reshape(subframes.down * side, -1), kernels)


def _unpack(packed: bytes) -> Pixels:
    """Three bytes hold two codes. Each three are loaded as a word, with one stray byte."""
    words = np.ndarray((len(packed) // 3,), ">u4", packed, 0, (3,)).astype("<u4")
    first = words >> 20
    words &= 0xFFF00
    words <<= 8
    words |= first
    return words.view("<u2")


def _expand(codes: Pixels, kernels: Pixels, window: Window) -> Pixels:
    """Look up whole kernels, then sort their rows into the picture's, each row as one item."""
    count, side, _, bands = kernels.shape
    (top, y), (left, x) = divmod(window.y, side), divmod(window.x, side)
    bottom, right = -(-(window.y + window.height) // side), -(-(window.x + window.width) // side)
    rows = kernels.reshape(count, -1).view(f"V{side * bands}")
    found = rows.take(codes[top:bottom, left:right], axis=0, mode="clip")
    picture = np.ascontiguousarray(found.swapaxes(1, 2)).view(np.uint8)
    picture = picture.reshape((bottom - top) * side, -1, bands)
    return picture[y : y + window.height, x : x + window.width]


def _colored(colors: Colors, quantised: Quantised, level: int) -> Pixels:
    """Colour and average the 4,096 kernels, not the two million pixels."""
    if level == 0:
        words = alpha.as_words(colors.with_alpha)
        return alpha.as_bytes(words.take(quantised.kernels[..., 0], mode="clip"))
    means = alpha.average(alpha.bands_of(_kernel_sums(colors, quantised, level)))
    return np.ascontiguousarray(np.moveaxis(means, 2, 0))


def _kernel_sums(colors: Colors, quantised: Quantised, level: int) -> Pixels:
    """By row and column of the reduced kernel, then by code."""
    inks, step = alpha.spread(colors.with_alpha), 1 << level
    side = KERNEL_SIDE // step
    values = quantised.kernels.reshape(-1, side, step, side, step).transpose(2, 4, 1, 3, 0)
    sums: Pixels = inks.take(values, mode="clip").sum(axis=(0, 1), dtype=inks.dtype)
    return sums


def thumbnail(blob: Blob, subframes: Subframes, colors: Colors, level: int) -> Pixels:
    side, step = SUBFRAME_SIDE >> level, (1 << level) // KERNEL_SIDE
    bands = colors.with_alpha.shape[1]
    picture = np.zeros((subframes.down, side, subframes.across, side, bands), np.uint8)
    if packed := read_packed(blob, subframes):
        inks = alpha.spread(colors.with_alpha).take(colors.translate(_EVERY_INDEX))
        quarters = sum(inks.take(row) for row in packed.tables.reshape(KERNEL_SIDE, -1))
        kernels = sum(np.reshape(quarters, (KERNELS, KERNEL_SIDE)).T)
        # Three bytes hold two codes. Each three are loaded as a word, with one stray byte.
        shape, strides = (step, len(packed.places) * side, 32), (_ROW_BYTES, step * _ROW_BYTES, 3)
        pairs = np.zeros(shape[1:], inks.dtype)
        for row in np.ndarray(
            shape, ">u4", packed.codes, 0, strides
        ):  # Small enough for the cache.
            words = row.astype(np.intp)
            words >>= 8
            pairs += np.take(kernels, words >> 12)
            words &= KERNELS - 1
            pairs += np.take(kernels, words)
        # The rest would overflow 16 bits. It goes first, as numpy is slow along a short last axis.
        sums = alpha.bands_of(pairs.reshape(-1, step // 2).T).sum(axis=0, dtype=np.uint32)
        rows, columns = np.divmod(packed.places, subframes.across)
        picture[rows, :, columns] = alpha.average(sums).reshape(-1, side, side, bands)
    return picture.reshape(subframes.down * side, -1, bands)
