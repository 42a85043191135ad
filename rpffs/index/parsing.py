"""The job that makes records from the first and last bytes of frames, in or out of a worker."""

from collections.abc import Iterator, Sequence

from rpffs.errors import FormatError
from rpffs.formats.binary import HeadBlob
from rpffs.formats.detect import is_frame, open_frame
from rpffs.formats.frame import Setting
from rpffs.index.record_json import to_reply
from rpffs.index.records import Record, record_of

Wanted = tuple[Setting, int, int, bool]
"""A file's setting, size and digest, and whether a TOC lists it."""


class _ElsewhereError(Exception):
    """The header reaches into the middle of the file."""


class _Ends:
    def __init__(self, size: int, head: bytes, tail: bytes) -> None:
        self.size = size
        self._head = head
        self._tail = tail

    def read(self, offset: int, length: int) -> bytes:
        end, tail_start = min(offset + length, self.size), self.size - len(self._tail)
        if end <= len(self._head) or offset >= end:
            return self._head[offset:end]
        if offset >= tail_start:
            return self._tail[offset - tail_start : end - tail_start]
        raise _ElsewhereError


def parse_headers(ends: Sequence[bytes], wanted: Sequence[Wanted]) -> Iterator[bytes]:
    """Yield one reply with a record for each file. `ends` alternates the files' heads and tails.

    A file that is damaged, is not a frame or needs more of its bytes gets None instead.
    """
    yield to_reply([*map(_parse, ends[0::2], ends[1::2], wanted)])


def _parse(head: bytes, tail: bytes, wanted: Wanted) -> Record | None:
    setting, size, digest, is_listed = wanted
    try:
        blob = _Ends(size, head, tail)
        start = HeadBlob(blob)
        if is_listed or is_frame(start):
            return record_of(open_frame(blob, setting, start), setting.file_name.upper(), digest)
    except (FormatError, _ElsewhereError):
        pass
    return None
