"""The names in `atlas/` and `mosaics/`, and what their headers and markers tell other programs."""

import gc
import os
import re
import subprocess
import weakref

import numpy as np
import pytest
import rasterio

from rpffs.errors import SourceError
from rpffs.media.host.files import FileBlob
from rpffs.sample import Cell, Marking
from rpffs.sources.files import SourceFile
from tests import charts, needs
from tests.mounting import mounted
from tests.presented import presented

POLAR = Cell.at("CADRG", "GN", 5_000_000, 90, 0)
MOSAIC = "mosaics/CIB_I1_10M.tif"


@pytest.fixture
def source(tmp_path):
    return charts.write(tmp_path / "disc", charts.frame(charts.IMAGERY), charts.frame(POLAR))


def pictures(tree):
    paths = tree.paths(derived=True)
    return [path for path in paths if path.endswith(".tif") and not path.startswith("RPF")]


def test_the_option_leaves_mosaics_out(source):
    whole = ["atlas/imagery.tif", "mosaics/CADRG_GN_5M_Z9.tif", MOSAIC]
    for choice, wanted in (("all", [*whole, "mosaics/CIB_I1_10M_Z2.tif"]), ("series", whole)):
        with presented(source, options=f"mosaics={choice}") as tree:
            assert pictures(tree) == wanted
    with presented(source, options="mosaics=none") as tree:
        assert tree.names() == ["RPF", "catalog"]


def test_the_layer_files_bear_the_marking_of_every_footprint(tmp_path):
    old = charts.frame(charts.CHART, edition=1, marking=Marking("S"))
    with presented(charts.write(tmp_path, old, charts.frame(charts.CHART, edition=2))) as tree:
        mapfile, qlr = (tree.read(f"atlas/library.{kind}").decode() for kind in ("map", "qlr"))
    markings = re.findall(r'"wms_(?:accessconstraints|abstract)" "(.*)"', mapfile)
    assert markings == ["SECRET", "UNCLASSIFIED", "SECRET"]
    assert re.findall("<abstract>(.*)<", qlr) == ["SECRET", "UNCLASSIFIED"]


def test_a_sources_own_atlas_keeps_its_name(source, tmp_path):
    (source / "Atlas").mkdir()
    (source / "Atlas/mine.txt").write_text("mine")
    (tmp_path / "other").mkdir()
    for sources in ([source], [source / "Atlas", source / "RPF", tmp_path / "other"]):
        with presented(*sources) as tree:
            assert tree.read("atlas/mine.txt") == b"mine"
            (ours,) = (name for name in tree.names() if name.startswith("atlas~"))
            assert "imagery.tif" in tree.names(ours)


def test_two_names_are_one_file_and_tar_passes_over_them(source):
    with mounted(source) as mount:
        first, second = (os.stat(path) for path in mount.path.glob("mosaics/CIB*"))
        assert (first.st_ino, first.st_nlink) == (second.st_ino, 2)
        assert (mount.path / "mosaics/CADRG_GN_5M_Z9.tif").stat().st_nlink == 1
        command = [needs.tool("tar"), "--exclude-caches-all", "-cvf", os.devnull, "."]
        listed = subprocess.check_output(command, cwd=mount.path, text=True, timeout=60).split()
    assert {name.split("/")[1] for name in listed} == {"", "RPF", "catalog"}


@pytest.mark.parametrize("path", [MOSAIC, "atlas/imagery.tif"])
@pytest.mark.parametrize("color", ["native", "rgb"])
def test_statistics_are_bounds_and_a_fair_sample(source, path, color):
    with presented(source, options=f"color={color}") as tree, tree.gdal(path) as dataset:
        for band, pixels in enumerate(dataset.read(), 1):
            tags = {name[11:]: text for name, text in dataset.tags(band).items()}
            assert float(tags["MINIMUM"]) <= pixels.min() <= pixels.max() <= float(tags["MAXIMUM"])
            found = float(tags["MEAN"]), float(tags["STDDEV"])
            assert found == pytest.approx((np.mean(pixels), np.std(pixels)), abs=3)
            assert tags["APPROXIMATE"] == "YES"
        assert dataset.tags()["SECURITY_MARKING"] == "UNCLASSIFIED"


@pytest.mark.parametrize("options", ["", "strict"])
def test_a_damaged_sample_costs_nothing_else(source, options):
    os.truncate(source / charts.stored(charts.frame(charts.IMAGERY)), 20_000)
    headers = []
    for _ in range(2):
        with presented(source, options=options) as tree:
            headers.append(bytes(tree.node(MOSAIC).open().read(0, 1 << 16)))
    assert headers[0] == headers[1] and b"STATISTICS_MEAN" in headers[0]


def test_a_failing_sample_costs_one_page_and_gdal_does_without(source, monkeypatch, tmp_path):
    def fail(file):
        raise SourceError("a bad sector")

    with presented(source, options="disk_cache_size=0") as tree:
        whole = tree.read(MOSAIC)
    monkeypatch.setattr(SourceFile, "raster", fail)
    page = whole.index(b"STATISTICS") // 4096 * 4096
    with presented(source) as tree:
        view = tree.node(MOSAIC).open()
        assert view.read(0, page) == whole[:page]
        with pytest.raises(SourceError):
            view.read(page, 4096)
    (tmp_path / "cut.tif").write_bytes(whole[:page])
    with rasterio.open(tmp_path / "cut.tif") as dataset:
        assert dataset.crs == "EPSG:4326" and dataset.overviews(1) == [2, 4, 8]
        assert dataset.tags()["TIFFTAG_IMAGEDESCRIPTION"].startswith("UNCLASSIFIED")


def test_a_header_that_cannot_be_had_just_now_changes_no_statistics(source, monkeypatch):
    def fail(blob, ranges):
        if blob._path.endswith(charts.IMAGERY.name(1)):
            raise SourceError("a bad sector")
        return read_many(blob, ranges)

    read_many = FileBlob.read_many
    monkeypatch.setattr(FileBlob, "read_many", fail)
    with presented(source, options="disk_cache_size=0") as tree:
        view = tree.node(MOSAIC).open()
        with pytest.raises(SourceError):
            view.read(0, 1 << 16)


@pytest.mark.parametrize("path", [MOSAIC, "atlas/imagery.tif"])
def test_an_outdated_plan_goes_without_the_collector(source, path):
    with presented(source) as tree:
        tree.read(path)
        plan = weakref.ref(tree.node(path).plan)
        gc.disable()
        try:
            charts.write(source / "more", charts.frame(charts.IMAGERY.moved(columns=1)))
            tree.library.context.reload()
            tree.node(path)
            assert plan() is None
        finally:
            gc.enable()
