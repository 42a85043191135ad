"""The mosaics as a person would arrange them in a GIS: grouped, named, each shown when legible."""

from collections.abc import Mapping
from typing import NamedTuple

from rpffs.common.text import printable
from rpffs.formats.marking import Marking
from rpffs.mosaic.atlas_plan import detail, finest_first, is_imagery
from rpffs.mosaic.plan import MosaicPlan
from rpffs.raster.arc import CIRCUMFERENCE, dots_per_inch
from rpffs.raster.base import Color
from rpffs.raster.georef import Crs
from rpffs.raster.recolor import recolored_shape

_POLES = {"9": "North polar", "J": "South polar"}
_CHART_PIXEL = 150e-6  # Metres of paper.
_SMALLEST_SHOWN = 1.5  # A series is hidden once the map is this much smaller than its paper.

Extent = tuple[float, float, float, float]


class Layer(NamedTuple):
    """One mosaic as a GIS layer. `name` comes from its file name. The layer is hidden when the
    scale denominator exceeds `limit`, if there is one."""

    name: str
    title: str
    path: str
    marking: str
    crs: Crs
    extent: Extent
    color: Color
    limit: int | None


class Group(NamedTuple):
    title: str
    is_polar: bool
    layers: list[Layer]


class Legend(NamedTuple):
    """The tree of layers for a GIS. Groups and their layers run from the top down. Paths are
    relative, and all text is printable."""

    title: str
    marking: str
    groups: list[Group]
    footprints: str
    extent: Extent


def legend(
    paths: Mapping[MosaicPlan, str], footprints: str, marking: Marking, color: str
) -> Legend:
    """Arrange the mosaics into a legend. `paths` gives the path of one mosaic for each
    series and pole, `footprints` the path of the footprints, and `marking` the marking of
    all the footprints."""
    members: dict[tuple[str, bool], list[MosaicPlan]] = {}
    for plan in finest_first(paths):
        members.setdefault((_POLES.get(str(plan.family.zone), ""), is_imagery(plan)), []).append(
            plan
        )
    groups = []
    for (pole, imagery), plans in sorted(members.items()):
        # The coarsest is never hidden, unless it is imagery that charts would cover anyway.
        coarsest = 0 if imagery and (pole, False) in members else detail(plans[-1])
        layers = [
            _layer(
                plan, paths[plan], color, pole, None if detail(plan) == coarsest else _limit(plan)
            )
            for plan in plans
        ]
        title = f"{pole} {'imagery' if imagery else 'charts'}".strip().capitalize()
        groups.append(Group(title, bool(pole), layers))
    west, south, east, north = zip(*map(_degrees, paths), strict=True)
    extent = (min(west), min(south), max(east), max(north))
    return Legend(_marked("Library", marking), printable(marking.text), groups, footprints, extent)


def _layer(plan: MosaicPlan, path: str, color: str, pole: str, limit: int | None) -> Layer:
    family, info = plan.family, plan.info
    assert info.georef is not None and info.georef.crs is not None
    source = [f"{family.product} {family.series or ''}".strip(), pole.lower()]
    if family.product == "ECRG" and not is_imagery(plan):
        source.insert(1, f"{dots_per_inch(family.width)} dpi")
    words = [family.scale.text if family.scale else "", info.tags.get("SERIES_NAME", "")]
    title = " ".join([*filter(None, words), f"({', '.join(filter(None, source))})"])
    return Layer(
        printable(path.rpartition("/")[2].removesuffix(".tif")), _marked(title, plan.marking),
        path, printable(plan.marking.text), info.georef.crs, _extent(plan),
        recolored_shape(info.shape, color).color, limit,
    )  # fmt: skip


def _marked(title: str, marking: Marking) -> str:
    return printable(title if marking.is_plain else f"{title} - {marking.text}")


def _limit(plan: MosaicPlan) -> int:
    paper_scale = CIRCUMFERENCE / detail(plan) / _CHART_PIXEL
    return int(float(f"{_SMALLEST_SHOWN * paper_scale:.2g}"))


def _extent(plan: MosaicPlan) -> Extent:
    georef, shape = plan.info.georef, plan.info.shape
    assert georef is not None
    right = georef.left + shape.width * georef.pixel_width
    return georef.left, georef.top - shape.height * georef.pixel_height, right, georef.top


def _degrees(plan: MosaicPlan) -> Extent:
    if plan.spans_zones:
        return _extent(plan)
    return (-180, 75, 180, 90) if plan.family.zone == "9" else (-180, -90, 180, -75)
