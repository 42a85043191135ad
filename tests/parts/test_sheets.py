"""`-o sheets` and `-o legacy`."""

import io
import json
import os
from itertools import combinations

import numpy as np
import pytest
import rasterio
import shapefile
import tifffile
from hypothesis import given
from hypothesis import strategies as st
from rasterio.windows import Window

import rpffs
from rpffs.errors import SourceChangedError
from rpffs.options import make_options, overridden, split_options
from rpffs.sample import Cell, FrameSpec, Marking, rpf_frame, write_rpf_volume
from tests.atlas.flat import COLOURS, cell, flat
from tests.mounting import MARKERS, mounted
from tests.presented import presented

FOLDER = "sheets/CADRG_ON_1M"
# Around a corner of four sheets, on both sides of a zone's limit, and over 180 degrees.
PLACES = [(30.1, -100), (31.9, -101), (32.5, -100.2), (-0.1, 179.9), (-0.1, -179.9)]


def chart(latitude, longitude, **knobs):
    return rpf_frame(FrameSpec(cell("ON", (latitude, longitude)), **knobs))


@pytest.fixture(scope="module")
def disc(tmp_path_factory):
    polar = rpf_frame(FrameSpec(Cell.at("CADRG", "ON", 1_000_000, 88, 10)))
    imagery = rpf_frame(FrameSpec(Cell.at("CIB", "I4", 1, -33.51, 151.01)))
    root = tmp_path_factory.mktemp("disc")
    write_rpf_volume(root, [*(chart(*place) for place in PLACES), polar, imagery])
    return root


def sheets_in(folder):
    return sorted(folder.glob("*.tif"))


def window_in(dataset, bounds):
    near, far = (~dataset.transform * corner for corner in (bounds[::3], bounds[2:0:-1]))
    assert np.allclose([*near, *far], np.rint([*near, *far]), atol=1e-4), "another grid"
    left, top, right, bottom = map(round, (*near, *far))
    return Window(left, top, right - left, bottom - top)


@pytest.mark.parametrize("bbox", ["", ",bbox=170:-5:-90:40"])
def test_together_they_are_the_mosaic_on_round_lines(disc, bbox):
    with (
        mounted(disc) as plain,
        mounted(disc, options="sheets,mosaics=none" + bbox) as mount,
        rasterio.open(plain.path / "mosaics/CADRG_ON_1M.tif") as mosaic,
    ):
        places, whole = {}, Window(0, 0, mosaic.width, mosaic.height)
        for path in sheets_in(mount.path / FOLDER):
            with rasterio.open(path) as sheet, tifffile.TiffFile(path) as tiff:
                assert max(sheet.shape) <= 8192 and not tiff.is_bigtiff and len(tiff.pages) == 1
                south = int(path.name[1:3]) * (1 if path.name[0] == "N" else -1)
                west = int(path.name[4:7]) * (1 if path.name[3] == "E" else -1)
                misses = np.subtract(sheet.bounds, (west, south, west + 10, south + 10))
                assert (abs(misses) <= np.array(sheet.res * 2) / 2 + 1e-9).all()
                places[path.stem] = place = window_in(mosaic, sheet.bounds)
                for latitude, longitude in PLACES:
                    row, column = mosaic.index(longitude, latitude)
                    near = Window(column - 700, row - 300, 1400, 600).intersection(whole)
                    if rasterio.windows.intersect(near, place):
                        shared = near.intersection(place)
                        own = sheet.read(window=window_in(sheet, mosaic.window_bounds(shared)))
                        assert np.array_equal(own, mosaic.read(window=shared))
    assert [*places] == ["N20W100", "N20W110", "N30W100", "N30W110", "S10E170", "S10W180"]
    assert not any(rasterio.windows.intersect(*pair) for pair in combinations(places.values(), 2))
    southwest, northeast = places["N20W110"], places["N30W100"]
    assert southwest.col_off + southwest.width == northeast.col_off
    assert southwest.row_off == northeast.row_off + northeast.height


def test_each_series_has_a_folder_and_fine_ones_count_minutes(disc):
    with presented(disc, options="sheets") as tree:
        assert tree.names("sheets") == ["CADRG_ON_1M", "CIB_I4_1M"]
        assert "S3332E15100.tif" in tree.names("sheets/CIB_I4_1M")
        assert {node.name for node in tree.node("sheets").children()} > MARKERS
    with presented(disc, options="sheets,series=I4,case=lower,format=img,worldfiles") as tree:
        assert tree.names("sheets") == ["cib_i4_1m"]
        assert tree.names("sheets/cib_i4_1m")[:3] == [
            f"s3332e15058.{e}" for e in ("igw", "img", "prj")
        ]
        with tree.gdal("sheets/cib_i4_1m/s3332e15100.img") as sheet:
            assert sheet.driver == "HFA" and sheet.count == 2
            assert next(sheet.sample([(151.01, -33.51)]))[1] == 255
    with presented(disc) as tree:
        assert tree.names() == ["RPF", "atlas", "catalog", "mosaics"]
        assert not [name for name in tree.names("catalog") if "sheets" in name]


@pytest.fixture(scope="module")
def tree(disc):
    with presented(disc, options="sheets") as tree:
        yield tree


@given(st.from_regex(r"[NSns][0-9]{1,7}[EW][0-9]{2,8}\.(tif|TIF|tfw)", fullmatch=True))
def test_only_listed_names_are_found(tree, name):
    for folder in (FOLDER, "sheets/CIB_I4_1M"):
        listed = {each.upper() for each in tree.names(folder)}
        assert bool(tree.node(folder).child(name)) == (name.upper() in listed)


@pytest.mark.parametrize("name", ["N21W100", "N2000W10000", "N10E260", "N30E250", "S00W180"])
def test_a_sheet_has_one_name(tree, name):
    assert tree.node(FOLDER).child("n20w100.TIF").name == "N20W100.tif"
    assert tree.node(FOLDER).child(f"{name}.tif") is None


def test_absent_subframes_are_no_ground(tmp_path):
    home = cell("ON", PLACES[0])
    column = int(home.pixel_at((30.1, -100))[0]) // 256
    absent = [number for number in range(36) if number % 6 >= column]
    write_rpf_volume(tmp_path, [chart(*PLACES[0], absent=absent)])
    with presented(tmp_path, options="sheets") as tree:
        assert tree.names(FOLDER) == ["N20W110.tif", "N30W110.tif"]


def test_legacy_is_baseline_tiff_with_black_for_empty_ground(tmp_path):
    write_rpf_volume(tmp_path, [flat("JG", (38.2, -97.8))])
    with mounted(tmp_path, options="legacy") as mount:
        path = mount.path / "sheets/CADRG_JG_250K/N38W098.tif"
        with tifffile.TiffFile(path) as tiff, rasterio.open(path) as sheet:
            assert not tiff.pages[0].is_tiled and tiff.pages[0].samplesperpixel == 3
            drawn = [tuple(pixel) for pixel in sheet.sample([(-97.8, 38.2), (-96.1, 39.9)])]
            assert drawn == [COLOURS["JG"], (0, 0, 0)]
            terms = [float(line) for line in path.with_suffix(".tfw").read_text().split()]
            assert terms[4:] == pytest.approx(sheet.xy(0, 0), abs=1e-12)
        assert "WGS" in path.with_suffix(".prj").read_text()


@pytest.mark.parametrize(
    ("text", "wanted"),
    [
        ("legacy", (True, "strips", "rgb", True)),
        ("legacy,color=rgba,worldfiles=no", (True, "strips", "rgba", False)),
        ("color=rgba,legacy", (True, "strips", "rgb", True)),
        ("layout=tiles,legacy,layout=tiles", (True, "tiles", "rgb", True)),
        ("color=rgba,legacy=no", (False, "tiles", "rgba", False)),
    ],
)
def test_a_later_option_overrides_a_part_of_legacy(text, wanted):
    first, *rest = text.split(",")
    apart = overridden(split_options([first, *rest[:1]]), split_options(rest[1:]))
    for chosen in map(make_options, (split_options([text]), apart)):
        assert (chosen.sheets, chosen.layout, chosen.color, chosen.worldfiles) == wanted


def test_each_has_the_marking_and_mode_of_its_own_frames(public_path):
    secret = chart(45, 15, marking=Marking("S"))
    for name, frame in (("open", chart(25, 15)), ("secret", secret)):
        volume = write_rpf_volume(public_path / name, [frame])
    (volume / secret.spec.path).chmod(0o600)
    with mounted(public_path, options="legacy") as mount:
        for stem, marking, mode in (
            ("N20E010", "UNCLASSIFIED", 0o444),
            ("N40E010", "SECRET", 0o400),
        ):
            with rasterio.open(mount.path / FOLDER / f"{stem}.tif") as sheet:
                assert sheet.tags()["SECURITY_MARKING"] == marking
            modes = {
                path.stat().st_mode & 0o777 for path in (mount.path / FOLDER).glob(f"{stem}.*")
            }
            assert modes == {mode}
        assert (mount.path / "catalog/sheets.shp").stat().st_mode & 0o777 == 0o400


def test_only_the_sheets_of_a_changed_frame_change(tmp_path):
    write_rpf_volume(tmp_path / "old", [chart(25, 15), chart(45, 15)])
    with presented(tmp_path, options="sheets") as tree:
        folder = tree.node(FOLDER)
        kept, replaced = (folder.child(f"{stem}.tif") for stem in ("N20E010", "N40E010"))
        write_rpf_volume(tmp_path / "new", [chart(45, 15, edition=2), chart(44, -15)])
        with pytest.raises(SourceChangedError):
            replaced.open()
        assert kept.open().size == kept.size
        assert folder.child(kept.name).inode == kept.inode
        assert folder.child(replaced.name).mtime_ns != replaced.mtime_ns
        assert folder.child("N40W020.tif")


def test_the_index_leads_to_every_sheet(tmp_path, disc):
    (tmp_path / "sheets").mkdir()  # Ours gives way.
    os.symlink(disc / "RPF", tmp_path / "RPF")
    with rpffs.open(tmp_path, sheets=True, follow_symlinks=True) as library:
        paths = [path for path in library.files() if path.startswith("sheets~") and ".tif" in path]
        parts = {
            e: io.BytesIO(library.open(f"catalog/sheets.{e}").read()) for e in ("shp", "shx", "dbf")
        }
        features = json.load(library.open("catalog/sheets.geojson"))["features"]
    records = shapefile.Reader(**parts).shapeRecords()
    assert len(paths) > 6 and sorted(each.record.path for each in records) == paths
    assert [each["properties"]["path"] for each in features] == [e.record.path for e in records]
    found = next(each for each in records if each.record.name == "S10W180")
    assert [*found.shape.bbox] == [-180, -10, -170, 0]
    assert (found.record.scale_den, found.record.marking) == (1_000_000, "UNCLASSIFIED")


def test_nothing_is_cut_until_it_is_wanted(disc, monkeypatch):
    monkeypatch.setattr("rpffs.tree.sheets.Sheets", None)
    monkeypatch.setattr("rpffs.tree.tiles.Pyramid", None)
    with presented(disc, options="sheets,tiles") as tree:
        assert {"sheets", "tiles"} < {*tree.names()} and tree.library.index.latest is None
        assert "sheets.shp" in tree.names("catalog") and "charts.tif" in tree.names("atlas")
        assert tree.node("catalog/sheets.dbf").is_costly_to_measure
