"""A frame's attribute section: dates, sources and accuracies, and the areas they apply to.

`order` is a byte order as `struct` spells it; `components` maps component ids to file addresses.
"""

import math
import struct
from collections.abc import Mapping
from typing import Any

from rpffs import limits
from rpffs.common.text import field_text
from rpffs.errors import FormatError
from rpffs.formats.dates import parse_date
from rpffs.formats.rpf.attribute_table import ATTRIBUTES, PROJECTIONS, UNITS, Kind, Parameter
from rpffs.media.base import Blob

_SUBHEADER, _SUBSECTION, _AREAS = 141, 142, 143
_DATES = {1: "currency", 2: "production", 3: "significant"}
_DATE_SIZE = 8
_RECORD_SIZE = 8
_VERTEX_SIZE = 16
_INTEGERS = {1: "B", 2: "H", 4: "I"}
_HIGHEST_PLAUSIBLE_ELEVATION = 100_000

# Attribute id, parameter id, area number, offset of the value.
_Record = tuple[int, int, int, int]


def read_dates(blob: Blob, order: str, components: Mapping[int, int]) -> dict[str, str]:
    """The `currency`, `production` and `significant` dates. If one repeats, the latest is used."""
    records = _records(blob, order, components)
    wanted = [(_DATES[r[0]], r[3]) for r in records if r[0] in _DATES and r[1] == 1]
    if not wanted:
        return {}
    offsets = [offset for _, offset in wanted]
    first = min(offsets)
    values = _read(blob, components[_SUBSECTION] + first, max(offsets) + _DATE_SIZE - first)
    dates: dict[str, str] = {}
    for name, offset in wanted:
        if date := parse_date(field_text(values[offset - first : offset - first + _DATE_SIZE])):
            dates[name] = max(date, dates.get(name, ""))
    return dates


def read_attributes(blob: Blob, order: str, components: Mapping[int, int]) -> list[dict[str, Any]]:
    """Each attribute's `id`, `name`, `area` and parameters, in the file's order."""
    records = _records(blob, order, components)
    if not records:
        return []
    values = _values(blob, components, sorted({record[3] for record in records}))
    if sum(len(values[record[3]]) for record in records) > 2 * limits.ATTRIBUTE_BYTES:
        raise _damaged("its records share values past any real use")
    items: list[dict[str, Any]] = []
    latest: dict[tuple[int, int], dict[str, Any]] = {}
    for number, parameter_id, area, offset in records:
        name, parameters = ATTRIBUTES.get(number, ("unknown", ()))
        if 1 <= parameter_id <= len(parameters):
            parameter = parameters[parameter_id - 1]
        else:
            parameter = Parameter(f"parameter_{parameter_id}", Kind.BYTES)
        item = latest.get((number, area))
        # An attribute may repeat for one area. Only a repeated parameter marks the new one.
        if item is None or (parameter.name in item and parameter.kind is not Kind.SUBFRAMES):
            item = latest[number, area] = {"id": number, "name": name, "area": area}
            items.append(item)
        _store(item, parameter, values[offset], order)
    return items


def read_areas(blob: Blob, order: str, components: Mapping[int, int]) -> list[list[list[float]]]:
    """The areas that attributes refer to, as rings of [longitude, latitude].

    An attribute's area 1 is the first ring, and area 0 is the whole frame.
    """
    if _SUBHEADER not in components or _AREAS not in components:
        return []
    count = _subheader(blob, order, components)[1]
    if not count:
        return []
    offset, record_size, vertex_size = struct.unpack(
        order + "IHH", _read(blob, components[_AREAS], 8)
    )
    if offset < 8 or vertex_size < _VERTEX_SIZE:
        raise _damaged(f"its areas start at {offset} and have vertices of {vertex_size} bytes")
    rings = []
    address = start = components[_AREAS] + offset
    for _ in range(count):
        size = struct.unpack(order + "H", _read(blob, address, 2))[0] * vertex_size
        rings.append(_ring(_read(blob, address + 2, size), order, vertex_size))
        address += max(record_size, 2 + size)
        if address - start > limits.ATTRIBUTE_BYTES:
            raise _damaged(f"its areas exceed {limits.ATTRIBUTE_BYTES:,} bytes")
    return rings


def _ring(data: bytes, order: str, vertex_size: int) -> list[list[float]]:
    vertices = struct.iter_unpack(f"{order}dd{vertex_size - _VERTEX_SIZE}x", data)
    ring = [[longitude, latitude] for latitude, longitude in vertices]
    if not all(abs(longitude) <= 360 and abs(latitude) <= 90 for longitude, latitude in ring):
        raise _damaged("an area has a corner that is not on Earth")
    return ring


def _subheader(blob: Blob, order: str, components: Mapping[int, int]) -> tuple[int, ...]:
    return struct.unpack(order + "HHIH", _read(blob, components[_SUBHEADER], 10))


def _records(blob: Blob, order: str, components: Mapping[int, int]) -> list[_Record]:
    if _SUBHEADER not in components:
        return []
    count, _, offset, size = _subheader(blob, order, components)
    if not count:
        return []
    if _SUBSECTION not in components:
        raise _damaged("the location table does not say where its records are")
    # Real files understate the subsection's length, so only the file's end bounds it.
    room = min(blob.size - components[_SUBSECTION], limits.ATTRIBUTE_BYTES)
    end = offset + count * size
    if size < _RECORD_SIZE or end > room:
        raise _damaged(f"{count:,} records of {size:,} bytes at offset {offset:,} cannot be right")
    table = _read(blob, components[_SUBSECTION] + offset, count * size)
    records = list(struct.iter_unpack(f"{order}HBBI{size - _RECORD_SIZE}x", table))
    offsets = [record[3] for record in records]
    if min(offsets) < end or max(offsets) >= room:
        raise _damaged("its records point to values outside it")
    return records


def _values(blob: Blob, components: Mapping[int, int], offsets: list[int]) -> dict[int, bytes]:
    """The bytes of the value at each offset.

    No length is stored, so each value runs to the next, and the last runs to the next component.
    """
    start = components[_SUBSECTION]
    later = (address for address in components.values() if address > start + offsets[-1])
    end = min(*later, blob.size, start + limits.ATTRIBUTE_BYTES) - start
    data = _read(blob, start, end)
    return {at: data[at:stop] for at, stop in zip(offsets, [*offsets[1:], end], strict=True)}


def _store(item: dict[str, Any], parameter: Parameter, raw: bytes, order: str) -> None:
    name, kind, size = parameter
    raw = raw[: size or None]
    match kind:
        case Kind.TEXT:
            item[name] = field_text(raw)
        case Kind.DATE:
            item[name] = parse_date(field_text(raw))
        case Kind.INTEGER:
            item[name] = _integer(raw, order)
        case Kind.REAL:
            item[name] = _real(raw, order, size)
        case Kind.ELEVATION:
            item[name] = _elevation(raw, order)
        case Kind.UNIT:
            code = _integer(raw, order)
            item[name] = UNITS.get(code, f"unit {code}")
        case Kind.PROJECTION:
            item[name] = field_text(raw)
            item["projection"] = PROJECTIONS.get(item[name].upper())
        case Kind.SUBFRAMES:
            numbers = item.setdefault(name, [])
            count = min(len(raw) // 2, item.get("subframe_count", len(raw)) - len(numbers))
            numbers += struct.unpack_from(f"{order}{count}H", raw) if count > 0 else ()
        case Kind.DESCRIPTION:
            item[name] = field_text(raw[: item.get("description_length")])
        case Kind.BYTES:
            item[name] = raw.hex()


def _integer(raw: bytes, order: str) -> int:
    if len(raw) not in _INTEGERS:
        raise _damaged(f"it holds an integer of {len(raw)} bytes")
    return int(struct.unpack(order + _INTEGERS[len(raw)], raw)[0])


def _real(raw: bytes, order: str, size: int) -> float | None:
    if len(raw) != size:
        raise _damaged(f"it holds a real number of {len(raw)} bytes")
    value: float = struct.unpack(order + ("d" if size == 8 else "f"), raw)[0]
    if not math.isfinite(value):
        return None
    # Further digits of a single-precision number are noise.
    return value if size == 8 else float(f"{value:.7g}")


def _elevation(raw: bytes, order: str) -> float | None:
    """An elevation, which producers write as a double or as a short integer.

    Four bytes are read as an integer if that gives a plausible height, and otherwise as a float.
    """
    if len(raw) not in (2, 4):
        return _real(raw, order, 8)
    whole: int = struct.unpack(order + ("h" if len(raw) == 2 else "i"), raw)[0]
    return float(whole) if abs(whole) <= _HIGHEST_PLAUSIBLE_ELEVATION else _real(raw, order, 4)


def _read(blob: Blob, address: int, length: int) -> bytes:
    if not 0 <= address <= blob.size - length:
        raise _damaged("it lies outside the file")
    if length > limits.ATTRIBUTE_BYTES:
        raise _damaged(f"it exceeds {limits.ATTRIBUTE_BYTES:,} bytes")
    return blob.read(address, length)


def _damaged(cause: str) -> FormatError:
    return FormatError(f"the attribute section is damaged: {cause}")
