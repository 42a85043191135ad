"""A worker process. It serves one request at a time on its standard input."""

import ctypes.util
import importlib
import os
import pickle
import select
import socket
import sys
from collections.abc import Iterable
from contextlib import suppress

from rpffs.errors import Error, SetupError
from rpffs.limits import GIB
from rpffs.runtime.allocator import (
    LIBRARY_BYTES,
    keep_freed_memory,
    release_free_memory,
    require_memory,
)
from rpffs.workers import confinement
from rpffs.workers.protocol import (
    CODEC,
    DONE,
    FAILURES,
    OUT_OF_MEMORY,
    PART,
    Request,
    receive,
    receive_bytes,
    send,
)

_REST_AFTER_SECONDS = 2
_USUAL_LIBRARIES = {"openjp2": "libopenjp2.so.7", "seccomp": "libseccomp.so.2"}


def _serve(channel: socket.socket) -> None:
    while True:
        if not select.select([channel], [], [], _REST_AFTER_SECONDS)[0]:
            if codec := sys.modules.get(CODEC):
                codec.rest()
            release_free_memory()
        request: Request = pickle.loads(receive(channel)[1])
        parts = [receive_bytes(channel, length) for length in request.lengths]
        job = getattr(sys.modules[request.module], request.function)
        try:
            for part in job(parts, *request.arguments):
                send(channel, PART, part)
        except Error as error:
            _send_failure(channel, error)
        else:
            send(channel, DONE, b"")


def _send_failure(channel: socket.socket, error: Error) -> None:
    verdict = next(code for code, kind in FAILURES.items() if isinstance(error, kind))
    send(channel, verdict, error.cause.encode(errors="replace"))


def _confine(parent: int) -> str:
    """Confine this process. Returns why system calls could not be filtered, or "" if they are."""
    lack = ""
    try:
        calls = confinement.SystemCallFilter()
    except (ImportError, OSError, RuntimeError):
        require_memory(LIBRARY_BYTES)
        calls, lack = None, "libseccomp cannot be loaded; install the package libseccomp2"
    confinement.drop_privileges()
    confinement.follow(parent)  # Again, since a change of user clears the parent-death signal.
    try:
        if calls:
            calls.apply()
    except OSError:
        lack = "this kernel has no seccomp filters; use one that has"
    return lack


def _load(modules: Iterable[str]) -> None:
    # The search runs ldconfig, so it finds nothing where no more processes may be started.
    search = ctypes.util.find_library
    ctypes.util.find_library = lambda name: search(name) or _USUAL_LIBRARIES.get(name)
    for module in modules:
        importlib.import_module(module)
    from rpffs.formats.series import registered_series

    registered_series()


def main(parent: str, priority: str, *modules: str) -> None:
    """Serve the jobs of `modules`, and no others, since a confined worker cannot import."""
    confinement.follow(int(parent))
    os.nice(19 if priority == "idle" else 5)  # Listings and cached reads come first.
    if priority == "idle":
        with suppress(OSError):
            os.sched_setscheduler(0, os.SCHED_IDLE, os.sched_param(0))
    channel = socket.socket(fileno=0)
    channel.setblocking(True)
    try:
        _load(modules)
    except Exception as error:
        require_memory(LIBRARY_BYTES)
        _send_failure(channel, SetupError(f"{type(error).__name__}: {error}"))
        return
    keep_freed_memory(kept=GIB)
    lack = _confine(int(parent))
    with suppress(EOFError, ConnectionError):
        send(channel, DONE, lack.encode())
        _serve(channel)


if __name__ == "__main__":
    try:
        main(*sys.argv[1:])
    except MemoryError:
        os._exit(OUT_OF_MEMORY)
