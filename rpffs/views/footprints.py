"""The catalog as GeoJSON (RFC 7946) and as a shapefile."""

import io
import time
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from rpffs.common.text import printable
from rpffs.index.editions import Snapshot
from rpffs.index.entries import Entry
from rpffs.raster import footprint
from rpffs.raster.georef import WGS84
from rpffs.views.json_text import json_with_list

Rings = list[list[footprint.Point]]
Feature = tuple[dict[str, Any], Entry]

_WIDEST_TEXT = 254
_DECIMALS = 9
_DATES = {"produced": "production", "currency": "currency", "sourced": "significant"}


def features(snapshot: Snapshot, path_of: Callable[[Entry], str | None]) -> Iterator[Feature]:
    for entry in snapshot.entries:
        family, marking = entry.record.family, entry.record.marking
        path, dates, scale = path_of(entry), dict(entry.record.dates), family.scale
        georef = entry.record.georef
        assert georef is not None and georef.crs is not None
        properties = {
            "name": entry.name,
            "path": path,
            "product": family.product,
            "series": family.series,
            "scale": scale and scale.text,
            "zone": family.zone,
            "edition": entry.record.edition,
            "marking": marking.text,
            "current": snapshot.is_current(entry),
            "scale_den": scale and scale.denominator,
            "pixel_m": float(scale.metres) if scale and scale.metres else None,
            **{field: dates.get(kind) for field, kind in _DATES.items()},
            "location": path and f"../{path}",
            "srs": georef.crs.proj,
        }
        yield properties, entry


def _rings(entry: Entry) -> Rings:
    georef, family = entry.record.georef, entry.record.family
    assert georef is not None
    rings = footprint.rings(georef, family.width, family.height)
    return [[(round(x, _DECIMALS), round(y, _DECIMALS)) for x, y in ring] for ring in rings]


def _nears_180(entry: Entry) -> bool:
    georef, width = entry.record.georef, entry.record.family.width
    assert georef is not None
    return georef.crs is not WGS84 or georef.left + width * georef.pixel_width > 180


def geojson(items: Iterable[Feature], entries: Iterable[Entry]) -> Iterator[bytes]:
    """All of one geometry type, or QGIS would ask which to load."""
    is_multiple = any(len(_rings(entry)) > 1 for entry in entries if _nears_180(entry))

    def feature(properties: dict[str, Any], entry: Entry) -> dict[str, Any]:
        rings = _rings(entry)
        geometry: dict[str, Any] = {"type": "Polygon", "coordinates": rings}
        if is_multiple:
            geometry = {"type": "MultiPolygon", "coordinates": [[ring] for ring in rings]}
        return {"type": "Feature", "properties": properties, "geometry": geometry}

    listed = (feature(*item) for item in items)
    return json_with_list({"type": "FeatureCollection"}, "features", listed, {})


def shapefile_parts(items: Callable[[], Iterable[Feature]], mtime_ns: int) -> dict[str, bytes]:
    import shapefile

    texts = ("name", "path", "product", "series", "scale", "zone", "marking")
    index_texts = ("location", "srs")
    widths = dict.fromkeys(texts + index_texts, 1)
    for properties, _ in items():
        for field in widths:
            widths[field] = max(widths[field], len(_fitted(properties[field]).encode()))
    files = {part: io.BytesIO() for part in ("shp", "shx", "dbf")}
    with shapefile.Writer(shapeType=shapefile.POLYGON, encoding="utf-8", **files) as writer:
        for field in texts:
            writer.field(field, "C", widths[field])
        writer.field("edition", "N", 6)
        writer.field("current", "L")
        writer.field("scale_den", "N", 9)
        writer.field("pixel_m", "N", 8, 3)
        for field in _DATES:
            writer.field(field, "D")
        for field in index_texts:
            writer.field(field, "C", widths[field])
        for properties, entry in items():
            # A shapefile's outer rings run clockwise.
            writer.poly([ring[::-1] for ring in _rings(entry)])
            writer.record(
                *(_fitted(properties[field]) for field in texts),
                *(properties[field] for field in ("edition", "current", "scale_den", "pixel_m")),
                *((properties[field] or "").replace("-", "") for field in _DATES),
                *(_fitted(properties[field]) for field in index_texts),
            )
    parts = {part: file.getvalue() for part, file in files.items()}
    # pyshp stamps today's date, which would change the bytes from one day to the next.
    year, month, day = time.gmtime(min(max(mtime_ns // 10**9, 0), 2**32))[:3]
    parts["dbf"] = parts["dbf"][:1] + bytes((year - 1900, month, day)) + parts["dbf"][4:]
    return parts | {"prj": str(WGS84.esri_wkt).encode(), "cpg": b"UTF-8"}


def _fitted(text: str | None) -> str:
    encoded = printable(text or "").encode()
    if len(encoded) <= _WIDEST_TEXT:
        return encoded.decode()
    return encoded[: _WIDEST_TEXT - 3].decode(errors="ignore") + "..."
