"""ECRG's two lists of frames: TOC.xml and the currency file (MIL-PRF-32283, C.2.3).

Importing this loads lxml.
"""

from dataclasses import dataclass
from typing import Any

from rpffs.formats.ecrg.xml_frames import FrameReader, ListedFrame, Marking, marking, text_of
from rpffs.formats.ecrg.xml_stream import Element, FrameStream, plain_name, refusal
from rpffs.formats.ecrg.xml_text import xml_text
from rpffs.formats.ecrg.xml_values import Notices, attributes, element_value
from rpffs.formats.scale import Scale, parse_scale
from rpffs.runtime.problems import Notice

__all__ = ["FrameList", "ListedFrame", "parse_currency", "parse_toc"]

# toc.json sets these beside the document's own keys.
_RESERVED_KEYS = ("frames", "security", "format", "warnings", "schema_version")
_REQUIRED_IN_BOTH = frozenset(("frame_chart_type", "frame_zone"))


@dataclass(frozen=True, slots=True)
class FrameList:
    """A parsed TOC.xml or currency file. `document` is all but its frames, ready for JSON."""

    document: dict[str, Any]
    security: Marking
    series_scales: dict[str, Scale]
    notices: tuple[Notice, ...]
    frames: list[ListedFrame]


def parse_toc(data: bytes) -> FrameList:
    return _parse(data, "Table_of_Contents", _REQUIRED_IN_BOTH | {"frame_path", "source_list"})


def parse_currency(data: bytes) -> FrameList:
    return _parse(data, "Frame_Currency_List", _REQUIRED_IN_BOTH)


def _parse(data: bytes, root_name: str, required: frozenset[str]) -> FrameList:
    text, encoding_notices = xml_text(data)
    notices = Notices()
    stream = FrameStream(text, root_name)
    frames = FrameReader(stream, required, notices).read_all()
    document = _document(stream.root, notices)
    series_scales = _series_scales(stream.root, notices)
    return FrameList(
        document,
        _security(stream.root),
        series_scales,
        (*encoding_notices, *notices.by_subject.values()),
        frames,
    )


def _document(root: Element, notices: Notices) -> dict[str, Any]:
    document = element_value(root, notices)
    if not isinstance(document, dict):
        return {"text": document} if document else {}
    for key in _RESERVED_KEYS:
        if key in document:
            # Names have lost their namespace prefixes, so the new key cannot collide.
            document[f"xml:{key}"] = document.pop(key)
    return document


def _named(root: Element, name: str) -> list[Element]:
    return [element for element in root.iter() if plain_name(element.tag) == name]


def _security(root: Element) -> Marking:
    found = ("", "", "")
    for element in _named(root, "security"):
        this = marking(element)[0]
        if any(found) and any(this) and this != found:
            raise refusal(element, "the file has two different markings; delete the wrong one")
        found = this if any(this) else found
    return found


def _series_scales(root: Element, notices: Notices) -> dict[str, Scale]:
    scales: dict[str, Scale | None] = {}
    for extension in _named(root, "extension"):
        children = {plain_name(child.tag): text_of(child) for child in extension}
        code = (attributes(extension).get("code") or children.get("chart_code", "")).upper()
        scale = parse_scale(children.get("chart_scale", ""))
        if code and scale and scales.setdefault(code, scale) != scale:
            scales[code] = None
            message = f"series {code[:80]} is given two scales, so neither is used"
            notices.add("xml-series-conflict", code, extension, message, "warning")
    return {code: scale for code, scale in scales.items() if scale}
