"""Finds the last session of a disc image, whose tree is the one that a drive would show.

An image does not list its sessions, so the space after each is searched for the next. Rippers may
leave out the gap between them; a session's root folder, which states its own address, tells.
"""

from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

from rpffs import limits
from rpffs.errors import FormatError
from rpffs.media.base import Blob
from rpffs.media.discs.sectors import FIRST_DESCRIPTOR, SECTOR
from rpffs.media.discs.udf_records import Tag, checked, u16, u32
from rpffs.media.extents import Extent, ExtentBlob
from rpffs.media.index import SECOND, past_limit, utc_ns
from rpffs.runtime.problems import Notice

_PRIMARY = b"\1CD001\1"
_CHUNK = 256
_TABLE_SECTORS = 4096  # Between a session's descriptors and its root folder.
_ANCHOR = 256
_ZONES_APART = 26 * 3600 * SECOND
_UNPACK = "extract it with xorriso if it holds charts"


class Session(NamedTuple):
    disc: Blob
    """The image, with every sector at the address that it had on the disc."""
    start: int
    """The byte offset at which the session starts, which is 0 for the first session."""


class _Volume(NamedTuple):
    """One session's volume. Its positions and size are in sectors."""

    stored_at: int
    address: int
    size: int
    created_ns: int | None


def find_sessions(image: Blob, notices: list[Notice]) -> list[Session]:
    """The sessions of a disc image, earliest first."""
    # Ask a real drive instead of searching, since the gaps between its sessions cannot be read.
    if (ask := getattr(image, "last_session", None)) and (start := ask()) is not None:
        return [Session(image, at * SECTOR) for at in sorted({0, start})]
    volumes = []
    volume = _volume_at(image, 0)
    if volume is None:
        volumes = [_Volume(0, 0, 0, None), *filter(None, [_last_udf_session(image)])]
    while volume:
        volumes.append(volume)
        if len(volumes) > limits.DISC_TRACKS:
            raise past_limit(f"it has more than {limits.DISC_TRACKS} sessions")
        volume = _following(image, volume, notices)
    disc = _with_gaps(image, volumes)
    return [Session(disc, volume.address * SECTOR) for volume in volumes]


def _volume_at(image: Blob, start: int) -> _Volume | None:
    descriptor = image.read((start + FIRST_DESCRIPTOR) * SECTOR, SECTOR)
    if len(descriptor) < SECTOR or not descriptor.startswith(_PRIMARY):
        return None
    root = u32(descriptor, 158)
    if u16(descriptor, 128) != SECTOR:
        return None
    found = root
    if root < start or not _is_root(image.read(root * SECTOR, SECTOR), root):
        sectors = _sectors(image, start + FIRST_DESCRIPTOR, start + _TABLE_SECTORS)
        found = next((number for number, data in sectors if _is_root(data, root)), -1)
    address = start + root - found
    if found < 0 or address < 0:
        return None
    return _Volume(start, address, u32(descriptor, 80), _time(descriptor[813:827]))


def _time(digits: bytes) -> int | None:
    if not digits.isdigit():
        return None
    return utc_ns([int(digits[:4]), *(int(digits[at : at + 2]) for at in range(4, 14, 2))])


def _is_root(sector: bytes, address: int) -> bool:
    """Whether the sector is a root folder at `address`: both `.` and `..` lead to itself."""
    records = (sector[:34], sector[sector[0] :][:34]) if sector else ()
    found = [(record[2:6], record[32:]) for record in records]
    return found == [(address.to_bytes(4, "little"), name) for name in (b"\1\0", b"\1\1")]


def _following(image: Blob, last: _Volume, notices: list[Notice]) -> _Volume | None:
    """The volume of the session after `last`, if there is one.

    Some writers count a volume's size from its own start and some from the disc's, so the search
    starts from both ends.
    """
    total, reach = image.size // SECTOR, limits.SESSION_GAP_BYTES // SECTOR
    end = last.stored_at + last.size
    if end <= total <= end + FIRST_DESCRIPTOR:
        return None
    has_stranger = False
    for first in dict.fromkeys((end, end - last.address)):
        if first <= last.stored_at:
            continue
        for number, data in _sectors(image, first + FIRST_DESCRIPTOR, first + reach):
            if data.startswith(_PRIMARY):
                volume = _volume_at(image, number - FIRST_DESCRIPTOR)
                if volume and _continues(volume, last):
                    return volume
                has_stranger |= number >= end
    if has_stranger:
        cause = "a volume that is damaged, or is no later session, follows the one that is shown"
        notices.append(Notice("session-left-out", f"{cause}; {_UNPACK}", "warning"))
    elif total > end + reach:
        cause = "it goes on far past its volume, and only the start of that was searched"
        notices.append(Notice("session-left-out", f"{cause} for a later session; {_UNPACK}"))
    return None


def _continues(volume: _Volume, last: _Volume) -> bool:
    """Whether `volume` is a later session than `last`, judged by its address and date.

    A rewritable disc may keep stale sessions from an earlier use beyond its end.
    """
    age = last.created_ns - volume.created_ns if last.created_ns and volume.created_ns else 0
    return volume.address - volume.stored_at >= last.address - last.stored_at and age < _ZONES_APART


def _with_gaps(image: Blob, volumes: list[_Volume]) -> Blob:
    if all(volume.address == volume.stored_at for volume in volumes):
        return image
    extents = []
    address = 0
    ends = [*(volume.stored_at * SECTOR for volume in volumes[1:]), image.size]
    for volume, end in zip(volumes, ends, strict=True):
        stored = Extent(volume.stored_at * SECTOR, end - volume.stored_at * SECTOR)
        # A gap is put past the image's end, so that reading it is an error and never zeros.
        extents += [Extent(image.size, volume.address * SECTOR - address), stored]
        address = volume.address * SECTOR + stored.length
    return ExtentBlob(image, extents)


def _last_udf_session(image: Blob) -> _Volume | None:
    """The last session of a UDF-only disc, if it has several.

    The anchors near a disc's end belong to its last session, and point a little way into it.
    """
    total = image.size // SECTOR
    for number, data in _sectors(image, max(total - 2 * _ANCHOR, 2 * _ANCHOR), total):
        with suppress(FormatError):
            gap = u32(checked(data, None, Tag.ANCHOR), 12) - number
            descriptors = min(u32(data, 20) - gap, total)
            for at, sector in _sectors(image, max(descriptors - 2 * _ANCHOR, _ANCHOR), descriptors):
                if sector.startswith(b"\0BEA01") and gap >= 0:
                    start = at - FIRST_DESCRIPTOR
                    return _Volume(start, start + gap, total - start, None)
            break
    return None


def _sectors(image: Blob, first: int, end: int) -> Iterator[tuple[int, bytes]]:
    end = min(end, image.size // SECTOR)
    for start in range(first, end, _CHUNK):
        chunk = image.read(start * SECTOR, min(_CHUNK, end - start) * SECTOR)
        for at in range(0, len(chunk), SECTOR):
            yield start + at // SECTOR, chunk[at : at + SECTOR]
