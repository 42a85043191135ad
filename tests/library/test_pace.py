"""A share gets many requests at a time, and a drive one reader in the order of its disc."""

import threading

import pytest

from rpffs.media.host import pace
from rpffs.media.host.files import FileBlob
from rpffs.sample import iso_image
from tests.charts import CHART, frame, write
from tests.mosaic.pictures import whole
from tests.presented import presented

ROW = [frame(CHART.moved(columns=column)) for column in range(4)]


@pytest.fixture
def filesystem(monkeypatch):
    def pretend(name):
        monkeypatch.setattr(pace, "_filesystem", lambda device: name)
        monkeypatch.setattr(pace.os, "major", lambda device: 0)

    return pretend


def test_the_frames_of_a_share_are_read_side_by_side(tmp_path, filesystem, monkeypatch):
    together, read = threading.Barrier(len(ROW), timeout=30), FileBlob.read_many
    rounds = []

    def only_together(blob, ranges):
        if blob._path.endswith(".ON1"):
            rounds.append(together.wait())
        return read(blob, ranges)

    filesystem("nfs4")
    monkeypatch.setattr(FileBlob, "read_many", only_together)
    with presented(write(tmp_path, *ROW)) as tree:
        assert whole(tree, "CADRG_ON_1M.tif", 5)[..., 3].all()
    assert len(rounds) == 2 * len(ROW)


def test_a_disc_is_indexed_by_one_reader_from_start_to_end(tmp_path, filesystem, monkeypatch):
    image = iso_image({f"{3 - n}/{each.name}": each.data for n, each in enumerate(ROW)})
    (tmp_path / "disc.iso").write_bytes(image)
    read, reads = FileBlob.read_many, []

    def noted(blob, ranges):
        reads.extend((offset, threading.get_ident()) for offset, _ in ranges)
        return read(blob, ranges)

    filesystem("udf")
    with presented(tmp_path / "disc.iso") as tree:
        monkeypatch.setattr(FileBlob, "read_many", noted)
        assert len(tree.library.index.snapshot().entries) == len(ROW)
    assert len(reads) == 2 * len(ROW) and reads == sorted(reads)
    assert len({thread for _, thread in reads}) == 1
