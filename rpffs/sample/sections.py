"""What every RPF file has: a header section, a location section and numbered components."""

import math
import struct
from collections.abc import Callable, Iterable, Mapping, Sequence
from enum import IntEnum
from typing import NamedTuple, Self

from rpffs.sample import nitf
from rpffs.sample.grid import SPHERE_RADIUS, Cell, Corners
from rpffs.sample.nitf import Container, Marking, text

NULL = 0xFFFFFFFF


class Component(IntEnum):
    HEADER = 128
    LOCATION = 129
    COVERAGE = 130
    COMPRESSION = 131
    CODEBOOK = 132
    COLOUR_SUBHEADER = 134
    COLOURMAP = 135
    IMAGE_DESCRIPTION = 136
    DISPLAY_PARAMETERS = 137
    MASK = 138
    COLOUR_CONVERTER = 139
    SPATIAL_DATA = 140
    ATTRIBUTE_SUBHEADER = 141
    ATTRIBUTES = 142
    AREAS = 143
    RELATED_SUBHEADER = 144
    RELATED_IMAGES = 145
    HISTORY_SUBHEADER = 146
    HISTORY = 147
    RECTANGLE_SUBHEADER = 148
    RECTANGLES = 149
    INDEX_SUBHEADER = 150
    INDEX = 151


class Piece(NamedTuple):
    """A run of a file's bytes: a component, or (None) the container's bytes between them."""

    component: Component | None
    data: bytes


class Coverage(NamedTuple):
    """The twelve numbers that place a frame or a boundary rectangle, in file order."""

    nw_latitude: float
    nw_longitude: float
    sw_latitude: float
    sw_longitude: float
    ne_latitude: float
    ne_longitude: float
    se_latitude: float
    se_longitude: float
    north_south_metres: float
    east_west_metres: float
    latitude_interval: float
    longitude_interval: float

    @classmethod
    def of(cls, cell: Cell, corners: Corners) -> Self:
        nw, ne, se, sw = corners
        width, height = cell.intervals
        metres = math.radians(height) * SPHERE_RADIUS  # nominal, as in real frames
        return cls(*nw, *sw, *ne, *se, metres, metres, height, width)


NINES = Coverage(*[999999.0] * 12)
NOWHERE = Coverage(*[0.0] * 12)

Addresses = Mapping[int, int]


class Packer(NamedTuple):
    """`struct.pack` in a file's byte order."""

    little_endian: bool

    @property
    def order(self) -> str:
        return "<" if self.little_endian else ">"

    def __call__(self, layout: str, *values: float | bytes) -> bytes:
        return struct.pack(self.order + layout, *values)


class FileIdentity(NamedTuple):
    name: str
    product: str
    marking: Marking
    indicator: int = 0


def header_section(pack: Packer, identity: FileIdentity, addresses: Addresses) -> Piece:
    standard = "MIL-C-89041" if identity.product == "CIB" else "MIL-C-89038"
    data = b"".join([
        pack("BH", 0xFF if pack.little_endian else 0, 48),
        text(identity.name, 12), pack("B", identity.indicator),
        text(standard, 15), b"19941006",
        marking_fields(identity.marking),
        pack("I", addresses.get(Component.LOCATION, 0)),
    ])  # fmt: skip
    return Piece(Component.HEADER, data)


def marking_fields(marking: Marking) -> bytes:
    country, release = text(marking.country, 2), text(marking.release_code, 2)
    return text(marking.classification, 1) + country + release


def location_section(pack: Packer, pieces: Iterable[Piece], addresses: Addresses) -> Piece:
    listed = sorted((component, len(data)) for component, data in pieces if component)
    total = sum(length for _, length in listed)
    records = [pack("HII", key, length, addresses.get(key, 0)) for key, length in listed]
    head = pack("HIHHI", 14 + 10 * len(listed), 14, len(listed), 10, total)
    return Piece(Component.LOCATION, head + b"".join(records))


def path_record(pack: Packer, path: str) -> bytes:
    return pack("H", len(path)) + path.encode("latin-1")


def size(pieces: Iterable[Piece]) -> int:
    return sum(len(piece.data) for piece in pieces)


def addresses_in(pieces: Iterable[Piece]) -> dict[int, int]:
    addresses: dict[int, int] = {}
    position = 0
    for component, data in pieces:
        if component:
            addresses[component] = position
        position += len(data)
    return addresses


def settled(lay_out: Callable[[Addresses], list[Piece]]) -> list[Piece]:
    """Lay a file out twice: first to learn its addresses, then to write them into it."""
    return lay_out(addresses_in(lay_out({})))


def joined(pieces: Iterable[Piece]) -> bytes:
    return b"".join(piece.data for piece in pieces)


def in_nitf(
    version: Container,
    title: str,
    marking: Marking,
    header: Piece,
    *,
    subheader: Sequence[Piece] = (),
    image: Sequence[Piece] = (),
    note: bytes = b"",
    overflow: Sequence[Piece] = (),
) -> list[Piece]:
    """A whole NITF file, with at most one image, one text and one RPFDES."""
    extension: list[Piece] = []
    extensions = []
    if overflow:
        # Five digits cannot hold the length of a large TOC; the segment's own length can.
        tag = nitf.tre_header("RPFDES", min(size(overflow), nitf.LONGEST_TRE))
        head = nitf.overflow_subheader(version, marking)
        extension = [Piece(None, head + tag), *overflow]
        extensions = [nitf.Lengths(len(head), len(tag) + size(overflow))]
    note_head = nitf.text_subheader(version, "NOTE", "Note", marking) if note else b""
    file_header = nitf.file_header(
        version,
        title,
        marking,
        images=[nitf.Lengths(size(subheader), size(image))] if subheader else [],
        texts=[nitf.Lengths(len(note_head), len(note))] if note else [],
        extensions=extensions,
        user_defined=nitf.tre("RPFHDR", header.data),
    )
    before, _, after = file_header.rpartition(header.data)
    segments = [*subheader, *image, Piece(None, note_head + note), *extension]
    return [Piece(None, before), header, Piece(None, after), *segments]
