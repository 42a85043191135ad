"""Fuzzes the VQ kernel under AddressSanitizer and UBSan: `python -m tests.vq.fuzz`.

Each round draws a random frame and compares it with the judge. Every call of the kernel that this
makes is then repeated with wrong arguments, which must give a result or a refusal.
"""

import argparse
import importlib.util
import os
import random
import subprocess
import sys
import sysconfig
import tomllib
from collections import Counter
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np

from rpffs.formats.rpf import vq
from rpffs.formats.rpf.colors import Colors
from rpffs.formats.rpf.subframes import SUBFRAME_BYTES, SUBFRAME_SIDE, TABLE_BYTES, Subframes
from rpffs.media.base import BytesBlob
from rpffs.raster.base import Window
from rpffs.raster.cache import BlockCache
from tests import needs
from tests.vq.judge import Judge

EXTREMES = [sign * 2**bits + step for sign in (1, -1) for bits in (31, 63) for step in (-1, 0)]
WRONG_CALLS = 20


def build(folder, *more_flags):
    """The kernel, compiled with the project's flags and the sanitizers."""
    project = tomllib.loads((needs.PROJECT / "pyproject.toml").read_text())
    (module,) = project["tool"]["setuptools"]["ext-modules"]
    flags = ["-shared", "-fPIC", *module["extra-compile-args"], "-Wall", "-Wextra", "-Werror"]
    flags += [*more_flags, "-g", "-fsanitize=address,undefined,float-cast-overflow"]
    flags += ["-fno-sanitize-recover=all", "-isystem", sysconfig.get_path("include")]
    library = folder / "_vq.so"
    folder.mkdir(parents=True, exist_ok=True)
    command = [needs.tool("gcc"), *flags, *module["sources"], "-o", library]
    subprocess.run(command, cwd=needs.PROJECT, check=True)
    return library


def sanitized_environment():
    runtime = subprocess.check_output(["gcc", "-print-file-name=libasan.so"], text=True).strip()
    needs.require(Path(runtime).is_absolute(), "gcc has no AddressSanitizer; install libasan")
    # Python's own allocator would hide the ends of small blocks, and it frees little at its exit.
    settings = {"LD_PRELOAD": runtime, "PYTHONMALLOC": "malloc", "ASAN_OPTIONS": "detect_leaks=0"}
    return os.environ | settings


def command(library, seed, rounds):
    options = [f"--library={library}", f"--seed={seed}", f"--rounds={rounds}"]
    return [sys.executable, "-m", "tests.vq.fuzz", *options]


def random_colors(chance):
    count = chance.choice([216, 217, 256, chance.randint(1, 256)])
    bands = chance.choice([1, 3])
    noise = chance.randbytes(count * bands)
    # White gives the largest sums, and a ramp may leave no grey level free for no-data.
    ramp = bytes(index % 256 for index in range(len(noise)))
    table = chance.choice([noise, noise, ramp, b"\xff" * len(noise)])
    code = chance.choice([None, 216, chance.randrange(256)])
    return Colors(np.frombuffer(table, np.uint8).reshape(count, bands), code)


def random_frame(chance):
    """Its tables and subframes lie anywhere, and may overlap."""
    colors, across, down = random_colors(chance), chance.randint(1, 3), chance.randint(1, 3)
    size = TABLE_BYTES + chance.randrange(40_000)

    def address(length):
        return chance.choice([0, size - length, chance.randint(0, size - length)])

    gaps = 0 if colors.nodata is None else chance.choice([0, 0.3, 0.9])
    addresses = [
        None if chance.random() < gaps else address(SUBFRAME_BYTES) for _ in range(across * down)
    ]
    tables = [address(TABLE_BYTES) for _ in range(4)]
    indices = chance.choice([256, len(colors.table)])
    data = chance.randbytes(size).translate(bytes(byte % indices for byte in range(256)))
    subframes = Subframes(across, down, addresses, tables, colors.transparent_code)
    return BytesBlob(data), subframes, colors


def random_window(chance, width, height):
    x, y = chance.randrange(width), chance.randrange(height)
    part = Window(x, y, chance.randint(1, width - x), chance.randint(1, height - y))
    return chance.choice([part, Window(0, 0, width, height)])


def compare_with_judge(chance):
    _, subframes, _ = parts = random_frame(chance)
    raster, judge = vq.VqRaster(None, *parts, BlockCache(0), "frame"), Judge(*parts)
    width, height = subframes.across * SUBFRAME_SIDE, subframes.down * SUBFRAME_SIDE
    window = random_window(chance, width, height)
    assert np.array_equal(raster.read(window), judge.read(window)), window
    for level in range(6):
        window = random_window(chance, width >> level, height >> level)
        pixels = raster.blend(window, level)
        assert np.array_equal(pixels, judge.blend(window, level)), (window, level)


def wrong(value, chance):
    if chance.random() < 0.05:
        return chance.choice([None, "text", 1.5, b"", (), [], np.zeros((4, 4), np.uint8).T])
    if isinstance(value, np.ndarray):
        near = value.size + chance.choice([-1, 1])
        return np.zeros(chance.choice([0, near, near, value.size // 2, value.size * 2]), np.uint8)
    if isinstance(value, tuple):
        at = chance.randrange(len(value))
        changed = (*value[:at], wrong(value[at], chance), *value[at + 1 :])
        return chance.choice([changed, changed, changed, value[:at], value * 2])
    near = (value or 0) + chance.choice([-2, -1, 1, 2])
    return chance.choice([near, near, near, 0, -1, chance.choice(EXTREMES)])


class Meddler:
    """Stands for the kernel, and makes wrong calls beside each right one."""

    def __init__(self, kernel, chance):
        self.outcomes = Counter()
        self._kernel = kernel
        self._chance = chance

    def __getattr__(self, name):
        return partial(self._call, getattr(self._kernel, name))

    def _call(self, function, data, *others):
        # A bytes object ends in a spare byte, which would hide a read that goes one too far.
        arguments = [np.frombuffer(data, np.uint8).copy(), *others]
        for _ in range(WRONG_CALLS):
            changed = list(arguments)
            for at in self._chance.sample(range(len(changed)), self._chance.choice([1, 1, 2, 3])):
                changed[at] = wrong(changed[at], self._chance)
            outcome = "refused"
            with suppress(ValueError, TypeError, OverflowError):
                function(*changed)
                outcome = "taken"
            self.outcomes[outcome] += 1
        function(*arguments)


def fuzz(library, seed, rounds):
    spec = importlib.util.spec_from_file_location("_vq", library)
    chance = random.Random(seed)
    vq._vq = meddler = Meddler(importlib.util.module_from_spec(spec), chance)
    for _ in range(rounds):
        compare_with_judge(chance)
    calls = "{taken:,} changed calls taken and {refused:,} refused".format_map(meddler.outcomes)
    print(f"vq: no finding in {rounds:,} frames, with {calls}")


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.vq.fuzz", description=__doc__)
    parser.add_argument("--rounds", type=int, default=10_000, help="frames to draw (10,000)")
    parser.add_argument("--seed", type=int, default=random.randrange(2**32), help="to repeat a run")
    parser.add_argument("--library", help=argparse.SUPPRESS)
    arguments = parser.parse_args()
    if arguments.library:
        fuzz(arguments.library, arguments.seed, arguments.rounds)
        return
    # The sanitizer must be loaded before Python starts, so the rounds run in a second process.
    print(f"vq: seed {arguments.seed}", flush=True)
    run = command(build(needs.PROJECT / "build/fuzz/vq"), arguments.seed, arguments.rounds)
    sys.exit(subprocess.call(run, cwd=needs.PROJECT, env=sanitized_environment()))


if __name__ == "__main__":
    main()
