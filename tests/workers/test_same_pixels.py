"""A pixel or a record does not depend on the path that made it."""

from collections import Counter
from contextlib import closing

import numpy as np
import pytest

from rpffs.formats.decoder import Job
from rpffs.formats.detect import open_frame
from rpffs.formats.ecrg.codestream import check_codestream
from rpffs.formats.ecrg.prefix import read_prefix
from rpffs.formats.frame import Setting
from rpffs.media.base import BytesBlob
from rpffs.raster.tiles import whole_level
from rpffs.sample import EcrgSpec, Marking, ecrg_frame, pattern
from rpffs.workers import pool as pools
from tests import needs
from tests.charts import CHART, IMAGERY, SMALL_ECRG, frame, write
from tests.faults.test_cut_codestreams import without_packet_markers
from tests.mosaic.pictures import whole
from tests.presented import presented


class Counting(BytesBlob):
    given = 0

    def read(self, offset, length):
        self.given += len(data := super().read(offset, length))
        return data


def real(_):
    return min(needs.sample("ecrg").glob("*.lf2")).read_bytes()


def without_sop_and_eph(folder):
    codestream = without_packet_markers(folder, pattern(SMALL_ECRG.side))
    return ecrg_frame(EcrgSpec(SMALL_ECRG), codestream).data


@pytest.mark.parametrize("original", [real, without_sop_and_eph])
def test_a_prefix_decodes_to_the_level_of_the_whole_codestream(original, tmp_path):
    data = original(tmp_path)
    opened = open_frame(BytesBlob(data), Setting("a.ntf"))
    start, length, shape = opened._image.data_start, opened._image.data_length, opened.header.shape
    with closing(pools.WorkerPool(1)) as pool:
        for level in range(1, 6):
            blob = Counting(data)
            tiles = [
                pool.decode(Job(None, check_codestream(stream, *shape.levels[0]), *wanted, False))
                for stream in (read_prefix(blob, start, length, level), data[start:][:length])
                for wanted in [(whole_level(shape, level), level)]
            ]
            assert all(np.array_equal(tiles[0][at], tiles[1][at]) for at in tiles[1])
    assert blob.given < 14_000


def test_workers_and_the_daemon_agree(tmp_path, monkeypatch):
    charts = [
        frame(CHART, absent={0, 7}, transparent=True),
        frame(CHART.moved(columns=1), marking=Marking("R"), little_endian=True),
        frame(CHART.moved(columns=2), edition=2, patch=True, absent=range(30)),
        frame(CHART.moved(columns=2)),
        frame(IMAGERY),
    ]
    write(tmp_path, *charts, frame(SMALL_ECRG))

    def drawn():
        with presented(tmp_path, options="disk_cache_size=0,workers=1") as tree:
            records = [entry.record for entry in tree.library.index.snapshot().entries]
            names = ("CADRG_ON_1M.tif", "CIB_I1_10M.tif")
            return records, [whole(tree, name, 3) for name in names]

    records, pictures = drawn()
    jobs = Counter()

    def only_in_workers(pool, *, may_start):
        def run(job, parts, *arguments):
            jobs[job.__name__] += 1
            return pool.run((job.__module__, job.__name__), parts, *arguments)

        return run

    monkeypatch.setattr(pools.WorkerPool, "runner", only_in_workers)
    # The daemon takes over whatever a worker declines, which would hide a worker that cannot work.
    monkeypatch.setattr("rpffs.index.headers._examine", None)
    their_records, their_pictures = drawn()
    assert jobs.keys() == {"parse_headers"}
    assert their_records == records and len(records) == 6
    assert all(map(np.array_equal, their_pictures, pictures))


def test_frames_past_the_room_for_layouts_are_drawn_alike(tmp_path, monkeypatch):
    write(tmp_path, frame(CHART), frame(CHART.moved(columns=1), absent={3}))

    def drawn(room):
        monkeypatch.setattr("rpffs.index.records._layouts", {})
        monkeypatch.setattr("rpffs.index.records._MOST_LAYOUTS", room)
        with presented(tmp_path, options="disk_cache_size=0") as tree:
            entries = tree.library.index.snapshot().entries
            assert sum(bool(entry.record.layout) for entry in entries) == room
            return whole(tree, "CADRG_ON_1M.tif", 3)

    assert np.array_equal(drawn(0), drawn(2))
