from dataclasses import replace

import numpy as np
import pytest
import rasterio
from rasterio.warp import transform

from rpffs.errors import SourceChangedError
from rpffs.raster.arc import ZONES
from rpffs.sample import Cell, Marking, Source, lut_file
from tests.charts import CHART, IMAGERY, SMALL_ECRG, frame, shown, stored, write
from tests.mosaic.pictures import whole
from tests.presented import presented


@pytest.mark.parametrize("like", [CHART, IMAGERY, SMALL_ECRG], ids=lambda cell: cell.product)
def test_every_zone_is_right_to_a_hundredth_of_a_pixel(tmp_path, like):
    cells = []
    for zone in ZONES:
        first = replace(like, zone=zone, row=0, column=0)
        cells += [first, first.moved(rows=first.grid.rows - 1, columns=first.grid.columns - 1)]
    knobs = {} if like.product == "ECRG" else {"absent": range(1, 36)}
    frames = [frame(cell, **knobs) for cell in cells]
    with presented(write(tmp_path, *frames)) as tree:
        for each in frames:
            cell = each.spec.cell
            with tree.gdal(shown(each)) as dataset:
                for x, y in ((0, 0), (cell.side, 0), (cell.side, cell.side)):
                    east, north = dataset.transform * (x, y)
                    if cell.polar:
                        (east,), (north,) = transform(dataset.crs, "EPSG:4326", [east], [north])
                    else:
                        assert dataset.crs == "EPSG:4326"
                    found = cell.pixel_at(type(cell.point_at(0, 0))(north, east))
                    assert found == pytest.approx((x, y), abs=0.01), cell
        assert tree.problems() == []


def test_absent_and_transparent_chart_pixels_are_no_data(tmp_path):
    chart = frame(CHART, absent={0, 7}, transparent=True)
    with presented(write(tmp_path, chart)) as tree, tree.gdal(shown(chart)) as ours:
        with rasterio.open(tmp_path / stored(chart)) as theirs:
            assert np.array_equal(ours.read(), theirs.read())
            assert all(ours.colormap(1)[i] == theirs.colormap(1)[i] for i in range(216))
        assert np.array_equal(ours.read_masks(1), chart.rgba()[..., 3])


def test_imagery_goes_through_its_table_and_no_data_is_no_real_grey(tmp_path):
    imagery = frame(IMAGERY, absent={3})
    with presented(write(tmp_path, imagery)) as tree, tree.gdal(shown(imagery)) as ours:
        with rasterio.open(tmp_path / stored(imagery)) as theirs:
            indices = theirs.read(1)
            greys = np.array([theirs.colormap(1)[index][0] for index in range(216)])
        real = indices < 216
        assert not np.array_equal(greys, np.arange(216))
        assert ours.nodata not in greys
        assert np.array_equal(ours.read(1)[real], greys[indices[real]])
        assert np.array_equal(ours.read_masks(1) > 0, real)


@pytest.mark.parametrize("dpi", [64, 91, 300])
def test_ecrg_at_any_dpi(tmp_path, dpi):
    chart = frame(replace(SMALL_ECRG, dpi=dpi))
    with presented(write(tmp_path, chart)) as tree, tree.gdal(shown(chart)) as ours:
        with rasterio.open(tmp_path / stored(chart)) as theirs:
            assert np.abs(ours.read().astype(int) - theirs.read()).max() <= 1
            assert ours.bounds == pytest.approx(theirs.bounds, abs=1e-8)
        assert ours.tags()["DPI"] == str(dpi)


SECRET = Marking("S", codewords="AB", control="NF", release="USA GBR")


@pytest.mark.parametrize(
    ("cell", "where"),
    [
        (CHART, "marking"),
        (CHART, "image_marking"),
        (SMALL_ECRG, "marking"),
        (SMALL_ECRG, "image_marking"),
    ],
)
def test_a_marking_anywhere_reaches_the_tags(tmp_path, cell, where):
    marked = frame(cell, **{where: SECRET})
    (tmp_path / marked.name).write_bytes(marked.data)
    with presented(tmp_path) as tree, tree.gdal(marked.name.replace(".", "_") + ".tif") as dataset:
        assert dataset.tags()["SECURITY_MARKING"] == "SECRET//AB//NF//REL USA GBR"
        assert dataset.tags()["TIFFTAG_IMAGEDESCRIPTION"].startswith("SECRET//AB")


def test_a_marking_in_the_toc_alone_reaches_the_tags(tmp_path):
    marked = frame(CHART, marking=Marking("C", release_code="NF"))
    (write(tmp_path, marked) / stored(marked)).write_bytes(frame(CHART).data)
    with presented(tmp_path) as tree, tree.gdal(shown(marked)) as dataset:
        assert dataset.tags()["SECURITY_MARKING"] == "CONFIDENTIAL//REL NF"


def test_the_tags_describe_the_frame(tmp_path):
    chart = frame(Cell("CADRG", "JG", 250_000, "B", 3, 4), edition=12)
    with presented(write(tmp_path, chart)) as tree, tree.gdal(shown(chart)) as dataset:
        expected = {
            "FRAME_NAME": chart.name, "SERIES": "JG", "SCALE": "1:250,000", "ZONE": "B",
            "EDITION": "12", "CURRENCY_DATE": "2023-12-01", "SIGNIFICANT_DATE": "2023-06-30",
        }  # fmt: skip
        assert expected.items() <= dataset.tags().items()


def with_secret_segment(made, signature, offset):
    at = made.data.rindex(signature) + offset
    assert made.data[at : at + 1] == b"U"
    return made.data[:at] + b"S" + made.data[at + 1 :]


@pytest.mark.parametrize(
    "make",
    [
        lambda: with_secret_segment(frame(CHART), b"DERegistered", 29),
        lambda: with_secret_segment(frame(SMALL_ECRG), b"TEFRMDESC", 106),
        lambda: frame(SMALL_ECRG, sources=(Source(classification="S"),)).data,
    ],
    ids=["data segment", "text segment", "source chart"],
)
def test_a_marking_outside_the_main_headers_reaches_the_tags(tmp_path, make):
    (tmp_path / "a.ntf").write_bytes(make())
    with presented(tmp_path) as tree, tree.gdal("A_NTF.tif") as dataset:
        assert dataset.tags()["SECURITY_MARKING"] == "SECRET"


def test_a_replaced_colour_file_is_never_stale(tmp_path):
    def colors(tree):
        with tree.gdal(shown(chart)) as dataset:
            return dataset.colormap(1)[0], tuple(whole(tree, "CADRG_ON_1M.tif", 4)[0, 0])

    chart = frame(CHART, external_lut="COLORS.LUT")
    with presented(write(tmp_path, chart, frame(CHART.moved(columns=1)))) as tree:
        before, node = colors(tree), tree.node(shown(chart))
        other = frame(CHART, external_lut="COLORS.LUT", seed=3)
        (tmp_path / "RPF/LOOKUP/COLORS.LUT").write_bytes(lut_file(other))
        with pytest.raises(SourceChangedError):
            node.open()
        after = colors(tree)
        assert tree.node(shown(chart)).inode != node.inode
    with presented(tmp_path, options="disk_cache_size=0") as tree:
        assert after == colors(tree)
    assert before[0] != after[0]
