"""A layer's coordinate system, from the format's own parameters, ESRI's text or the .aux.xml."""

import math
import re
from contextlib import suppress

from rpffs.errors import FormatError
from rpffs.formats.hfa.decode import decode_embedded
from rpffs.formats.hfa.esri import format_esri, parse_esri, registered_code
from rpffs.formats.hfa.geokeys import (
    GEOGRAPHIC_TYPE,
    PROJECTED_TYPE,
    WELL_KNOWN,
    geographic_code,
    geokeys,
)
from rpffs.formats.hfa.nodes import Node
from rpffs.formats.hfa.projections import GEOGRAPHIC, STATE_PLANE, UTM, read_datum, read_system
from rpffs.formats.hfa.sidecar import Sidecar
from rpffs.formats.hfa.system import InexpressibleError, System
from rpffs.raster.georef import USER_DEFINED, Crs
from rpffs.runtime.problems import Notice

_AXES = re.compile(r'(NORTH|EAST)\],\s*AXIS\["[^"]*",\s*(\w+)\](?:,\s*AUTHORITY\[[^]]*\])?\]$')
_SWAPPED = (("1", "NORTH", "EAST"), ("2", "EAST", "NORTH"))
_WGS84_UTM = {*range(32601, 32661), *range(32701, 32761)}


def read_crs(layer: Node, units: str, sidecar: Sidecar, notices: list[Notice]) -> Crs | None:
    try:
        return _choose(layer, units) or _from_sidecar(sidecar)
    except FormatError as error:
        message = f"the image keeps its grid but has no coordinate system: {error.cause}"
        notices.append(Notice("crs-unsupported", message, "warning"))
        return None


def _choose(layer: Node, units: str) -> Crs | None:
    """The coordinate system that the layer itself states.

    ESRI's text usually wins, since producers add it when the format's own parameters fall short.
    """
    node, text = layer.child("Projection"), _esri_text(layer)
    if node and node.read().text("proName").lower() in ("", "unknown"):
        node = None
    if not text:
        return _crs(read_system(node, units)) if node else None
    system = parse_esri(text)
    if node is None:
        return _crs(system, text)
    own = _standard_grid(node, units)
    if own and math.isclose(own.unit, system.unit) and geokeys(own) != geokeys(system):
        return _crs(own)
    return _crs(system._replace(datum=system.datum._replace(shift=read_datum(node).shift)), text)


def _from_sidecar(sidecar: Sidecar) -> Crs | None:
    text = sidecar.system_text
    if not text:
        return None
    registered = registered_code(text)
    if (axes := _AXES.search(text)) and (sidecar.axis_order[:1], *axes.groups()) in _SWAPPED:
        raise InexpressibleError("its .aux.xml gives latitude or northing first")
    if registered is None:
        return _crs(parse_esri(text))
    code, is_projected = registered
    with suppress(FormatError):
        # The text may be edited under its old code. Only a code that we know can be disproved.
        own = _crs(parse_esri(text))
        if own.proj != f"EPSG:{code}" and (own.proj or code in _WGS84_UTM):
            return own
    keys = (
        ((1024, 1), (PROJECTED_TYPE, code))
        if is_projected
        else ((1024, 2), (GEOGRAPHIC_TYPE, code))
    )
    return Crs(keys, proj=f"EPSG:{code}", esri_wkt=text if text.isprintable() else None)


def _standard_grid(node: Node, units: str) -> System | None:
    """The system in `node`, if it is geographic, UTM or State Plane on a well-known datum.

    The format's own parameters state those in full, so ESRI's text adds nothing.
    """
    if node.read().integer("proNumber") in (GEOGRAPHIC, UTM, STATE_PLANE):
        with suppress(InexpressibleError):
            system = read_system(node, units)
            if geographic_code(system.datum) in WELL_KNOWN:
                return system
    return None


def _esri_text(layer: Node) -> str:
    node = layer.child("ProjectionX")
    wrapper = node.read().record("projection") if node else None
    if wrapper is None or wrapper.text("type") != "PE_COORDSYS":
        return ""
    content = decode_embedded(wrapper)
    return content.text("coordSys") if content else ""


def _crs(system: System, esri_text: str | None = None) -> Crs:
    keys = geokeys(system)
    code = dict(keys)[GEOGRAPHIC_TYPE if system.projection is None else PROJECTED_TYPE]
    if esri_text is None:
        esri_text = format_esri(system)
    elif not esri_text.isprintable():
        esri_text = None
    return Crs(
        keys,
        proj=None if code == USER_DEFINED else f"EPSG:{code}",
        esri_wkt=esri_text,
    )
