"""The NITF 2.0 and 2.1 container: its header, segments and tagged record extensions."""

from collections.abc import Iterator
from functools import lru_cache
from typing import NamedTuple

from rpffs.common.text import field_text
from rpffs.errors import FormatError
from rpffs.formats.binary import RECOPY, damaged, read_exactly, require_within
from rpffs.formats.marking import Marking, make_marking
from rpffs.media.base import Blob

SIGNATURES = (b"NITF", b"NSIF")
_VERSIONS = {b"NITF02.00": "2.0", b"NITF02.10": "2.1", b"NSIF01.00": "2.1"}
_SECURITY_BYTES = 167
_SECURITY_FIELDS = {
    "2.0": (
        ("codewords", 40), ("control", 40), ("release", 40), ("authority", 20),
        ("control_number", 20), ("downgrade", 6), ("downgrade_event", 40),
    ),
    "2.1": (
        ("country", 2), ("codewords", 11), ("control", 2), ("release", 20),
        ("declassification_type", 2), ("declassification_date", 8),
        ("declassification_exemption", 4), ("downgrade", 1), ("downgrade_date", 8),
        ("classification_text", 43), ("authority_type", 1), ("authority", 40), ("reason", 1),
        ("source_date", 8), ("control_number", 15),
    ),
}  # fmt: skip
_SECURITY_IN_SEGMENTS = {"text": (b"TE", 106), "data": (b"DE", 29)}
# The digits of each kind's subheader length and data length, in file order.
_SEGMENT_KINDS = {
    "image": (6, 10), "graphic": (4, 6), "label": (4, 3), "text": (4, 5), "data": (4, 9),
    "reserved": (4, 7),
}  # fmt: skip
_LONGEST_HEADER = 999_999
_DOWNGRADE, _HEADER_LENGTH_AT = slice(280, 286), 354


class Extension(NamedTuple):
    tag: str
    address: int
    length: int


class Segment(NamedTuple):
    start: int
    data_start: int
    data_length: int


class Fields:
    """Walks the fixed-width fields of one header, fetching its bytes as they are needed."""

    def __init__(self, blob: Blob, start: int, version: str, what: str) -> None:
        self._blob = blob
        self._start = start
        self._data = blob.read(start, 8192)
        self._used = 0
        self._what = what
        self.version = version

    def raw(self, width: int) -> bytes:
        end = self._used + width
        if end > len(self._data):
            if end > _LONGEST_HEADER:
                raise damaged(f"its {self._what} is longer than NITF allows")
            require_within(self._blob, self._start + self._used, width, self._what)
            self._data = self._blob.read(self._start, 2 * end)
        data = self._data[self._used : end]
        self._used = end
        return data

    def text(self, width: int) -> str:
        return field_text(self.raw(width))

    def number(self, width: int, name: str) -> int:
        digits = self.raw(width)
        if not (digits.isdigit() or digits.strip().isdigit()):
            raise damaged(f"field {name} of its {self._what} is not a number")
        return int(digits)

    def security(self) -> Marking:
        block = self.raw(_SECURITY_BYTES)
        if self.version == "2.0" and block.endswith(b"999998"):
            block += self.raw(40)
        return _marking(block, self.version)

    def extensions(self, name: str, limit: int) -> list[Extension]:
        """One area of extensions. A length that overruns the area, or `limit`, is clamped."""
        address = self._start + self._used
        if address + 5 > limit:
            return []
        length = min(self.number(5, name), limit - address - 5)
        area = self.raw(length)
        return list(_extensions(area[3:], address + 8)) if area else []


@lru_cache(maxsize=64)
def _marking(block: bytes, version: str) -> Marking:
    details, offset = {}, 1
    for name, width in _SECURITY_FIELDS[version]:
        details[name] = field_text(block[offset : offset + width])
        offset += width
    return make_marking(field_text(block[:1]), details)


def _extensions(area: bytes, address: int) -> Iterator[Extension]:
    offset = 0
    while offset + 11 <= len(area):
        digits = area[offset + 6 : offset + 11]
        room = len(area) - offset - 11
        length = min(int(digits), room) if digits.isdigit() else room
        yield Extension(field_text(area[offset : offset + 6]), address + offset + 11, length)
        offset += 11 + length


class Nitf(NamedTuple):
    version: str
    station: str
    date: str
    title: str
    marking: Marking
    originator: str
    stated_length: int
    segments: dict[str, list[Segment]]
    extensions: list[Extension]


def first_image_end(head: bytes) -> int | None:
    """Where the first image ends, read from fixed offsets without parsing the header.

    It is only a hint of where the segments after the pixels begin.
    """
    at = _HEADER_LENGTH_AT + 40 * (head[_DOWNGRADE] == b"999998")
    lengths = head[at : at + 6], head[at + 9 : at + 15], head[at + 15 : at + 25]
    return sum(map(int, lengths)) if all(map(bytes.isdigit, lengths)) else None


def read_file_marking(blob: Blob) -> Marking:
    """The marking in the NITF file header, even if the header is damaged further on."""
    return _read_start(blob)[0].security()


def _read_start(blob: Blob) -> tuple[Fields, str, str, str]:
    """Start on the file header: a reader for its later fields, then the station, date and title."""
    fields = Fields(blob, 0, "", "NITF header")
    signature = fields.raw(9)
    if signature not in _VERSIONS:
        raise FormatError(f"'{field_text(signature)}' is not NITF 2.0 or 2.1; {RECOPY}")
    fields.version = _VERSIONS[signature]
    fields.raw(6)
    return fields, fields.text(10), fields.text(14), fields.text(80)


def read_nitf(blob: Blob) -> Nitf:
    fields, station, date, title = _read_start(blob)
    version, marking = fields.version, fields.security()
    fields.raw(11)
    originator = field_text(fields.raw(27)[0 if version == "2.0" else 3 :])
    fields.raw(18)
    stated_length = fields.number(12, "FL")
    start = header_length = fields.number(6, "HL")
    segments: dict[str, list[Segment]] = {}
    for kind, (header_digits, data_digits) in _SEGMENT_KINDS.items():
        segments[kind] = []
        for _ in range(fields.number(3, f"number of {kind} segments")):
            data_start = start + fields.number(header_digits, f"{kind} subheader length")
            length = fields.number(data_digits, f"{kind} length")
            segments[kind].append(Segment(start, data_start, length))
            start = data_start + length
    # Some writers leave the extensions out of HL, so only the file bounds them.
    limit = max(header_length, min(blob.size, _LONGEST_HEADER))
    extensions = fields.extensions("UDHDL", limit)
    if extensions == [] or extensions[-1].address + extensions[-1].length < header_length:
        extensions += fields.extensions("XHDL", header_length)
    return Nitf(
        version, station, date, title, marking, originator, stated_length, segments, extensions
    )


class TextSegment(NamedTuple):
    identifier: str
    date: str
    title: str
    marking: Marking
    text: str


def read_text(blob: Blob, nitf: Nitf, segment: Segment) -> TextSegment:
    fields = Fields(blob, segment.start, nitf.version, "text subheader")
    if fields.raw(2) != b"TE":
        raise damaged("a text segment is not where the header says")
    identifier = field_text(fields.raw(10)[: 10 if nitf.version == "2.0" else 7])
    date, title, marking = fields.text(14), fields.text(80), fields.security()
    text = read_exactly(blob, segment.data_start, segment.data_length, "text segment")
    return TextSegment(identifier, date, title, marking, field_text(text))


def segment_markings(blob: Blob, nitf: Nitf) -> list[Marking]:
    """The markings of the text and data segments, skipping any segment that cannot be found."""
    markings = []
    for kind, (signature, offset) in _SECURITY_IN_SEGMENTS.items():
        for segment in nitf.segments[kind]:
            data = blob.read(segment.start, offset + _SECURITY_BYTES + 40)
            if data.startswith(signature) and len(data) >= offset + _SECURITY_BYTES:
                block = data[offset : offset + _SECURITY_BYTES]
                has_event = nitf.version == "2.0" and block.endswith(b"999998")
                markings.append(_marking(data[offset:] if has_event else block, nitf.version))
    return markings


def find_in_data_segments(blob: Blob, nitf: Nitf, tag: str) -> int | None:
    """The address of the data of an extension that opens a data extension segment."""
    for segment in nitf.segments["data"]:
        if blob.read(segment.data_start, 6) == tag.encode():
            return segment.data_start + 11
    return None
