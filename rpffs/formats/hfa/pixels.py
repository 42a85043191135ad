"""The thirteen pixel types, and how values narrower than a byte are packed."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rpffs.formats.hfa import damaged


class PixelType(NamedTuple):
    name: str
    bits: int
    dtype: np.dtype[Any]
    """The numpy type of a stored value. Types narrower than a byte unpack to a whole byte."""

    def size(self, count: int) -> int:
        return (count * self.bits + 7) // 8

    def unpack(self, data: bytes, count: int, offset: int = 0) -> NDArray[Any]:
        if offset + self.size(count) > len(data):
            raise damaged(f"{count} values of type {self.name} are cut short")
        if self.bits >= 8:
            return np.frombuffer(data, self.dtype, count, offset)
        packed = np.frombuffer(data, np.uint8, self.size(count), offset)
        shifts = np.arange(0, 8, self.bits, dtype=np.uint8)  # The first value is the lowest.
        return ((packed[:, None] >> shifts) & np.uint8((1 << self.bits) - 1)).ravel()[:count]


PIXEL_TYPES = (
    PixelType("u1", 1, np.dtype("u1")),
    PixelType("u2", 2, np.dtype("u1")),
    PixelType("u4", 4, np.dtype("u1")),
    PixelType("u8", 8, np.dtype("u1")),
    PixelType("s8", 8, np.dtype("i1")),
    PixelType("u16", 16, np.dtype("<u2")),
    PixelType("s16", 16, np.dtype("<i2")),
    PixelType("u32", 32, np.dtype("<u4")),
    PixelType("s32", 32, np.dtype("<i4")),
    PixelType("f32", 32, np.dtype("<f4")),
    PixelType("f64", 64, np.dtype("<f8")),
    PixelType("c64", 64, np.dtype("<c8")),
    PixelType("c128", 128, np.dtype("<c16")),
)
"""The pixel types, indexed by the code that a file stores."""

NARROW_TYPES = {kind.bits: kind for kind in PIXEL_TYPES if kind.bits < 8}


def pixel_type(code: int) -> PixelType:
    if not 0 <= code < len(PIXEL_TYPES):
        raise damaged(f"pixel type {code} is unknown")
    return PIXEL_TYPES[code]
