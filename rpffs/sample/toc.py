"""A.TOC, the table of contents of a CADRG or CIB volume."""

import struct
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple, Self

from rpffs.sample import sections
from rpffs.sample.grid import Cell, Corners, Point, scale_label, wrapped
from rpffs.sample.nitf import UNCLASSIFIED, Container, Marking, text
from rpffs.sample.sections import Addresses, Component, Coverage, FileIdentity, Packer, Piece
from rpffs.sample.spec import FrameSpec

_GEOREF_LETTERS = "ABCDEFGHJKLMNPQRSTUVWXYZ"


class Rectangle(NamedTuple):
    product: str
    scale: str
    zone: str
    coverage: Coverage
    rows: int
    columns: int
    compression: str = "55:1"
    producer: str = "RPFFS"


class FrameRecord(NamedTuple):
    rectangle: int
    row: int
    column: int
    path: str
    name: str
    georef: str = ""
    marking: Marking = UNCLASSIFIED


@dataclass(frozen=True)
class Toc:
    rectangles: Sequence[Rectangle]
    records: Sequence[FrameRecord]
    container: Container = "2.0"
    little_endian: bool = False
    marking: Marking = UNCLASSIFIED
    name: str = "A.TOC".rjust(12)

    @classmethod
    def of(cls, frames: Iterable[FrameSpec]) -> Self:
        """The TOC for these frames. It has a rectangle for each series, scale and zone, small
        scales first, and one for each overview or legend."""
        groups: dict[tuple[str, str, float, str, str], list[FrameSpec]] = {}
        for frame in frames:
            cell = frame.cell
            unplaced = "" if frame.placed else frame.name
            key = unplaced, cell.product, -cell.scale, cell.series, cell.zone
            groups.setdefault(key, []).append(frame)
        rectangles, records = [], []
        for number, (_, group) in enumerate(sorted(groups.items())):
            rectangle, listed = _rectangle(number, group)
            rectangles.append(rectangle)
            records += listed
        return cls(rectangles, records, marking=highest(record.marking for record in records))

    def numbered_from_one(self) -> Self:
        """This TOC in the old convention: everything counts from 1, and rows run from the north."""
        records = [
            record._replace(
                rectangle=record.rectangle + 1,
                row=self.rectangles[record.rectangle].rows - record.row,
                column=record.column + 1,
            )
            for record in self.records
        ]
        return replace(self, records=records)

    def to_bytes(self) -> bytes:
        return sections.joined(self._pieces())

    def addresses(self) -> Addresses:
        return sections.addresses_in(self._pieces())

    def _pieces(self) -> list[Piece]:
        pack = Packer(self.little_endian)
        body = [*self._boundaries(pack), *self._index(pack)]
        product = self.rectangles[0].product if self.rectangles else "CADRG"
        identity = FileIdentity(self.name, product, self.marking)

        def lay_out(at: Addresses) -> list[Piece]:
            header = sections.header_section(pack, identity, at)
            rest = [sections.location_section(pack, body, at), *body]
            if self.container == "bare":
                return [header, *rest]
            return sections.in_nitf(self.container, self.name, self.marking, header, overflow=rest)

        return sections.settled(lay_out)

    def _boundaries(self, pack: Packer) -> list[Piece]:
        table = b"".join(
            text(each.product, 5)
            + text(each.compression, 5)
            + text(each.scale, 12)
            + text(each.zone, 1)
            + text(each.producer, 5)
            + pack("12dII", *each.coverage, each.rows, each.columns)
            for each in self.rectangles
        )
        return [
            Piece(Component.RECTANGLE_SUBHEADER, pack("IHH", 0, len(self.rectangles), 132)),
            Piece(Component.RECTANGLES, table),
        ]

    def _index(self, pack: Packer) -> list[Piece]:
        layout = struct.Struct(f"{pack.order}HHHI12s6s5s")
        offsets: dict[str, int] = {}
        paths = bytearray()
        for path in dict.fromkeys(record.path for record in self.records):
            offsets[path] = layout.size * len(self.records) + len(paths)
            paths += sections.path_record(pack, path)
        marked = cache(sections.marking_fields)
        table = b"".join(
            layout.pack(*place, offsets[path], text(name, 12), text(georef, 6), marked(marking))
            for *place, path, name, georef, marking in self.records
        )
        level = highest(record.marking for record in self.records).classification
        counts = pack("IIHH", 0, len(self.records), len(offsets), layout.size)
        return [
            Piece(Component.INDEX_SUBHEADER, text(level, 1) + counts),
            Piece(Component.INDEX, table + paths),
        ]


def highest(markings: Iterable[Marking]) -> Marking:
    return max(markings, key=lambda each: "URCST".find(each.classification), default=UNCLASSIFIED)


def _rectangle(number: int, frames: list[FrameSpec]) -> tuple[Rectangle, list[FrameRecord]]:
    first = frames[0]
    cell = first.cell
    if not first.placed:
        # Producers put the extension's last letter where the zone belongs.
        zone = first.name[-1].upper()
        nowhere = Coverage.of(cell, Corners(*[Point(0, 0)] * 4))
        rectangle = Rectangle(cell.product, scale_label(cell), zone, nowhere, 1, 1)
        return rectangle, [FrameRecord(number, 0, 0, "./", first.name, "", first.marking)]

    rows, columns = {each.cell.row for each in frames}, {each.cell.column for each in frames}
    bottom, top, left, right = min(rows), max(rows), min(columns), max(columns)
    corners = Corners(
        replace(cell, row=top, column=left).corners.upper_left,
        replace(cell, row=top, column=right).corners.upper_right,
        replace(cell, row=bottom, column=right).corners.lower_right,
        replace(cell, row=bottom, column=left).corners.lower_left,
    )
    rectangle = Rectangle(
        cell.product,
        scale_label(cell),
        cell.zone,
        Coverage.of(cell, corners),
        rows=top - bottom + 1,
        columns=right - left + 1,
        compression="8:1" if cell.product == "CIB" else "55:1",
    )
    path = f"./{first.folder}"
    return rectangle, [
        FrameRecord(
            number,
            each.cell.row - bottom,
            each.cell.column - left,
            path,
            each.name,
            _georef(each.cell),
            each.marking,
        )
        for each in frames
    ]


def _georef(cell: Cell) -> str:
    latitude, longitude = wrapped(cell.point_at(0, cell.side))
    east, minutes = divmod(int((longitude + 180) * 60) % (360 * 60), 60)
    north = min(int(latitude + 90), 179)
    places = east // 15, north // 15, east % 15, north % 15
    return "".join([_GEOREF_LETTERS[place] for place in places]) + f"{minutes:02d}"
