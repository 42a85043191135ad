"""Records as JSON: in a worker's reply, in version 1 on disk, and their parts in a table.

A shared cache is another machine's work, and a worker parses untrusted bytes. So what comes back
is checked: a record that no header could give is dropped, and its header is read again.
"""

import json
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from fractions import Fraction
from typing import Any

from rpffs import limits
from rpffs.formats.dates import parse_date
from rpffs.formats.frame import Patch, VqLayout
from rpffs.formats.marking import Marking
from rpffs.formats.scale import Scale
from rpffs.index.records import UNKNOWN_SUBFRAMES, Family, Record, shared_family, shared_layout
from rpffs.raster.arc import CIRCUMFERENCE, POLAR_ZONES, ZONES, is_grid
from rpffs.raster.georef import NORTH_POLAR, SOUTH_POLAR, WGS84, Georef

_SYSTEMS = (WGS84, NORTH_POLAR, SOUTH_POLAR)
EDITIONS = 34**3
_DIGESTS = 2**63
IMPOSSIBLE = (ValueError, TypeError, LookupError)

_Pairs = tuple[tuple[str, str], ...]
_Common = tuple[Family, Marking, _Pairs]


def from_json(table: dict[str, Any]) -> Iterator[Record | None]:
    common: dict[int, _Common] = {}
    for number, item in enumerate(table["common"]):
        with suppress(*IMPOSSIBLE):
            common[number] = _common(*item)
    for row in table["rows"]:
        try:
            yield row and _record(common, *row)
        except IMPOSSIBLE:
            yield None


def to_reply(records: Sequence[Record | None]) -> bytes:
    """Encode a worker's records and their layouts as JSON. Shared values are written only once."""
    common: dict[tuple[Family, Marking, object], int] = {}
    numbers: dict[VqLayout | None, int] = {None: 0}
    rows: list[list[object] | None] = []
    more = []
    for record in records:
        rows.append(record and [
            common.setdefault((record.family, record.marking, record.dates), len(common)),
            record.x, record.y, record.edition, record.digest, *rare_json(record[7:11]),
        ])  # fmt: skip
        more.append(record and (record.absent, numbers.setdefault(record.layout, len(numbers))))
    reply = {
        "common": [(*family_json(family), *rest) for family, *rest in common],
        "rows": rows,
        "layouts": [layout and [*layout[:-1], layout.colors.hex()] for layout in numbers],
        "more": more,
    }
    return json.dumps(reply).encode()


def from_reply(reply: bytes) -> Iterator[Record | None]:
    """Decode and check a worker's records. The VQ kernel checks a layout's numbers
    when it draws."""
    table = json.loads(reply)
    layouts = [layout and shared_layout(_layout(*layout)) for layout in table["layouts"]]
    for record, more in zip(from_json(table), table["more"], strict=True):
        yield record and Record(*record[:-2], more[0] % _DIGESTS, layouts[more[1]])


def family_json(family: Family) -> tuple[object, object]:
    return family._replace(scale=None), family.scale and [str(n or "") for n in family.scale]


def rare_json(facts: Sequence[Any]) -> tuple[object, ...]:
    """A record's patch, off-grid position, original name and user-update flag, ready for JSON.

    The tuple is empty if none of them is set, as is usual.
    """
    patch, georef, name, by_user = facts
    rare = patch, georef and [_SYSTEMS.index(georef.crs), *georef[1:]], name, by_user
    return rare if any(rare) else ()


def corner_limits(family: Family) -> tuple[int, int, int, int]:
    """The least and most x, and the least and most y, that a frame can have."""
    side, across, down = family.width, family.across, family.down
    reach = across // 4 + side
    west, east = (-reach, reach) if family.zone in POLAR_ZONES else (0, across)
    return west, east, -side - down // 4, down // 4


def _layout(across: int, down: int, addresses: Any, tables: Any, *rest: Any) -> VqLayout:
    code, bands, colors = rest
    return VqLayout(across, down, (*addresses,), (*tables,), code, bands, bytes.fromhex(colors))


def require(is_possible: object) -> None:
    if not is_possible:
        raise ValueError


def _are_below(stop: int, *numbers: object) -> bool:
    return all(type(number) is int and 0 <= number < stop for number in numbers)


def _common(family: list[Any], scale: list[str] | None, marking: list[Any], dates: Any) -> _Common:
    require(all(parse_date(date.replace("-", "")) == date for _, date in _pairs(dates)))
    return family_from(family, scale), marking_from(*marking), _pairs(dates)


def marking_from(classification: Any, details: Any) -> Marking:
    require(isinstance(classification, str))
    return Marking(classification, _pairs(details))


def family_from(family: list[Any], scale: list[str] | None) -> Family:
    product, series, _, width, height, bands, zone, across, down = family
    require(re.fullmatch("[A-Z0-9]{1,10}", product))
    require(series is None or re.fullmatch("[A-Z0-9]{2}", series))
    require(_are_below(limits.FRAME_SIDE + 1, width, height, bands) and width and height)
    require(bands in (2, 4) and zone in (None, *ZONES))
    require(_are_below(limits.GRID_PIXELS + 1, across, down))
    require(across == down == 0 or (zone and width == height and is_grid(width, across, down)))
    require(zone not in POLAR_ZONES or across == down)
    family[2] = None if scale is None else _scale(*scale)
    return shared_family(*family)


def _scale(denominator: str, metres: str) -> Scale:
    if denominator:
        require(re.fullmatch("[1-9][0-9]{0,8}", denominator))
        return Scale(int(denominator))
    require(re.fullmatch("[1-9][0-9]{0,8}(/[1-9][0-9]{0,8})?", metres))
    return Scale(None, Fraction(metres))


def _pairs(items: Iterable[Iterable[str]]) -> _Pairs:
    pairs = tuple((name, value) for name, value in items)
    require(all(isinstance(text, str) for pair in pairs for text in pair))
    return pairs


def _record(
    common: dict[int, _Common], number: int, x: int, y: int, edition: Any, digest: int, *rare: Any
) -> Record:
    family, marking, dates = common[number]
    west, east, top, bottom = corner_limits(family)
    require(type(x) is type(y) is type(digest) is int and 0 <= digest < _DIGESTS)
    require(edition is None or (type(edition) is int and 0 <= edition < EDITIONS))
    require(west <= x <= east and top <= y <= bottom)
    patch, georef, name, by_user = rare_from(family, *rare) if rare else (None, None, None, False)
    return Record(
        family, x, y, edition, marking, digest, dates, patch, georef, name, by_user,
        UNKNOWN_SUBFRAMES,
    )  # fmt: skip


def rare_from(
    family: Family, patch: Any, georef: Any, name: Any, by_user: Any = False
) -> list[Any]:
    require((name is None or isinstance(name, str)) and isinstance(by_user, bool))
    if patch is not None:
        patch = Patch(*map(tuple, patch))
        require(_are_below(EDITIONS, *patch.builds_on, *patch.supersedes))
    return [patch, None if georef is None else _georef(family, *georef), name, by_user]


def _georef(family: Family, system: int, *numbers: float) -> Georef:
    georef = Georef(_SYSTEMS[system], *map(float, numbers))
    turn = 360 if georef.crs is WGS84 else CIRCUMFERENCE
    require(georef.x_per_row == georef.y_per_column == 0)
    require(abs(georef.left) <= turn / 2 and abs(georef.top) <= turn / 4)
    require(0 < georef.pixel_width * family.width <= turn)
    require(0 < georef.pixel_height * family.height <= turn / 2)
    return georef
