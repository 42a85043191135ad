"""A reader that is killed goes, although the work that it waits for does not end."""

import os
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor, wait

import pytest

from tests.charts import CHART, frame, shown, write
from tests.faults.injecting import eventually, faulty_mount, truth, uncached

FRAME = frame(CHART)
MOSAIC = "mosaics/CADRG_ON_1M_Z1.tif"
# Each reader says when it is ready, and then waits for a line before it makes the call that hangs.
CALLS = {
    "lookup": ("", f"os.stat('{MOSAIC}')"),
    "listing": ("folder = os.scandir('mosaics')", "list(folder)"),
    "open": ("os.stat(frame)", "open(frame)"),
    "read": ("file = os.open(frame, os.O_RDONLY | os.O_DIRECT)", "os.pread(file, 4096, 1 << 20)"),
}


@pytest.mark.parametrize("call", CALLS)
def test_a_killed_reader_does_not_wait_for_the_source(tmp_path, call):
    expected = truth(write(tmp_path, FRAME))
    before, hanging = CALLS[call]
    code = f"import os\nframe = '{shown(FRAME)}'\n{before}\nprint(flush=True)\ninput()\n{hanging}"
    patient = {"rpffs.daemon.threads.STALL_SECONDS": 1000}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with faulty_mount(tmp_path, patient) as (mount, faults):
        reader = subprocess.Popen([sys.executable, "-I", "-c", code], cwd=mount.path, **pipes)
        reader.stdout.readline()
        with faults.during("stall", "read", below=tmp_path):
            reader.stdin.write(b"\n")
            reader.stdin.close()
            eventually(faults.victims)
            reader.terminate()
            assert reader.wait(30) == -signal.SIGTERM
        reader.stdout.close()
        for path in (MOSAIC, shown(FRAME)):
            assert uncached(mount.path / path) == expected[path]
        assert mount.log() == ""


def test_a_slow_lookup_holds_up_no_other_name_in_its_folder(tmp_path):
    write(tmp_path / "disc", FRAME)
    (tmp_path / "waits.zip").write_bytes(b"text")
    patient = {"rpffs.daemon.threads.STALL_SECONDS": 1000}
    with faulty_mount(tmp_path, patient) as (mount, faults):
        with faults.during("stall", "read", below=tmp_path / "waits.zip"):
            reader = subprocess.Popen(["stat", mount.path / "waits.zip"], stdout=subprocess.DEVNULL)
            eventually(faults.victims)
            other = subprocess.Popen(["stat", mount.path / "disc"], stdout=subprocess.DEVNULL)
            assert other.wait(30) == 0 and reader.poll() is None
        assert reader.wait(30) == 0


def test_a_listing_outlasts_the_thread_that_opened_its_folder(tmp_path):
    with faulty_mount(write(tmp_path, FRAME)) as (mount, faults), ThreadPoolExecutor() as lister:
        with faults.during("stall", "read", below=tmp_path):
            with ThreadPoolExecutor() as opener:
                folder = opener.submit(os.open, mount.path / "mosaics", os.O_RDONLY).result()
                names = lister.submit(os.listdir, folder)
                eventually(faults.victims)
            wait([names], timeout=1)  # Longer than the daemon takes to notice.
        assert MOSAIC.removeprefix("mosaics/") in names.result(30)
        os.close(folder)
