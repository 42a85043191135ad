"""After any history of changes, a mount equals a fresh export that was made with no cache.

Each round makes every kind of change once, in a random order. For a longer run with other seeds:

    RPFFS_HISTORIES=20 .venv/bin/python -m pytest tests/library/test_any_history.py
"""

import contextlib
import itertools
import os
import random
import shutil
import tempfile
import time
import zlib
from pathlib import Path
from typing import NamedTuple

import pytest

import rpffs
from rpffs.daemon.inodes import KERNEL_TRUSTS_SECONDS
from tests.faults.injecting import eventually, faulty_mount
from tests.library.changes import CHANGES, NEVER_LOWER, Keeper
from tests.library.judging import AS_IF_LARGE, has_looked
from tests.mounting import MARKERS, run_rpffs

HISTORIES = int(os.environ.get("RPFFS_HISTORIES", 0))
ROUNDS, CHANGES_A_STEP = (3, 1) if HISTORIES else (1, 3)
OPTIONS = "metadata"
MOUNT_OPTIONS = OPTIONS + ",allow_other" * (os.geteuid() == 0)
_PATIENCE = 20


class File(NamedTuple):
    size: int
    mtime_ns: int
    checksum: int
    is_public: bool


def paths_in(root):
    def fail(error):
        raise error

    for folder, folders, files in os.walk(root, onerror=fail):
        if folder == str(root) and "atlas" in folders:
            folders.remove("atlas")
        yield from (os.path.join(folder, name) for name in folders + files if name not in MARKERS)


def files_in(root):
    found = {}
    for path in filter(os.path.isfile, paths_in(root)):
        if path.endswith("toc.json") and not os.path.getsize(path):
            continue  # That of a cut TOC, which an export lacks.
        with open(path, "rb", buffering=0) as file:
            status, checksum, size = os.stat(path), 0, 0
            while data := file.read(1 << 20):
                checksum, size = zlib.crc32(data, checksum), size + len(data)
        is_public = bool(status.st_mode & 0o004)
        name = os.path.relpath(path, root)
        found[name] = File(size, status.st_mtime_ns, checksum, is_public)
        if size != status.st_size:
            raise OSError(f"{name} gave {size} of its {status.st_size} bytes")
    return found


def identities_in(root):
    return {
        os.path.relpath(path, root): (status.st_ino, status.st_mtime_ns)
        for path in paths_in(root)
        for status in [os.stat(path)]
    }


def fresh_export(library, target):
    result = run_rpffs("export", library, target, "--mosaics", "-o", f"{OPTIONS},disk_cache_size=0")
    failures = result.stderr.partition("Failures: ")[2].splitlines()[1:]
    assert result.returncode == bool(failures), result.stderr
    assert all("/A.TOC: " in line.upper() for line in failures), result.stderr
    files = files_in(target)
    shutil.rmtree(target)
    return files


def classifications(library):
    with rpffs.open(library, disk_cache_size=0) as opened:
        letters = {
            each.name: each.metadata().get("SECURITY_CLASSIFICATION") for each in opened.mosaics()
        }
    return {name: [None, *"URCST"].index(letter) for name, letter in letters.items()}


def change(keeper, name):
    before = classifications(keeper.root) if name in NEVER_LOWER else {}
    getattr(keeper, name)()
    after = classifications(keeper.root) if before else {}
    assert all(after[mosaic] >= rank for mosaic, rank in before.items()), name


class Service:
    """A mount that can be told of changes in each way that a user has. Its cache is kept."""

    def __init__(self, library, stack, is_large):
        self._library = library
        self._is_large = is_large
        self._stack = stack
        self.restart()

    def restart(self, _expected=None):
        self._stack.close()
        constants = AS_IF_LARGE if self._is_large else {}
        started = time.time()
        mounting = faulty_mount(self._library, constants, options=MOUNT_OPTIONS)
        self.mount, _ = self._stack.enter_context(mounting)
        self._await_look(started)

    def reload(self, _expected):
        started = time.time()
        self.mount.reload()
        self._await_look(started)

    def _await_look(self, started):
        """Until a large library's look ends, it may show what was stored."""
        if self._is_large:
            os.listdir(self.mount.path / "catalog")
            eventually(lambda: has_looked(self.mount, since=started))
            time.sleep(KERNEL_TRUSTS_SECONDS)

    def wait(self, expected):
        deadline = time.monotonic() + _PATIENCE
        while time.monotonic() < deadline:
            time.sleep(1.1)
            with contextlib.suppress(OSError):  # Until then, a replaced file may give EIO.
                if files_in(self.mount.path) == expected:
                    return


@pytest.fixture
def top():
    """A folder that everyone may enter, or no change of mode below it would show."""
    umask = os.umask(0o022)
    with tempfile.TemporaryDirectory(prefix="rpffs-") as name:
        os.chmod(name, 0o755)
        yield Path(name)
    os.umask(umask)


@pytest.mark.timeout(1200 if HISTORIES else 240)
@pytest.mark.parametrize("seed", range(HISTORIES or 1))
@pytest.mark.parametrize("is_large", [False, True], ids=["small", "large"])
def test_the_mount_equals_a_fresh_export(top, seed, is_large):
    chance = random.Random(seed)
    changes = [name for _ in range(ROUNDS) for name in chance.sample(CHANGES, len(CHANGES))]
    if is_large and not HISTORIES:
        changes = changes[: 4 * CHANGES_A_STEP]
    ways = itertools.cycle(chance.sample([Service.reload] * 2 + [Service.restart, Service.wait], 4))
    checksums = {}
    with contextlib.ExitStack() as stack:
        keeper = Keeper(top / "library", chance)
        service = Service(keeper.root, stack, is_large)

        def compare(expected):
            found = files_in(service.mount.path)
            assert found == expected
            for name, file in found.items():
                earlier = checksums.setdefault((name, file.size, file.mtime_ns), file.checksum)
                assert earlier == file.checksum, (
                    f"{name} has other bytes, but its old size and time"
                )

        compare(fresh_export(keeper.root, top / "export"))
        for at in range(0, len(changes), CHANGES_A_STEP):
            step, way = changes[at : at + CHANGES_A_STEP], next(ways)
            print(*step, "and then", way.__name__)
            for name in step:
                change(keeper, name)
            expected = fresh_export(keeper.root, top / "export")
            way(service, expected)
            compare(expected)
            if way is Service.wait or at + CHANGES_A_STEP >= len(changes):
                before = identities_in(service.mount.path)
                service.restart()
                assert identities_in(service.mount.path) == before
                compare(expected)
