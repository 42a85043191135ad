"""Oddities of A.TOC that other readers have met in the field."""

import struct
import tracemalloc
from dataclasses import replace

import numpy as np
import pytest

from rpffs.media.host.files import FileBlob
from rpffs.sample import NINES, Cell, Component, FrameSpec, Toc, rpf_frame, write_rpf_volume
from rpffs.sample.volume import write_files
from tests import needs
from tests.field.judging import CHART, IMAGERY, bounds_of, look, tif
from tests.field.surgery import CHECKSUMS, ONC
from tests.presented import presented

BLOCK = [FrameSpec(CHART.moved(rows=-row, columns=column)) for row in (0, 1) for column in (0, 1)]
OTHER = FrameSpec(Cell.at("CADRG", "TP", 500_000, 40, 10))


def contents(folder, toc, specs=()):
    with presented(write_rpf_volume(folder, [rpf_frame(spec) for spec in specs], toc)) as tree:
        return tree.json("toc.json")


def with_rectangle(toc, number=0, **changes):
    rectangles = list(toc.rectangles)
    rectangles[number] = rectangles[number]._replace(**changes)
    return replace(toc, rectangles=rectangles)


def real_volume(folder, written_path, stored):
    toc = Toc.of([FrameSpec(CHART)])
    toc = replace(toc, records=[toc.records[0]._replace(path=written_path)])
    assert toc.records[0].name == "001ZC013.ON1"
    write_files(folder, {"RPF/A.TOC": toc.to_bytes(), stored: needs.sample(ONC).read_bytes()})
    return presented(folder)


def assert_found(tree):
    (frame,) = tree.json("RPF/toc.json")["frames"]
    assert frame["path"] == "CONC/001ZC013_ON1.tif"
    with tree.gdal("RPF/" + frame["path"]) as dataset:
        assert dataset.checksum(1) == CHECKSUMS[ONC]


@pytest.mark.parametrize("path", ["conc/001zc013.on1", "Conc/001zc013.ON1", "CONC/001ZC013.ON1;1"])
def test_report_16_letter_case_and_version_suffix(tmp_path, path):
    with real_volume(tmp_path, "./CONC/", f"RPF/{path}") as tree:
        assert_found(tree)


@pytest.mark.parametrize(
    "path", [".//CONC/", "./CONC/   ", "/CONC/", ".\\CONC\\", "conc", "D:\\RPF\\CONC\\", "CONC\0x"]
)
def test_report_17_odd_path_strings(tmp_path, path):
    with real_volume(tmp_path, path, "RPF/CONC/001ZC013.ON1") as tree:
        assert_found(tree)


def test_report_17_a_path_length_that_is_too_long(tmp_path):
    specs = [BLOCK[0], OTHER]
    volume = write_rpf_volume(tmp_path, [rpf_frame(spec) for spec in specs])
    data = (volume / "A.TOC").read_bytes()
    assert data.count(b"\0\x08./") == 2
    (volume / "A.TOC").write_bytes(data.replace(b"\0\x08./", b"\0\x0c./"))
    with presented(volume) as tree:
        assert [f["path"] for f in tree.json("toc.json")["frames"]] == [tif(s.path) for s in specs]


@pytest.mark.parametrize("path", ["../CONC/", "./X/../../CONC/", "..\\CONC\\"])
def test_report_17_a_path_may_not_climb(tmp_path, path):
    with real_volume(tmp_path, path, "CONC/001ZC013.ON1") as tree:
        toc = tree.json("RPF/toc.json")
    assert toc["frames"][0]["path"] is None
    assert "leads out of the volume" in toc["warnings"][0]


def unnamed(toc):
    """So that only its rectangle, row and column can place a frame."""
    return replace(toc, records=[r._replace(name=f"F{n}.XX1") for n, r in enumerate(toc.records)])


def test_report_18a_numbering_from_one(tmp_path):
    toc = contents(tmp_path, unnamed(Toc.of([*BLOCK, OTHER])).numbered_from_one())
    assert toc["numbered_from_one"]
    assert [f["bounds"] for f in toc["frames"]] == [bounds_of(s.cell) for s in (*BLOCK, OTHER)]


def test_report_18b_a_first_record_of_rectangle_one(tmp_path):
    source = unnamed(Toc.of([*BLOCK, OTHER]))
    source = replace(source, records=source.records[::-1])
    assert source.records[0][:2] == (1, 0)
    toc = contents(tmp_path, source)
    assert not toc["numbered_from_one"]
    assert [f["bounds"] for f in toc["frames"]] == [
        bounds_of(s.cell) for s in (OTHER, *BLOCK[::-1])
    ]


@pytest.mark.parametrize("editions", [(1, 2), (2, 1)])
def test_report_19_two_frames_in_one_cell(tmp_path, editions):
    frames = {edition: rpf_frame(FrameSpec(CHART, edition)) for edition in editions}
    with presented(write_rpf_volume(tmp_path, list(frames.values()))) as tree:
        listed = tree.json("toc.json")["frames"]
        assert [frame["path"] for frame in listed] == [tif(f.spec.path) for f in frames.values()]
        with tree.gdal("mosaics/CADRG_ON_1M_Z1.tif") as mosaic:
            assert np.array_equal(mosaic.read().transpose(1, 2, 0), frames[2].rgba())


@pytest.mark.parametrize("spell", [str.upper, str.lower])
def test_report_20_overviews_and_legends_have_no_position(tmp_path, spell):
    zone_d = Cell.at("CADRG", "ON", 1_000_000, -60, 10)
    specs = [
        FrameSpec(zone_d),
        FrameSpec(CHART, file_name=spell("AB.LGD"), subframes=(2, 3)),
        FrameSpec(CHART, file_name=spell("OVERVIEW.OVR"), subframes=(4, 1)),
    ]
    frames = [rpf_frame(spec) for spec in specs]
    with presented(write_rpf_volume(tmp_path, frames), options="metadata") as tree:
        toc = tree.json("toc.json")
        assert [rectangle["zone"] for rectangle in toc["boundary_rectangles"]] == ["D", "D", "R"]
        assert [(frame["kind"], frame["zone"], frame["bounds"]) for frame in toc["frames"]] == [
            ("frame", "D", bounds_of(zone_d)),
            ("legend", None, None),
            ("overview", None, None),
        ]
        for frame, listed in zip(frames, toc["frames"], strict=True):
            seen = look(tree, listed["path"])
            assert np.array_equal(seen.pixels, frame.indices())
            assert (seen.crs is not None) == frame.spec.placed
        assert tree.names("mosaics") == ["CADRG_ON_1M.tif", "CADRG_ON_1M_ZD.tif"]


@pytest.mark.parametrize("zone", "9J")
def test_report_20_polar_rectangles_have_corners_in_no_order(tmp_path, zone):
    specs = [FrameSpec(Cell("CADRG", "GN", 5_000_000, zone, row, 2 - row)) for row in range(3)]
    with presented(
        write_rpf_volume(tmp_path, [*map(rpf_frame, specs)]), options="metadata"
    ) as tree:
        for listed, spec in zip(tree.json("toc.json")["frames"], specs, strict=True):
            seen = look(tree, listed["path"])
            assert seen.lies_in(spec.cell)
            assert listed["bounds"] == pytest.approx(seen.record["bounds"])


@pytest.mark.parametrize("fill", [999999.0, struct.unpack("d", b"9" * 8)[0], float("nan"), 1e308])
def test_report_21_nines_fill(tmp_path, fill):
    source = with_rectangle(Toc.of([BLOCK[0], OTHER]), 1, coverage=NINES._make([fill] * 12))
    toc = contents(tmp_path, source, [BLOCK[0], OTHER])
    assert [frame["bounds"] for frame in toc["frames"]] == [bounds_of(CHART), None]
    assert list(toc["boundary_rectangles"][1].values()).count(None) == 12
    with presented(tmp_path / "RPF", options="metadata") as tree:
        assert look(tree, toc["frames"][1]["path"]).lies_in(OTHER.cell)


LAST_COLUMN = Cell("CADRG", "GN", 5_000_000, "3", 0, 21)


def _moved(coverage, degrees):
    return coverage._make([*(value + degrees for value in coverage[:8]), *coverage[8:]])


@pytest.mark.parametrize(
    ("cell", "bend"),
    [
        (LAST_COLUMN, lambda c: c._replace(ne_longitude=180, se_longitude=180)),
        (LAST_COLUMN, lambda c: c._replace(ne_longitude=-168.75, se_longitude=-168.75)),
        (CHART, lambda c: _moved(c, 0.3)),
        (CHART, lambda c: _moved(c, 5)),
        (CHART, lambda c: c._replace(longitude_interval=c.longitude_interval * 1.01)),
        (IMAGERY, lambda c: _moved(c, 1e-8)),
    ],
    ids=["clipped", "wrapped", "off the grid", "far off", "interval", "imagery"],
)
def test_report_22_a_frames_own_coverage_decides(tmp_path, cell, bend):
    source = Toc.of([FrameSpec(cell)])
    source = with_rectangle(source, coverage=bend(source.rectangles[0].coverage))
    (listed,) = contents(tmp_path, source, [FrameSpec(cell)])["frames"]
    assert listed["bounds"] == bounds_of(cell)
    with presented(tmp_path / "RPF", options="metadata") as tree:
        seen = look(tree, listed["path"])
    assert seen.lies_in(cell)
    assert seen.pixels.shape == (1536, 1536)


def test_report_23_a_polar_frame_through_its_toc():
    with presented(needs.sample("gdal-polar-volume/RPF/A.TOC"), options="metadata") as tree:
        (listed,) = tree.json("toc.json")["frames"]
        seen = look(tree, listed["path"])
        with tree.gdal("mosaics/CADRG_ON_1M_Z9.tif") as mosaic:
            assert mosaic.transform.almost_equals(seen.transform, 0.01)
    assert seen.lies_at(806106.657, 345474.282, 149.945435)
    assert listed["bounds"] == pytest.approx(seen.record["bounds"])


@pytest.mark.parametrize(
    ("cell", "text", "expected"),
    [
        (CHART, "1:1,000,000", ("1:1,000,000", 1_000_000, None)),
        (CHART, "1: 1 000 000", ("1:1,000,000", 1_000_000, None)),
        (CHART, "1:12.5K", ("1:12,500", 12_500, None)),
        (CHART, "1:10M", ("1:10,000,000", 10_000_000, None)),
        (CHART, "VARIOUS", ("VARIOUS", None, None)),
        (IMAGERY, "10M", ("10 m", None, 10)),
    ],
)
def test_report_24_scale_strings(tmp_path, cell, text, expected):
    toc = contents(tmp_path, with_rectangle(Toc.of([FrameSpec(cell)]), scale=text))
    (frame,) = toc["frames"]
    assert (frame["scale"], frame["scale_denominator"], frame["resolution_metres"]) == expected
    assert toc["boundary_rectangles"][0]["scale_or_resolution"] == text
    assert frame["bounds"] == bounds_of(cell)


def test_report_25_a_partial_copy_is_listed_without_opening_frames(tmp_path, monkeypatch):
    volume = write_rpf_volume(tmp_path, [*map(rpf_frame, [BLOCK[0], OTHER])], Toc.of(BLOCK))
    sizes_read, read = set(), FileBlob.read
    monkeypatch.setattr(FileBlob, "read", lambda f, *at: sizes_read.add(f.size) or read(f, *at))
    with presented(volume) as tree:
        toc = tree.json("toc.json")
        assert tree.node(tif(BLOCK[0].path)).size > 1536 * 1536
        assert sizes_read == {(volume / "A.TOC").stat().st_size}
        assert tree.paths() == [tif(BLOCK[0].path), tif(OTHER.path), "toc.json"]
    assert [frame["path"] for frame in toc["frames"]] == [tif(BLOCK[0].path), None, None, None]
    assert toc["warnings"] == ["3 of its frames are not on this medium"]


def test_report_25_a_sparse_rectangle_of_fifty_million_cells(tmp_path):
    corners = [Cell("CIB", "I4", 1, "1", row, column) for row, column in ((0, 0), (2300, 24000))]
    source = Toc.of(map(FrameSpec, corners))
    tracemalloc.start()
    toc = contents(tmp_path, source)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert [frame["bounds"] for frame in toc["frames"]] == [*map(bounds_of, corners)]
    assert peak < 5_000_000


@pytest.mark.parametrize(
    "form",
    [
        {"little_endian": True},
        {"little_endian": True, "container": "bare"},
        {"container": "bare", "name": "A.TOC"},
        {"container": "2.1"},
    ],
)
def test_report_26_byte_order_and_bare_tocs(tmp_path, form):
    usual = contents(tmp_path / "usual", Toc.of(BLOCK))
    toc = contents(tmp_path / "odd", replace(Toc.of(BLOCK), **form))
    assert len(usual["frames"]) == 4
    for part in ("frames", "boundary_rectangles"):
        assert toc[part] == usual[part]


def test_report_30_a_large_toc_whose_tre_length_is_xxxxx(tmp_path):
    cells = [replace(IMAGERY, row=n // 100, column=n % 100) for n in range(3100)]
    source = Toc.of(map(FrameSpec, cells))
    data = source.to_bytes().replace(b"RPFDES99999", b"RPFDESxxxxx")
    assert b"xxxxx" in data[: source.addresses()[Component.LOCATION]]
    write_files(tmp_path, {"A.TOC": data})
    with presented(tmp_path) as tree:
        assert [f["name"] for f in tree.json("toc.json")["frames"]] == [c.name() for c in cells]
