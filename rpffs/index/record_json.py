"""Records as JSON, for the disk and for a worker's reply.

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
from rpffs.index.records import Family, Record, shared_family, shared_layout
from rpffs.raster.arc import CIRCUMFERENCE, POLAR_ZONES, ZONES, is_grid
from rpffs.raster.georef import NORTH_POLAR, SOUTH_POLAR, WGS84, Georef

_SYSTEMS = (WGS84, NORTH_POLAR, SOUTH_POLAR)
_EDITIONS = 34**3
_DIGESTS = 2**63
_IMPOSSIBLE = (ValueError, TypeError, LookupError)

_Pairs = tuple[tuple[str, str], ...]
_Common = tuple[Family, Marking, _Pairs]


def to_json(records: Iterable[Record | None]) -> dict[str, Any]:
    """What neighbours have in common stands once."""
    common: dict[tuple[Family, Marking, object], int] = {}
    rows: list[list[object] | None] = []
    for record in records:
        if record is None:
            rows.append(None)
            continue
        family, x, y, edition, marking, digest, dates, patch, georef, name, by_user, _ = record
        row: list[object] = [common.setdefault((family, marking, dates), len(common))]
        row += x, y, edition, digest
        if patch or georef or name or by_user:
            row += patch, georef and [_SYSTEMS.index(georef.crs), *georef[1:]], name, by_user
        rows.append(row)
    plain = [
        (family._replace(scale=None), family.scale and [str(n or "") for n in family.scale], *rest)
        for family, *rest in common
    ]
    return {"common": plain, "rows": rows}


def from_json(table: dict[str, Any]) -> Iterator[Record | None]:
    common: dict[int, _Common] = {}
    for number, item in enumerate(table["common"]):
        with suppress(*_IMPOSSIBLE):
            common[number] = _common(*item)
    for row in table["rows"]:
        try:
            yield row and _record(common, *row)
        except _IMPOSSIBLE:
            yield None


def to_reply(records: Sequence[Record | None]) -> bytes:
    """A worker's records, with their layouts."""
    numbers: dict[VqLayout | None, int] = {None: 0}
    uses = [numbers.setdefault(record and record.layout, len(numbers)) for record in records]
    layouts = [layout and [*layout[:-1], layout.colors.hex()] for layout in numbers]
    return json.dumps({**to_json(records), "layouts": layouts, "uses": uses}).encode()


def from_reply(reply: bytes) -> Iterator[Record | None]:
    """The kernel checks a layout's numbers itself."""
    table = json.loads(reply)
    layouts = [layout and shared_layout(_layout(*layout)) for layout in table["layouts"]]
    for record, use in zip(from_json(table), table["uses"], strict=True):
        yield record and Record(*record[:-1], layouts[use])


def _layout(across: int, down: int, addresses: Any, tables: Any, *rest: Any) -> VqLayout:
    code, bands, colors = rest
    return VqLayout(across, down, (*addresses,), (*tables,), code, bands, bytes.fromhex(colors))


def _require(is_possible: object) -> None:
    if not is_possible:
        raise ValueError


def _are_below(stop: int, *numbers: object) -> bool:
    return all(type(number) is int and 0 <= number < stop for number in numbers)


def _common(family: list[Any], scale: list[str] | None, marking: list[Any], dates: Any) -> _Common:
    product, series, _, width, height, bands, zone, across, down = family
    _require(re.fullmatch("[A-Z0-9]{1,10}", product))
    _require(series is None or re.fullmatch("[A-Z0-9]{2}", series))
    _require(_are_below(limits.FRAME_SIDE + 1, width, height, bands) and width and height)
    _require(bands in (2, 4) and zone in (None, *ZONES))
    _require(_are_below(limits.GRID_PIXELS + 1, across, down))
    _require(across == down == 0 or (zone and width == height and is_grid(width, across, down)))
    _require(zone not in POLAR_ZONES or across == down)
    classification, details = marking
    _require(isinstance(classification, str))
    _require(all(parse_date(date.replace("-", "")) == date for _, date in _pairs(dates)))
    family[2] = None if scale is None else _scale(*scale)
    return shared_family(*family), Marking(classification, _pairs(details)), _pairs(dates)


def _scale(denominator: str, metres: str) -> Scale:
    if denominator:
        _require(re.fullmatch("[1-9][0-9]{0,8}", denominator))
        return Scale(int(denominator))
    _require(re.fullmatch("[1-9][0-9]{0,8}(/[1-9][0-9]{0,8})?", metres))
    return Scale(None, Fraction(metres))


def _pairs(items: Iterable[Iterable[str]]) -> _Pairs:
    pairs = tuple((name, value) for name, value in items)
    _require(all(isinstance(text, str) for pair in pairs for text in pair))
    return pairs


def _record(
    common: dict[int, _Common], number: int, x: int, y: int, edition: Any, digest: int, *rare: Any
) -> Record:
    family, marking, dates = common[number]
    side, across, down = family.width, family.across, family.down
    _require(type(x) is type(y) is type(digest) is int and 0 <= digest < _DIGESTS)
    _require(edition is None or (type(edition) is int and 0 <= edition < _EDITIONS))
    _require(-side - down // 4 <= y <= down // 4)
    _require(abs(x) <= across // 4 + side if family.zone in POLAR_ZONES else 0 <= x <= across)
    return Record(family, x, y, edition, marking, digest, dates, *(rare and _rare(family, *rare)))


def _rare(family: Family, patch: Any, georef: Any, name: Any, by_user: Any = False) -> list[Any]:
    _require((name is None or isinstance(name, str)) and isinstance(by_user, bool))
    if patch is not None:
        patch = Patch(*map(tuple, patch))
        _require(_are_below(_EDITIONS, *patch.builds_on, *patch.supersedes))
    return [patch, None if georef is None else _georef(family, *georef), name, by_user]


def _georef(family: Family, system: int, *numbers: float) -> Georef:
    georef = Georef(_SYSTEMS[system], *map(float, numbers))
    turn = 360 if georef.crs is WGS84 else CIRCUMFERENCE
    _require(georef.x_per_row == georef.y_per_column == 0)
    _require(abs(georef.left) <= turn / 2 and abs(georef.top) <= turn / 4)
    _require(0 < georef.pixel_width * family.width <= turn)
    _require(0 < georef.pixel_height * family.height <= turn / 2)
    return georef
