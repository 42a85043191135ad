"""The JPEG 2000 jobs. Only workers import this, so that a crash in the codec costs one frame."""

import ctypes
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, suppress
from ctypes import c_int32, c_uint64, c_void_p
from functools import cache
from typing import Any

import numpy as np
from glymur.lib import openjp2
from numpy.ctypeslib import as_array

from rpffs.errors import SEE_DOCTOR, SetupError
from rpffs.formats.binary import damaged
from rpffs.raster.base import Pixels, Window
from rpffs.raster.tiles import TILE, tiles_under
from rpffs.runtime.allocator import LIBRARY_BYTES, require_memory
from rpffs.runtime.foreign import declare

# OpenJPEG decodes on after these, and gives a blurred or garbled picture.
_GRAVE_WARNINGS = ("EPH", "too long", "too short", "runcated", "Not enough", "Malformed")
_Handler = ctypes.CFUNCTYPE(None, ctypes.c_char_p, ctypes.c_void_p)
_Read = ctypes.CFUNCTYPE(ctypes.c_ssize_t, ctypes.c_void_p, ctypes.c_size_t, ctypes.c_void_p)
_Skip = ctypes.CFUNCTYPE(ctypes.c_int64, ctypes.c_int64, ctypes.c_void_p)
_Seek = ctypes.CFUNCTYPE(ctypes.c_int32, ctypes.c_int64, ctypes.c_void_p)
_complaints: list[str] = []


def _on_error(message: bytes, _: object) -> None:
    _complaints.append(message.decode(errors="replace").strip())


def _on_warning(message: bytes, _: object) -> None:
    if any(sign.encode() in message for sign in _GRAVE_WARNINGS):
        _on_error(message, None)


_ERROR_HANDLER, _WARNING_HANDLER = _Handler(_on_error), _Handler(_on_warning)


@cache
def _function(name: str, restype: Any, *argtypes: Any) -> Callable[..., Any]:
    """Declare an OpenJPEG function that glymur does not bind."""
    return declare(openjp2.OPENJP2, name, restype, *argtypes)


class _Stream:
    """Feeds OpenJPEG from memory, as a worker can open no file."""

    def __init__(self, data: bytes) -> None:
        self._data = data
        self._start = ctypes.cast(ctypes.c_char_p(data), ctypes.c_void_p).value or 0
        self._position = 0
        self._callbacks = {
            "read": _Read(self._read), "skip": _Skip(self._skip), "seek": _Seek(self._seek),
        }  # fmt: skip
        self.pointer: int = _function("opj_stream_default_create", c_void_p, c_int32)(1)
        if not self.pointer:
            raise MemoryError
        for name, callback in self._callbacks.items():
            install = _function(f"opj_stream_set_{name}_function", None, c_void_p, type(callback))
            install(self.pointer, callback)
        set_length = _function("opj_stream_set_user_data_length", None, c_void_p, c_uint64)
        set_length(self.pointer, len(data))

    def _read(self, buffer: int, length: int, _: object) -> int:
        count = min(length, len(self._data) - self._position)
        if count <= 0:
            return -1
        ctypes.memmove(buffer, self._start + self._position, count)
        self._position += count
        return count

    def _skip(self, count: int, _: object) -> int:
        return count if self._seek(self._position + count, None) else -1

    def _seek(self, position: int, _: object) -> bool:
        if is_inside := 0 <= position <= len(self._data):
            self._position = position
        return is_inside

    def close(self) -> None:
        openjp2.stream_destroy(self.pointer)
        self._callbacks.clear()  # They refer to this object, and so to the codestream.


class Codec:
    """glymur's bindings, without its array interface, which copies the picture twice."""

    def __init__(self, codestream: bytes, level: int, threads: int) -> None:
        self.setup = (level, threads)
        with ExitStack() as stack:
            stream = _Stream(codestream)
            stack.callback(stream.close)
            self._stream = stream.pointer
            self._codec = openjp2.create_decompress(openjp2.CODEC_J2K)
            if not self._codec:
                raise MemoryError
            stack.callback(openjp2.destroy_codec, self._codec)
            openjp2.set_error_handler(self._codec, _ERROR_HANDLER)
            openjp2.set_warning_handler(self._codec, _WARNING_HANDLER)
            parameters = openjp2.set_default_decoder_parameters()
            parameters.cp_reduce = level
            openjp2.setup_decoder(self._codec, parameters)
            if threads > 1 and openjp2.has_thread_support():
                with suppress(openjp2.OpenJPEGLibraryError):  # It then decodes without them.
                    openjp2.codec_set_threads(self._codec, threads)
            self._image = openjp2.read_header(self._stream, self._codec)
            stack.callback(openjp2.image_destroy, self._image)
            self._size = (self._image.contents.x1, self._image.contents.y1)
            self.close = stack.pop_all().close

    def decode(self, window: Window) -> list[Pixels]:
        """Decode a window into one array per band. The arrays are valid until the next call."""
        level, _ = self.setup
        right = min((window.x + window.width) << level, self._size[0])
        bottom = min((window.y + window.height) << level, self._size[1])
        openjp2.set_decode_area(
            self._codec, self._image, window.x << level, window.y << level, right, bottom
        )
        openjp2.decode(self._codec, self._stream, self._image)
        planes: list[Any] = self._image.contents.comps[: self._image.contents.numcomps]
        size = (window.height, window.width)
        if _complaints or any((plane.h, plane.w) != size or not plane.data for plane in planes):
            raise openjp2.OpenJPEGLibraryError
        return [as_array(plane.data, size) for plane in planes]


class _Held:
    """The last codestream, and perhaps its codec, which makes a second window cheap."""

    def __init__(self) -> None:
        self._codestream = b""
        self._codec: Codec | None = None

    def replace(self, codestream: bytes) -> None:
        self.drop_codec()
        self._codestream = codestream

    def decode(self, window: Window, level: int, threads: int) -> list[Pixels]:
        _complaints.clear()
        if self._codec and self._codec.setup != (level, threads):
            self.drop_codec()
        try:
            self._codec = self._codec or Codec(self._codestream, level, threads)
            return self._codec.decode(window)
        except openjp2.OpenJPEGLibraryError:
            self.drop_codec()
        complaint = _complaints[0] if _complaints else "no reason given"
        raise damaged(f"OpenJPEG cannot decode it ({complaint})")

    def drop_codec(self) -> None:
        if self._codec:
            self._codec.close()
            self._codec = None


_held = _Held()
rest = _held.drop_codec


def require_codec(_: Sequence[bytes]) -> list[bytes]:
    if tuple(map(int, openjp2.version().split("."))) < (2, 3):  # 0.0.0 if there is none.
        require_memory(LIBRARY_BYTES)
        raise SetupError(
            f"OpenJPEG 2.3 or later is missing; install the package libopenjp2-7{SEE_DOCTOR}"
        )
    return []


def reserve(_: Sequence[bytes], size: int) -> list[bytes]:
    """Raises MemoryError unless a decode could have that many bytes."""
    _held.drop_codec()
    require_memory(size)
    return []


def decode(
    parts: Sequence[bytes], window: Window, level: int, threads: int, keep_codec: bool
) -> Iterator[bytes]:
    """Decode the window, and yield its tiles row by row.

    `parts` holds the codestream. If it is empty, the last codestream is used again.
    """
    require_codec(())
    if parts:
        _held.replace(parts[0])
    planes = _held.decode(window, level, threads)
    for column, row in tiles_under(window):
        part = window.overlap(Window(column * TILE, row * TILE, TILE, TILE))
        assert part is not None
        tile = np.empty((part.height, part.width, len(planes)), np.uint8)
        for band, plane in enumerate(planes):
            tile[..., band] = plane[part.within(window)]
        yield tile.tobytes()
    if not keep_codec:
        _held.drop_codec()
