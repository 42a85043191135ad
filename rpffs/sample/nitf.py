"""The NITF 2.0 and 2.1 container: headers and subheaders as bytes."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple

from rpffs.errors import UsageError
from rpffs.sample.grid import Corners, wrapped

Container = Literal["2.0", "2.1", "bare"]

DATE = "20240115"
TIMESTAMP = f"{DATE}120000"
ORIGINATOR = "rpffs synthetic data"
LONGEST_TRE = 99_999


@dataclass(frozen=True)
class Marking:
    classification: str = "U"
    codewords: str = ""
    control: str = ""
    release: str = ""
    country: str = ""
    release_code: str = ""  # the two letters that RPF headers and tables of contents hold
    downgrade_event: str = ""  # NITF 2.0 only: adds the conditional field DEVT


UNCLASSIFIED = Marking()


class Lengths(NamedTuple):
    subheader: int
    data: int


class Band(NamedTuple):
    representation: str
    lookup_tables: tuple[bytes, ...] = ()


@dataclass(frozen=True)
class ImageHeader:
    product: str
    title: str
    marking: Marking
    representation: str
    category: str
    corners: Corners | None
    compression: str
    rate: str
    bands: tuple[Band, ...]
    blocks: tuple[int, int]  # across, down
    block_side: int
    magnification: str
    comments: tuple[str, ...] = ()


def text(value: str, width: int) -> bytes:
    if len(value) > width:
        raise UsageError(f"{value!r} does not fit a field of {width} characters")
    return value.ljust(width).encode("latin-1")


def number(value: int, width: int) -> bytes:
    return text(f"{value:0{width}d}", width)


def tre_header(tag: str, length: int) -> bytes:
    return text(tag, 6) + number(length, 5)


def tre(tag: str, body: bytes) -> bytes:
    return tre_header(tag, len(body)) + body


def area_header(length: int) -> bytes:
    """What precedes `length` bytes of TREs in a header."""
    return number(length + 3, 5) + b"000" if length else b"00000"


def file_header(
    version: Container,
    title: str,
    marking: Marking,
    *,
    images: Sequence[Lengths] = (),
    texts: Sequence[Lengths] = (),
    extensions: Sequence[Lengths] = (),
    user_defined: bytes = b"",
    extended: bytes = b"",
    complexity: int = 3,
) -> bytes:
    old = version == "2.0"
    head = b"".join([
        b"NITF02.00" if old else b"NITF02.10",
        number(complexity, 2),
        b"    " if old else b"BF01",
        text("RPFFS", 10),
        _timestamp(version),
        text(title, 80),
        _security(version, marking),
        b"00000" b"00000" b"0",  # copy number, copies, not encrypted
        text(ORIGINATOR, 27) if old else bytes(3) + text(ORIGINATOR, 24),
        text("", 18),
    ])  # fmt: skip
    tail = b"".join([
        _segment_table(images, 6, 10),
        b"000" b"000",  # no symbols or labels
        _segment_table(texts, 4, 5),
        _segment_table(extensions, 4, 9),
        b"000",
        area_header(len(user_defined)), user_defined,
        area_header(len(extended)), extended,
    ])  # fmt: skip
    header_length = len(head) + 18 + len(tail)
    file_length = header_length + sum(map(sum, (*images, *texts, *extensions)))
    return head + number(file_length, 12) + number(header_length, 6) + tail


def image_subheader(version: Container, image: ImageHeader) -> bytes:
    """An image subheader up to, but without, its two areas of TREs."""
    across, down = image.blocks
    no_corners = b"N" if version == "2.0" else b" "
    block_side = image.block_side if image.block_side <= 8192 else 0
    return b"".join([
        b"IM", text(image.product, 10), _timestamp(version), text("", 17), text(image.title, 80),
        _security(version, image.marking),
        b"0", text(ORIGINATOR, 42),
        number(down * image.block_side, 8), number(across * image.block_side, 8),
        b"INT", text(image.representation, 8), text(image.category, 8), b"08R",
        b"G" + corner_field(image.corners) if image.corners else no_corners,
        number(len(image.comments), 1), *(text(comment, 80) for comment in image.comments),
        text(image.compression, 2), b"" if image.compression == "NC" else text(image.rate, 4),
        number(len(image.bands), 1), *map(_band, image.bands),
        b"0B", number(across, 4), number(down, 4), number(block_side, 4) * 2,
        b"08" b"001" b"000" b"0000000000",  # bits, display level, attachment level, location
        text(image.magnification, 4),
    ])  # fmt: skip


def overflow_subheader(version: Container, marking: Marking) -> bytes:
    """The subheader of the data extension segment that holds RPFDES."""
    tag = "Registered Extensions" if version == "2.0" else "TRE_OVERFLOW"
    return b"DE" + text(tag, 25) + b"01" + _security(version, marking) + b"UDID  0010000"


def text_subheader(version: Container, identifier: str, title: str, marking: Marking) -> bytes:
    head = b"TE" + text(identifier, 7) + b"000" + _timestamp(version) + text(title, 80)
    return head + _security(version, marking) + b"0STA00000"


def corner_field(corners: Corners) -> bytes:
    """IGEOLO, to the nearest second of arc."""
    points = map(wrapped, corners)
    return "".join(_dms(lat, 2, "NS") + _dms(lon, 3, "EW") for lat, lon in points).encode()


def _dms(angle: float, digits: int, hemispheres: str) -> str:
    minutes, seconds = divmod(round(abs(angle) * 3600), 60)
    return f"{minutes // 60:0{digits}d}{minutes % 60:02d}{seconds:02d}{hemispheres[angle < 0]}"


def _timestamp(version: Container) -> bytes:
    return b"15120000ZJAN24" if version == "2.0" else TIMESTAMP.encode()


def _security(version: Container, marking: Marking) -> bytes:
    level = text(marking.classification, 1)
    if version == "2.0":
        caveats = text(marking.codewords, 40) + text(marking.control, 40)
        event = marking.downgrade_event
        downgrade = b"999998" + text(event, 40) if event else text("", 6)
        return level + caveats + text(marking.release, 40) + text("", 40) + downgrade
    caveats = text(marking.codewords, 11) + text(marking.control, 2) + text(marking.release, 20)
    return (level + text(marking.country, 2) + caveats).ljust(167)


def _segment_table(segments: Sequence[Lengths], subheader_digits: int, data_digits: int) -> bytes:
    return number(len(segments), 3) + b"".join(
        number(subheader, subheader_digits) + number(data, data_digits)
        for subheader, data in segments
    )


def _band(band: Band) -> bytes:
    tables = band.lookup_tables
    head = text(band.representation, 8) + b"N   " + number(len(tables), 1)
    return head + (number(len(tables[0]), 5) + b"".join(tables) if tables else b"")
