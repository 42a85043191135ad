"""What an `.aux.xml` file, as GDAL and ArcGIS write it, says of the image beside it."""

from typing import NamedTuple

from lxml import etree

from rpffs import limits
from rpffs.errors import Error, FormatError
from rpffs.media.base import Blob
from rpffs.raster.georef import Georef
from rpffs.runtime.problems import Notice

_IDENTITY = Georef(None, 0, 0, 1, -1)


class Sidecar(NamedTuple):
    grid: Georef | None = None
    system_text: str = ""
    axis_order: str = ""
    has_control_points: bool = False
    nodata: tuple[tuple[int, float], ...] = ()
    """Pairs of band number, counted from 1, and no-data value."""


def is_identity(grid: Georef) -> bool:
    """Whether the grid is the identity, which is how GDAL says that there is no position."""
    return grid[1:] == _IDENTITY[1:]


def read_sidecar(blob: Blob | None, notices: list[Notice]) -> Sidecar:
    try:
        return _parse(blob) if blob and blob.size else Sidecar()
    except (FormatError, ValueError, etree.XMLSyntaxError) as error:
        cause = error.cause if isinstance(error, Error) else str(error)[:200]
        message = f"its .aux.xml is left out ({cause}); mend or remove that"
        notices.append(Notice("sidecar-unreadable", message, "warning"))
        return Sidecar()


def _parse(blob: Blob) -> Sidecar:
    if blob.size > limits.AUX_XML_BYTES:
        raise FormatError(f"it is past the limit of {limits.AUX_XML_BYTES:,} bytes")
    parser = etree.XMLParser(resolve_entities=False, no_network=True)
    root = etree.fromstring(blob.read(0, blob.size), parser)
    grid = None
    if text := root.findtext("GeoTransform"):
        left, width, x_per_row, top, y_per_column, down = map(float, text.split(","))
        grid = Georef(None, left, top, width, -down, x_per_row, y_per_column)
    system = root.find("SRS")
    esri_text = root.findtext(".//GeodataXform/SpatialReference/WKT")
    return Sidecar(
        None if grid and is_identity(grid) else grid,
        (root.findtext("SRS") or esri_text or "").strip(),
        "" if system is None else system.get("dataAxisToSRSAxisMapping", ""),
        any(root.find(path) is not None for path in ("GCPList/GCP", ".//SourceGCPs")),
        tuple(
            (int(band.get("band", "")), float(value))
            for band in root.findall("PAMRasterBand")
            if (value := band.findtext("NoDataValue"))
        ),
    )
