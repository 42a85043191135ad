"""The operations that are swept.

Each takes a bench, a failure and the clean outcome, if that is known yet, and returns an outcome.
"""

import contextlib
import os
import pickle
import shutil
import sys
import time
import zlib
from dataclasses import dataclass
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

from PIL import Image

import rpffs
from rpffs.cli.main import main
from tests.sweep import forking, library
from tests.sweep.mounts import Daemon
from tests.sweep.outcomes import (
    File,
    Outcome,
    cache_entries,
    described,
    files_below,
    is_worth_reading,
)

_USUAL = "workers=1,mosaics=series"
_LONGER_THAN_ANY_MEMORY = 3600


@dataclass
class Bench:
    """Where one process of the sweep works. The product writes only below `disk`."""

    library: Path
    folder: Path
    options: str = ""
    patience: float = 10

    def __post_init__(self):
        self.sources = [str(self.library / source) for source in library.SOURCES]
        self.disk, self.log = self.folder / "disk", self.folder / "log"
        self.out, self.cache = self.disk / "out", self.disk / "cache"

    def settings(self, *more):
        return ",".join(filter(None, [_USUAL, f"cache_dir={self.cache}", *more, self.options]))

    def start(self, failure, *arguments, environment=()):
        def command():
            os.environ.update(environment)
            forking.SlowClock()
            failure.install()
            sys.argv = ["rpffs", *map(str, arguments)]
            main()

        return forking.start(command, self.log)

    def command(self, failure, name, *arguments):
        status = forking.finish(self.start(failure, name, *self.sources, *arguments))
        return Outcome({}, status, self.log.read_text())


def export(bench, failure, clean):
    options = bench.settings("worldfiles")
    outcome = bench.command(failure, "export", bench.out, "--mosaics", "-o", options)
    outcome.files = files_below(bench.out)
    return outcome


def tiles(bench, failure, clean):
    flags = ["--only", "--tiles", "--mbtiles", bench.out / "tiles.mbtiles", "--max-zoom", "0"]
    outcome = bench.command(failure, "export", bench.out, *flags, "-o", bench.settings())
    outcome.files = files_below(bench.out)
    return outcome


def check(bench, failure, clean):
    outcome = bench.command(failure, "check", "--deep")
    outcome.files = {"the report": File(zlib.crc32(outcome.text.encode()))}
    return outcome


def warm(bench, failure, clean):
    outcome = bench.command(
        failure, "warm", bench.library / library.FAR_SOURCE, "-o", bench.settings()
    )
    outcome.files = cache_entries(bench.cache)
    return outcome


def preview(bench, failure, clean):
    bench.out.mkdir(exist_ok=True)
    path = bench.out / "preview.png"
    outcome = bench.command(failure, "preview", path, "-o", bench.settings())
    outcome.files = {name: file._replace(time=0) for name, file in files_below(bench.out).items()}
    if file := outcome.files.get(path.name):
        with Image.open(path) as picture:
            red, green, blue = picture.getpixel((1, 1))[:3]  # Unclassified has a green banner.
        is_marked = green < max(red, blue)
        outcome.files[path.name] = file._replace(size=picture.size, is_marked=is_marked)
    return outcome


def api(bench, failure, clean):
    result = bench.folder / "result"
    pairs = (setting.partition("=") for setting in bench.settings("worldfiles").split(","))
    options = {name: value or True for name, _, value in pairs}

    def program():
        clock, outcome = forking.SlowClock(), Outcome()
        failure.install()
        with _told(), rpffs.open(*bench.sources, **options) as opened:
            outcome.files = _read_library(opened)
            failure.end()
            clock.skip(_LONGER_THAN_ANY_MEMORY)
            outcome.later = Outcome(_read_library(opened))
        result.write_bytes(pickle.dumps(outcome))

    status = forking.finish(forking.start(program, bench.log))
    outcome = Outcome(status=status) if status else pickle.loads(result.read_bytes())
    outcome.text = bench.log.read_text()
    return outcome


@contextlib.contextmanager
def _told():
    try:
        yield
    except rpffs.Error as error:
        print(error, flush=True)


def _read_library(opened):
    files = {}
    for listing in opened.frames, opened.mosaics:
        with _told():
            for raster in listing():
                with _told():
                    files[f"{raster.path} as pixels"] = _read_raster(raster)
    with _told():
        for path in filter(is_worth_reading, opened.files()):
            with _told(), opened.open(path) as file:
                files[path] = described(file, whole=False)
    return files


def _read_raster(raster):
    picture = raster.read((0, 0, 64, 64))
    digest = zlib.crc32(picture.pixels, zlib.crc32(repr((raster.bounds, picture.crs)).encode()))
    return File(digest, is_marked=library.MARKING.decode() in raster.marking)


def mount(bench, failure, clean):
    """Once the failure has passed, it is read after a SIGHUP until it gives the clean result."""
    options = bench.settings("worldfiles", "allow_other" if os.geteuid() == 0 else "")
    outcome = Outcome()
    with Daemon(bench, failure, options) as daemon:
        if daemon.is_ready():
            outcome.files = files_below(daemon.path, whole=False)
            failure.end()
            daemon.reload()
            deadline = time.monotonic() + bench.patience
            while True:
                outcome.later = Outcome(files_below(daemon.path, whole=False))
                if not clean or clean.files == outcome.later.files or time.monotonic() > deadline:
                    break
                time.sleep(0.05)
    outcome.status, outcome.text = daemon.status or None, bench.log.read_text()
    return outcome


def large_mount(bench, failure, clean):
    """A later mount of a library that counts as large, which serves before it has looked."""
    stored = bench.folder / f"stored-{bench.options}"
    if not stored.exists():
        options = bench.settings("allow_other" if os.geteuid() == 0 else "", f"cache_dir={stored}")
        with Daemon(bench, SimpleNamespace(install=lambda: None), options) as daemon:
            assert daemon.is_ready() and os.listdir(daemon.path / "mosaics")
    with contextlib.suppress(OSError):  # The disk may be a small one.
        shutil.copytree(stored, bench.cache)
    with (
        mock.patch("rpffs.index.builder.LARGE_FRAMES", 0),
        mock.patch("rpffs.index.freshness._FIRST_VIEW_SECONDS", 0),
    ):
        return mount(bench, failure, clean)


OPERATIONS = {
    each.__name__: each for each in (export, tiles, check, warm, preview, api, mount, large_mount)
}
