"""Lets an open frame outlast a backup's hard links or a wider mode, which move its change time."""

from collections.abc import Callable, Sequence
from typing import TypeVar

from rpffs.errors import SourceChangedError
from rpffs.media.base import Blob, read_parts, verify

Result = TypeVar("Result")


class LastingBlob:
    def __init__(self, blob: Blob, successor: Callable[[], Blob | None]) -> None:
        """`successor` gives the file as it is now, if that is still the same frame."""
        self.size = blob.size
        self._blob = blob
        self._successor = successor

    def read(self, offset: int, length: int) -> bytes:
        return self._using(lambda blob: blob.read(offset, length))

    def read_many(self, ranges: Sequence[tuple[int, int]]) -> list[bytes]:
        return self._using(lambda blob: read_parts(blob, ranges))

    def verify(self) -> None:
        self._using(verify)

    def _using(self, work: Callable[[Blob], Result]) -> Result:
        try:
            return work(self._blob)
        except SourceChangedError:
            if (blob := self._successor()) is None:
                raise
        self._blob = blob
        return work(blob)
