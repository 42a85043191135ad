import os
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from rpffs.index import disk_cache
from rpffs.index.disk_cache import DiskCache, NotKeptError
from rpffs.index.entry_files import Key, v1_entry_name
from rpffs.media.host.files import FileBlob
from rpffs.runtime.problems import Problems
from rpffs.sample import Marking, Toc
from tests.charts import CHART, frame, stored, write
from tests.mosaic.pictures import whole
from tests.mounting import run_rpffs
from tests.presented import presented

NAME = "CADRG_ON_1M_Z1.tif"
FRAMES = [frame(CHART), frame(CHART.moved(columns=11))]


def name_of(facts):
    return Key.of(facts, 5).name(0)


def entries():
    return sorted(Path(disk_cache.default_folder()).glob("*/*"))


def draw(source, options=""):
    with presented(source, options=options) as tree:
        return np.concatenate([whole(tree, NAME, level).ravel() for level in (4, 5, 6, 7)])


def forbid_frames(monkeypatch):
    read = FileBlob.read_many

    def only_the_toc(blob, *span):
        assert blob._path.endswith("A.TOC")
        return read(blob, *span)

    monkeypatch.setattr(FileBlob, "read_many", only_the_toc)


def test_the_next_mount_reads_no_frame(tmp_path, monkeypatch):
    first = draw(write(tmp_path, *FRAMES))
    assert {path.stat().st_mode & 0o777 for path in entries()} == {0o600}
    assert entries()[0].parent.stat().st_mode & 0o777 == 0o700
    forbid_frames(monkeypatch)
    assert np.array_equal(draw(tmp_path), first)


def test_warm_fills_it(tmp_path, monkeypatch):
    expected = draw(write(tmp_path, *FRAMES), "disk_cache_size=0")
    assert entries() == []
    result = run_rpffs("warm", tmp_path)
    assert (result.returncode, result.stderr) == (0, "")
    forbid_frames(monkeypatch)
    assert np.array_equal(draw(tmp_path), expected)


def test_warm_refuses_a_folder_without_frames(tmp_path):
    result = run_rpffs("warm", tmp_path)
    assert result.returncode == 2 and f"{tmp_path}: holds no frame" in result.stderr


def test_a_replaced_frame_is_drawn_afresh(tmp_path):
    before = draw(write(tmp_path, *FRAMES))
    path = tmp_path / stored(FRAMES[0])
    times = path.stat()
    path.write_bytes(frame(CHART, seed=9).data)
    os.utime(path, ns=(times.st_atime_ns, times.st_mtime_ns))
    after = draw(tmp_path)
    assert not np.array_equal(after, before)
    assert np.array_equal(after, draw(tmp_path, "disk_cache_size=0"))


@pytest.mark.parametrize(
    "damage", [lambda data: data[:-1], lambda data: data[:40] + b"?" + data[41:], lambda data: b""]
)
def test_a_damaged_entry_only_costs_time(tmp_path, damage):
    expected = draw(write(tmp_path, *FRAMES))
    for path in entries():
        path.write_bytes(damage(path.read_bytes()))
    assert np.array_equal(draw(tmp_path), expected)


@pytest.mark.parametrize(
    "marking", [Marking("R"), Marking("U", control="DS"), Marking("U", release="USA"), Marking(" ")]
)
def test_a_marked_frame_never_reaches_it(tmp_path, marking):
    write(tmp_path, *(frame(each.spec.cell, marking=marking) for each in FRAMES))
    assert draw(tmp_path).any()
    assert "left out" in run_rpffs("warm", tmp_path).stdout
    assert entries() == []


def test_several_mounts_stay_within_the_bound(tmp_path):
    (tmp_path / "overviews").mkdir(0o700)
    (tmp_path / "overviews/mine.txt").touch()
    caches = [DiskCache(str(tmp_path), 400_000, Problems()) for _ in range(2)]
    for number in range(60):
        caches[number % 2].put(name_of(bytes([number])), bytes([number]) * 30_000)
        assert sum(path.stat().st_size for path in tmp_path.glob("*/*")) <= 400_000
    assert caches[0].get(name_of(bytes([59]))) == bytes([59]) * 30_000
    assert caches[0].get(name_of(bytes([0]))) is None
    assert (tmp_path / "overviews/mine.txt").exists()


def test_a_folder_that_others_can_enter_is_not_used(tmp_path):
    problems = Problems()
    cache = DiskCache(str(tmp_path), 400_000, problems)
    cache.put(name_of(b"key"), b"value")
    (tmp_path / "overviews").chmod(0o777)
    with pytest.raises(NotKeptError):
        cache.put(name_of(b"other"), b"value")
    assert cache.get(name_of(b"key")) is None
    assert "not private" in problems.all()[0].message


def test_an_entry_of_format_v1_opens(tmp_path):
    name = "v1-2c70e12b7a0646f92279f427c7b38e7334d8e5389cff167a1dc30e73f826b683"
    (tmp_path / "overviews").mkdir(0o700)
    (tmp_path / "overviews" / name).write_bytes(bytes.fromhex("e1da8fa2") + b"value")
    assert DiskCache(str(tmp_path), 400_000, Problems()).get(v1_entry_name(b"key")) == b"value"


def test_a_marking_that_moves_in_the_toc_is_not_remembered_away(tmp_path):
    frames = [frame(CHART.moved(columns=column)) for column in range(3)]
    write(tmp_path, *frames)
    for marked in (1, 2):
        specs = [each.spec for each in frames]
        specs[marked] = replace(specs[marked], marking=Marking("S"))
        (tmp_path / "RPF/A.TOC").write_bytes(Toc.of(specs).to_bytes())
        with presented(tmp_path) as tree:
            features = tree.json("catalog/frames.geojson")["features"]
        assert features[marked]["properties"]["marking"] == "SECRET"


def test_it_is_never_written_inside_a_source(tmp_path):
    assert draw(write(tmp_path, *FRAMES), f"cache_dir={tmp_path}/cache").any()
    assert not (tmp_path / "cache").exists()
