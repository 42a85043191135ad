"""Pythons that were built or set up otherwise than ours, by simulation."""

import os

FIPS = """
import hashlib
def refuse(*_, **__):
    raise ValueError("[digital envelope routines] unsupported")
hashlib.blake2b = hashlib.blake2s = hashlib.md5 = refuse
"""
NO_NEW_SYSTEM_CALLS = "import os; del os.memfd_create, os.pidfd_open"
SOCKET_TIMEOUT_AND_USUAL_BUFFER = """
import socket
socket.setdefaulttimeout(30)
def capped(self, level, option, value, real=socket.socket.setsockopt):
    real(self, level, option, min(value, 212_992) if option == socket.SO_SNDBUF else value)
socket.socket.setsockopt = capped
"""


def without(*modules):
    return f"import sys; sys.modules.update(dict.fromkeys({modules}))"


def python_with(folder, *changes):
    """The environment in which every Python process begins with those changes."""
    (folder / "site").mkdir()
    (folder / "site/sitecustomize.py").write_text("\n".join(changes))
    return {"PYTHONPATH": os.pathsep.join([str(folder / "site"), os.environ.get("PYTHONPATH", "")])}
