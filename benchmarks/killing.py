"""How long a killed reader stays, while the work that it waits for goes on."""

import subprocess
import sys
import time

from benchmarks.measure import Sample, fresh_mount, peak_memory, timed
from benchmarks.reading import MOSAIC
from benchmarks.scaling import LARGE

_HEAD_START_SECONDS = 0.3
# What each reader does first, and the call that then takes seconds: for the index, or for a
# tile that lies over every frame.
_READERS = (
    (LARGE, "", f"os.stat('{MOSAIC}')"),
    (LARGE, "folder = os.scandir('mosaics')", "list(folder)"),
    (4000, f"import rasterio; file = rasterio.open('{MOSAIC}')", "file.read(1, out_shape=(9, 9))"),
)


def killed_readers(volumes):
    return max(_kill(volumes.cadrg(frames), first, slow) for frames, first, slow in _READERS)


def _kill(volume, first, slow):
    command = [sys.executable, "-c", f"import os\n{first}\nprint(flush=True)\n{slow}"]
    with (
        fresh_mount(volume.root) as mount,
        subprocess.Popen(command, cwd=mount.path, stdout=subprocess.PIPE) as reader,
    ):
        reader.stdout.readline()
        time.sleep(_HEAD_START_SECONDS)
        if reader.poll() is not None:
            raise RuntimeError(f"{slow} did not have to wait")
        reader.kill()
        return Sample(timed(reader.wait)[0], memory=peak_memory(mount.pid))
