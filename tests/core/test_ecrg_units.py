"""How much of an ECRG frame is decoded at once."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from rpffs.raster.base import Window
from rpffs.raster.tiles import tiles_under
from rpffs.workers.pool import WorkerPool
from tests import needs
from tests.charts import SMALL_ECRG, frame, shown, write
from tests.presented import presented


@pytest.fixture
def jobs(monkeypatch):
    jobs, decode = [], WorkerPool.decode
    monkeypatch.setattr(
        WorkerPool, "decode", lambda *given: jobs.append(given[1]) or decode(*given)
    )
    return jobs


@pytest.fixture
def raster():
    with presented(needs.sample("ecrg")) as tree:
        yield tree.library.index.snapshot().entries[0].raster()


def test_a_glance_decodes_its_own_tiles_and_keeps_the_codec_for_the_next(raster, jobs):
    raster.read(Window(1000, 1000, 256, 256))
    assert [(job.window, job.keep_codec) for job in jobs] == [(Window(768, 768, 512, 512), True)]


def test_a_reader_that_goes_on_gets_the_rest_of_the_frame_at_once(raster, jobs):
    for column in range(9):
        for row in range(9):
            raster.read(Window(256 * column, 256 * row, 256, 256))
    assert len(jobs) <= 12
    assert not jobs[-1].keep_codec


def test_a_reader_that_streams_gets_it_sooner(raster, jobs):
    for column in range(5):
        raster.read(Window(256 * column, 0, 256, 256))
    assert [job.window.height for job in jobs] == [256, 256, 256, 256, 2304]


def test_a_strip_is_no_glance(raster, jobs):
    raster.read(Window(0, 0, 2304, 1))
    assert [job.window for job in jobs] == [Window(0, 0, 2304, 2304)]


def test_overlapping_reads_of_a_frame_share_one_decode(tmp_path, jobs):
    chart = frame(SMALL_ECRG)
    with presented(write(tmp_path, chart)) as tree, ThreadPoolExecutor(6) as pool:
        view = tree.node(shown(chart)).open()
        assert len({bytes(data) for data in pool.map(view.read, [70_000] * 6, [300_000] * 6)}) == 1
    tiles = [tile for job in jobs for tile in tiles_under(job.window)]
    assert sorted(tiles) == [(0, 0), (1, 0)]
