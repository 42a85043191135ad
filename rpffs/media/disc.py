"""Disc images, which may describe their files up to three times. One description is chosen."""

from collections.abc import Callable, Iterator
from functools import partial
from typing import NamedTuple

from rpffs.errors import FormatError
from rpffs.media.base import Blob
from rpffs.media.index import Index, LimitError
from rpffs.media.udf import read_udf

_SECTOR = 2048
_FIRST_DESCRIPTOR = 16 * _SECTOR
_MOST_DESCRIPTORS = 32
_UDF = (b"NSR02", b"NSR03")
_KNOWN = (b"CD001", b"CDW02", b"BEA01", b"BOOT2", b"TEA01", *_UDF)
_JOLIET = (b"%/@", b"%/C", b"%/E")
_FILES_OF_A_NOTICE = 4


class _Side(NamedTuple):
    name: str
    read: Callable[[], Index]


def _descriptors(blob: Blob) -> Iterator[bytes]:
    """The volume recognition sequence. It has gaps where blocks are large or one is lost."""
    misses = 0
    for number in range(_MOST_DESCRIPTORS):
        descriptor = blob.read(_FIRST_DESCRIPTOR + number * _SECTOR, _SECTOR)
        misses = 0 if descriptor[1:6] in _KNOWN else misses + 1
        if len(descriptor) < _SECTOR or misses > 3:
            return
        if not misses:
            yield descriptor


def is_disc(blob: Blob) -> bool:
    return any(descriptor[1:6] in (b"CD001", *_UDF) for descriptor in _descriptors(blob))


def _sides(blob: Blob) -> Iterator[_Side]:
    """Those with the best names first."""
    descriptors = list(_descriptors(blob))
    if any(descriptor[1:6] in _UDF for descriptor in descriptors):
        yield _Side("UDF", partial(read_udf, blob))
    primary = [each for each in descriptors if each[:6] == b"\1CD001"][:1]
    joliet = [each for each in descriptors if each[:6] == b"\2CD001" and each[88:91] in _JOLIET][:1]
    if primary or joliet:
        from rpffs.media.iso import read_iso  # pycdlib is slow to import.
        from rpffs.media.iso_records import rock_ridge_skip

        rock_ridge = primary and rock_ridge_skip(blob, primary[0]) is not None
        for descriptor in primary + joliet if rock_ridge else joliet + primary:
            name = "Joliet" if descriptor in joliet else "ISO 9660"
            yield _Side(name, partial(read_iso, blob, descriptor))


def _files(index: Index) -> int:
    """Empty ones do not count: a side that has no links shows them as empty files."""
    return len(index.sizes) - index.sizes.count(0)


def read_disc(blob: Blob) -> Index:
    """The first side that is sound and more than a README; failing that, the fullest."""
    read: dict[str, Index] = {}
    refused: dict[str, str] = {}
    for side in _sides(blob):
        try:
            index = read[side.name] = side.read()
        except LimitError:
            raise
        except FormatError as error:
            refused[side.name] = error.cause
            continue
        if not index.faults and _files(index) > _FILES_OF_A_NOTICE:
            break
    if not read:
        causes = "; ".join(f"{name}: {cause}" for name, cause in refused.items())
        raise FormatError(f"this disc image cannot be read ({causes or 'it has no file system'})")

    chosen = max(read, key=lambda name: (_files(read[name]), -read[name].faults))
    best = read[chosen]
    for name, index in read.items():
        if index.faults > best.faults:
            refused[name] = "it is damaged"
        elif _files(index) < _files(best) and not index.faults:
            message = f"its {name} side holds few of the files, so the {chosen} side is shown"
            best.notice("", "disc-side-partial", message, "note")
    for name, cause in refused.items():
        message = f"its {name} side cannot be used ({cause}), so the {chosen} side is shown"
        best.notice("", "disc-side-damaged", message)
    return best
