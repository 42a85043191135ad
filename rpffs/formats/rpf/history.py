"""The other files that a frame names: its earlier editions and its related images.

`order` is a byte order as `struct` spells it; `components` maps component ids to file addresses.
"""

import re
import struct
from collections.abc import Mapping
from typing import Any, NamedTuple

from rpffs import limits
from rpffs.common.text import field_text
from rpffs.errors import FormatError
from rpffs.formats.frame import Patch
from rpffs.formats.names import parse_name
from rpffs.media.base import Blob

_FILE_NAME = re.compile(rb" *[!-~]+[ \0]*")
_LONGEST_PATH = 1024
# Real CADRG frames hold the status as a digit, and a real CIB frame as a number.
_STATUSES = {code: status for status in (1, 2, 3) for code in (status, ord("0") + status)}
_PATCHES, _SUPERSEDES = 1, 2


class Replacement(NamedTuple):
    """One record of a frame's replace/update history.

    `status` is 1 if `new` patches `old`, 2 if it supersedes the patch `old`, and 3 if it replaces
    `old`.
    """

    new: str
    old: str
    status: int


class _Table(NamedTuple):
    title: str
    subheader: int
    subsection: int
    record_size: int

    def damaged(self, cause: str) -> FormatError:
        return FormatError(f"the {self.title} table is damaged: {cause}")

    def read(self, blob: Blob, address: int, length: int) -> bytes:
        if not 0 <= address <= blob.size - length:
            raise self.damaged("it lies outside the file")
        return blob.read(address, length)

    def records(
        self, blob: Blob, order: str, components: Mapping[int, int], *, use_offset: bool = True
    ) -> list[bytes]:
        if self.subheader not in components:
            return []
        header = self.read(blob, components[self.subheader], 8)
        offset, count, size = struct.unpack(order + "IHH", header)
        if not count:
            return []
        if self.subsection not in components:
            raise self.damaged("the location table does not say where its records are")
        if size < self.record_size or count * size > limits.ATTRIBUTE_BYTES:
            raise self.damaged(f"{count:,} records of {size:,} bytes cannot be right")
        data = self.read(blob, components[self.subsection] + offset * use_offset, count * size)
        return [data[at : at + self.record_size] for at in range(0, len(data), size)]

    def file_name(self, raw: bytes) -> str:
        if not _FILE_NAME.fullmatch(raw):
            raise self.damaged(f"{raw!r} is not a file name")
        return field_text(raw).upper()


_HISTORY = _Table("replace/update", 146, 147, record_size=25)
_RELATED = _Table("related images", 144, 145, record_size=20)


def read_history(blob: Blob, order: str, components: Mapping[int, int]) -> list[Replacement]:
    """The frame's replace/update history.

    Real frames may state an offset of 8 for records that start at the subsection, so the records
    are first read without the offset.
    """
    try:
        return _replacements(_HISTORY.records(blob, order, components, use_offset=False))
    except FormatError:
        return _replacements(_HISTORY.records(blob, order, components))


def _replacements(records: list[bytes]) -> list[Replacement]:
    history = []
    for record in records:
        if record[24] not in _STATUSES:
            raise _HISTORY.damaged(f"{record[24]} is not a status")
        new, old = _HISTORY.file_name(record[:12]), _HISTORY.file_name(record[12:24])
        history.append(Replacement(new, old, _STATUSES[record[24]]))
    return history


def patch_from(history: list[Replacement], own: int | None, imagery: bool) -> Patch:
    """Work out which editions the patch of edition `own` builds on, and which it supersedes.

    A history may go back to the first edition, so it also names the patches before this one.
    """

    def edition(text: str) -> int | None:
        name = parse_name(text, imagery)
        return name and name.edition

    links = [(edition(new), edition(old), status) for new, old, status in history]
    known = [(new, old, status) for new, old, status in links if new and old and old < new]
    patches = [(new, old) for new, old, status in known if status == _PATCHES]
    parents = {old for new, old in patches if new == own}
    siblings = {new for new, old in patches if old in parents and new < (own or 0)}
    void = {old for _, old, status in known if status == _SUPERSEDES}
    return Patch(tuple(sorted(parents | siblings)), tuple(sorted(void)))


def read_related_images(
    blob: Blob, order: str, components: Mapping[int, int]
) -> list[dict[str, Any]]:
    """Each image's `name`, `path` as written and `relationship` code."""
    images = []
    paths: dict[int, str] = {}
    for record in _RELATED.records(blob, order, components):
        # The order of the fields is unconfirmed, but an offset never looks like part of a name.
        if _FILE_NAME.fullmatch(record[:12]):
            name, offset, code = struct.unpack(order + "12sII", record)
        else:
            offset, name, code = struct.unpack(order + "I12sI", record)
        if offset not in paths:
            paths[offset] = _path(blob, order, components[_RELATED.subsection] + offset)
        images.append(
            {"name": _RELATED.file_name(name), "path": paths[offset], "relationship": code}
        )
    return images


def _path(blob: Blob, order: str, address: int) -> str:
    (length,) = struct.unpack(order + "H", _RELATED.read(blob, address, 2))
    if length > _LONGEST_PATH:
        raise _RELATED.damaged(f"a path is said to be {length:,} bytes long")
    return field_text(_RELATED.read(blob, address + 2, length))
