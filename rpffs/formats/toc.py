"""What both kinds of table of contents offer, and how their untrusted paths are read."""

import re
from collections.abc import Iterable, Iterator, Mapping
from functools import lru_cache
from typing import Any, NamedTuple, Protocol

from rpffs import limits
from rpffs.errors import FormatError
from rpffs.formats.binary import RECOPY
from rpffs.formats.marking import Marking, highest
from rpffs.formats.scale import Scale
from rpffs.raster.footprint import Bounds
from rpffs.runtime.problems import Notice

VOLUME_FOLDERS = ("RPF", "EPF")
_ISO_SUFFIX = re.compile(r"(?<=.)(?:\.?;\d+|\.)\Z", re.DOTALL)

FolderPath = tuple[str, ...]


def bare_name(stored: str) -> str:
    """A stored name without the `;1`, `.;1` or trailing dot of ISO 9660."""
    if ";" not in stored and not stored.endswith("."):
        return stored
    bare = _ISO_SUFFIX.sub("", stored)
    return bare if bare.strip(".") else stored


def match_key(name: str) -> str:
    """The form in which names are compared: upper case, and without an ISO 9660 suffix."""
    return (bare_name(name) if ";" in name or name[-1:] == "." else name).upper()


@lru_cache(maxsize=4096)
def folder_paths(written: str) -> tuple[FolderPath, ...]:
    """The folders below the TOC that a path written in it may mean, likeliest first.

    There are none if the path contains `..`, which could lead out of the volume.
    """
    parts = [part.strip(" \0") for part in re.split(r"[/\\]", written)]
    if ".." in parts:
        return ()
    path = tuple(match_key(part) for part in parts if part not in ("", "."))
    # Some producers write the path from the disc's root, or from their own.
    roots = [at for at, part in enumerate(path) if part in VOLUME_FOLDERS]
    return (path, path[roots[-1] + 1 :]) if roots else (path,)


class Listed(NamedTuple):
    """What a TOC says that matters for opening a frame. Most frames share one."""

    format: str
    scale: Scale | None
    marking: Marking


def by_key(listings: Iterable[tuple[str, Listed]]) -> dict[str, Listed]:
    """A frame that is listed more than once bears the markings of all its listings."""
    found: dict[str, Listed] = {}
    for key, listed in listings:
        if (earlier := found.setdefault(key, listed)) is not listed:
            found[key] = listed._replace(marking=highest([earlier.marking, listed.marking]))
    return found


class TocFrame(NamedTuple):
    name: str
    written_path: str
    product: str
    series: str | None
    zone: str | None
    listed: Listed
    scale_text: str
    bounds: Bounds | None
    is_disputed: bool
    """Whether the TOC and the name disagree on the place, so that only the frame can tell."""
    fields: dict[str, Any]
    """The rest of its record, under the standard's names."""


class Toc(Protocol):
    format: str
    marking: Marking
    volume_marking: Marking | None
    """The part of the TOC's marking that applies to the whole volume, not to any one frame."""
    notices: list[Notice]
    frame_count: int

    def listed_in(self, folder: FolderPath) -> Mapping[str, Listed]:
        """The frames that the TOC lists in a folder below it, by `match_key`."""

    def frames(self) -> Iterator[TocFrame]: ...

    def document(self) -> dict[str, Any]:
        """Everything in the TOC but its frames, ready for JSON."""


def check_markings(count: int) -> None:
    """Refuse a TOC whose frames have too many distinct markings.

    The TOC's own marking, and that of each mosaic, must hold the caveats of them all.
    """
    if count > limits.TOC_MARKINGS:
        raise FormatError(
            f"gives its frames {count:,} different markings, and the limit is "
            f"{limits.TOC_MARKINGS}; {RECOPY}"
        )


def unaccounted_marking(stated: Marking, listed: list[Marking]) -> Marking | None:
    """The part of a TOC's marking that no frame's record explains, so any frame may bear it."""
    found = highest(listed)
    details = tuple(pair for pair in stated.details if pair not in found.details)
    if stated.outranks(found):
        return Marking(stated.classification, details)
    return Marking("", details) if any(name != "country" for name, _ in details) else None


def understated_marking(stated: Marking, listed: list[Marking]) -> list[Notice]:
    """A notice if a TOC's own marking is below that of a frame that it lists."""
    found = highest(listed)
    if not (stated.classification and found.outranks(stated)):
        return []
    message = f"it is marked {stated.text}, but lists frames that are {found.text}"
    return [Notice("toc-marking-low", f"{message}; treat the volume as the higher", "error")]


def climbing_path(written: str) -> Notice:
    message = f"the path '{written[:80]}' leads out of the volume; its frames are not looked for"
    return Notice("toc-path-refused", message, "warning")
