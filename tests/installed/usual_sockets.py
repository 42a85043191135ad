"""Caps socket buffers as a kernel with the usual wmem_max and rmem_max does.

Every process under test imports this, since the sysctl would change the whole machine.
"""

import socket

_USUAL_MAXIMUM = 212_992
_setsockopt = socket.socket.setsockopt


def _capped(self, level, option, value, *length):
    if level == socket.SOL_SOCKET and option in (socket.SO_SNDBUF, socket.SO_RCVBUF):
        value = min(value, _USUAL_MAXIMUM)
    _setsockopt(self, level, option, value, *length)


socket.socket.setsockopt = _capped
