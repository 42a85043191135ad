"""How `rpffs status` reaches a daemon: a socket, since a call through the mount could hang.

The socket is abstract, so a crash leaves nothing behind. Its name is the mount's device number and
a small number, which a client can guess where /proc lists no sockets. If somebody has taken those
names, it gets a random one. Each side checks who the other is: the daemon answers only its own
user and root, and the client believes only the mount's owner and root.
"""

import contextlib
import json
import os
import socket
import struct
import time
from collections.abc import Iterator
from typing import Any, NamedTuple

from rpffs.daemon.table import Mount

PATIENCE = 3.0  # Seconds.
_CREDENTIALS = struct.Struct("iII")
_USUAL_NAMES = range(4)


class Peer(NamedTuple):
    pid: int
    uid: int
    gid: int


def peer_of(connection: socket.socket) -> Peer:
    raw = connection.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, _CREDENTIALS.size)
    return Peer(*_CREDENTIALS.unpack(raw))


def listen(mount: Mount) -> socket.socket:
    listener = socket.socket(socket.AF_UNIX)
    for name in (*_USUAL_NAMES, os.urandom(8).hex()):
        with contextlib.suppress(OSError):
            listener.bind(f"\0{_prefix(mount)}{name}")
            break
    listener.listen()
    return listener


def may_ask(connection: socket.socket) -> bool:
    return peer_of(connection).uid in (0, os.geteuid())


def daemon_pid(mount: Mount) -> int | None:
    with _connect(mount) as connection:
        return peer_of(connection).pid if connection else None


def ask(mount: Mount) -> dict[str, Any] | None:
    """The daemon's report, or None if it gives none in time."""
    deadline = time.monotonic() + PATIENCE
    with _connect(mount) as connection, contextlib.suppress(OSError, ValueError):
        reply = bytearray()
        while connection and (left := deadline - time.monotonic()) > 0:
            connection.settimeout(left)
            if not (part := connection.recv(1 << 16)):
                report = json.loads(reply)
                return report if isinstance(report, dict) else None
            reply += part
    return None


@contextlib.contextmanager
def _connect(mount: Mount) -> Iterator[socket.socket | None]:
    for address in _addresses(mount):
        with socket.socket(socket.AF_UNIX) as connection:
            connection.setblocking(False)
            if connection.connect_ex(address) == 0 and peer_of(connection).uid in (0, mount.owner):
                yield connection
                return
    yield None


def _addresses(mount: Mount) -> Iterator[bytes]:
    prefix = _prefix(mount).encode()
    yield from (b"\0%s%d" % (prefix, name) for name in _USUAL_NAMES)
    names = []
    with contextlib.suppress(OSError), open("/proc/self/net/unix", "rb") as lines:
        names = [line.rpartition(b" ")[2].rstrip() for line in lines]
    yield from {b"\0" + name[1:] for name in names if name.startswith(b"@" + prefix)}


def _prefix(mount: Mount) -> str:
    return f"rpffs/{mount.device}/"
