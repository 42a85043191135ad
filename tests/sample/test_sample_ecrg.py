import struct
from xml.etree import ElementTree

import numpy as np
import pytest
import rasterio
from rasterio.warp import transform

from rpffs import sample
from rpffs.errors import UsageError
from rpffs.sample import Cell, EcrgSpec, Marking, Point, Source, ecrg_frame, relocate
from tests import needs
from tests.sample.judge import assert_placed, opened, subdatasets

SMALL = Cell("ECRG", "LF", 500_000, "2", 1, 69, dpi=64)


def fields(dataset, tre, name):
    """Values from GDAL's own parse of a TRE."""
    root = ElementTree.fromstring(dataset.tags(ns="xml:TRE")["xml:TRE"])
    assert root.find(".//warning") is None and root.find(".//error") is None
    return [
        each.get("value") for each in root.iterfind(f"tre[@name='{tre}']//field[@name='{name}']")
    ]


def points(dataset, tre):
    return np.array([fields(dataset, tre, "LAT"), fields(dataset, tre, "LON")], float).T


@pytest.mark.parametrize(
    ("latitude", "longitude", "dpi"),
    [(33, -85, 64), (-1, 0.5, 64), (-50, 179.999, 100), (79, -179.9, 32)],
)
def test_gdal_reads_pixels_and_position(tmp_path, caplog, latitude, longitude, dpi):
    cell = Cell.at("ECRG", "JG", 250_000, latitude, longitude, dpi=dpi)
    frame = ecrg_frame(EcrgSpec(cell, seed=dpi))
    with opened(tmp_path, frame.name, frame.data) as dataset:
        assert_placed(dataset, cell)
        picture = dataset.read().transpose(1, 2, 0).astype(int)
    assert np.abs(picture - frame.rgb()).max() <= 1
    assert np.abs(picture - sample.pattern(cell.side, dpi)).mean() < 6
    assert not caplog.records


@pytest.mark.parametrize("latitude", [85, -85])
def test_the_bounds_of_a_polar_frame_project_onto_its_cell(tmp_path, latitude):
    cell = Cell.at("ECRG", "ON", 1_000_000, latitude, 100, dpi=64)
    with opened(tmp_path, cell.name(), ecrg_frame(EcrgSpec(cell)).data) as dataset:
        latitudes, longitudes = points(dataset, "BNDPLB").T
    pole = f"+proj=aeqd +lat_0={np.sign(latitude) * 90} +R=6378137"
    x, y = transform("+proj=longlat +R=6378137", pole, longitudes, latitudes)
    side = cell.side * cell.pixel_size[0]
    assert (x[0], y[0], x[2] - x[0], y[0] - y[2]) == pytest.approx((*cell.upper_left, side, side))


def test_gdal_reads_sources_markings_comments_and_texts(tmp_path):
    ring = Point(33, -185.5), Point(33, -84), Point(2.25, -4), Point(33, -185.5)
    sources = Source((ring, ring), "WEST", classification="R"), Source(name="EAST")
    spec = EcrgSpec(SMALL, 35, marking=Marking("R", release="TEST"), sources=sources)
    with opened(tmp_path, spec.name, ecrg_frame(spec).data) as dataset:
        tags, texts = dataset.tags(), dataset.tags(ns="TEXT")
        assert fields(dataset, "SOURCB", "URF") == ["WEST", "EAST"]
        assert np.allclose(points(dataset, "SOURCB"), [*ring, *ring, *SMALL.corners.ring])
        assert fields(dataset, "ACCPOB", "AAH") == ["00050"] * 2
        assert fields(dataset, "GEOPSB", "DCD") == ["WGE"]
        assert fields(dataset, "J2KLRA", "BITRATE")[::4] == ["00.031250", "00.400000"]
    assert (tags["NITF_FSCLAS"], tags["NITF_ISREL"]) == ("R", "TEST")
    assert tags["NITF_IMAGE_COMMENTS"][80:160].strip() == "64"
    assert texts["DATA_0"].startswith("000000009S0113.LF2 ")
    assert texts["DATA_1"] == spec.description


def test_the_coding_style_is_that_of_a_real_frame():
    def coding_style(data):
        start = data.index(b"\xff\x52", data.index(b"\xff\x4f\xff\x51"))
        return data[start : start + 2 + struct.unpack_from(">H", data, start + 2)[0]]

    real = needs.sample("ecrg/000000009s0013.lf2").read_bytes()
    assert coding_style(ecrg_frame(EcrgSpec(SMALL)).data) == coding_style(real)


def test_gdal_lists_each_scale_of_a_toc(tmp_path):
    southern = Cell.at("ECRG", "ON", 1_000_000, -40, 20, dpi=64)
    frames = [ecrg_frame(EcrgSpec(cell)) for cell in (SMALL, southern, SMALL.moved(columns=1))]
    epf = sample.write_ecrg_volume(tmp_path, frames)
    names = subdatasets(epf / "TOC.xml")
    for name, cell in zip(names, (southern, SMALL), strict=True):
        with rasterio.open(name) as dataset:
            assert tuple(dataset.bounds)[::3] == pytest.approx(cell.upper_left)
    current = ElementTree.parse(epf / "CURRENCY.xml").iter("frame")
    assert {each.get("name") for each in current} == {frame.name for frame in frames}


@pytest.mark.parametrize("latitude", [-60, 45, 86])
def test_a_relocated_chart_keeps_its_pixels(tmp_path, latitude):
    cell = Cell.at("CADRG", "TP", 500_000, latitude, 179.99)
    moved = relocate(needs.sample("cadrg/001zc013.on1").read_bytes(), cell)
    assert b"001ZC013" not in moved
    with opened(tmp_path, cell.name(), moved) as dataset:
        assert_placed(dataset, cell)
        assert (dataset.checksum(1), dataset.tags()["NITF_FTITLE"]) == (53960, cell.name())


def test_a_relocated_ecrg_frame_takes_its_sources_along(tmp_path):
    real = needs.sample("ecrg/000000009s0013.lf2").read_bytes()
    cell = Cell.at("ECRG", "JG", 250_000, -20, 130)
    moved = relocate(real, cell)
    outlines = []
    for name, data in ("real.ntf", real), (cell.name(), moved):
        with opened(tmp_path, name, data) as dataset:
            ground = np.concatenate(
                [points(dataset, tre) for tre in ("BNDPLB", "ACCPOB", "SOURCB")]
            )
            outlines.append(
                (ground - (dataset.bounds.top, dataset.bounds.left)) / dataset.res[::-1]
            )
    assert np.allclose(*outlines, atol=1e-3)
    with rasterio.open(tmp_path / cell.name()) as dataset:
        assert_placed(dataset, cell)
    assert moved[6864:803391] == real[6864:803391]
    assert b"000000009S0013" not in moved


@pytest.mark.parametrize("data", [b"", b"NITF" * 200, None])
def test_relocate_refuses_what_does_not_fit_the_cell(data):
    data = ecrg_frame(EcrgSpec(SMALL)).data if data is None else data
    with pytest.raises(UsageError):
        relocate(data, Cell("ECRG", "LF", 500_000, "2", 1, 69))
