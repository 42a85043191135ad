"""`rpffs export` of mosaics and the atlas."""

import errno
import os

import pytest
import rasterio

from rpffs.errors import SetupError
from rpffs.export.target import Target
from tests import charts
from tests.atlas.flat import COLOURS, SCALES, cell, flat
from tests.export.test_export_command import export
from tests.mounting import run_rpffs

TWINS = ("mosaics/CIB_I1_10M.tif", "mosaics/CIB_I1_10M_Z2.tif")


@pytest.fixture(scope="module")
def three_scales(tmp_path_factory):
    return charts.write(tmp_path_factory.mktemp("disc"), *map(flat, SCALES))


@pytest.fixture
def imagery(tmp_path):
    return charts.write(tmp_path / "disc", charts.frame(charts.IMAGERY))


def test_an_area_becomes_one_small_file(three_scales, tmp_path):
    north, west = cell("TL").point_at(700, 700)
    box = f"bbox={west}:{north - 0.05}:{west + 0.07}:{north}"
    result = run_rpffs("export", three_scales, tmp_path, "--atlas", "--compress", "-o", box)
    assert (result.returncode, result.stderr) == (0, "")
    assert os.listdir(tmp_path / "atlas") == ["charts.tif"]
    assert (tmp_path / "atlas/charts.tif").stat().st_size < 200_000
    for options, series in (({}, "TL"), ({"overview_level": 1}, "JG")):
        with rasterio.open(tmp_path / "atlas/charts.tif", **options) as atlas:
            assert tuple(atlas.read()[:3, 50, 50]) == COLOURS[series]
    with rasterio.open(tmp_path / "atlas/charts.tif") as atlas:
        assert atlas.tags(3)["STATISTICS_MEAN"] == "200.0"


@pytest.mark.parametrize(("compress", "free"), [(False, 1 << 30), (True, 1 << 20)])
def test_what_cannot_fit_is_refused_at_once(three_scales, tmp_path, monkeypatch, compress, free):
    monkeypatch.setattr(Target, "free_bytes", lambda _: free)
    with pytest.raises(SetupError, match=r"needs .* [MG]iB; .* bbox="):
        export(three_scales, tmp_path, atlas=True, compress=compress)
    assert os.listdir(tmp_path) == []


def test_a_filter_that_admits_nothing_is_remarked(imagery, tmp_path):
    result = run_rpffs("export", imagery, tmp_path / "out", "-o", "series=ZZ")
    assert result.returncode == 0 and "no frame passes series=" in result.stderr
    result = run_rpffs("export", imagery, tmp_path / "out", "-o", "series=ZZ", "--atlas")
    assert result.returncode == 2 and "there is no atlas" in result.stderr


def test_two_names_are_written_once(imagery, tmp_path):
    out = tmp_path / "out"
    export(imagery, out, mosaics=True)
    assert sorted(out.glob("mosaics/*")) == [out / name for name in TWINS]
    assert export(imagery, out, mosaics=True).written == 0
    for name in TWINS:
        (out / name).unlink()
        export(imagery, out, mosaics=True)
        assert os.path.samefile(*(out / name for name in TWINS))


def test_they_are_copies_where_there_are_no_hard_links(imagery, tmp_path, monkeypatch):
    def unsupported(*_, **__):
        raise OSError(errno.EPERM, "Operation not permitted")

    monkeypatch.setattr(os, "link", unsupported)
    assert export(imagery, tmp_path / "out", mosaics=True).failures == []
    first, second = ((tmp_path / "out" / name).read_bytes() for name in TWINS)
    assert first == second
