"""The catalog's features, and their GeoJSON (RFC 7946)."""

import hashlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from rpffs.index.columns import Edges, Frames
from rpffs.index.editions import Snapshot
from rpffs.index.entries import Entry
from rpffs.raster import footprint
from rpffs.views.json_text import json_with_list

Rings = list[list[footprint.Point]]
Feature = tuple[dict[str, Any], Entry]

DECIMALS = 9
DATE_FIELDS = {"produced": "production", "currency": "currency", "sourced": "significant"}


@dataclass(frozen=True, eq=False)
class Catalog:
    """Nothing is worked out for a frame until a file needs it."""

    snapshot: Snapshot
    path_of: Callable[[Entry], str | None]
    longest_paths: Frames
    """They include the frames with the longest path and the longest file name."""

    @cached_property
    def edges(self) -> Edges:
        return self.snapshot.entries.edges()

    @cached_property
    def odd_outlines(self) -> dict[int, Rings]:
        """Those that are no plain rectangle, by their place in the catalog."""
        places = (~self.edges.is_plain).nonzero()[0].tolist()
        return {at: outline(self.snapshot.entries[at]) for at in places}

    @cached_property
    def digest(self) -> bytes:
        """Of all but the paths."""
        entries = self.snapshot.entries
        columns, numbers = entries.columns, entries.numbers
        digest = hashlib.sha256(ascii((columns.family.counts(numbers), entries.markings)).encode())
        for column in (columns.digest, columns.x, columns.y):
            digest.update(column[numbers].tobytes())
        digest.update(self.snapshot.are_current(entries).tobytes())
        return digest.digest()

    def features(self, frames: Frames) -> Iterator[Feature]:
        are_current = self.snapshot.are_current(frames).tolist()
        return ((self._properties(e, now), e) for e, now in zip(frames, are_current, strict=True))

    def _properties(self, entry: Entry, is_current: bool) -> dict[str, Any]:
        family, marking = entry.record.family, entry.record.marking
        path, dates, scale = self.path_of(entry), dict(entry.record.dates), family.scale
        georef = entry.record.georef
        assert georef is not None and georef.crs is not None
        return {
            "name": entry.name,
            "path": path,
            "product": family.product,
            "series": family.series,
            "scale": scale and scale.text,
            "zone": family.zone,
            "edition": entry.record.edition,
            "marking": marking.text,
            "current": is_current,
            "scale_den": scale and scale.denominator,
            "pixel_m": float(scale.metres) if scale and scale.metres else None,
            **{field: dates.get(kind) for field, kind in DATE_FIELDS.items()},
            "location": path and f"../{path}",
            "srs": georef.crs.proj,
        }


def outline(entry: Entry) -> Rings:
    georef, family = entry.record.georef, entry.record.family
    assert georef is not None
    rings = footprint.rings(georef, family.width, family.height)
    return [[(round(x, DECIMALS), round(y, DECIMALS)) for x, y in ring] for ring in rings]


def geojson(catalog: Catalog) -> Iterator[bytes]:
    """All of one geometry type, or QGIS would ask which to load."""
    is_multiple = any(len(rings) > 1 for rings in catalog.odd_outlines.values())

    def feature(properties: dict[str, Any], entry: Entry) -> dict[str, Any]:
        rings = outline(entry)
        geometry: dict[str, Any] = {"type": "Polygon", "coordinates": rings}
        if is_multiple:
            geometry = {"type": "MultiPolygon", "coordinates": [[ring] for ring in rings]}
        return {"type": "Feature", "properties": properties, "geometry": geometry}

    listed = (feature(*item) for item in catalog.features(catalog.snapshot.entries))
    return json_with_list({"type": "FeatureCollection"}, "features", listed, {})
