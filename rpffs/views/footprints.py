"""The footprint of every frame, as a shapefile and as GeoJSON (RFC 7946)."""

import hashlib
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import starmap
from typing import Any

import numpy as np

from rpffs.formats.scale import Scale
from rpffs.index.columns import Frames
from rpffs.index.editions import Snapshot
from rpffs.index.entries import Entry
from rpffs.raster import footprint
from rpffs.raster.cache import BlockCache
from rpffs.views.base import View
from rpffs.views.json_text import json_with_list
from rpffs.views.shapefile import (
    DECIMALS,
    Field,
    Outlines,
    Properties,
    Rings,
    attributes,
    text_fields,
)

Feature = tuple[dict[str, Any], Entry]

SCALE_FIELDS = (Field("scale_den", "N", 9), Field("pixel_m", "N", 8, 3))
DATE_FIELDS = {"produced": "production", "currency": "currency", "sourced": "significant"}


@dataclass(frozen=True, eq=False)
class Catalog:
    """The catalog of a snapshot's frames. A frame's properties are computed only when a
    file needs them."""

    snapshot: Snapshot
    path_of: Callable[[Entry], str | None]
    longest_paths: Frames
    """Some frames that include those with the longest path and file name, to size
    the text fields."""

    @cached_property
    def outlines(self) -> Outlines:
        edges = self.snapshot.entries.edges()
        places = (~edges.is_plain).nonzero()[0].tolist()
        return Outlines(edges, {at: outline(self.snapshot.entries[at]) for at in places})

    def attributes(self, cache: BlockCache) -> View:
        entries = self.snapshot.entries

        def rows(span: slice) -> Iterator[Properties]:
            return (properties for properties, _ in self.features(entries.where(span)))

        return attributes(self._fields(), len(entries), rows, entries.mtime_ns, cache)

    def geojson(self) -> Iterator[bytes]:
        """Yield the catalog as GeoJSON. All features have one geometry type, or QGIS would ask
        which type to load."""
        is_multiple = any(len(rings) > 1 for rings in self.outlines.odd.values())
        features = ((own, outline(entry)) for own, entry in self.features(self.snapshot.entries))
        return feature_collection(features, is_multiple=is_multiple)

    def _fields(self) -> list[Field]:
        entries = self.snapshot.entries
        columns, numbers = entries.columns, entries.numbers
        is_sampled = (columns.having("original_name") | columns.having("off_grid"))[numbers]
        for coded in (columns.family, columns.marking):
            is_sampled[np.unique(coded.codes[numbers], return_index=True)[1]] = True
        samples = (entries.where(is_sampled), self.longest_paths)
        widest = [properties for frames in samples for properties, _ in self.features(frames)]
        return [
            *text_fields(widest, "name", "path", "product", "series", "scale", "zone", "marking"),
            Field("edition", "N", 6),
            Field("current", "L", 1),
            *SCALE_FIELDS,
            *(Field(name, "D", 8) for name in DATE_FIELDS),
            *text_fields(widest, "location", "srs"),
        ]

    @cached_property
    def digest(self) -> bytes:
        """A digest of everything in the catalog except the paths."""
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
            **scale_properties(scale),
            **{field: dates.get(kind) for field, kind in DATE_FIELDS.items()},
            "location": path and f"../{path}",
            "srs": georef.crs.proj,
        }


def outline(entry: Entry) -> Rings:
    georef, family = entry.record.georef, entry.record.family
    assert georef is not None
    rings = footprint.rings(georef, family.width, family.height)
    return [[(round(x, DECIMALS), round(y, DECIMALS)) for x, y in ring] for ring in rings]


def scale_properties(scale: Scale | None) -> Properties:
    return {
        "scale_den": scale and scale.denominator,
        "pixel_m": float(scale.metres) if scale and scale.metres else None,
    }


def feature_collection(
    features: Iterable[tuple[Properties, Rings]], *, is_multiple: bool = False
) -> Iterator[bytes]:
    def feature(properties: Properties, rings: Rings) -> dict[str, Any]:
        geometry: dict[str, Any] = {"type": "Polygon", "coordinates": rings}
        if is_multiple:
            geometry = {"type": "MultiPolygon", "coordinates": [[ring] for ring in rings]}
        return {"type": "Feature", "properties": properties, "geometry": geometry}

    return json_with_list({"type": "FeatureCollection"}, "features", starmap(feature, features), {})
