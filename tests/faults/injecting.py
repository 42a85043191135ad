"""Mounts whose system calls, workers and functions fail on request. The product has no hooks."""

import contextlib
import errno
import hashlib
import json
import os
import tempfile
import time
from pathlib import Path

import pytest

from tests import needs
from tests.mounting import TIMEOUT, mounted
from tests.presented import presented

MEDIUM = ("read", "stat", "list")


class Faults:
    def __init__(self, folder, constants, intercepted):
        self._folder = folder
        (folder / "victims").mkdir()
        settings = {"constants": constants, "intercepted": list(intercepted)}
        (folder / "settings").write_text(json.dumps(settings))
        self.clear()
        search_path = [Path(__file__).with_name("injector"), needs.PROJECT]
        self.environment = {
            "PYTHONPATH": os.pathsep.join(map(str, search_path)),
            "RPFFS_TEST_FAULTS": str(folder),
        }

    def inject(self, effect, *calls, below=""):
        for victim in (self._folder / "victims").iterdir():
            victim.unlink()
        self._write([{"effect": effect, "calls": calls, "below": str(below)}])

    def clear(self):
        self._write([])

    @contextlib.contextmanager
    def during(self, effect, *calls, below=""):
        self.inject(effect, *calls, below=below)
        try:
            yield
            assert self.victims(), f"nothing met the fault {effect}"
        finally:
            self.clear()

    def victims(self):
        """The process of each thread that has met the fault."""
        return [int(path.name.split("-")[0]) for path in (self._folder / "victims").iterdir()]

    def _write(self, rules):
        (self._folder / "next").write_text(json.dumps(rules))
        (self._folder / "next").replace(self._folder / "rules")


@contextlib.contextmanager
def prepared(constants=None, intercepted=()):
    with tempfile.TemporaryDirectory() as folder:
        yield Faults(Path(folder), constants or {}, intercepted)


@contextlib.contextmanager
def faulty_mount(source, constants=None, intercepted=(), **settings):
    """`constants` are set in the daemon, and `intercepted` functions can be given faults."""
    with (
        prepared(constants, intercepted) as faults,
        mounted(source, env=faults.environment, **settings) as mount,
    ):
        try:
            yield mount, faults
        finally:
            faults.clear()


def without_openjpeg(folder):
    """An environment in which glymur looks for the library where there is none."""
    (folder / "glymur").mkdir()
    (folder / "glymur/glymurrc").write_text(f"[library]\nopenjp2 = {folder}/absent.so\n")
    return {"XDG_CONFIG_HOME": folder}


def codestream_name(data):
    """What `below` must be for a fault that follows one frame into every worker."""
    return f"/{hashlib.sha256(data).hexdigest()}"


def truth(source, options=""):
    """Every file's bytes while nothing is wrong."""
    with presented(source, options=f"disk_cache_size=0,{options}") as tree:
        return {path: tree.read(path) for path in tree.paths(derived=True)}


def uncached(path):
    """The file's bytes, from the daemon rather than from the kernel's cache."""
    with open(path, "rb", buffering=0) as file:
        os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_DONTNEED)
        return file.read()


def assert_eio(work, *arguments):
    with pytest.raises(OSError) as failure:
        work(*arguments)
    assert failure.value.errno == errno.EIO


def eventually(attempt):
    """The first result that is true. EIO counts as false."""
    deadline = time.monotonic() + TIMEOUT / 2
    while time.monotonic() < deadline:
        try:
            if result := attempt():
                return result
        except OSError as error:
            if error.errno != errno.EIO:
                raise
        time.sleep(0.02)
    pytest.fail("it never came to pass")


def children(pid):
    found = []
    for task in Path(f"/proc/{pid}/task").glob("*/children"):
        with contextlib.suppress(OSError):
            found += map(int, task.read_text().split())
    return found


def state(pid):
    """The letter that `ps` shows. A process that is gone counts as a zombie."""
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0]
    except (FileNotFoundError, ProcessLookupError):
        return "Z"
