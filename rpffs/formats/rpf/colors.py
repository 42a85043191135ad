"""Colour and grey tables, and what each stored index becomes."""

import struct
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, compress

import numpy as np

from rpffs.common.text import field_text
from rpffs.errors import FormatError
from rpffs.formats import nitf
from rpffs.formats.binary import damaged, read_exactly, unpack_at
from rpffs.formats.nitf_image import Image
from rpffs.formats.rpf.sections import Component, read_header_section, read_locations
from rpffs.media.base import Blob, verify
from rpffs.raster.base import Pixels
from rpffs.runtime.problems import Notice

CADRG_NODATA = 216

_EVERY_BYTE = bytes(range(256))
_OPAQUE_GREYS = np.array([(level, 255) for level in range(256)], np.uint8)


@dataclass(frozen=True)
class Colors:
    """A frame's colours. `table` has a row for each index: RGB, or one grey level."""

    table: Pixels
    transparent_code: int | None

    @property
    def is_grey(self) -> bool:
        return bool(self.table.shape[1] == 1)

    @property
    def is_ink(self) -> Pixels:
        """For each of the 256 indices, whether it is a real pixel."""
        return np.frombuffer(self._opacity, np.uint8).astype(bool)

    @cached_property
    def nodata(self) -> int | None:
        """A value that no real pixel has, if there is one."""
        if not self.is_grey:
            free = (index for index in (CADRG_NODATA, 255) if not self._opacity[index])
            index = next(free, self._opacity.find(0))
            return None if index < 0 else index
        taken = bytes(compress(self.table.tobytes(), self._opacity))
        return next((level for level in chain((0, 255), range(256)) if level not in taken), None)

    def translate(self, indices: Pixels) -> Pixels:
        """The presented values: the index itself in a chart, its grey level in imagery."""
        values, used = self.values, int(indices.max()) + 1
        return indices if values[:used].tobytes() == bytes(range(used)) else values.take(indices)

    @cached_property
    def values(self) -> Pixels:
        """The presented value of each index."""
        values = self.table.tobytes() if self.is_grey else _EVERY_BYTE
        return np.frombuffer(self._blanked(values, bytes([self.nodata or 0])), np.uint8)

    @cached_property
    def with_alpha(self) -> Pixels:
        """For each presented value: RGBA, or grey and alpha."""
        if self.is_grey:
            greys = _OPAQUE_GREYS.copy()
            if self.nodata is not None:
                greys[self.nodata] = 0
            return greys
        colors, rgb = bytearray(b"\xff\xff\xff\xff" * len(self.table)), self.table.tobytes()
        colors[0::4], colors[1::4], colors[2::4] = rgb[0::3], rgb[1::3], rgb[2::3]
        return np.ndarray((256, 4), np.uint8, self._blanked(colors, bytes(4)))

    @cached_property
    def inks(self) -> Pixels:
        """For each index: RGBA, or grey and alpha."""
        return self.with_alpha.take(self.values, axis=0) if self.is_grey else self.with_alpha

    @cached_property
    def _opacity(self) -> bytearray:
        return self._blanked(b"\xff" * 256, b"\0")

    def _blanked(self, entries: bytes | bytearray, blank: bytes) -> bytearray:
        """An entry for each of the 256 indices, with `blank` for those that are no real pixel.

        Every frame of a wide view makes these tables, and numpy is slow on arrays so small.
        """
        count, size = 216 if len(self.table) == 217 else len(self.table), len(blank)
        result = bytearray(entries[: count * size]) + blank * (256 - count)
        if (code := self.transparent_code) is not None:
            result[code * size : (code + 1) * size] = blank
        return result


def find_table(
    blob: Blob,
    order: str,
    components: Mapping[int, int],
    image: Image | None,
    color_file: Callable[[str], Blob | None] | None,
    notices: list[Notice],
) -> Pixels:
    """The frame's own table, else the copy in its NITF subheader, else the file that it names."""
    try:
        own = _read_colormap(blob, order, components)
    except FormatError as error:
        own = None
        notices.append(Notice("bad-color-table", error.cause, "warning"))
    if own is not None:
        return own
    copies = image.lookup_tables if image and image.bands == 1 else []
    if len(copies) in (1, 3) and 0 < len(copies[0]) <= 256:
        return np.stack([np.frombuffer(band, np.uint8) for band in copies], axis=1)
    name = external_table_name(blob, components)
    if not name:
        raise damaged("it has no usable colour table")
    external = color_file(name) if color_file else None
    if external is None:
        raise FormatError(f"its colour table is in {name}, which is missing; copy RPF/LOOKUP too")
    verify(external)
    return _read_color_file(external, name)


def external_table_name(blob: Blob, components: Mapping[int, int]) -> str:
    address = components.get(Component.COLOR_SUBHEADER)
    return field_text(blob.read(address + 2, 12)) if address else ""


def _read_color_file(blob: Blob, name: str) -> Pixels:
    try:
        wrapper = nitf.read_nitf(blob) if blob.read(0, 4) in nitf.SIGNATURES else None
        header = read_header_section(blob, wrapper)
        components = header and read_locations(blob, header.location_address, header.order)
        table = _read_colormap(blob, header.order, components) if header and components else None
    except FormatError:
        table = None
    if table is None:
        raise FormatError(f"its colour table {name} is damaged or of an unknown layout; recopy it")
    return table


def _read_colormap(blob: Blob, order: str, components: Mapping[int, int]) -> Pixels | None:
    if Component.COLORMAP not in components or Component.COLOR_SUBHEADER not in components:
        return None
    (count,) = unpack_at(blob, components[Component.COLOR_SUBHEADER], "B", "colour subheader")
    if not count:
        return None
    start = components[Component.COLORMAP]
    offset, record_bytes = unpack_at(blob, start, order + "IH", "colour table")
    if not (6 <= offset <= 1024 and 17 <= record_bytes <= 256):
        raise damaged("its colour table is not where its location section says")
    records = read_exactly(blob, start + offset, count * record_bytes, "colour table")
    tables = [
        struct.unpack_from(order + "2xIB2xI", records, at * record_bytes) for at in range(count)
    ]
    # Pixels index the largest table; the others are for displays of 32 or 16 colours.
    entries, entry_bytes, table_offset = max(tables, key=lambda table: table[0])
    if not 0 < entries <= 256 or entry_bytes not in (1, 3, 4):
        raise damaged(f"its colour table claims {entries} entries of {entry_bytes} bytes")
    data = read_exactly(blob, start + table_offset, entries * entry_bytes, "colour table")
    return np.frombuffer(data, np.uint8).reshape(entries, entry_bytes)[:, :3]
