"""What is left of a table of contents that cannot be read: as much of its marking as survives."""

import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import NamedTuple

from rpffs import limits
from rpffs.errors import FormatError
from rpffs.formats.marking import UNCONFIRMED, Marking, highest, make_marking
from rpffs.formats.rpf.toc import markings_left
from rpffs.formats.toc import FolderPath, Listed

_LETTERS = ("", "U", "R", "C", "S", "T")
_XML_FIELD = re.compile(
    rb"<(?:[\w.-]{1,40}:)?(security|classification|release_marking)(?:\s[^<>]{0,200})?>([^<]{1,80})",
    re.IGNORECASE,
)


class TocRemains(NamedTuple):
    """Stands in for an unreadable TOC. It lists no frames, so its marking covers all below it."""

    volume_marking: Marking = UNCONFIRMED

    def listed_in(self, folder: FolderPath) -> Mapping[str, Listed]:
        return {}

    @property
    def nbytes(self) -> int:
        return 1024


def remains_of(data: bytes, *, is_xml: bool) -> TocRemains:
    """Salvage the markings from the bytes of a damaged TOC.

    An unknown classification is taken to be part of the damage, and is ignored.
    """
    found: set[Marking] = set()
    with suppress(FormatError):
        for marking in _in_xml(data) if is_xml else markings_left(data):
            if marking.classification in _LETTERS:
                has_room = len(found) < limits.TOC_MARKINGS
                found.add(marking if has_room else Marking(marking.classification))
    return TocRemains(highest([UNCONFIRMED, *found]))


def _in_xml(data: bytes) -> Iterator[Marking]:
    """The markings in damaged XML. NULs are removed first, so that UTF-16 reads as ASCII."""
    for field in _XML_FIELD.finditer(data.replace(b"\0", b"")):
        text = field[2].decode("latin-1").strip()
        is_release = field[1].lower() == b"release_marking"
        yield make_marking("", {"release": text}) if is_release else make_marking(text, {})
