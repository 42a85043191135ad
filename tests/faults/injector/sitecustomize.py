"""Runs at the start of a daemon under test and of its workers. See tests/faults/injecting.py."""

import errno
import hashlib
import json
import os
import pkgutil
import resource
import signal
import sys
import threading
import time
from pathlib import Path

CONTROL = Path(os.environ["RPFFS_TEST_FAULTS"])
SETTINGS = json.loads((CONTROL / "settings").read_text())


def effect_on(call, path):
    for rule in json.loads((CONTROL / "rules").read_text()):
        if call in rule["calls"] and f"{path}/".startswith(f"{rule['below']}/"):
            return rule["effect"]
    return None


def suffer(call, path=""):
    """Carry out the effect, or return it if only the caller can."""
    effect = effect_on(call, path)
    if effect:
        (CONTROL / "victims" / f"{os.getpid()}-{threading.get_native_id()}").touch()
    if effect == "stall":
        while effect_on(call, path) == "stall":
            time.sleep(0.05)
    elif effect == "eio":
        raise OSError(errno.EIO, os.strerror(errno.EIO))
    elif effect == "bug":
        raise ZeroDivisionError(f"a bug in {call}")
    elif effect and effect.endswith(" MiB to spare"):
        used = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
        limit = used + (int(effect.split()[0]) << 20)
        resource.setrlimit(resource.RLIMIT_AS, (limit, limit))
    elif effect and effect.startswith("SIG"):
        signal.raise_signal(signal.Signals[effect])
    return effect


def path_of(descriptor):
    return os.readlink(f"/proc/self/fd/{descriptor}")


def pread(descriptor, length, offset, real=os.pread):
    effect = suffer("read", path_of(descriptor))
    return real(descriptor, {"short": min(length, 5000), "nothing": 0}.get(effect, length), offset)


def lstat(path, *, dir_fd=None, real=os.lstat):
    suffer("stat", path if dir_fd is None else f"{path_of(dir_fd)}/{path}")
    return real(path, dir_fd=dir_fd)


def scandir(path=".", real=os.scandir):
    suffer("list", path)
    return real(path)


def owner_of(name):
    owner, _, attribute = name.rpartition(".")
    return pkgutil.resolve_name(owner), attribute


def intercept(name):
    real = pkgutil.resolve_name(name)

    def intercepted(*arguments):
        suffer(name)
        return real(*arguments)

    setattr(*owner_of(name), intercepted)


def held_codestream():
    held = sys.modules["rpffs.workers.jpeg2000"]._held._codestream
    return f"/{hashlib.sha256(held).hexdigest()}"


def decode(*arguments):
    """In a worker that holds a frame."""
    if suffer("decode", held_codestream()) == "complaint":
        raise openjp2.OpenJPEGLibraryError
    real_decode(*arguments)


resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
if "rpffs.workers.process" in sys.orig_argv:
    suffer("start")
    from glymur.lib import openjp2

    from rpffs.workers import confinement

    # The faults come through files, which a confined worker could not read.
    confinement.drop_privileges = confinement.SystemCallFilter.apply = lambda *_: None
    suffer("loaded")
    real_decode, openjp2.decode = openjp2.decode, decode
else:
    os.setsid()  # As a service or a background mount has.
    os.pread, os.lstat, os.scandir = pread, lstat, scandir
    for name, value in SETTINGS["constants"].items():
        owner, attribute = owner_of(name)
        assert hasattr(owner, attribute), name
        setattr(owner, attribute, value)
    for name in SETTINGS["intercepted"]:
        intercept(name)
