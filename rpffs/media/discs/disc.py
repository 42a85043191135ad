"""Reads disc images, choosing one of up to three "sides": UDF, Joliet and ISO 9660.

Each side is a separate directory tree that describes the disc's files.
"""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

from rpffs.errors import FormatError, UnsupportedError
from rpffs.media.archives.parts import Tracks
from rpffs.media.base import Blob
from rpffs.media.discs.sectors import FIRST_DESCRIPTOR, SECTOR, data_sectors
from rpffs.media.discs.sessions import Session, find_sessions
from rpffs.media.discs.udf import read_udf
from rpffs.media.discs.udf_volume import open_volume
from rpffs.media.index import Index, IndexedFolder, LimitError
from rpffs.runtime.problems import Notice

_MOST_DESCRIPTORS = 32
_UDF = (b"NSR02", b"NSR03")
_KNOWN = (b"CD001", b"CDW02", b"BEA01", b"BOOT2", b"TEA01", *_UDF)
_JOLIET = (b"%/@", b"%/C", b"%/E")
_FILES_OF_A_NOTICE = 4


class _Side(NamedTuple):
    name: str
    read: Callable[[], Index]


def _descriptors(blob: Blob, start: int) -> Iterator[bytes]:
    """The volume recognition sequence. It has gaps where blocks are large or one is lost."""
    misses = 0
    for number in range(_MOST_DESCRIPTORS):
        descriptor = blob.read(start + (FIRST_DESCRIPTOR + number) * SECTOR, SECTOR)
        misses = 0 if descriptor[1:6] in _KNOWN else misses + 1
        if len(descriptor) < SECTOR or misses > 3:
            return
        if not misses:
            yield descriptor


def _image(blob: Blob) -> Blob | None:
    """The image as plain 2,048-byte sectors, as a drive gives them. None if it is no disc."""
    is_plain = any(descriptor[1:6] in (b"CD001", *_UDF) for descriptor in _descriptors(blob, 0))
    return blob if is_plain and not isinstance(blob, Tracks) else data_sectors(blob)


def is_disc(blob: Blob) -> bool:
    return _image(blob) is not None


def require_supported(blob: Blob) -> None:
    """Raise UnsupportedError if the disc has only UDF, of a kind that rpffs does not read."""
    image = _image(blob)
    if image and not any(each[1:6] == b"CD001" for each in _descriptors(image, 0)):
        open_volume(image, 0)


def _sides(blob: Blob, start: int) -> Iterator[_Side]:
    """The sides of the session at byte `start`, with the one that has the best file names first."""
    descriptors = list(_descriptors(blob, start))
    if any(descriptor[1:6] in _UDF for descriptor in descriptors):
        yield _Side("UDF", partial(read_udf, blob, start))
    primary = [each for each in descriptors if each[:6] == b"\1CD001"][:1]
    joliet = [each for each in descriptors if each[:6] == b"\2CD001" and each[88:91] in _JOLIET][:1]
    if primary or joliet:
        from rpffs.media.discs.iso import read_iso  # pycdlib is slow to import.
        from rpffs.media.discs.iso_records import rock_ridge_skip

        rock_ridge = primary and rock_ridge_skip(blob, primary[0]) is not None
        for descriptor in primary + joliet if rock_ridge else joliet + primary:
            name = "Joliet" if descriptor in joliet else "ISO 9660"
            yield _Side(name, partial(read_iso, blob, descriptor))


def _files(index: Index) -> int:
    """The number of non-empty files. A side without links would show them as empty files."""
    return len(index.sizes) - index.sizes.count(0)


def read_disc(blob: Blob) -> Index:
    """Index the last readable session of a disc image."""
    notices: list[Notice] = []
    sessions = find_sessions(_image(blob) or blob, notices)
    while True:
        session = sessions.pop()
        try:
            index = _read_session(session)
            break
        except FormatError as error:
            if not sessions or isinstance(error, LimitError):
                raise
            message = f"an earlier session is shown in place of a later one: {error.cause}"
            notices.append(Notice("session-left-out", message, "error"))
    if sessions and _hides(index, session, sessions[-1]):
        message = (
            "its last session keeps no file of the earlier ones, which are not shown; "
            "extract them with xorriso if they hold charts"
        )
        notices.append(Notice("session-left-out", message, "warning"))
    for notice in notices:
        index.notice("", *notice)
    return index


def _hides(index: Index, session: Session, earlier: Session) -> bool:
    """Whether `session` hides files of the `earlier` one by having been written independently.

    If it refers to any earlier data, the files that it lacks were deleted on purpose.
    """
    places = (place for place, size in zip(index.places, index.sizes, strict=True) if size)
    if any(isinstance(place, int) and place < session.start for place in places):
        return False
    try:
        return not set(_paths(_read_session(earlier).root)) <= set(_paths(index.root))
    except FormatError:
        return True


def _paths(folder: IndexedFolder) -> Iterator[str]:
    yield from (f"{folder.path}/{name}" for name in folder.files)
    for below in folder.folders.values():
        yield from _paths(below)


def _read_session(session: Session) -> Index:
    """Index the first side that is sound and holds more than a README, or else the fullest side."""
    read: dict[str, Index] = {}
    refused: dict[str, FormatError] = {}
    for side in _sides(*session):
        try:
            index = read[side.name] = side.read()
        except LimitError:
            raise
        except FormatError as error:
            refused[side.name] = error
            continue
        if not index.faults and _files(index) > _FILES_OF_A_NOTICE:
            break
    if not read:
        if isinstance(unsupported := refused.get("UDF"), UnsupportedError):
            raise unsupported
        causes = "; ".join(f"{name}: {error.cause}" for name, error in refused.items())
        raise FormatError(f"this disc image cannot be read ({causes or 'it has no file system'})")

    chosen = max(read, key=lambda name: (_files(read[name]), -read[name].faults))
    best = read[chosen]
    for name, index in read.items():
        if index.faults > best.faults:
            refused[name] = FormatError("it is damaged")
        elif _files(index) < _files(best) and not index.faults:
            message = f"its {name} side holds few of the files, so the {chosen} side is shown"
            best.notice("", "disc-side-partial", message, "note")
    for name, refusal in refused.items():
        message = f"its {name} side cannot be used ({refusal.cause}), so the {chosen} side is shown"
        code = "not-opened" if isinstance(refusal, UnsupportedError) else "disc-side-damaged"
        best.notice("", code, message)
    return best
