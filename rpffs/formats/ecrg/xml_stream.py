"""Walks a list of frames in XML while holding only a few of its frame elements at a time."""

import re
from collections.abc import Iterator
from functools import lru_cache
from itertools import product
from typing import Any

from lxml import etree

from rpffs import limits
from rpffs.errors import FormatError

Element = etree._Element

_CHUNK = 32 * limits.KIB
_CHUNKS_PER_CENSUS = 32
# In `xml_text`'s result, whose entities hold no "<", only comments can come before the root.
_ROOT = re.compile(
    r"(?>(?:[^<]++|<!--.*?-->|<\?.*?\?>|<!(?!--))*)(?:<(?:[\w.-]++:)?([\w.-]++)(?=[\s/>]))?",
    re.DOTALL,
)
_FRAME_TAGS = ["{*}" + "".join(letters) for letters in product(*zip("frame", "FRAME", strict=True))]
TOO_DEEP = f"elements nest past the limit of {limits.XML_DEPTH}"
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
        self._root_tag = _root_tag(text, root_name)
        self._kept = 0
        self._namespaces: set[tuple[str, str]] = set()

    def keep(self, element: Element) -> None:
        """Count an element that the caller keeps in memory towards the limit on elements."""
        self._kept += sum(1 + len(part.attrib) for part in element.iter())

    def __iter__(self) -> Iterator[Element]:
        open_frames = frames = 0
        previous = None
        for chunk, events in enumerate(self._events(), 1):
            for event, element in events:
                if event == "start-ns":
                    self._declare(element)
                    continue
                if plain_name(element.tag) != "frame":
                    self.root = element.getroottree().getroot()
                    continue
                open_frames += 1 if event == "start" else -1
                if open_frames:
                    continue
                frames += 1
                if frames > limits.TOC_ENTRIES:
                    raise refusal(element, f"frames exceed the limit of {limits.TOC_ENTRIES:,}")
                yield element
                # The parser may still be appending to the text after this one.
                _drop(previous)
                previous = element
            if chunk % _CHUNKS_PER_CENSUS == 0 and hasattr(self, "root"):
                self._check_size()
        _drop(previous)
        if not hasattr(self, "root"):
            raise FormatError("the root element is unknown; check that this is the right file")
        self._check_size()

    def _declare(self, namespace: tuple[str, str]) -> None:
        """Limit the total size of the namespaces, since lxml repeats them for each element."""
        if namespace not in self._namespaces:
            self._namespaces.add(namespace)
            if (
                sum(len(f"{name}={uri}") for name, uri in self._namespaces)
                > limits.XML_INHERITED_BYTES
            ):
                raise FormatError(
                    f"namespaces exceed the limit of {limits.XML_INHERITED_BYTES:,} characters; "
                    "delete them"
                )

    def _check_size(self) -> None:
        held: Any = self.root.xpath("count(descendant::*) + count(descendant::*/@*)")
        if held + self._kept > limits.XML_ELEMENTS:
            raise FormatError(f"elements exceed the limit of {limits.XML_ELEMENTS:,}")

    def _events(self) -> Iterator[list[tuple[str, Any]]]:
        # Events for every element would take most of the time.
        parser: Any = etree.XMLPullParser(
            events=("start", "end", "start-ns"),
            tag=[self._root_tag, *_FRAME_TAGS],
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
                chunk = self._text[at : at + _CHUNK]
                quiet = 0 if "<" in chunk else quiet + _CHUNK
                if quiet >= limits.XML_TAG_BYTES:
                    line = self._text.count("\n", 0, at) + 1
                    cause = f"a tag or text exceeds {limits.XML_TAG_BYTES:,} bytes"
                    raise FormatError(f"line {line}: {cause}")
                parser.feed(chunk.encode())
                _raise_first_error(parser)
                yield list(parser.read_events())
            parser.close()
        except etree.XMLSyntaxError as error:
            _raise_first_error(parser)
            raise FormatError(f"line {error.lineno or 1}: this is not XML: {error.msg}") from None
        yield list(parser.read_events())


def _root_tag(text: str, expected: str) -> str:
    """The root's name as this file spells it, in any namespace."""
    match = _ROOT.match(text, 0, 2 * limits.XML_PROLOG_BYTES)
    name = match and match[1]
    if name and name.lower() == expected.lower():
        return "{*}" + name
    line = text.count("\n", 0, match.end() if match else 0) + 1
    cause = f"is <{name[:80]}>, not" if name else "is missing or comes too late; it should be"
    raise FormatError(f"line {line}: the root element {cause} <{expected}>")


def _raise_first_error(parser: Any) -> None:
    """Raise the parser's first error, if any, since that is the cause.

    Left alone, lxml reports the last error, and carries on after some.
    """
    for error in parser.feed_error_log.filter_from_errors():
        cause = error.message.strip()[:200]
        if error.type in _UNDECLARED_ENTITY:
            cause += " as plain text (nested and external entities are refused); spell it out"
        elif "depth" in cause.lower():
            cause = TOO_DEEP
        else:
            cause = f"malformed XML ({cause}); mend it or copy the file from the disc again"
        raise FormatError(f"line {error.line}: {cause}")


def _drop(frame: Element | None) -> None:
    if frame is not None and (parent := frame.getparent()) is not None:
        frame.clear()
        parent.remove(frame)
