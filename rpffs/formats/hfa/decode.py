"""Decodes bytes into objects, using the layouts in a file's data dictionary."""

import struct
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rpffs import limits
from rpffs.formats.hfa import damaged
from rpffs.formats.hfa.dictionary import (
    NUMBER_TYPES,
    Dictionary,
    Item,
    Layout,
    parse_dictionary,
    row_type,
)
from rpffs.formats.hfa.objects import Choice, HfaObject, Rows, stored_text
from rpffs.formats.hfa.pixels import NARROW_TYPES, pixel_type

POINTER = struct.Struct("<II")
"""Count and file offset. The data always follow at once, and many producers' offsets are wrong."""
MATRIX = struct.Struct("<IIHH")
"""Rows, columns, pixel type and object type."""

DICTIONARY_BYTES = 256 * limits.KIB
_MOST_VALUES = 100_000


def decode(dictionary: Dictionary, type_name: str, data: bytes, label: str) -> HfaObject:
    return _Decoder(dictionary, data, label).record(dictionary.layout(type_name), 0)


def decode_embedded(wrapper: HfaObject) -> HfaObject | None:
    """The content of an Emif_MIFObject, which brings a dictionary of its own."""
    data = wrapper.items.get("MIFObject")
    if not (isinstance(data, bytes) and data):
        return None
    text = wrapper.text("MIFDictionary")[:DICTIONARY_BYTES]
    return decode(parse_dictionary(text), wrapper.text("type"), data, wrapper.label)


class _Decoder:
    def __init__(self, dictionary: Dictionary, data: bytes, label: str) -> None:
        self._dictionary = dictionary
        self._data = data
        self._label = label
        self._at = 0
        # Empty objects take no bytes, so the end of the data alone would not stop a huge count.
        self._allowance = min(2 * len(data) + 64, _MOST_VALUES)

    def record(self, layout: Layout, depth: int) -> HfaObject:
        if depth > limits.IMAGINE_DEPTH:
            raise damaged(f"the objects in {self._label} nest without end")
        self._spend(len(layout))
        return HfaObject(self._label, {item.name: self._item(item, depth) for item in layout})

    def _item(self, item: Item, depth: int) -> object:
        count = POINTER.unpack(self._take(POINTER.size))[0] if item.pointer else item.length
        if item.code == "c":
            return stored_text(self._take(count))
        if item.code == "C" and (item.pointer or count != 1):
            return self._take(count)
        if item.code == "b":
            return self._matrix() if count else None
        if item.pointer == "*" and not count:
            return None
        single = count == 1 and item.pointer != "p"
        if item.code == "o":
            layout = self._dictionary.layout(item.target)
            return self.record(layout, depth + 1) if single else self._list(layout, count, depth)
        numbers = self._numbers(item.code, count)
        if item.code == "e":
            self._spend(count)
            choices = [Choice.among(item.choices, number) for number in numbers.tolist()]
            return choices[0] if single else choices
        return numbers.item() if single else numbers

    def _list(self, layout: Layout, count: int, depth: int) -> Rows | list[HfaObject]:
        self._spend(len(layout))
        dtype = row_type(layout)
        if dtype is not None:
            return Rows(layout, np.frombuffer(self._take(count * dtype.itemsize), dtype))
        self._spend(count)
        return [self.record(layout, depth + 1) for _ in range(count)]

    def _numbers(self, code: str, count: int) -> NDArray[Any]:
        if code in NUMBER_TYPES:
            dtype = NUMBER_TYPES[code]
            return np.frombuffer(self._take(count * dtype.itemsize), dtype)
        kind = NARROW_TYPES[int(code)]
        return kind.unpack(self._take(kind.size(count)), count)

    def _matrix(self) -> NDArray[Any] | None:
        rows, columns, code, _ = MATRIX.unpack(self._take(MATRIX.size))
        if not rows * columns:
            return None
        kind = pixel_type(code)
        data = self._take(kind.size(rows * columns))
        return kind.unpack(data, rows * columns).reshape(rows, columns)

    def _take(self, length: int) -> bytes:
        if self._at + length > len(self._data):
            raise damaged(f"{self._label} is shorter than its definition and counts say")
        self._at += length
        return self._data[self._at - length : self._at]

    def _spend(self, values: int) -> None:
        self._allowance -= values
        if self._allowance < 0:
            raise damaged(f"{self._label} holds an absurd number of values")
