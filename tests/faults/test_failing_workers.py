import os
import signal
import subprocess
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest

from rpffs.errors import SourceError
from rpffs.formats.decoder import Job
from rpffs.formats.ecrg.codestream import check_codestream
from rpffs.raster.base import Window
from rpffs.workers.pool import WorkerPool
from rpffs.workers.protocol import CODEC
from tests.charts import CHART, SMALL_ECRG, frame, shown, write
from tests.faults.injecting import (
    assert_eio,
    children,
    codestream_name,
    eventually,
    faulty_mount,
    prepared,
    state,
    truth,
    uncached,
    without_openjpeg,
)
from tests.mounting import mounted

FRAMES = [frame(SMALL_ECRG.moved(columns=n), seed=n) for n in range(3)]
CADRG = frame(CHART)
MOSAIC = "mosaics/ECRG_LF_500K_64DPI_Z2.tif"
NO_READAHEAD = {
    "rpffs.daemon.readahead._FRAMES_AHEAD": 0,
    "rpffs.daemon.readahead._STREAMING_BYTES": 1 << 40,
}


@pytest.fixture(scope="module")
def library(tmp_path_factory):
    source = write(tmp_path_factory.mktemp("library"), *FRAMES, CADRG)
    return source, truth(source)


def holes(mount):
    return [line for line in mount.log().splitlines() if "a hole in the mosaics" in line]


def test_an_idle_worker_that_dies_or_stops_costs_nothing(library):
    source, expected = library
    with faulty_mount(source, NO_READAHEAD, options="workers=1") as (mount, _):
        for chart, fate in zip(FRAMES, ("SIGSEGV", "SIGSTOP", "SIGKILL"), strict=True):
            (worker,) = children(mount.pid)
            os.kill(worker, signal.Signals[fate])
            eventually(lambda worker=worker: state(worker) in "ZT")
            assert uncached(mount.path / shown(chart)) == expected[shown(chart)]
            assert worker not in children(mount.pid)
        assert mount.log() == ""


def test_a_worker_that_dies_in_mid_decode_costs_nothing(library):
    source, expected = library
    with (
        faulty_mount(source, NO_READAHEAD, options="workers=1") as (mount, faults),
        ThreadPoolExecutor() as readers,
    ):
        for path, fate in (shown(FRAMES[0]), signal.SIGKILL), (MOSAIC, signal.SIGSEGV):
            with faults.during("stall", "decode"):
                reading = readers.submit(uncached, mount.path / path)
                (worker,) = eventually(faults.victims)
                os.kill(worker, fate)
            assert reading.result() == expected[path]
            assert worker not in children(mount.pid)
        assert mount.log() == ""


@pytest.mark.parametrize(
    ("effect", "call", "message"),
    [
        ("SIGSTOP", "decode", "hung on it"),
        ("SIGKILL", "decode", "ended with status -9"),
        ("SIGSEGV", "decode", "even on a sound picture"),
        ("complaint", "decode", "even on a sound picture"),
        ("SIGSEGV", "start", "as it started"),
    ],
)
def test_a_passing_failure_is_eio_and_never_a_hole(library, effect, call, message):
    source, expected = library
    impatient = {
        "rpffs.workers.evidence.PATIENCE_SECONDS": 2,
        "rpffs.formats.decoder.DecoderHungError.pause_seconds": 0.5,
    }
    with prepared(NO_READAHEAD | (impatient if effect == "SIGSTOP" else {})) as faults:
        faults.inject(effect, call)
        with mounted(source, options="workers=1", env=faults.environment) as mount:
            with open(mount.path / MOSAIC, "rb", buffering=0) as mosaic:
                os.posix_fadvise(mosaic.fileno(), 0, 0, os.POSIX_FADV_RANDOM)
                assert_eio(os.pread, mosaic.fileno(), 1, len(expected[MOSAIC]) // 8)
            assert uncached(mount.path / shown(CADRG)) == expected[shown(CADRG)]
            faults.clear()
            assert eventually(lambda: uncached(mount.path / MOSAIC)) == expected[MOSAIC]
            assert message in mount.log() and "rpffs doctor" in mount.log()
            assert "damaged" not in mount.log()
            assert not holes(mount)
            assert len(children(mount.pid)) == 1


def test_a_frame_that_crashes_every_worker_costs_only_itself(library):
    source, expected = library
    fatal = check_codestream(FRAMES[0].codestream, SMALL_ECRG.side, SMALL_ECRG.side)
    with faulty_mount(source, NO_READAHEAD, options="workers=1") as (mount, faults):
        faults.inject("SIGSEGV", "decode", below=codestream_name(fatal.data))
        with open(mount.path / shown(FRAMES[0]), "rb", buffering=0) as file:
            os.posix_fadvise(file.fileno(), 0, 0, os.POSIX_FADV_RANDOM)  # So it asks for one tile.
            for _ in range(2):
                assert_eio(os.pread, file.fileno(), 1, 70_000)
                assert len(faults.victims()) == 3
        assert_eio(uncached, mount.path / shown(FRAMES[0]))
        for chart in FRAMES[1:]:
            assert uncached(mount.path / shown(chart)) == expected[shown(chart)]
        assert uncached(mount.path / MOSAIC) != expected[MOSAIC]
        (hole,) = holes(mount)
        assert FRAMES[0].name in hole and "crashes the JPEG 2000 decoder" in hole


def test_without_openjpeg_the_package_is_named_and_cadrg_works(library, tmp_path):
    source, expected = library
    with mounted(source, env=without_openjpeg(tmp_path)) as mount:
        assert "install the package libopenjp2-7" in mount.log()
        with open(mount.path / MOSAIC, "rb", buffering=0) as mosaic:
            os.posix_fadvise(mosaic.fileno(), 0, 0, os.POSIX_FADV_RANDOM)
            assert_eio(os.pread, mosaic.fileno(), 1, len(expected[MOSAIC]) // 8)
        for path in (shown(CADRG), "mosaics/CADRG_ON_1M_Z1.tif", "EPF/toc.json"):
            assert uncached(mount.path / path) == expected[path]
        (tmp_path / "glymur/glymurrc").unlink()
        assert uncached(mount.path / MOSAIC) == expected[MOSAIC]


def test_nobody_waits_for_ever_when_no_worker_can_be_started(monkeypatch):
    side = SMALL_ECRG.side
    job = Job(1, check_codestream(FRAMES[0].codestream, side, side), Window(0, 0, 9, 9), 0, False)
    refusals = []

    def decode():
        with pytest.raises(SourceError, match="cannot start"):
            pool.decode(job)
        refusals.append(job)

    def refuse(*_, **__):
        raise BlockingIOError(11, "Resource temporarily unavailable")

    with closing(WorkerPool(1)) as pool:
        with pool.borrow(CODEC) as worker:
            monkeypatch.setattr(subprocess, "Popen", refuse)
            for _ in range(3):
                threading.Thread(target=decode, daemon=True).start()
            eventually(lambda: pool.spare == -3)
            worker.stop()
        eventually(lambda: len(refusals) == 3)
