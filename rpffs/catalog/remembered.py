"""Keeps a folder's sightings in the disk cache, so that the next mount reads no headers."""

import json
from collections.abc import Sequence
from fractions import Fraction
from typing import Any

from rpffs.catalog.disk_cache import DiskCache
from rpffs.catalog.files import SourceFile
from rpffs.catalog.sightings import Sighting, shared_family
from rpffs.formats.marking import Marking
from rpffs.formats.scale import Scale
from rpffs.formats.toc import Listed


def recall(files: Sequence[SourceFile], cache: DiskCache) -> None:
    payload = cache.get(_key(files))
    if payload is not None:
        for file, row in zip(files, json.loads(bytes(payload)), strict=True):
            if row and file.sighting is None:
                file.sighting = _sighting(*row)


def remember(files: Sequence[SourceFile], cache: DiskCache) -> None:
    rows = [_row(file.sighting) for file in files]
    if any(rows):
        cache.put(_key(files), json.dumps(rows).encode())


def _key(files: Sequence[SourceFile]) -> bytes:
    numbers: dict[Listed | None, int] = {}
    versions = [
        (file.name, file.stat[:3], numbers.setdefault(file.listed, len(numbers))) for file in files
    ]
    return ascii(("sightings", files[0].folder.label, versions, list(numbers))).encode()


def _row(sighting: Sighting | None) -> list[object] | None:
    if sighting is None or not sighting.marking.is_plain or sighting.off_grid:
        return None
    product, series, scale, *grid = sighting.family
    family = [product, series, scale and [scale.denominator, str(scale.metres or "")], *grid]
    countries = [country for _, country in sighting.marking.details]
    return [family, *sighting[1:4], countries, sighting.is_patch, sighting.original_name]


def _sighting(
    family: list[Any],
    x: int,
    y: int,
    edition: int | None,
    countries: list[str],
    is_patch: bool,
    name: str | None,
) -> Sighting:
    product, series, scale, *grid = family
    scale = scale and Scale(scale[0], Fraction(scale[1]) if scale[1] else None)
    marking = Marking("U", tuple(("country", country) for country in countries))
    shared = shared_family(product, series, scale, *grid)
    return Sighting(shared, x, y, edition, marking, is_patch, None, name)
