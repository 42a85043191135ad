"""What the daemon and a worker say to each other.

A request is a pickled `Request`, then its parts. A reply is any number of parts, then a verdict.
Nothing that a worker says is unpickled, since it has been reading untrusted files.
"""

import socket
import struct
from collections.abc import Iterable
from typing import Any, NamedTuple

from rpffs.errors import Error, FormatError, SetupError, SourceError

CODEC = "rpffs.workers.jpeg2000"
PART, DONE = 0, 1
FAILURES: dict[int, type[Error]] = {2: FormatError, 3: SourceError, 4: SetupError}
"""The verdicts that carry an error's text."""
OUT_OF_MEMORY = 12
"""The exit status of a worker that could not get memory."""

_HEAD = struct.Struct("<BI")
_MOST_BUFFERS = 512


class Request(NamedTuple):
    """A job for a worker. The function gets the parts and `arguments`, and yields the reply."""

    module: str
    function: str
    arguments: tuple[Any, ...]
    lengths: list[int]


def send(channel: socket.socket, kind: int, data: bytes, more: Iterable[bytes] = ()) -> None:
    """Send a message, then `more`, in few system calls, since each must regain the GIL."""
    buffers = [memoryview(part) for part in (_HEAD.pack(kind, len(data)), data, *more) if part]
    while buffers:
        sent = channel.sendmsg(buffers[:_MOST_BUFFERS], (), socket.MSG_NOSIGNAL)
        while buffers and sent >= len(buffers[0]):
            sent -= len(buffers.pop(0))
        if sent:
            buffers[0] = buffers[0][sent:]


def receive(channel: socket.socket) -> tuple[int, bytes]:
    kind, length = _HEAD.unpack(receive_bytes(channel, _HEAD.size))
    return kind, receive_bytes(channel, length)


def receive_bytes(channel: socket.socket, length: int) -> bytes:
    data = b""
    while len(data) < length:
        if not (part := channel.recv(length - len(data), socket.MSG_WAITALL)):
            raise EOFError
        data += part
    return data
