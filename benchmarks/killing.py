"""How long work goes on once nobody waits for it."""

import contextlib
import subprocess
import sys
import time
from pathlib import Path

from benchmarks.measure import Sample, family, fresh_mount, peak_memory, timed
from benchmarks.reading import MOSAIC
from benchmarks.scaling import LARGE
from benchmarks.viewing import ECRG_MOSAIC

_HEAD_START_SECONDS = 0.3
_GLANCE_SECONDS = 0.05
_QUIET_GLANCES = 10
_BUSY_TICKS = 2
_OPEN = "import rasterio; file = rasterio.open('{}')"


def killed_readers(volumes):
    results = []
    for volume, first, slow in _readers(volumes):
        with _waiting_reader(volume, first, slow) as (mount, reader):
            start = time.perf_counter()
            reader.kill()
            gone = timed(reader.wait)[0]
            results.append((gone, _last_busy(mount.pid) - start, peak_memory(mount.pid)))
    gone, stopped, memory = map(max, zip(*results, strict=True))
    return {"reader": Sample(gone, memory=memory), "work": Sample(stopped, memory=memory)}


def ended_mounts(volumes):
    samples = []
    for volume, first, slow in _readers(volumes):
        with _waiting_reader(volume, first, slow) as (mount, _):
            memory, start = peak_memory(mount.pid), time.perf_counter()
            subprocess.run(["umount", "--force", "--lazy", mount.path], check=True, timeout=60)
            mount.process.wait(60)
            samples.append(Sample(time.perf_counter() - start, memory=memory))
    return max(samples)


def _readers(volumes):
    """What each does first, and the call that then takes seconds: for the index, or for pixels
    from every frame."""
    large, charts, ecrg = volumes.cadrg(LARGE), volumes.cadrg(4000, 50), volumes.ecrg(72, 18)
    yield large, "", f"os.stat('{MOSAIC}')"
    yield large, "folder = os.scandir('mosaics')", "list(folder)"
    yield charts, _OPEN.format(MOSAIC), "file.read(1, out_shape=(9, 9))"
    yield ecrg, _OPEN.format(ECRG_MOSAIC), "file.read(1, out_shape=(2304, 10368))"


@contextlib.contextmanager
def _waiting_reader(volume, first, slow):
    command = [sys.executable, "-c", f"import os\n{first}\nprint(flush=True)\n{slow}"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with (
        fresh_mount(volume.root) as mount,
        subprocess.Popen(command, cwd=mount.path, **pipes) as reader,
    ):
        reader.stdout.readline()
        time.sleep(_HEAD_START_SECONDS)
        if reader.poll() is not None:
            raise RuntimeError(f"{slow} did not have to wait")
        yield mount, reader


def _last_busy(pid):
    """The time at which the daemon or a worker was last seen to compute."""
    busy_at, quiet, before = time.perf_counter(), 0, _ticks(pid)
    while quiet < _QUIET_GLANCES:
        time.sleep(_GLANCE_SECONDS)
        now = _ticks(pid)
        busy_at, quiet = (
            (time.perf_counter(), 0) if now - before >= _BUSY_TICKS else (busy_at, quiet + 1)
        )
        before = now
    return busy_at


def _ticks(pid):
    total = 0
    for member in family(pid):
        with contextlib.suppress(OSError):
            fields = Path(f"/proc/{member}/stat").read_text().rpartition(")")[2].split()
            total += int(fields[11]) + int(fields[12])
    return total
