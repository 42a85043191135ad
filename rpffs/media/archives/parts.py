"""Containers that are kept as several files, which their names tie together."""

import re
from collections.abc import Iterable
from itertools import count, takewhile
from typing import NamedTuple

from rpffs.errors import UnsupportedError
from rpffs.media.extents import Joined


def _pattern(text: str) -> re.Pattern[str]:
    return re.compile(rf"{text}(?:\.?;\d+)?\Z", re.IGNORECASE | re.ASCII)


_ZIP_DISK = _pattern(r"(.+\.z)(\d{2,4}|ip)")
_PIECE = _pattern(r"(.+\.\w+\.)(\d{3})")
_TRACK = _pattern(r"(.+\(track )(\d\d?)\)\.bin")
_RAR_VOLUMES = (_pattern(r"(.+\.part)(\d{1,4})\.rar"), _pattern(r"(.+\.r)(\d\d|ar)"))
_ANY_PART = _pattern(r"\.(?:[zr]\d+|zip|rar|bin|\d{3})")


class ZipDisks(Joined):
    """A split zip: `a.z01`, `a.z02` and so on, then `a.zip`. Its offsets restart in each part."""


class Tracks(Joined):
    """A disc image with a file for each track: `a (Track 1).bin` and so on."""


class PartSet(NamedTuple):
    leader: str
    """The part that stands for all of them."""
    names: tuple[str, ...]
    """The names of the parts that are read, in order."""
    join: type[Joined] = Joined
    missing: str | None = None
    """The name of a part without which nothing can be read."""


def incomplete(part: str) -> UnsupportedError:
    return UnsupportedError(
        f"it is a split archive whose part {part} is missing; put that beside it"
    )


def may_be_a_part(name: str) -> bool:
    return _ANY_PART.search(name, len(name) - 12) is not None


def part_sets(names: Iterable[str]) -> dict[str, PartSet]:
    """The set that each of a folder's files belongs to, if any."""
    groups: dict[tuple[re.Pattern[str], str], dict[int, str]] = {}
    for name in sorted(filter(may_be_a_part, names)):
        for pattern in (_ZIP_DISK, _PIECE, _TRACK, *_RAR_VOLUMES):
            if match := pattern.match(name):
                number = int(match[2]) if match[2].isdigit() else -1
                groups.setdefault((pattern, match[1].lower()), {}).setdefault(number, name)
                break
    sets: dict[str, PartSet] = {}
    for (pattern, stem), parts in groups.items():
        found = _part_set(pattern, parts, len(stem))
        if found.missing or len(parts) > 1:
            sets |= dict.fromkeys(parts.values(), found)
    return sets


def _part_set(pattern: re.Pattern[str], parts: dict[int, str], stem_length: int) -> PartSet:
    first = min(parts)
    leader, stem = parts[first], parts[first][:stem_length]
    start = 0 if first == 0 and pattern is _PIECE else 1
    run = tuple(parts[number] for number in takewhile(parts.__contains__, count(start)))
    if pattern is _TRACK:
        return PartSet(leader, tuple(parts[number] for number in sorted(parts)), Tracks)
    if pattern is _PIECE and len(run) < len(parts):
        return PartSet(leader, (leader,), missing=f"{stem}{start + len(run):03}")
    if pattern is _PIECE:
        return PartSet(leader, run)
    if pattern is not _ZIP_DISK:
        return PartSet(leader, (leader,))
    # Only the last part of a zip knows how many come before it.
    if first < 0:
        return PartSet(leader, (*run, leader), ZipDisks)
    return PartSet(leader, (leader,), missing=f"{stem}ip")
