"""A legend as a MapServer mapfile, which also serves as a WMS."""

from collections.abc import Iterator

from rpffs.raster.georef import WGS84, Crs
from rpffs.views.layers import Extent, Group, Layer, Legend

_SYSTEMS = (4326, 3857, 3413, 3031)  # Degrees, web Mercator, and one for each pole.
_UTM_NORTH, _UTM_SOUTH = 32601, 32701


def mapfile(legend: Legend) -> bytes:
    # MapServer draws the last layer on top.
    rasters = (
        line
        for group in reversed(legend.groups)
        for layer in reversed(group.layers)
        for line in _raster(group, layer)
    )
    metadata = _metadata(
        wms_title=legend.title, wms_accessconstraints=legend.marking,
        wms_srs=_systems(legend.extent), wms_enable_request="GetCapabilities GetMap",
    )  # fmt: skip
    lines = _block(
        "MAP", 'NAME "library"', _extent(legend.extent), "SIZE 1024 768",
        "UNITS DD", "RESOLUTION 96", "DEFRESOLUTION 96", 'IMAGETYPE "png"', *_projection(WGS84),
        *_block("WEB", *metadata), *rasters, *_footprints(legend),
    )  # fmt: skip
    return "".join(f"{line}\n" for line in lines).encode()


def _systems(extent: Extent) -> str:
    """The EPSG codes for the WMS. It answers only in the systems that it lists, so the library's
    UTM zones are added."""
    west, _, east, _ = extent
    zones = {zone % 60 for zone in range(int(west + 180) // 6, int(east + 180) // 6 + 1)}
    utm = sorted(first + zone for first in (_UTM_NORTH, _UTM_SOUTH) for zone in zones)
    return " ".join(f"EPSG:{code}" for code in (*_SYSTEMS, *utm))


def _raster(group: Group, layer: Layer) -> Iterator[str]:
    return _block(
        "LAYER",
        f"NAME {_quoted(layer.name)}",
        f"GROUP {_quoted(group.title.lower().replace(' ', '_'))}",
        "TYPE RASTER",
        "STATUS ON",
        f"DATA {_quoted(layer.path)}",
        # With an extent, MapServer 8 takes a view of the south pole to miss its layer.
        *([] if group.is_polar else [_extent(layer.extent)]),
        *([f"MAXSCALEDENOM {layer.limit}"] if layer.limit else []),
        *(["OFFSITE 0 0 0"] if layer.color == "rgb" else []),
        'PROCESSING "RESAMPLE=BILINEAR"',
        *_projection(layer.crs, is_past_180=not group.is_polar and layer.extent[2] > 180),
        *_metadata(wms_title=layer.title, wms_abstract=layer.marking, wms_group_title=group.title),
    )


def _footprints(legend: Legend) -> Iterator[str]:
    return _block(
        "LAYER", 'NAME "footprints"', "TYPE POLYGON", "STATUS OFF",
        f"DATA {_quoted(legend.footprints)}", *_projection(WGS84),
        *_metadata(wms_title="Frame footprints", wms_abstract=legend.marking),
        *_block("CLASS", *_block("STYLE", "OUTLINECOLOR 200 50 30")),
    )  # fmt: skip


def _extent(extent: Extent) -> str:
    return f"EXTENT {' '.join(map(str, extent))}"


def _projection(crs: Crs, *, is_past_180: bool = False) -> Iterator[str]:
    if is_past_180:
        return _block("PROJECTION", _quoted("+proj=longlat +datum=WGS84 +lon_wrap=180"))
    return _block("PROJECTION", _quoted("init=epsg:4326" if crs is WGS84 else str(crs.proj)))


def _metadata(**texts: str) -> Iterator[str]:
    return _block("METADATA", *(f"{_quoted(name)} {_quoted(text)}" for name, text in texts.items()))


def _block(keyword: str, *lines: str) -> Iterator[str]:
    yield keyword
    yield from (f"  {line}" for line in lines)
    yield "END"


def _quoted(text: str) -> str:
    return '"' + text.replace("\\", "\\\\").replace('"', '\\"') + '"'
