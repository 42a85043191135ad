import re
from fractions import Fraction
from itertools import pairwise

import pytest
from rasterio.warp import transform

from rpffs.raster import footprint
from rpffs.raster.arc import ZONES, chart_grid, find_placement, imagery_grid
from rpffs.raster.footprint import Bounds
from tests import needs

TABLES = {
    "I": (5_000_000, 2304), "II": (2_000_000, 2304), "III": (1_000_000, 2304),
    "IV": (500_000, 2304), "V": (250_000, 2304), "VI": (100_000, 2304), "VII": (50_000, 2304),
    "VIII": (1_000_000, 2724), "IX": (1_000_000, 5442),
}  # fmt: skip


def table_rows(number):
    text = needs.shared("specs/mil-prf-32283-ecrg.txt").read_text()
    body = text.split(f"**TABLE D-{number}. ")[1].split("**TABLE D-")[0]
    lines = re.sub(r"</?del>|[*°]", "", body).splitlines()
    rows = [[cell.strip() for cell in line.split("|") if cell.strip()] for line in lines]
    return [row for row in rows if row and row[0][0].isdigit() and row[-1][0].isdigit()]


@pytest.mark.parametrize("number", TABLES)
def test_appendix_d(number):
    scale, side = TABLES[number]
    (north_south, _), *rows, polar = table_rows(number)
    assert len(rows) == 17
    for latitudinal, longitudinal in zip(rows[:8], rows[9:], strict=True):
        for zone in re.findall(r"\w", latitudinal[0]):
            grid = chart_grid(scale, zone, side)
            reach = grid.rows_from_equator
            assert grid.down == 4 * int(north_south)
            assert [6 * grid.rows, grid.rows] == [int(cell) for cell in latitudinal[1:3]]
            assert [row * 360 * side / grid.down for row in (reach.start, reach.stop)] == (
                pytest.approx([float(cell) for cell in latitudinal[3:]], abs=1e-7)
            )
            assert [6 * grid.across // side, grid.columns, grid.across] == [
                int(cell) for cell in longitudinal[1:4]
            ]
    for zone in "9J":
        grid = chart_grid(scale, zone, side)
        assert [grid.across // (3 * side), grid.rows, grid.across] == [int(c) for c in polar[1:4]]


@pytest.mark.parametrize(
    ("metres", "expected"),
    [
        (10, (1000960, 3696640, 824320, 3999744, 147)),
        (1, (10009600, 36966400, 8243200, 40034304, 1449)),
    ],
)
def test_imagery_constants(metres, expected):
    one, eight, polar = (imagery_grid(Fraction(metres), zone) for zone in "189")
    assert (one.down // 4, one.across, eight.across, polar.across, polar.rows) == expected


@pytest.mark.parametrize("zone", ZONES)
def test_a_position_finds_its_own_cell_again(zone):
    grid = chart_grid(250_000, zone)
    for number in (0, grid.columns - 1, grid.rows * grid.columns - 1):
        placement = grid.place(number)
        assert find_placement(placement.georef, grid.side) == placement
    assert grid.place(grid.rows * grid.columns) is None


@pytest.mark.parametrize("zone", "9J")
@pytest.mark.parametrize("number", range(9))
def test_polar_outlines_agree_with_proj(zone, number):
    georef = chart_grid(5_000_000, zone).place(number).georef
    rings = footprint.rings(georef, 1536, 1536)
    box = footprint.bounds(georef, 1536, 1536)
    area = 0
    for ring in rings:
        assert ring[0] == ring[-1]
        assert sum(a[0] * b[1] - b[0] * a[1] for a, b in pairwise(ring)) > 0
        xs, ys = transform("+proj=longlat +R=6378137", georef.crs.proj, *zip(*ring, strict=True))
        area += sum(xs[i] * ys[i + 1] - xs[i + 1] * ys[i] for i in range(len(xs) - 1)) / 2
        for longitude, latitude in ring:
            assert box.south - 1e-9 <= latitude <= box.north + 1e-9
            assert (longitude - box.west + 1e-9) % 360 <= box.span + 2e-9
    assert area == pytest.approx((1536 * georef.pixel_width) ** 2, rel=1e-6)
    assert len(rings) == (2 if number == (7 if zone == "9" else 1) else 1)


def test_boxes_across_180_degrees():
    across = Bounds(170, 0, -170, 10)
    assert across.overlaps(Bounds(-175, 5, -100, 6))
    assert across.overlaps(Bounds(179, 5, 179, 5))
    assert not across.overlaps(Bounds(-170, 0, 170, 10))
    assert footprint.union([across, Bounds(-165, -5, -160, 0)]) == (170, -5, -160, 10)
    assert footprint.union([Bounds(10, 0, 20, 1), Bounds(30, 0, 40, 1)]) == (10, 0, 40, 1)
    assert footprint.union([Bounds(-180, 80, 180, 90), across]) == (-180, 0, 180, 90)
