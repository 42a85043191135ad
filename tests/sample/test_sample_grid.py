import pytest
from hypothesis import given
from hypothesis import strategies as st

from rpffs.errors import UsageError
from rpffs.sample import Cell, Point

KINDS = [("CADRG", "GN", 5_000_000), ("CIB", "I5", 0.5), ("ECRG", "JG", 250_000)]


@pytest.mark.parametrize(
    ("cell", "edition", "name", "upper_left"),
    [
        (Cell("CADRG", "ON", 1e6, "1", 14, 36), 1, "001ZC013.ON1", (-99.252336449, 31.034482759)),
        (Cell("CADRG", "GN", 5e6, "3", 0, 21), 3, "0000M033.GN3", (174.375, 51.923076923)),
        (Cell("CADRG", "GN", 5e6, "9", 0, 0), 2, "00000023.GN9", (-1669792.362, -556597.454)),
        (Cell("CIB", "I1", 10, "2", 26, 344), 2, "001ALL23.I12", (-117.137055838, 35.63171356)),
        (Cell("ECRG", "LF", 5e5, "2", 1, 69), 1, "000000009S0013.LF2", (-85.43147208, 33.16698656)),
    ],
)
def test_real_frames(cell, edition, name, upper_left):
    assert cell.name(edition) == name
    assert cell.upper_left == pytest.approx(upper_left, rel=1e-9)


@pytest.mark.parametrize(
    ("product", "scale", "circle", "frames"),
    [
        ("CADRG", 2_000_000, 129024, 5),
        ("CADRG", 50_000, 5336064, 193),
        ("ECRG", 1_000_000, 400896, 11),
        ("CIB", 10, 3999744, 147),
        ("CIB", 1, 40034304, 1449),
    ],
)
def test_polar_constants(product, scale, circle, frames):
    grid = Cell(product, "XX", scale, "J", 0, 0).grid
    assert (grid.north_south, grid.rows, grid.columns) == (circle, frames, frames)


@given(st.sampled_from(KINDS), st.floats(-90, 90), st.floats(-180, 179.999999))
def test_the_cell_at_a_point_holds_it(kind, latitude, longitude):
    latitude = round(latitude, 9)
    cell = Cell.at(*kind, latitude, longitude, dpi=300)
    x, y = cell.pixel_at(Point(latitude, longitude))
    assert -1e-6 <= min(x, y) <= max(x, y) <= cell.side + 1e-6
    assert cell.point_at(x, y).latitude == pytest.approx(latitude, abs=1e-9)


@pytest.mark.parametrize(("zone", "row"), [("I", 0), ("", 0), ("1", -1), ("1", 16)])
def test_cells_off_the_grid_are_refused(zone, row):
    with pytest.raises(UsageError):
        Cell("CADRG", "ON", 1_000_000, zone, row, 0)
