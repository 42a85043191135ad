"""Real limits on memory, from too little to enough. None may be blamed on the frame."""

import json
import os
import resource
import subprocess
from contextlib import closing
from pathlib import Path

import glymur
import numpy as np
import pytest

from rpffs.formats.decoder import Job
from rpffs.formats.ecrg.codestream import check_codestream
from rpffs.limits import MIB
from rpffs.raster.base import Window
from rpffs.sample import pattern
from rpffs.workers import evidence
from rpffs.workers.pool import WorkerPool
from rpffs.workers.protocol import CODEC
from tests import needs
from tests.faults.injecting import assert_eio, children, prepared, truth, uncached
from tests.mounting import RPFFS, TIMEOUT, environment, mounted

REAL = "ecrg/000000009s0013.lf2"
STEP = int(os.environ.get("RPFFS_MEMORY_STEP", 24))
"""In MiB."""


def check_within(mebibytes):
    command = [
        needs.tool("prlimit"),
        f"--as={mebibytes * MIB}",
        *RPFFS,
        "check",
        "--deep",
        "--json",
    ]
    return subprocess.run(
        [*command, needs.sample(REAL)],
        env=environment(), capture_output=True, text=True, timeout=TIMEOUT,
    )  # fmt: skip


def test_check_blames_the_memory_until_there_is_enough():
    blamed_on_decoding = 0
    for mebibytes in range(96, 1024, STEP):
        result = check_within(mebibytes)
        said = result.stdout + result.stderr
        assert "damaged" not in said and "Traceback" not in said, said
        if result.returncode == 0:
            break
        assert "memory" in said.lower(), said
        for finding in json.loads(result.stdout)["findings"] if result.stdout else ():
            assert finding["code"] == "io-error" and "rpffs doctor" in finding["message"]
            blamed_on_decoding += 1
    assert result.returncode == 0 and blamed_on_decoding


def test_a_mount_gives_eio_and_no_hole_and_remembers_nothing():
    source, name = needs.sample(REAL), "mosaics/ECRG_LF_500K_Z2.tif"
    expected = truth(source)[name]
    with prepared() as faults:
        faults.inject("12 MiB to spare", "loaded")
        with mounted(source, options="workers=1", env=faults.environment) as mount:
            with open(mount.path / name, "rb", buffering=0) as mosaic:
                os.posix_fadvise(mosaic.fileno(), 0, 0, os.POSIX_FADV_RANDOM)
                assert_eio(os.pread, mosaic.fileno(), 1, len(expected) // 2)
            assert "not enough memory" in mount.log()
            faults.clear()
            assert uncached(mount.path / name) == expected
            assert "damaged" not in mount.log() and "hole" not in mount.log()
            assert len(children(mount.pid)) == 1


def real_codestream(_):
    data = needs.sample(REAL).read_bytes()
    return check_codestream(data[data.index(b"\xff\x4f\xff\x51") :], 2304, 2304)


def encoded(**style):
    def encode(folder):
        noise = np.random.default_rng(0).integers(8, size=(768, 768, 3), dtype=np.uint8)
        glymur.Jp2k(folder / "a.j2k", data=pattern(768) + noise, **style)
        return check_codestream((folder / "a.j2k").read_bytes(), 768, 768)

    return encode


@pytest.mark.parametrize(
    ("make", "window", "level"),
    [
        (real_codestream, Window(0, 0, 2304, 2304), 0),
        (real_codestream, Window(0, 256, 2304, 1280), 0),
        (real_codestream, Window(0, 0, 72, 72), 5),
        (encoded(cbsize=(4, 4)), Window(256, 256, 256, 256), 0),
        (encoded(cbsize=(8, 8), psizes=[(16, 16)] * 3, numres=3), Window(0, 0, 192, 192), 2),
        (encoded(tilesize=(32, 32), cbsize=(16, 16), numres=3), Window(0, 0, 768, 768), 0),
    ],
)
def test_the_memory_that_is_proved_is_enough_to_decode_in(make, window, level, tmp_path):
    job = Job(1, make(tmp_path), window, level, False)
    with closing(WorkerPool(1)) as pool, pool.borrow(CODEC) as worker:
        worker.await_greeting()
        pid = worker.process.pid
        used = int(Path(f"/proc/{pid}/statm").read_text().split()[0]) * resource.getpagesize()
        limit = f"--as={used + evidence.memory_needed(job)}"
        # Root may lack the capability, and the worker's own user needs none.
        owner = {} if os.geteuid() else {"user": 65534, "group": 65534}
        subprocess.run([needs.tool("prlimit"), f"--pid={pid}", limit], check=True, **owner)
        tiles = evidence.decode_once(worker, job)
    assert sum(map(len, tiles)) == window.width * window.height * 3
