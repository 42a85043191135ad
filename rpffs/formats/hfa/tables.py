"""Tables: their columns, and the palette and the tags that are kept in them."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rpffs import limits
from rpffs.formats.hfa import damaged, too_large
from rpffs.formats.hfa.decode import decode_embedded
from rpffs.formats.hfa.nodes import Node, read_exactly
from rpffs.formats.hfa.objects import stored_text

PALETTE_TABLE = "Descriptor_Table"
PALETTE_COLUMNS = ("Red", "Green", "Blue", "Opacity")
TAG_TABLE = "GDAL_MetaData"

_NUMBER_COLUMNS = ("<i4", "<f8", "<c16")
_STRING_COLUMN = 3
_TAG_BYTES = limits.MIB


class Column(NamedTuple):
    node: Node
    rows: int
    offset: int
    cell_bytes: int
    dtype: str | None
    """The numpy type of a cell, or None for a column of text."""

    @classmethod
    def of(cls, node: Node) -> "Column":
        record = node.read()
        rows, offset = record.integer("numRows"), record.integer("columnDataPtr")
        kind = record.integer("dataType")
        if kind == _STRING_COLUMN:
            return cls(node, rows, offset, record.integer("maxNumChars"), None)
        if kind > _STRING_COLUMN:
            raise damaged(f"column {node.name} has the unknown type {kind}")
        dtype = _NUMBER_COLUMNS[kind]
        return cls(node, rows, offset, np.dtype(dtype).itemsize, dtype)

    def numbers(self, rows: int) -> NDArray[Any]:
        if self.dtype is None:
            raise damaged(f"column {self.node.name} holds text in place of numbers")
        return np.frombuffer(self._read(rows), self.dtype)

    def texts(self, rows: int) -> list[str]:
        data, width = self._read(rows), self.cell_bytes
        return [stored_text(data[at : at + width]) for at in range(0, len(data), width or 1)]

    def _read(self, rows: int) -> bytes:
        label = f"column {self.node.name}"
        whole = self.rows * self.cell_bytes
        if self.offset + whole > self.node.blob.size:
            raise damaged(f"{label} lies outside the file")
        return read_exactly(self.node.blob, self.offset, min(rows * self.cell_bytes, whole), label)


def has_palette(layer: Node) -> bool:
    return all(layer.child(PALETTE_TABLE, name) for name in PALETTE_COLUMNS[:3])


def read_palette(layer: Node, most_entries: int) -> NDArray[np.uint8] | None:
    table = layer.child(PALETTE_TABLE)
    if table is None or not has_palette(layer):
        return None
    nodes = [table.child(name) for name in PALETTE_COLUMNS]
    channels = [_channel(Column.of(node).numbers(most_entries)) for node in nodes if node]
    rows = len(channels[0])
    if any(len(channel) != rows for channel in channels):
        raise damaged("the columns of the palette differ in length")
    if not rows:
        return None
    colors = np.full((rows, 4), 255, np.uint8)
    colors[:, : len(channels)] = np.stack(channels, axis=1)
    values = _unique_values(table)
    if values is None:
        return colors
    values = values[:rows]
    if len(values) < rows or not np.all((values >= 0) & (values < most_entries)):
        raise damaged("the palette's rows do not match its pixel values")
    palette = np.zeros((int(values.max()) + 1, 4), np.uint8)
    palette[values.astype(np.intp)] = colors
    return palette


def read_tags(owner: Node) -> dict[str, str]:
    """A node's GDAL metadata, which is stored as a table of one row with a column for each tag."""
    table = owner.child(TAG_TABLE)
    columns = [Column.of(node) for node in table.of_type("Edsc_Column")] if table else []
    columns = [column for column in columns if column.dtype is None and column.offset]
    if sum(column.cell_bytes for column in columns) > _TAG_BYTES:
        raise too_large(f"the file has over {_TAG_BYTES} bytes of tags")
    return {column.node.name: "".join(column.texts(1)) for column in columns}


def _channel(column: NDArray[Any]) -> NDArray[np.uint8]:
    """A palette column as bytes. Real values run from 0 to 1, and are cut into 256 equal steps."""
    if column.dtype.kind != "i":
        column = np.nan_to_num(column.real).clip(0, 1) * 256
    channel: NDArray[np.uint8] = column.clip(0, 255).astype(np.uint8)
    return channel


def _unique_values(table: Node) -> NDArray[np.float64] | None:
    """The pixel value of each row, in a table that has rows only for the values in use."""
    node = table.child("#Bin_Function840#")
    wrapper = node.read().record("binFunction") if node else None
    if wrapper is None or wrapper.text("type") != "BFUnique":
        return None
    function = decode_embedded(wrapper)
    return function.numbers("binLimits") if function else None
