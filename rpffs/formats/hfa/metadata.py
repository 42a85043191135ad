"""The node tree as values that strict JSON can hold."""

import math
from typing import Any

import numpy as np

from rpffs import limits
from rpffs.errors import FormatError
from rpffs.formats.hfa.decode import decode_embedded
from rpffs.formats.hfa.nodes import Node
from rpffs.formats.hfa.objects import Choice, HfaObject, Rows
from rpffs.formats.hfa.tables import Column

_BUDGET_BYTES = 8 * limits.MIB
_VALUE_BYTES = 8


def describe(root: Node) -> dict[str, Any]:
    return _Describer().node(root)


class _Describer:
    """Describes nodes within a budget for bytes read and values shown.

    Data past the budget is marked `omitted`.
    """

    def __init__(self) -> None:
        self._budget = _BUDGET_BYTES

    def node(self, node: Node) -> dict[str, Any]:
        result: dict[str, Any] = {"name": node.name, "type": node.type}
        try:
            if node.size:
                result["data"] = self._data(node)
            if node.size and node.type == "Edsc_Column":
                result["values"] = self._column(Column.of(node))
        except FormatError as error:
            result["omitted"] = error.cause
        if node.children:
            result["children"] = [self.node(child) for child in node.children]
        return result

    def _data(self, node: Node) -> object:
        if node.type == "Edms_State":  # Its list of blocks is long, and says nothing of the map.
            items = node.read().items.items()
            return self._value(HfaObject(node.name, {n: v for n, v in items if n != "blockinfo"}))
        self._spend(node.size)
        return self._value(node.read())

    def _column(self, column: Column) -> object:
        self._spend(column.rows * column.cell_bytes)
        read = column.texts if column.dtype is None else column.numbers
        return self._value(read(column.rows))

    def _value(self, value: object, embedded: bool = False) -> object:
        self._spend(_VALUE_BYTES + (len(value) if isinstance(value, str) else 0))
        if isinstance(value, HfaObject):
            items = dict(value.items)
            self._spend(sum(map(len, items)))
            if not embedded and (content := decode_embedded(value)):
                items["MIFObject"], embedded = content, True
            return {name: self._value(item, embedded) for name, item in items.items()}
        if isinstance(value, Choice):
            return value.number if value.name is None else self._value(value.name)
        if isinstance(value, Rows):
            self._spend(len(value.array))
            return [self._value(_row(value, row)) for row in value.array.tolist()]
        if isinstance(value, np.ndarray):
            self._spend(value.size)
            return self._value(value.tolist())
        if isinstance(value, list):
            return [self._value(item, embedded) for item in value]
        if isinstance(value, complex):
            return [self._value(value.real), self._value(value.imag)]
        if isinstance(value, float) and not math.isfinite(value):
            return str(value)
        return value.hex() if isinstance(value, bytes) else value

    def _spend(self, size: int) -> None:
        if size > self._budget:
            raise FormatError("too much data to show")
        self._budget -= size


def _row(rows: Rows, values: tuple[Any, ...]) -> HfaObject:
    pairs = zip(rows.layout, values, strict=True)
    return HfaObject(
        "a row",
        {
            item.name: Choice.among(item.choices, value) if item.code == "e" else value
            for item, value in pairs
        },
    )
