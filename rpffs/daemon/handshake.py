"""Passes the kernel's first request to libfuse by hand, to add one flag to the answer.

Without FUSE_PARALLEL_DIROPS the kernel lets one lookup or listing into a folder at a time, and
those that queue cannot even be killed. libfuse 3.14 never sends the flag, and later versions only
when asked, for which pyfuse3 has no way.
"""

import os
import select
import socket
import struct
from contextlib import suppress
from functools import cache

import pyfuse3
import trio

_DEVICE = os.makedev(10, 229)
_BUFFER = 1 << 21  # The kernel refuses a read that could not hold its largest request.
_PARALLEL_DIROPS = 1 << 18
_FLAGS = struct.Struct("I")
_OFFERED_AT, _WANTED_AT = 40 + 12, 16 + 12  # Past the header, two versions and the readahead.


async def allow_parallel_lookups() -> None:
    """Do the FUSE handshake with FUSE_PARALLEL_DIROPS added. Call this before `pyfuse3.main`, which
    does the usual handshake if this cannot."""
    devices = _devices()
    if len(devices) != 1:
        return
    await trio.lowlevel.wait_readable(devices[0])
    try:
        request = os.read(devices[0], _BUFFER)
    except OSError:  # It is unmounted already, which the main loop will find.
        return
    reply = await _ask_libfuse(devices[0], request)
    with suppress(OSError):  # An unmount here is also left to the main loop.
        os.write(devices[0], _amended(request, reply))


def is_disconnected() -> bool:
    """Whether the kernel has ended the mount, so that no answer would reach anybody."""
    devices = select.poll()
    for device in _devices():
        devices.register(device, select.POLLERR)
    return bool(devices.poll(0))


@cache
def _devices() -> list[int]:
    return [descriptor for descriptor in _descriptors() if _is_fuse(descriptor)]


def _descriptors() -> list[int]:
    with suppress(OSError):
        return list(map(int, os.listdir("/proc/self/fd")))
    return []


def _is_fuse(descriptor: int) -> bool:
    with suppress(OSError):
        return os.fstat(descriptor).st_rdev == _DEVICE
    return False


async def _ask_libfuse(descriptor: int, request: bytes) -> bytes:
    """Get libfuse's reply to one request, by putting a socket in place of the FUSE device."""
    ours, theirs = socket.socketpair(socket.AF_UNIX, socket.SOCK_SEQPACKET)
    with ours, theirs, open(os.dup(descriptor), "rb", buffering=0) as device:
        os.dup2(theirs.fileno(), descriptor, inheritable=False)
        try:
            ours.send(request)
            async with trio.open_nursery() as tasks:
                tasks.start_soon(pyfuse3.main)
                await trio.lowlevel.wait_readable(ours)
                tasks.cancel_scope.cancel()
            return ours.recv(_BUFFER)
        finally:
            os.dup2(device.fileno(), descriptor, inheritable=False)


def _amended(request: bytes, reply: bytes) -> bytearray:
    amended = bytearray(reply)
    with suppress(struct.error):  # A refusal has no flags.
        (offered,) = _FLAGS.unpack_from(request, _OFFERED_AT)
        (wanted,) = _FLAGS.unpack_from(reply, _WANTED_AT)
        _FLAGS.pack_into(amended, _WANTED_AT, wanted | offered & _PARALLEL_DIROPS)
    return amended
