"""Turns the frame elements of TOC.xml and the currency file into compact records."""

from collections import Counter
from typing import Any, NamedTuple

from lxml import etree

from rpffs import limits
from rpffs.formats.ecrg.xml_stream import Element, FrameStream, plain_name, refusal
from rpffs.formats.ecrg.xml_values import Notices, attributes, element_value, parse_integer
from rpffs.formats.scale import Scale, parse_scale
from rpffs.raster.arc import SOUTH_ZONES

# Classification, country or international code, release marking.
Marking = tuple[str, str, str]

_SOUTH_BY_NUMBER = {str(number): zone for number, zone in enumerate(SOUTH_ZONES, 10)}
_TEXTS = frozenset(("frame_path", "frame_version", "frame_chart_type", "frame_zone"))
_MOST_REMEMBERED_BODIES = 4096
_MARKING_PLACES = {
    "classification": 0,
    "country_code": 1,
    "international_code": 1,
    "release_marking": 2,
}


class ListedFrame(NamedTuple):
    """A frame as the XML lists it.

    Absent text is the empty string. Frames share `extra` and its values, so do not change them.
    """

    name: str
    frame_path: str
    scale_text: str
    scale: Scale | None
    version: int | None
    chart_type: str
    zone: str
    security: Marking | None
    product_title: str
    disc: str
    sources: tuple[str, ...]
    extra: dict[str, Any] | None


class _Place(NamedTuple):
    """What a frame's ancestors say about it."""

    scale_text: str = ""
    scale: Scale | None = None
    product_title: str = ""
    disc: str = ""
    frame_list: Element | None = None


class _Body(NamedTuple):
    """The values of a frame's standard children, and whatever those values do not cover."""

    found: dict[str, Any]
    extra: dict[str, Any]


def marking(security: Element) -> tuple[Marking, bool]:
    """The marking in a `security` element, and whether it captures all that the element says."""
    parts = ["", "", ""]
    complete = not security.keys()
    for child in security:
        place = _MARKING_PLACES.get(plain_name(child.tag))
        text = text_of(child)
        if place is None or len(child) or (parts[place] and parts[place] != text):
            complete = False
        if place == 0 and parts[0] and text and parts[0] != text:
            raise refusal(child, "one marking has two classifications; delete the wrong one")
        if place == 2 and parts[2] and text not in ("", parts[2]):
            parts[2] += f", {text}"  # No caveat may be dropped.
        elif place is not None:
            parts[place] = parts[place] or text
    # A bare <security>S</security> must not pass for unmarked.
    return (parts[0] or text_of(security), parts[1], parts[2]), complete


def text_of(element: Element) -> str:
    return (element.text or "").strip()


class FrameReader:
    def __init__(self, stream: FrameStream, required: frozenset[str], notices: Notices) -> None:
        self._stream = stream
        self._required = required
        self._notices = notices
        self._shared: dict[Any, Any] = {}
        self._extras: dict[bytes, Any] = {}
        self._bodies: dict[bytes, _Body] = {}
        self._places: dict[Element | None, _Place] = {None: _Place()}

    def read_all(self) -> list[ListedFrame]:
        frames = []
        counts: Counter[Element | None] = Counter()
        for element in self._stream:
            place = self._place_in(element.getparent())
            counts[place.frame_list] += 1
            if frame := self._frame(element, place):
                frames.append(frame)
        for frame_list, count in counts.items():
            if frame_list is not None:
                self._check_count(frame_list, count)
        return frames

    def _place_in(self, parent: Element | None) -> _Place:
        if parent is not None and parent not in self._places:
            self._places[parent] = _narrowed(self._place_in(parent.getparent()), parent)
        return self._places[parent]

    def _frame(self, element: Element, place: _Place) -> ListedFrame | None:
        others: dict[str, Any] = attributes(element)
        name = others.pop("name", "")
        if not name:
            message = "a frame has no name attribute, so it is left out"
            self._notices.add("xml-unnamed-frame", "", element, message, "warning")
            return None
        found, extra = self._body(element, name)
        if others:
            self._stream.keep(element)
            extra = others | {k: [others[k], v] if k in others else v for k, v in extra.items()}
        return ListedFrame(
            name.upper(),
            found.get("frame_path", ""),
            place.scale_text,
            place.scale,
            found.get("frame_version"),
            found.get("frame_chart_type", ""),
            found.get("frame_zone", ""),
            found.get("security"),
            place.product_title,
            place.disc,
            found.get("source_list", ()),
            extra or None,
        )

    def _body(self, frame: Element, name: str) -> _Body:
        # Neighbouring frames mostly differ in name alone, and serialising is cheaper than walking.
        key = etree.tostring(frame, with_tail=False).partition(b">")[2]
        if key not in self._bodies:
            if len(self._bodies) == _MOST_REMEMBERED_BODIES:
                self._bodies.clear()
            body = self._bodies[key] = self._children(frame)
            for lacking in sorted(self._required - body.found.keys()):
                message = f"frame {name[:80]} lacks <{lacking}>, and others may too"
                self._notices.add("xml-missing-element", lacking, frame, message, "note")
        return self._bodies[key]

    def _children(self, frame: Element) -> _Body:
        found: dict[str, Any] = {}
        extra: dict[str, list[Any]] = {}
        for child in frame:
            name = plain_name(child.tag)
            value: Any
            if name in _TEXTS:
                value, complete = self._text(name, child)
            elif name == "source_list":
                value, complete = _sources(child)
            elif name == "security":
                value, complete = marking(child)
            else:
                value, complete = None, False
            if value is not None:
                if name in found and found[name] != value:
                    raise refusal(child, f"a frame has two different <{name}>; delete one")
                found[name] = self._shared.setdefault(value, value)
            if not complete:
                extra.setdefault(name, []).append(self._extra(child))
        single = {k: v[0] for k, v in extra.items() if len(v) == 1 and k != "located_on_product"}
        return _Body(found, extra | single)

    def _text(self, name: str, child: Element) -> tuple[str | int | None, bool]:
        text = text_of(child)
        complete = not len(child) and not child.keys()
        if name == "frame_path":
            return text, complete
        if name == "frame_version":
            version = parse_integer(text)
            return version, complete and (version is not None or not text)
        if name == "frame_zone":
            text = text.lstrip("0") or text
            text = _SOUTH_BY_NUMBER.get(text, text)
        return text.upper(), complete

    def _extra(self, child: Element) -> Any:
        key = etree.tostring(child, with_tail=False)
        if key not in self._extras:
            self._stream.keep(child)
            self._extras[key] = element_value(child, self._notices)
        return self._extras[key]

    def _check_count(self, frame_list: Element, count: int) -> None:
        stated = parse_integer(attributes(frame_list).get("number_of_frames", ""))
        if stated not in (None, count):
            message = f"number_of_frames is {stated:,}, but the list holds {count:,}"
            self._notices.add("xml-frame-count", message, frame_list, message, "note")


def _sources(source_list: Element) -> tuple[tuple[str, ...], bool]:
    children = [child for child in source_list if plain_name(child.tag) == "source"]
    complete = (
        len(children) == len(source_list)
        and not any(len(child) or child.keys() for child in children)
        and all(plain_name(key) == "number_of_sources" for key in source_list.attrib)
    )
    return tuple(map(text_of, children)), complete


def _narrowed(place: _Place, element: Element) -> _Place:
    """`place`, with the scale, product, disc or frame list that an ancestor element adds.

    If elements of one name are nested, the outermost that gives a value wins.
    """
    name = plain_name(element.tag)
    if name == "scale" and not place.scale_text:
        size = _inherited(element, "size")
        return place._replace(scale_text=size, scale=parse_scale(size))
    if name == "product" and not place.product_title:
        return place._replace(product_title=_inherited(element, "product_title"))
    if name == "disc" and not place.disc:
        return place._replace(disc=_inherited(element, "id"))
    if name == "frame_list" and place.frame_list is None:
        return place._replace(frame_list=element)
    return place


def _inherited(element: Element, key: str) -> str:
    text = attributes(element).get(key, "")
    if len(text) > limits.XML_INHERITED_BYTES:
        cause = f"{key} exceeds the limit of {limits.XML_INHERITED_BYTES:,} characters; shorten it"
        raise refusal(element, cause)
    return text
