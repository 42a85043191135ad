"""Each setting of the allocator does what it is kept for. Each runs in a process of its own."""

import platform
import subprocess
import sys

import pytest

from tests.mounting import TIMEOUT

pytestmark = pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="they are glibc's")

PREAMBLE = """
import gc, mmap, resource, threading
from rpffs.runtime import allocator

def mebibytes(field):
    return int(open("/proc/self/statm").read().split()[field]) * mmap.PAGESIZE >> 20
"""


def result_of(code, *, is_tuned=True):
    program = PREAMBLE + "allocator.keep_freed_memory()\n" * is_tuned + code
    command = [sys.executable, "-c", program]
    return int(subprocess.check_output(command, timeout=TIMEOUT))


@pytest.mark.parametrize(
    "code",
    [
        pytest.param(
            """
faults = lambda: resource.getrusage(resource.RUSAGE_SELF).ru_minflt
before = faults()
for _ in range(100):
    tiles = [b"x" * 200_000 for _ in range(40)]
    del tiles
print(faults() - before)
""",
            id="freed tiles are reused without page faults",
        ),
        pytest.param(
            """
threading.stack_size(1 << 18)
before, together = mebibytes(0), threading.Barrier(5)
for _ in range(4):
    threading.Thread(target=lambda: (bytearray(4096), together.wait())).start()
together.wait()
print(mebibytes(0) - before)
""",
            id="threads reserve no address space",
        ),
        pytest.param(
            """
collections = []
gc.callbacks.append(lambda *_: collections.append(1))
listing = [[] for _ in range(200_000)]
print(len(collections))
""",
            id="a large listing is seldom collected",
        ),
    ],
)
def test_the_settings_save_nine_tenths(code):
    assert 10 * result_of(code) < result_of(code, is_tuned=False)


def test_what_an_errors_traceback_holds_is_collected_on_request():
    code = """
def fail():
    pixels, caught = b"x" * (1 << 20), []
    try:
        raise OSError
    except OSError as error:
        caught.append(error)

gc.collect()
for _ in range(100):
    fail()
before = mebibytes(1)
allocator.collect_young_garbage()
allocator.release_free_memory()
print(before - mebibytes(1))
"""
    assert result_of(code) > 90
