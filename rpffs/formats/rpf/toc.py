"""A.TOC, bare or wrapped in NITF. Its frame records stay in one numpy array."""

from collections import defaultdict
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from rpffs import limits
from rpffs.common.text import field_text
from rpffs.errors import FormatError
from rpffs.formats.binary import RECOPY, damaged, read_exactly, require_within, unpack_at
from rpffs.formats.marking import Marking, highest, short_marking
from rpffs.formats.names import PICTURE_KINDS, parse_name
from rpffs.formats.nitf import SIGNATURES, Nitf, find_in_data_segments, read_file_marking, read_nitf
from rpffs.formats.nitf_record import nitf_record
from rpffs.formats.rpf.rectangles import RECTANGLE_BYTES, Rectangle
from rpffs.formats.rpf.sections import (
    Component,
    HeaderSection,
    looks_bare,
    read_header_section,
    read_locations,
)
from rpffs.formats.toc import (
    FolderPath,
    Listed,
    TocFrame,
    by_key,
    check_markings,
    climbing_path,
    folder_paths,
    match_key,
    unaccounted_marking,
    understated_marking,
)
from rpffs.media.base import Blob, BytesBlob
from rpffs.raster.base import Pixels
from rpffs.runtime.problems import Notice

_RECORD_BYTES = 33
_LONGEST_PATH = 4096
_ENDS_IN_ZEROS = "it ends in zeros where it should list its frames"


def _record_type(order: str, size: int) -> np.dtype[Any]:
    return np.dtype(
        {
            "names": ["rectangle", "row", "column", "path", "name", "georef", "security"],
            "formats": [*(order + kind for kind in ("u2", "u2", "u2", "u4")), "S12", "S6", "S5"],
            "offsets": [0, 2, 4, 6, 10, 22, 28],
            "itemsize": size,
        }
    )


class RpfToc:
    format = "RPF"

    def __init__(self, data: bytes) -> None:
        blob = BytesBlob(data)
        self.notices: list[Notice] = []
        self._nitf = read_nitf(blob) if data.startswith(SIGNATURES) else None
        header = read_header_section(blob, self._nitf) if self._nitf or looks_bare(data) else None
        if header is None:
            raise FormatError(f"does not begin as an A.TOC does; {RECOPY}")
        self._header = header
        self._components = _components(blob, header, self._nitf)
        self._rectangles = self._read_rectangles(blob)
        self._highest, self._records = self._read_records(blob, data)
        self._paths, self._by_folder = self._read_paths(blob)
        misplaced = self._markings_at_torn_end(blob, len(data.rstrip(b"\0")))
        self._from_one = self._is_numbered_from_one()
        self._shared: dict[tuple[int, bytes], Listed] = {}
        self.frame_count = len(self._records)
        wrapper = [self._nitf.marking] if self._nitf else []
        stated = highest([header.marking, short_marking(self._highest), *wrapper])
        securities = set(self._records["security"].tolist())
        check_markings(len(securities))
        listed = [self._listed(0, raw).marking for raw in securities]
        self.marking = highest([stated, *listed])
        unaccounted = [*filter(None, [unaccounted_marking(stated, listed)]), *misplaced]
        self.volume_marking = highest(unaccounted) if unaccounted else None
        self.notices += understated_marking(stated, listed)

    def _read_rectangles(self, blob: Blob) -> list[Rectangle]:
        if Component.RECTANGLES not in self._components:
            return []
        order, what = self._header.order, "boundary rectangle table"
        offset, count, size = unpack_at(
            blob, self._at(Component.RECTANGLE_SUBHEADER), order + "IHH", what
        )
        if count and size < RECTANGLE_BYTES:
            raise damaged(f"its {what} has records of {size} bytes")
        table = read_exactly(
            blob, self._components[Component.RECTANGLES] + offset, count * size, what
        )
        return [Rectangle.parse(table, number * size, order) for number in range(count)]

    def _read_records(self, blob: Blob, data: bytes) -> tuple[str, Pixels]:
        order, what = self._header.order, "frame file index"
        none = np.zeros(0, _record_type(order, _RECORD_BYTES))
        if Component.INDEX not in self._components:
            return "", none
        top, offset, count, _, size = unpack_at(
            blob, self._at(Component.INDEX_SUBHEADER), order + "sIIHH", what
        )
        if count > limits.TOC_ENTRIES:
            raise FormatError(
                f"claims {count:,} frames, and the limit is {limits.TOC_ENTRIES:,}; {RECOPY}"
            )
        if not count:
            return field_text(top), none
        if size < _RECORD_BYTES:
            raise damaged(f"its {what} has records of {size} bytes")
        start = self._components[Component.INDEX] + offset
        require_within(blob, start, count * size, what)
        return field_text(top), np.frombuffer(data, _record_type(order, size), count, start)

    def _at(self, component: Component) -> int:
        if component not in self._components:
            raise damaged(f"its location section lacks component {component}")
        return self._components[component]

    def _read_paths(self, blob: Blob) -> tuple[dict[int, str], dict[FolderPath, list[Pixels]]]:
        offsets = self._records["path"].astype(np.int64)
        order = np.argsort(offsets, kind="stable")
        distinct, firsts = np.unique(offsets[order], return_index=True)
        paths: dict[int, str] = {}
        by_folder = defaultdict(list)
        starts = distinct.tolist()
        for at, (offset, numbers) in enumerate(
            zip(starts, np.split(order, firsts[1:]), strict=False)
        ):
            address = self._components[Component.INDEX] + offset
            (length,) = unpack_at(blob, address, self._header.order + "H", "pathname table")
            # Producers get this length wrong, so the next record ends a path too.
            room = starts[at + 1] - offset - 2 if at + 1 < len(starts) else _LONGEST_PATH
            raw = blob.read(address + 2, max(0, min(length, room, _LONGEST_PATH)))
            path = paths[offset] = field_text(raw.lstrip(b"\0").split(b"\0")[0])
            for folder in folder_paths(path):
                by_folder[folder].append(numbers)
            if not folder_paths(path) and len(self.notices) < 100:
                self.notices.append(climbing_path(path))
        return paths, dict(by_folder)

    def _markings_at_torn_end(self, blob: Blob, end: int) -> list[Marking]:
        """The markings, other than plain ones, of the frames under a last pathname that is cut off.

        A copy may stop short, or hold only zeros from `end` on. Within the last pathname that looks
        like a producer's wrong length, so the frames listed there may lie in any folder. Zeros that
        start earlier raise FormatError.
        """
        if not self._paths:
            if blob.size > end + _RECORD_BYTES:
                raise damaged(_ENDS_IN_ZEROS)
            return []
        last = max(self._paths)
        address = self._components[Component.INDEX] + last
        if end <= address < blob.size - 2:
            raise damaged(_ENDS_IN_ZEROS)
        (length,) = unpack_at(blob, address, self._header.order + "H", "pathname table")
        if address + 2 + length <= end:
            return []
        securities = np.unique(self._records["security"][self._records["path"] == last])
        markings = (_marking_of(raw) for raw in securities.tolist())
        return [marking for marking in markings if any(marking) and not marking.is_plain]

    def _is_numbered_from_one(self) -> bool:
        """Whether the TOC counts from 1, with rows from the north, as early TOCs do.

        No single record shows this, so all of them are examined together.
        """
        numbers, rows, columns = (self._records[field] for field in ("rectangle", "row", "column"))
        if not len(numbers):
            return False
        sizes = np.array([(found.rows, found.columns) for found in self._rectangles] + [(0, 0)])
        size = sizes[np.minimum(numbers, len(self._rectangles))]
        if not np.any((rows >= size[:, 0]) | (columns >= size[:, 1])):
            return False
        if numbers.min() and rows.min() and columns.min():
            self.notices.append(Notice("toc-old-numbering", "it numbers its frames from 1"))
            return True
        message = "some of its frames lie outside their boundary rectangles"
        self.notices.append(Notice("toc-outside-rectangle", message, "warning"))
        return False

    def _rectangle(self, number: int) -> Rectangle | None:
        number -= self._from_one
        return self._rectangles[number] if 0 <= number < len(self._rectangles) else None

    def _listed(self, number: int, security: bytes) -> Listed:
        listed = self._shared.get((number, security))
        if listed is None:
            rectangle = self._rectangle(number)
            marking = _marking_of(security)
            listed = Listed(self.format, rectangle.scale if rectangle else None, marking)
            self._shared[number, security] = listed
        return listed

    def listed_in(self, folder: FolderPath) -> Mapping[str, Listed]:
        if folder not in self._by_folder:
            return {}
        records = self._records[np.concatenate(self._by_folder[folder])]
        names, numbers, markings = (
            records[key].tolist() for key in ("name", "rectangle", "security")
        )
        keys = map(match_key, map(field_text, names))
        return by_key(zip(keys, map(self._listed, numbers, markings), strict=True))

    def frames(self) -> Iterator[TocFrame]:
        for start in range(0, len(self._records), 4096):
            for record in self._records[start : start + 4096].tolist():
                yield self._frame(*record)

    def _frame(
        self,
        number: int,
        row: int,
        column: int,
        path: int,
        name: bytes,
        georef: bytes,
        security: bytes,
    ) -> TocFrame:
        text = match_key(field_text(name))
        rectangle = self._rectangle(number)
        if self._from_one:
            row, column = (rectangle.rows if rectangle else row) - row, column - 1
        kind = PICTURE_KINDS.get(text[-4:], "frame")
        is_imagery = rectangle.is_imagery if rectangle else None
        parsed = parse_name(text, is_imagery) if kind == "frame" else None
        bounds, is_disputed = None, False
        if rectangle and kind == "frame":
            bounds, is_disputed = rectangle.place(parsed, row, column)
        zone = parsed.zone if parsed else rectangle.zone if rectangle and kind == "frame" else None
        fields = {
            "kind": kind,
            "edition": parsed and parsed.edition,
            "boundary_rectangle": number - self._from_one,
            "row": row,
            "column": column,
            "pathname": self._paths[path],
            "geographic_location": field_text(georef),
        }
        return TocFrame(
            text, self._paths[path], rectangle.product if rectangle else "",
            parsed and parsed.series, zone, self._listed(number, security),
            rectangle.scale_text if rectangle else "", bounds, is_disputed, fields,
        )  # fmt: skip

    def document(self) -> dict[str, Any]:
        return {
            "nitf": self._nitf and nitf_record(self._nitf, None),
            "header": self._header.record(),
            "highest_security_classification": self._highest or None,
            "numbered_from_one": self._from_one,
            "has_colortable_index": Component.COLORTABLE_SUBHEADER in self._components,
            "boundary_rectangles": [rectangle.record() for rectangle in self._rectangles],
        }


def markings_left(data: bytes) -> Iterator[Marking]:
    """Yield the markings that survive in a damaged A.TOC. The damage may raise FormatError."""
    blob, nitf = BytesBlob(data), None
    if data.startswith(SIGNATURES):
        yield read_file_marking(blob)
        nitf = read_nitf(blob)
    header = read_header_section(blob, nitf) if nitf or looks_bare(data) else None
    if header is None:
        return
    yield header.marking
    components = _components(blob, header, nitf)
    subheader, index = map(components.get, (Component.INDEX_SUBHEADER, Component.INDEX))
    if subheader and index:
        yield short_marking(field_text(blob.read(subheader, 1)))
        _, offset, count, _, size = unpack_at(blob, subheader, header.order + "sIIHH", "index")
        count = min(count, (len(data) - index - offset) // size) if size >= _RECORD_BYTES else 0
        if count > 0:
            records = np.frombuffer(data, _record_type(header.order, size), count, index + offset)
            yield from map(_marking_of, np.unique(records["security"]).tolist())


def _marking_of(security: bytes) -> Marking:
    return short_marking(*map(field_text, (security[:1], security[1:3], security[3:])))


def _components(blob: Blob, header: HeaderSection, nitf: Nitf | None) -> dict[int, int]:
    components = read_locations(blob, header.location_address, header.order)
    moved_to = find_in_data_segments(blob, nitf, "RPFDES") if nitf and not components else None
    if moved_to and (stale := read_locations(blob, moved_to, header.order)):
        components = {key: at + moved_to - header.location_address for key, at in stale.items()}
    if not components:
        raise damaged("its location section cannot be found")
    if Component.CODEBOOK in components:
        raise FormatError("is a frame, not a table of contents; give it its own name back")
    return components
