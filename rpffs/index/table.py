"""One folder's frames as columns of numbers. A frame becomes an object only when it is used."""

import os
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from rpffs.formats.frame import Patch, VqLayout
from rpffs.formats.marking import Marking
from rpffs.index.entries import Entry
from rpffs.index.records import Family, Record
from rpffs.media.access import Access
from rpffs.raster.georef import Georef
from rpffs.runtime.problems import Failure
from rpffs.sources.folders import SourceFolder
from rpffs.sources.versions import Version

DATES = ("currency", "production", "significant")
NO_EDITION = -1
ROW = np.dtype(
    [(name, "<i8") for name in ("size", "mtime_ns", "change_ns", "digest", "absent")]
    + [(name, "<i4") for name in ("common", "x", "y", "edition", *DATES)]
)
"""One frame's row. `common` is an index into `Table.common`. A date is YYYYMMDD, or 0 if absent."""

_LATEST_NS = 2**63 - 1


class Common(NamedTuple):
    """What many frames of a folder have in common."""

    family: Family
    marking: Marking
    access: Access
    outside: tuple[int, ...]


class Rare(NamedTuple):
    """Fields that few frames have, which are therefore kept outside the columns."""

    patch: Patch | None = None
    off_grid: Georef | None = None
    original_name: str | None = None
    is_user_update: bool = False
    mtime_ns: int | None = None
    """The modification time, if it does not fit the 64-bit column."""
    failure: Failure | None = None


class Seal(NamedTuple):
    """The conditions under which a table's rows are trusted without reading the files again.

    The default, `Seal()`, is never trusted.
    """

    stamp: int | None = None
    """A digest of the sizes and times of the folder's TOCs and colour tables. While it is
    unchanged, the row of an unchanged file is still valid."""
    state: int | None = None
    """A digest of the folder's own state. While it too is unchanged, no file has come or gone."""
    is_bare: bool = False
    """Whether the folder holds nothing of interest but these frames, and so need not be listed."""
    heeds_acls: bool = False


_USUAL = Rare()


@dataclass(frozen=True, eq=False)
class Table:
    """The frames of one folder, with a row for each, sorted by file name."""

    names: NDArray[np.bytes_]
    rows: NDArray[Any]
    common: Sequence[Common]
    rare: Mapping[int, Rare]
    seal: Seal = field(default_factory=Seal)
    layouts: Sequence[VqLayout | None] = ()

    @staticmethod
    def of(frames: Iterable[Entry], seal: Seal | None = None) -> "Table":
        entries = sorted(frames, key=lambda entry: entry.stored)
        common: dict[Common, int] = {}
        rows: list[tuple[int, ...]] = []
        rare, last, number = {}, None, 0
        for _, _, (size, mtime_ns, change_ns, access, outside), record, failure in entries:
            family, x, y, edition, marking, digest, dates, *odd, absent, _ = record
            if last != (shared := (family, marking, access, outside)):  # Comparing beats hashing.
                last, number = shared, common.setdefault(Common(*shared), len(common))
            is_far_off = abs(mtime_ns) > _LATEST_NS
            if failure or is_far_off or any(odd):
                rare[len(rows)] = Rare(*record[7:11], mtime_ns if is_far_off else None, failure)
                mtime_ns = max(-_LATEST_NS, min(mtime_ns, _LATEST_NS))
            rows.append((
                size, mtime_ns, change_ns, digest, absent, number, x, y,
                NO_EDITION if edition is None else edition, *_date_numbers(dates),
            ))  # fmt: skip
        names = np.array([os.fsencode(entry.stored) for entry in entries], "S")
        layouts = [entry.record.layout for entry in entries]
        return Table(
            names, np.array(rows, ROW), [*common], rare, seal or Seal(),
            layouts if any(layouts) else (),
        )  # fmt: skip

    def __len__(self) -> int:
        return len(self.rows)

    def has_frames_of(self, other: "Table") -> bool:
        """Whether both describe the same versions of the same frames."""
        return self.rows is other.rows or (
            (self.common, self.rare) == (other.common, other.rare)
            and self.names.tobytes() == other.names.tobytes()
            and self.rows.tobytes() == other.rows.tobytes()
        )

    def stored_names(self) -> list[str]:
        return os.fsdecode(b"/".join(self.names.tolist())).split("/") if len(self) else []

    def entry(self, folder: SourceFolder, row: int) -> Entry:
        size, mtime_ns, change_ns, digest, absent, common, x, y, edition, *dates = self.rows.item(
            row
        )
        family, marking, access, outside = self.common[common]
        rare = self.rare.get(row, _USUAL)
        record = Record(
            family, x, y, None if edition == NO_EDITION else edition, marking, digest,
            date_texts(*dates), *rare[:4], absent, self.layouts[row] if self.layouts else None,
        )  # fmt: skip
        version = Version(size, rare.mtime_ns or mtime_ns, change_ns, access, outside)
        return Entry(folder, os.fsdecode(self.names.item(row)), version, record, rare.failure)

    def entries(self, folder: SourceFolder) -> Iterator[Entry]:
        return (self.entry(folder, row) for row in range(len(self)))


NO_FRAMES = Table(np.array([], "S"), np.array([], ROW), [], {})


@lru_cache(maxsize=1024)
def _date_numbers(dates: tuple[tuple[str, str], ...]) -> tuple[int, ...]:
    return tuple(int(dict(dates).get(kind, "0").replace("-", "")) for kind in DATES)


@lru_cache(maxsize=1024)
def date_texts(*numbers: int) -> tuple[tuple[str, str], ...]:
    return tuple(
        (kind, f"{number // 10000:04}-{number // 100 % 100:02}-{number % 100:02}")
        for kind, number in zip(DATES, numbers, strict=True)
        if number
    )
