"""Work that nobody waits for stops, and an idle daemon sleeps. `make bench` has the times."""

import contextlib
import subprocess
import sys
import time
from pathlib import Path

from tests.charts import CHART, SMALL_ECRG, frame, shown, stored, write
from tests.faults.injecting import eventually, faulty_mount, uncached
from tests.library.judging import files_read
from tests.mounting import mounted

MOSAIC = "mosaics/CADRG_ON_1M_Z1.tif"


def wakings(pid, thread):
    total = 0
    for status in Path(f"/proc/{pid}/task").glob(f"{thread}/status"):
        with contextlib.suppress(OSError):
            lines = status.read_text().splitlines()
            total += sum(int(line.split()[1]) for line in lines if "ctxt_switches" in line)
    return total


def sleeps_through(seconds, pid, thread="*"):
    before = wakings(pid, thread)
    time.sleep(seconds)
    return wakings(pid, thread) == before


def test_an_idle_daemon_does_not_wake(tmp_path):
    frames = frame(CHART), frame(SMALL_ECRG)
    with mounted(write(tmp_path, *frames)) as mount:
        for path in (MOSAIC, *map(shown, frames)):
            assert uncached(mount.path / path)
        # Whatever is periodic in a busy daemon comes round within a second.
        eventually(lambda: sleeps_through(1.5, mount.pid))


def test_the_frames_that_a_killed_reader_wanted_are_left_unread(tmp_path):
    frames = [frame(CHART.moved(columns=column)) for column in range(12)]
    folder = (write(tmp_path, *frames) / stored(frames[0])).parent
    code = (
        f"import rasterio\nfile = rasterio.open('{MOSAIC}')\nprint(flush=True)\ninput()\n"
        "file.read(1, out_shape=(9, 108))"
    )
    patient = {"rpffs.daemon.threads.STALL_SECONDS": 1000}
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with (
        faulty_mount(tmp_path, patient, options="workers=2,disk_cache_size=0") as (mount, faults),
        subprocess.Popen([sys.executable, "-c", code], cwd=mount.path, **pipes) as reader,
    ):
        reader.stdout.readline()
        with files_read(folder) as read:
            with faults.during("stall", "read", below=tmp_path):
                reader.stdin.write(b"\n")
                reader.stdin.flush()
                eventually(faults.victims)
                reader.kill()
                reader.wait(30)
                # The event loop sleeps once it has let go of every request.
                eventually(lambda: sleeps_through(0.9, mount.pid, thread=mount.pid))
            eventually(lambda: sleeps_through(0.3, mount.pid))
        assert 0 < len(read) <= 4
        assert mount.log() == ""
