"""The compiled kernel: its pixels against the judge's, and the checks at its door."""

import random
import re
import subprocess
import sys
import threading

import numpy as np
import pytest

from rpffs.formats.detect import open_frame
from rpffs.formats.frame import Decoding, Setting
from rpffs.formats.rpf import _vq
from rpffs.formats.rpf.subframes import KERNELS, SUBFRAME_BYTES, TABLE_BYTES
from rpffs.limits import MIB
from rpffs.media.base import BytesBlob
from rpffs.raster.base import Window
from rpffs.raster.cache import BlockCache
from rpffs.runtime.waiting import if_ready
from tests import charts, needs
from tests.mounting import TIMEOUT
from tests.vq import fuzz, judge

SAMPLES = [
    "cadrg/0000M033.GN3",
    "cadrg/001zc013.on1",
    "cadrg/bug3337.ntf",
    "gdal-bare-toc/RPFTOC01.ON2",
    "gdal-polar-volume/RPF/ZONE9/00027010.ON9",
]
KNOBS = {
    "plain": {},
    "absent": {"absent": (0, 7, 8, 35)},
    "all absent": {"absent": range(36)},
    "transparent": {"transparent": True, "colours": 217},
    "oblong": {"file_name": "OBLONG.OVR", "subframes": (3, 2), "transparent": True, "absent": (4,)},
}


def opened(data, name):
    frame = open_frame(BytesBlob(data), Setting(name))
    return frame, frame.raster(Decoding(BlockCache(8 * MIB), None), "frame")


def assert_as_judged(data, name):
    frame, raster = opened(data, name)
    expected = judge.Judge(BytesBlob(data), frame._storage, frame._colors)
    for level in range(6):
        width, height = frame.header.shape.width >> level, frame.header.shape.height >> level
        ragged = Window(width // 7, height // 5, width // 3 + 1, height // 3 + 2)
        for window in (Window(0, 0, width, height), ragged, Window(width - 1, height - 1, 1, 1)):
            pixels = raster.blend(window, level)
            assert np.array_equal(pixels, expected.blend(window, level)), (level, window)
            assert level or np.array_equal(raster.read(window), expected.read(window)), window


@pytest.mark.parametrize("sample", SAMPLES)
def test_every_level_of_a_real_frame(sample):
    path = needs.sample(sample)
    assert_as_judged(path.read_bytes(), path.name)


@pytest.mark.parametrize("knobs", KNOBS)
@pytest.mark.parametrize("cell", [charts.CHART, charts.IMAGERY], ids=["CADRG", "CIB"])
def test_every_level_of_a_synthetic_frame(cell, knobs):
    frame = charts.frame(cell, **KNOBS[knobs])
    assert_as_judged(frame.data, frame.name)


def test_every_level_of_random_bytes():
    chance = random.Random(1)
    for _ in range(40):
        fuzz.compare_with_judge(chance)


def test_any_color_table_gives_the_values_of_the_judge():
    chance, every_index = random.Random(1), np.arange(256, dtype=np.uint8)
    for _ in range(500):
        colors = fuzz.random_colors(chance)
        expected = judge.Colors(colors.table, colors.transparent_code)
        assert colors.nodata == expected.nodata
        assert np.array_equal(colors.is_ink, expected.is_ink)
        assert np.array_equal(colors.with_alpha, expected.with_alpha)
        assert np.array_equal(colors.translate(every_index), expected.translate(every_index))


@pytest.mark.parametrize("level", [None, *range(6)])
def test_what_is_prepared_is_drawn_without_waiting(level):
    frame, window = (
        charts.frame(charts.CHART, subframes=(1, 1), file_name="A.OVR"),
        Window(0, 0, 8, 8),
    )
    _, raster = opened(frame.data, frame.name)
    draw = (raster.read, window) if level is None else (raster.blend, window, level)
    assert if_ready(*draw) is None
    raster.prepare(*draw[1:] if level is not None else ())
    assert if_ready(*draw).shape[:2] == (8, 8)


def sound_arguments(function):
    """Two subframes side by side, in RGBA. Each offset is the last that fits."""
    data, inks = bytes(TABLE_BYTES), bytes(256 * 4)
    tables = {"tables": (0, 0, 0, 0)}
    frame = {"subframes": (None, TABLE_BYTES - SUBFRAME_BYTES), "across": 2}
    book = np.zeros(KERNELS * 4, np.uint8)
    middle = {
        "codebook": {**tables, "inks": inks, "level": 2, "bands": 4},
        "expand": {
            **frame,
            "book": book,
            "level": 2,
            "bands": 4,
            "absent": 0,
            "area": (0, 0, 32, 64),
        },
        "reduce": {**tables, **frame, "inks": inks, "level": 3, "bands": 4},
    }[function]
    pixels = {"codebook": KERNELS, "expand": 128 * 64, "reduce": 64 * 32}[function]
    return {"data": data, **middle, "out": np.ones(pixels * 4, np.uint8)}


FUNCTIONS = ["codebook", "expand", "reduce"]
WRONG = {
    "data": [bytes(TABLE_BYTES - 1)],
    "tables": [(0, 0, 0), (0,) * 5, (0, 0, 0, 1), (-1, 0, 0, 0)],
    "subframes": [(), (0,), (0, -1), (0, TABLE_BYTES - SUBFRAME_BYTES + 1), (0, sys.maxsize)],
    "across": [0, -2, 3],
    "inks": [bytes(1023), bytes(1025)],
    "book": [bytes(KERNELS * 4 - 1)],
    "level": [-1, 1, 4, 6],
    "bands": [0, 1, 2, 3, 5],
    "area": [(1, 0, 32, 64), (0, 1, 32, 64), (-1, 0, 32, 64), (0, -1, 32, 64), (32, 64, -32, -64)],
    "out": [bytearray(1), bytearray(MIB)],
}


@pytest.mark.parametrize("function", FUNCTIONS)
def test_a_length_or_number_that_does_not_fit_is_refused(function):
    sound, call = sound_arguments(function), getattr(_vq, function)
    for name in sound.keys() & WRONG.keys():
        for value in WRONG[name]:
            with pytest.raises(ValueError):
                call(*(sound | {name: value}).values())
    assert sound["out"].all()
    call(*sound.values())
    assert not sound["out"].any()


@pytest.mark.parametrize("function", FUNCTIONS)
def test_other_threads_run_meanwhile(function):
    """Python is told never to switch threads, so only the kernel can let the other one run."""
    arguments, call = sound_arguments(function).values(), getattr(_vq, function)
    gate, passed, interval = threading.Event(), [], sys.getswitchinterval()
    other = threading.Thread(target=lambda: passed.append(gate.wait()))
    sys.setswitchinterval(1000)
    try:
        other.start()
        gate.set()
        assert not passed
        while not passed:
            call(*arguments)
    finally:
        sys.setswitchinterval(interval)
        other.join()
    assert passed == [True]


def test_the_sanitizers_find_nothing(tmp_path):
    environment = fuzz.sanitized_environment()
    library = fuzz.build(tmp_path, "-Og")  # It compiles in a fifth of the time.
    run = subprocess.run(
        fuzz.command(library, seed=1, rounds=12),
        cwd=needs.PROJECT,
        env=environment,
        capture_output=True,
        text=True,
        timeout=TIMEOUT,
    )
    assert (run.returncode, run.stderr) == (0, "")
    assert re.search(
        r"12 frames, with [1-9]\S* changed calls taken and [1-9]\S* refused", run.stdout
    )
