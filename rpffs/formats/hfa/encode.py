"""Encodes values as HFA objects, using the layouts in the standard dictionary."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from rpffs.formats.hfa.decode import MATRIX, POINTER
from rpffs.formats.hfa.dictionary import NUMBER_TYPES, STANDARD, Item, Layout
from rpffs.formats.hfa.pixels import PIXEL_TYPES

Values = Mapping[str, Any]

_DOUBLE = [kind.name for kind in PIXEL_TYPES].index("f64")
_SCALAR_OBJECT = 0


def encode(target: str | Layout, values: Values, offset: int) -> bytes:
    """An object that will lie at `offset`. Items without a value are zero or null.

    An enumerated value is given by name, a matrix as one number, and a list of objects as an
    array of their `row_type`.
    """
    data = b""
    for item in STANDARD.layout(target):
        value = values.get(item.name)
        start = offset + len(data) + POINTER.size
        if not item.pointer:
            size = item.length * NUMBER_TYPES[item.code].itemsize
            data += (b"" if value is None else _content(item, value, 0)[1]).ljust(size, b"\0")
        elif value is None:
            data += POINTER.pack(0, 0)
        else:
            count, content = _content(item, value, start)
            data += POINTER.pack(count, start) + content
    return data


def _content(item: Item, value: Any, offset: int) -> tuple[int, bytes]:
    if item.code == "c":
        text = value.encode() + b"\0"
        assert item.pointer or len(text) <= item.length
        return len(text), text
    if item.code == "b":
        number = np.array(value, PIXEL_TYPES[_DOUBLE].dtype).tobytes()
        return 1, MATRIX.pack(1, 1, _DOUBLE, _SCALAR_OBJECT) + number
    if item.code == "o":
        if isinstance(value, np.ndarray):
            return len(value), value.tobytes()
        return 1, encode(item.target, value, offset)
    if item.code == "e":
        value = item.choices.index(value)
    numbers = np.array(value, NUMBER_TYPES[item.code])
    return numbers.size, numbers.tobytes()
