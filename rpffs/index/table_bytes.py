"""A folder's table as it is stored: records of version 2.

Lines of JSON come first. The first has the version, the number of rows, the width of a name, the
seal and what is rare. Each of the others is something that frames have in common. After a zero byte
follow the rows, as `table.ROW` lays them out, and then the names, padded with zeros.

A shared cache is another machine's work, so a table that no headers could give is not used.
"""

import json
from contextlib import suppress
from functools import lru_cache

import numpy as np

from rpffs.formats.dates import parse_date
from rpffs.index.record_json import (
    EDITIONS,
    IMPOSSIBLE,
    corner_limits,
    family_from,
    family_json,
    marking_from,
    rare_from,
    rare_json,
    require,
)
from rpffs.index.records import UNKNOWN_SUBFRAMES
from rpffs.index.table import DATES, NO_EDITION, ROW, Common, Rare, Seal, Table
from rpffs.media.access import Access

VERSION = 2
"""Change it with any change to the layout, or to what a header yields."""


def pack(table: Table) -> bytes:
    rare = [(row, facts.mtime_ns, rare_json(facts[:4])) for row, facts in table.rare.items()]
    lines = [
        (VERSION, len(table), table.names.itemsize, table.seal, rare),
        *((*family_json(family), *rest) for family, *rest in table.common),
    ]
    text = "\n".join(json.dumps(line, separators=(",", ":")) for line in lines)
    return b"".join([text.encode(), b"\0", table.rows.tobytes(), table.names.tobytes()])


def unpack(payload: bytes | memoryview) -> Table | None:
    with suppress(*IMPOSSIBLE, OverflowError, RecursionError):
        text, _, columns = bytes(payload).partition(b"\0")
        first, *lines = text.split(b"\n")
        version, count, width, seal, odd = json.loads(first)
        require(version == VERSION and type(count) is type(width) is int and min(count, width) > 0)
        require(len(columns) == count * (ROW.itemsize + width))
        rows = np.frombuffer(columns, ROW, count)
        names = np.frombuffer(columns, f"S{width}", count, rows.nbytes)
        require(columns.find(b"/", rows.nbytes) < 0)
        common, rare = [*map(_common, lines)], {}
        for row, mtime_ns, facts in odd:
            require(type(row) is int and row >= 0 and type(mtime_ns or 0) is int)
            family = common[rows["common"][row]].family
            rare[row] = Rare(*(facts and rare_from(family, *facts)))._replace(mtime_ns=mtime_ns)
        table = Table(names, rows, common, rare, Seal(*seal))
        _require_possible(table)
        return table
    return None


@lru_cache(maxsize=4096)
def _common(line: bytes) -> Common:
    family, scale, marking, access, outside = json.loads(line)
    require(all(type(number) is int and 0 <= number < 2**32 for number in (*access, outside[0])))
    require(all(type(number) is int for number in outside))
    return Common(family_from(family, scale), marking_from(*marking), Access(*access), (*outside,))


def _require_possible(table: Table) -> None:
    rows = table.rows
    limits = np.array([corner_limits(each.family) for each in table.common])
    common, x, y, edition = (rows[name] for name in ("common", "x", "y", "edition"))
    west, east, top, bottom = limits[common].T
    is_placed = (common >= 0) & (west <= x) & (x <= east) & (top <= y) & (y <= bottom)
    is_numbered = (edition >= NO_EDITION) & (edition < EDITIONS) & (rows["digest"] >= 0)
    require((is_placed & is_numbered & (rows["absent"] >= UNKNOWN_SUBFRAMES)).all())
    dates = np.concatenate([rows[kind] for kind in DATES])
    dates = dates[np.diff(dates, prepend=0) != 0]  # Neighbours mostly share theirs.
    require(all(parse_date(f"{date:08}") for date in set(dates.tolist()) - {0}))
