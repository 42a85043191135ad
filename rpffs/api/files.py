"""A read-only, seekable Python file object over one of the library's virtual files."""

import errno
import io
import os
from collections.abc import Callable
from typing import Any

from rpffs.views.base import View


class ViewFile(io.RawIOBase):
    def __init__(self, view: View, name: str, require_open: Callable[[], None]) -> None:
        self.name = name
        self.mode = "rb"
        self._view = view
        self._require_open = require_open
        self._position = 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        origins = {os.SEEK_SET: 0, os.SEEK_CUR: self._position, os.SEEK_END: self._view.size}
        if whence not in origins or origins[whence] + offset < 0:
            raise OSError(errno.EINVAL, os.strerror(errno.EINVAL))
        self._position = origins[whence] + offset
        return self._position

    def readinto(self, buffer: Any) -> int:
        target = memoryview(buffer).cast("B")
        data = self._take(len(target))
        target[: len(data)] = data
        return len(data)

    def readall(self) -> bytes:
        return bytes(self._take(self._view.size))

    def _take(self, length: int) -> bytes | memoryview:
        self._require_open()
        length = min(length, self._view.size - self._position)
        data = self._view.read(self._position, length) if length > 0 else b""
        self._position += len(data)
        return data
