"""Walks a list of frames in XML while holding only a few of its frame elements at a time."""

from collections.abc import Iterator
from functools import lru_cache
from typing import Any

from lxml import etree

from rpffs import limits
from rpffs.errors import FormatError

Element = etree._Element

_CHUNK = 32 * limits.KIB
_LONGEST_TAG = limits.MIB
_UNDECLARED_ENTITY = (26, 27)  # libxml2's error codes


@lru_cache(maxsize=512)
def plain_name(tag: str | bytes) -> str:
    """An element's or attribute's name in lower case, without its namespace."""
    return str(tag).rpartition("}")[2].lower()


def refusal(element: Element, cause: str) -> FormatError:
    return FormatError(f"line {element.sourceline}: {cause}")


class FrameStream:
    """Yields each complete `frame` element, then drops it. Afterwards `root` holds the rest."""

    root: Element

    def __init__(self, text: str, root_name: str) -> None:
        self._text = text
        self._root_name = root_name
        self._room = limits.XML_ELEMENTS

    def keep(self, element: Element) -> None:
        """Count a part of a frame that the caller keeps as it is."""
        self._room -= sum(1 + len(part.attrib) for part in element.iter())

    def __iter__(self) -> Iterator[Element]:
        depth = frame_depth = in_frame = frames = 0
        previous = None
        for events in self._events():
            for event, element in events:
                if event == "end":
                    if depth == frame_depth:
                        frame_depth = in_frame = 0
                        yield element
                        # The parser may still be appending to the text after this one.
                        _drop(previous)
                        previous = element
                    depth -= 1
                    continue
                depth += 1
                if depth > limits.XML_DEPTH:
                    raise refusal(element, f"elements nest past the limit of {limits.XML_DEPTH}")
                if frame_depth:
                    in_frame += 1
                elif depth == 1:
                    self._take_root(element)
                elif plain_name(element.tag) == "frame":
                    frame_depth = depth
                    frames += 1
                    if frames > limits.TOC_ENTRIES:
                        raise refusal(element, f"frames exceed the limit of {limits.TOC_ENTRIES:,}")
                else:
                    self._room -= 1 + len(element.attrib)
                if in_frame > self._room:
                    raise refusal(element, f"elements exceed the limit of {limits.XML_ELEMENTS:,}")
        _drop(previous)

    def _take_root(self, element: Element) -> None:
        if plain_name(element.tag) != self._root_name.lower():
            found = element.tag.rpartition("}")[2][:80]
            raise refusal(element, f"the root element is <{found}>, not <{self._root_name}>")
        self.root = element

    def _events(self) -> Iterator[list[tuple[str, Any]]]:
        parser: Any = etree.XMLPullParser(
            events=("start", "end"),
            encoding="utf-8",
            no_network=True,
            resolve_entities="internal",  # type: ignore[arg-type]  # The stubs predate lxml 5.
            remove_comments=True,
            remove_pis=True,
            collect_ids=False,
        )
        quiet = 0
        try:
            for at in range(0, len(self._text), _CHUNK):
                parser.feed(self._text[at : at + _CHUNK].encode())
                _raise_first_error(parser)
                events = list(parser.read_events())
                quiet = 0 if events else quiet + _CHUNK
                if quiet > _LONGEST_TAG:
                    line = self._text.count("\n", 0, at) + 1
                    raise FormatError(f"line {line}: a tag or text exceeds {_LONGEST_TAG:,} bytes")
                yield events
            parser.close()
        except etree.XMLSyntaxError as error:
            _raise_first_error(parser)
            raise FormatError(f"line {error.lineno or 1}: this is not XML: {error.msg}") from None
        yield list(parser.read_events())


def _raise_first_error(parser: Any) -> None:
    """lxml reports the last error, or goes on after some; the first one is the cause."""
    for error in parser.feed_error_log.filter_from_errors():
        cause = error.message.strip()[:200]
        if error.type in _UNDECLARED_ENTITY:
            cause += " as plain text (nested and external entities are refused); spell it out"
        elif "depth" in cause.lower():
            cause = f"elements nest past the limit of {limits.XML_DEPTH}"
        else:
            cause = f"malformed XML ({cause}); mend it or copy the file from the disc again"
        raise FormatError(f"line {error.line}: {cause}")


def _drop(frame: Element | None) -> None:
    if frame is not None and (parent := frame.getparent()) is not None:
        frame.clear()
        parent.remove(frame)
