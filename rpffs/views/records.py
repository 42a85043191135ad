"""Frames and TOCs as JSON-ready records. docs/reference/json.md promises their keys."""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import lru_cache
from typing import Any, NamedTuple

from rpffs.errors import FormatError, SourceError, blaming
from rpffs.formats.marking import Marking
from rpffs.formats.scale import Scale
from rpffs.formats.series import registered_series, series_scale
from rpffs.formats.toc import TocFrame, folder_paths
from rpffs.raster.base import RasterInfo
from rpffs.raster.georef import Georef
from rpffs.runtime.problems import Notice
from rpffs.sources.files import SourceFile
from rpffs.sources.folders import SourceFolder
from rpffs.sources.imagine import ImagineSource

SCHEMA_VERSION = 1

JsonObject = dict[str, Any]

_security = lru_cache(maxsize=256)(Marking.record)


@lru_cache(maxsize=256)
def scale_fields(scale: Scale | None, written: str = "") -> JsonObject:
    return {
        "scale": scale.text if scale else written or None,
        "scale_denominator": scale and scale.denominator,
        "resolution_metres": float(scale.metres) if scale and scale.metres else None,
    }


def position_fields(georef: Georef | None) -> JsonObject:
    """The transform is in GDAL's order."""
    if georef is None:
        return {"crs": None, "transform": None}
    crs, left, top, width, height, x_per_row, y_per_column = georef
    return {
        "crs": crs and (crs.proj or crs.esri_wkt),
        "transform": [left, width, x_per_row, top, y_per_column, -height],
    }


def image_fields(info: RasterInfo) -> JsonObject:
    shape = info.shape
    return {
        "width": shape.width,
        "height": shape.height,
        "bands": shape.bands,
        "pixel_type": shape.dtype,
        "overviews": shape.overviews,
        **position_fields(info.georef),
    }


def warning_records(notices: list[Notice]) -> list[str]:
    return [notice.message for notice in notices]


def frame_record(file: SourceFile) -> JsonObject:
    """All that a frame holds but its pixels."""
    frame = file.frame()
    header = frame.header
    notices = list(header.notices)
    series = registered_series().get(header.series or "")
    with blaming(file.label):
        dates, metadata = frame.dates(), frame.metadata(notices)
    return {
        "schema_version": SCHEMA_VERSION,
        "name": header.name,
        "product": header.product,
        "kind": header.kind,
        "series": header.series,
        "series_name": series and series.name,
        **scale_fields(header.scale),
        "zone": header.zone,
        "edition": header.edition,
        "is_patch": header.is_patch,
        "dpi": header.dpi,
        "width": header.shape.width,
        "height": header.shape.height,
        **position_fields(header.georef),
        "bounds": header.bounds,
        "security": header.marking.record(),
        "dates": dates,
        **metadata,
        "warnings": warning_records(notices),
    }


def imagine_record(source: ImagineSource) -> JsonObject:
    opened = source.open()
    with blaming(source.file.label):
        nodes = opened.metadata()
    return {
        "schema_version": SCHEMA_VERSION,
        "name": source.file.name,
        "product": "IMAGINE",
        **image_fields(opened.info),
        "tags": dict(opened.info.tags),
        "tree": nodes,
        "warnings": warning_records(list(opened.notices)),
    }


class Located(NamedTuple):
    """A frame that a TOC lists, with its folder and file name. `folder` is None if
    it is missing."""

    frame: TocFrame
    folder: SourceFolder | None
    stored_name: str


def locate_frames(top: SourceFolder, toc: SourceFile) -> Iterator[Located]:
    for frame in toc.toc().frames():
        found = None
        for path in folder_paths(frame.written_path):
            try:
                found = found or top.find(path, frame.name)
            except (FormatError, SourceError) as error:
                if error.is_transient:
                    raise
        yield Located(frame, *(found or (None, "")))


def with_imagery_told(frames: Iterable[Located]) -> Iterator[Located]:
    """Clear the product and bounds of ECRG frames that are imagery, so that their headers are used.

    A TOC.xml names no product, and may list imagery. One frame's header decides for its series.
    """
    is_imagery: dict[tuple[str | None, str], bool] = {}
    for frame, folder, stored_name in frames:
        series = (frame.series, frame.scale_text)
        if frame.listed.format == "ECRG" and folder and series not in is_imagery:
            try:
                scale = folder.file(stored_name).frame().header.scale
                is_imagery[series] = bool(scale and scale.metres)
            except (FormatError, SourceError) as error:
                if error.is_transient:
                    raise
        if is_imagery.get(series):
            frame = frame._replace(product="", bounds=None, is_disputed=True)
        yield Located(frame, folder, stored_name)


def toc_frame_record(located: Located, path: str | None) -> JsonObject:
    frame, folder, stored_name = located
    bounds, product = frame.bounds, frame.product
    scale = frame.listed.scale or (None if frame.scale_text else series_scale(frame.series))
    if frame.is_disputed and folder:
        with suppress(FormatError):
            header = folder.file(stored_name).frame().header
            bounds = header.bounds
            if frame.listed.format == "ECRG" and header.scale and header.scale.metres:
                product, scale = header.product, header.scale
    ours = {
        "name": frame.name,
        "path": path,
        "product": product or None,
        "series": frame.series,
        **scale_fields(scale, frame.scale_text),
        "zone": frame.zone,
        "bounds": bounds,
        "security": _security(frame.listed.marking),
    }
    if ours.keys().isdisjoint(frame.fields):
        return ours | frame.fields
    return ours | {f"xml:{key}" if key in ours else key: item for key, item in frame.fields.items()}
