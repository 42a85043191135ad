"""The outline of every sheet, so that a person can find the right file on a map."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from rpffs.formats.marking import Marking
from rpffs.index.columns import Edges
from rpffs.index.records import Family
from rpffs.raster.cache import BlockCache
from rpffs.raster.footprint import Bounds
from rpffs.views.base import View
from rpffs.views.footprints import SCALE_FIELDS, feature_collection, scale_properties
from rpffs.views.shapefile import Outlines, Properties, attributes, rectangle, text_fields


class SheetRow(NamedTuple):
    name: str
    path: str
    family: Family
    marking: Marking
    bounds: Bounds

    @property
    def properties(self) -> Properties:
        scale = self.family.scale
        return {
            "name": self.name,
            "path": self.path,
            "product": self.family.product,
            "series": self.family.series,
            "scale": scale and scale.text,
            "marking": self.marking.text,
            **scale_properties(scale),
            "location": f"../{self.path}",
        }


@dataclass(frozen=True, eq=False)
class SheetIndex:
    """The catalog of sheets. The sheets are worked out only when one of its files needs them."""

    find_rows: Callable[[], Iterable[SheetRow]]
    mtime_ns: int

    @cached_property
    def _rows(self) -> list[SheetRow]:
        return [*self.find_rows()]

    @cached_property
    def outlines(self) -> Outlines:
        sides = np.array([row.bounds for row in self._rows], float).reshape(-1, 4)
        return Outlines(Edges(np.ones(len(sides), bool), *sides.T), {})

    def attributes(self, cache: BlockCache) -> View:
        rows = self._rows
        # One sample of each kind is enough: a series' names and paths all have the same length.
        kinds = {(row.family, row.marking, len(row.path)): row for row in rows}
        widest = [row.properties for row in kinds.values()]
        fields = [
            *text_fields(widest, "name", "path", "product", "series", "scale", "marking"),
            *SCALE_FIELDS,
            *text_fields(widest, "location"),
        ]
        return attributes(
            fields, len(rows), lambda span: (r.properties for r in rows[span]), self.mtime_ns, cache
        )

    def geojson(self) -> Iterator[bytes]:
        return feature_collection((row.properties, rectangle(*row.bounds)) for row in self._rows)
