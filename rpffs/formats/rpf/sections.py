"""The header section and location table that every RPF file has, bare or wrapped in NITF."""

import struct
from enum import IntEnum
from typing import NamedTuple

from rpffs.common.text import field_text
from rpffs.formats.binary import damaged, read_exactly, unpack_at
from rpffs.formats.dates import parse_date
from rpffs.formats.marking import Marking, short_marking
from rpffs.formats.nitf import Nitf
from rpffs.media.base import Blob

_HEADER_LAYOUT = "H12sB15s8ss2s2sI"
_HEADER_BYTES = 48
_ORDERS = {0x00: ">", 0xFF: "<"}
_MOST_COMPONENTS = 1024


class Component(IntEnum):
    COVERAGE = 130
    COMPRESSION = 131
    CODEBOOK = 132
    COLOR_SUBHEADER = 134
    COLORMAP = 135
    IMAGE_DESCRIPTION = 136
    DISPLAY_PARAMETERS = 137
    MASK = 138
    SPATIAL_DATA = 140
    ATTRIBUTE_SUBHEADER = 141
    RECTANGLE_SUBHEADER = 148
    RECTANGLES = 149
    INDEX_SUBHEADER = 150
    INDEX = 151
    COLORTABLE_SUBHEADER = 152


class HeaderSection(NamedTuple):
    order: str
    file_name: str
    update_indicator: int
    standard: str
    standard_date: str
    marking: Marking
    location_address: int

    def record(self) -> dict[str, object]:
        return {
            "byte_order": "big" if self.order == ">" else "little",
            "file_name": self.file_name,
            "new_replacement_update_indicator": self.update_indicator,
            "governing_standard_number": self.standard,
            "governing_standard_date": parse_date(self.standard_date),
            "security": self.marking.record(),
        }


def looks_bare(head: bytes) -> bool:
    """Whether these first bytes are an RPF header section."""
    if len(head) < _HEADER_BYTES or head[0] not in _ORDERS:
        return False
    length, name, indicator, *_, address = struct.unpack_from(
        _ORDERS[head[0]] + _HEADER_LAYOUT, head, 1
    )
    is_named = bool(field_text(name)) and field_text(name).isprintable()
    return _HEADER_BYTES <= length <= min(address, 1024) and indicator < 0x34 and is_named


def read_header_section(blob: Blob, nitf: Nitf | None) -> HeaderSection | None:
    address = 0
    if nitf:
        wrapper = next((found for found in nitf.extensions if found.tag == "RPFHDR"), None)
        if wrapper is None:
            return None
        address = wrapper.address
    data = read_exactly(blob, address, _HEADER_BYTES, "RPF header section")
    if data[0] not in _ORDERS:
        raise damaged("its RPF header section names no byte order")
    order = _ORDERS[data[0]]
    _, name, indicator, standard, date, *security, location = struct.unpack_from(
        order + _HEADER_LAYOUT, data, 1
    )
    if chr(indicator) in "0123":  # As with the replace/update status, some write the digit.
        indicator -= ord("0")
    marking = short_marking(*map(field_text, security))
    return HeaderSection(
        order,
        field_text(name),
        indicator,
        field_text(standard),
        field_text(date),
        marking,
        location,
    )


def read_locations(blob: Blob, address: int, order: str) -> dict[int, int] | None:
    """Component addresses as stated, or None if no location section is there.

    The stated lengths are left out: real files get them wrong.
    """
    if address + 14 > blob.size:
        return None
    _, offset, count, record_bytes = unpack_at(blob, address, order + "HIHH", "location section")
    if not (0 < count <= _MOST_COMPONENTS and 10 <= record_bytes <= 256 and 14 <= offset <= 4096):
        return None
    table = read_exactly(blob, address + offset, count * record_bytes, "location section")
    records = struct.iter_unpack(f"{order}HII{record_bytes - 10}x", table)
    components = {component: start for component, _, start in records if start}
    return components if any(128 <= component <= 153 for component in components) else None
