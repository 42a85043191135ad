"""The Python interface, judged by GDAL."""

import json
import os
import re

import numpy as np
import pytest
import rasterio
from rasterio.windows import Window

import rpffs
from rpffs.sample import FrameSpec, rpf_frame, write_rpf_volume
from tests import needs
from tests.atlas.flat import flat
from tests.mounting import force_unmount, is_mounted
from tests.presented import presented
from tests.readers import volumes


@pytest.fixture(scope="module")
def discs(tmp_path_factory):
    return volumes.write_library(tmp_path_factory.mktemp("api") / "discs")


@pytest.fixture
def library(discs):
    with rpffs.open(discs, metadata=True) as opened:
        yield opened


@pytest.fixture(autouse=True)
def no_syslog(monkeypatch):
    monkeypatch.setenv("RPFFS_SYSLOG", os.devnull)


def test_the_documented_examples_run(discs, monkeypatch, capsys):
    needs.fuse()
    monkeypatch.chdir(discs.parent)
    text = (needs.PROJECT / "docs/reference/python.md").read_text()
    examples = re.findall(r"```python\n(.*?)```", text, re.DOTALL)
    assert len(examples) >= 5
    exec("\n".join(examples), {})
    assert volumes.shown_path("chart") in capsys.readouterr().out


@pytest.mark.parametrize("kind", volumes.CELLS)
def test_a_window_is_gdals(discs, library, kind):
    (frame,) = (each for each in library.frames() if each.path == volumes.shown_path(kind))
    window = (201, 300, 411, 77)
    picture = frame.read(window)
    with rasterio.open(discs / volumes.stored_path(kind)) as original:
        wanted = np.moveaxis(original.read(window=Window(*window)), 0, -1)
        if kind == "imagery":
            wanted = np.array([color[0] for color in original.colormap(1).values()])[wanted]
        assert picture.pixels.shape == wanted.shape
        assert np.abs(picture.pixels.astype(int) - wanted).max() <= (kind == "ecrg")
        corner = rasterio.Affine.from_gdal(*picture.transform) @ window[2:]
        assert ~original.transform @ corner == pytest.approx((612, 377), abs=0.02)
        assert rasterio.CRS.from_user_input(picture.crs).to_dict() == original.crs.to_dict()
        if frame.product == "CADRG":
            assert tuple(picture.palette[9]) == original.colormap(1)[9]
    before = picture.pixels.copy()
    picture.pixels[:] = 0
    assert np.array_equal(frame.read(window).pixels, before)
    assert frame.metadata() == json.load(library.open(frame.path.replace(".tif", ".json")))


def test_filters(library):
    def kinds(**filters):
        paths = {frame.path for frame in library.frames(**filters)}
        return {kind for kind in volumes.CELLS if volumes.shown_path(kind) in paths}

    assert kinds(product="cib") == {"imagery"}
    assert kinds(series="GN") == {"north", "south"}
    assert kinds(bbox=(170, 0, -30, 40)) == {"chart", "ecrg"}
    assert kinds(product="ECRG", series="ON") == set()


def test_only_the_newest_edition_is_current(tmp_path):
    for edition in 1, 2:
        frame = rpf_frame(FrameSpec(volumes.CHART, edition))
        (tmp_path / frame.spec.name).write_bytes(frame.data)
    with rpffs.open(tmp_path) as library:
        assert [frame.edition for frame in library.frames(current=True)] == [2]
        assert [frame.edition for frame in library.frames(current=False)] == [1]


def test_a_mosaics_level_is_its_geotiffs_overview(discs, library):
    (mosaic,) = (each for each in library.mosaics() if each.name == "CADRG_ON_1M")
    window = (10, 20, 300, 200)
    picture = mosaic.read(window, level=2)
    with presented(discs) as tree, tree.gdal(mosaic.path, OVERVIEW_LEVEL=1) as overview:
        assert np.array_equal(
            np.moveaxis(picture.pixels, 2, 0), overview.read(window=Window(*window))
        )
        assert picture.transform == pytest.approx(
            overview.window_transform(Window(*window)).to_gdal()
        )
        assert mosaic.bounds == pytest.approx(tuple(overview.bounds))
    assert mosaic.zone is None and mosaic.metadata()["SECURITY_MARKING"] == mosaic.marking


def test_files_read_and_seek(discs, library):
    path = volumes.shown_path("chart")
    with presented(discs, options="metadata") as tree:
        assert library.files() == tree.paths(derived=True)
        whole = tree.read(path)
    with library.open(path.lower()) as file:
        assert file.seek(-70_000, os.SEEK_END) == len(whole) - 70_000
        assert file.read(50_000) + file.read() == whole[-70_000:]
        file.seek(len(whole) + 5)
        assert file.read(1) == file.read() == b""
        file.seek(0)
        assert file.read() == whole and not file.writable()


@pytest.mark.parametrize(
    "misuse",
    [
        lambda library: rpffs.open(),
        lambda library: rpffs.open(["a", "b"]),
        lambda library: rpffs.open("/no/such/disc"),
        lambda library: library.open("cadrg"),
        lambda library: library.open("../readme.txt"),
        lambda library: library.frames(product="DTED"),
        lambda library: library.frames(bbox=(1, 2, 3)),
        lambda library: library.frames()[0].read((1500, 0, 100, 100)),
        lambda library: library.frames()[0].read((0, 0, 0, 0)),
        lambda library: library.frames()[0].read((0, 0, 1.5, 1)),
        lambda library: library.mosaics()[0].read(level=-1),
        lambda library: rpffs.mount("/no/such/disc", colour="rgb").__enter__(),
    ],
)
def test_misuse_is_a_usage_error(library, misuse):
    with pytest.raises(rpffs.UsageError):
        misuse(library)


def test_nothing_reads_after_closing(library):
    frame, mosaic, file = library.frames()[0], library.mosaics()[0], library.open("readme.txt")
    library.close()
    for use in frame.read, frame.metadata, mosaic.read, file.read, library.frames:
        with pytest.raises(rpffs.UsageError, match="closed"):
            use()


def test_damage_and_change_have_their_own_errors(tmp_path):
    path = tmp_path / volumes.frame("chart").spec.name
    path.write_bytes(volumes.frame("chart").data)
    with rpffs.open(tmp_path) as library:
        (frame,) = library.frames()
        os.truncate(path, 50_000)
        with pytest.raises(rpffs.SourceError):
            frame.read()
        with pytest.raises(rpffs.FormatError, match=path.name):
            library.frames()[0].read()


def test_mount_unmounts_after_an_exception_with_a_file_open(discs, tmp_path):
    needs.fuse()
    point = tmp_path / "maps"
    point.mkdir()
    options = {"series": ["ON"], "cache_dir": tmp_path / "a,b", "strict": False}
    try:
        with pytest.raises(KeyError), rpffs.mount(discs, mountpoint=point, **options) as root:
            assert os.listdir(root / "cadrg/RPF/GN/Z9") == []
            file = (root / "readme.txt").open()
            with pytest.raises(rpffs.UsageError), rpffs.mount(discs, mountpoint=point):
                pass
            assert is_mounted(point)
            raise KeyError
        assert not is_mounted(point)
        file.close()
    finally:
        force_unmount(point)


def test_a_failed_mount_says_why_and_leaves_no_folder(tmp_path, monkeypatch):
    needs.fuse()
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    with pytest.raises(rpffs.UsageError, match="/no/such/disc"), rpffs.mount("/no/such/disc"):
        pass
    assert os.listdir(tmp_path) == []


def test_the_atlas_reads_like_a_mosaic(tmp_path):
    write_rpf_volume(tmp_path, [flat("ON"), flat("JG")])
    (tmp_path / "atlas").mkdir()  # Ours gives way.
    with rpffs.open(tmp_path) as library:
        (atlas,) = library.atlases()
        assert isinstance(atlas, rpffs.Mosaic) and atlas not in library.mosaics()
        assert (atlas.name, atlas.series, atlas.marking) == ("charts", "JG ON", "UNCLASSIFIED")
        picture = atlas.read(level=3)
        with rasterio.open(library.open(atlas.path), overview_level=2) as judged:
            assert np.array_equal(picture.pixels, judged.read().transpose(1, 2, 0))
            assert atlas.bounds == pytest.approx(judged.bounds)
        assert atlas.metadata()["FRAME_COUNT"] == "2"
    with rpffs.open(tmp_path, mosaics="none") as library:
        assert library.atlases() == []
