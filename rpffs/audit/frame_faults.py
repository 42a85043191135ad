"""What is wrong with one frame, as far as its headers and metadata show."""

from collections.abc import Iterator
from typing import Any

from rpffs.formats.detect import RPF_PRODUCTS
from rpffs.formats.frame import FrameHeader
from rpffs.formats.series import registered_series
from rpffs.index.editions import OFF_GRID
from rpffs.raster.arc import RPF_SIDE
from rpffs.runtime.problems import Notice
from rpffs.sources.files import SourceFile


def frame_notices(file: SourceFile) -> list[Notice]:
    frame = file.read_frame()
    notices = list(frame.header.notices)
    metadata = frame.metadata(notices)
    notices += _marking_notices(metadata)
    if frame.header.kind == "frame":
        notices += _departures(frame.header, file)
    return notices


def _marking_notices(metadata: dict[str, Any]) -> Iterator[Notice]:
    nitf = metadata["nitf"] or {}
    parts = (nitf, nitf.get("image"), metadata.get("header"), *metadata.get("texts", ()))
    letters = {part["security"]["classification"] for part in parts if part} - {None}
    if len(letters) > 1:
        message = f"its headers differ in classification ({', '.join(sorted(letters))})"
        yield Notice("marking-mismatch", f"{message}; ask its producer which holds", "warning")


def _departures(header: FrameHeader, file: SourceFile) -> Iterator[Notice]:
    width, height = header.shape.width, header.shape.height
    if header.product in RPF_PRODUCTS and (width, height) != (RPF_SIDE, RPF_SIDE):
        message = f"it is {width:,} x {height:,} pixels, and the standard asks for 1,536 a side"
        yield Notice("frame-size", message, "warning")
    if header.placement is None:
        yield OFF_GRID
    if header.name != file.key:
        yield Notice("renamed", f"its headers call it {header.name}")
    is_defined_by_toc = file.listed and file.listed.format == "ECRG" and file.listed.scale
    if header.series and header.series not in registered_series() and not is_defined_by_toc:
        yield Notice("unknown-series", f"its series {header.series} is not a registered one")
