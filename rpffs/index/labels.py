"""The label at the start of a cache entry, which gives its marking and the frames it came from.

It holds the length of its text and the number of its tags, in four bytes each. The text follows, as
deflated JSON, and then the tags, in eight bytes each. All numbers are little-endian.
"""

import json
import struct
import zlib
from collections.abc import Callable, Sequence
from typing import NamedTuple

from rpffs.formats.marking import Marking

_COUNTS = struct.Struct("<II")
_TAG_BYTES = 8
_LONGEST = 16 << 20


class Label(NamedTuple):
    marking: Marking
    """The highest marking among the entry's frames."""
    volumes: Sequence[str] = ()
    """The real paths of the volumes that hold the entry's frames."""
    tags: Sequence[int] = ()
    """Numbers that identify the entry's frames, from `caches.tags_of`."""

    def packed(self) -> bytes:
        text = zlib.compress(json.dumps([*self.marking, self.volumes]).encode(), 1)
        tags = struct.pack(f"<{len(self.tags)}Q", *self.tags)
        return _COUNTS.pack(len(text), len(self.tags)) + text + tags


def read_label(read: Callable[[int], bytes]) -> Label | None:
    """Parse a label, or return None if it is damaged. `read(n)` gives the entry's next n bytes."""
    try:
        length, count = _COUNTS.unpack(read(_COUNTS.size))
        if length + count * _TAG_BYTES > _LONGEST:
            return None
        inflater = zlib.decompressobj()
        classification, details, volumes = json.loads(inflater.decompress(read(length), _LONGEST))
        pairs = tuple((name, value) for name, value in details)
        texts = [classification, *volumes, *(text for pair in pairs for text in pair)]
        tags = struct.unpack(f"<{count}Q", read(count * _TAG_BYTES))
    except (struct.error, zlib.error, ValueError, TypeError, RecursionError):
        return None
    if not (inflater.eof and all(isinstance(text, str) for text in texts)):
        return None
    return Label(Marking(classification, pairs), volumes, tags)


def after_label(content: memoryview) -> memoryview:
    """The payload, which is empty if the label does not fit in the entry."""
    if len(content) < _COUNTS.size:
        return content[:0]
    length, count = _COUNTS.unpack_from(content)
    return content[_COUNTS.size + length + count * _TAG_BYTES :]
