"""Coverage whose numbers all agree, as changed fields seldom do, in any place and at any size."""

import struct

from hypothesis import given, settings
from hypothesis import strategies as st

from rpffs.raster.footprint import unproject
from rpffs.raster.georef import NORTH_POLAR, SOUTH_POLAR
from rpffs.sample import Component
from tests.charts import CHART, frame
from tests.fuzz.using import use

SIDE = 1536
BLANK = frame(CHART, absent=range(36), container="bare")
STEPS = st.integers(2, 24).map(lambda power: 360 / 256 / 2**power) | st.floats(1e-12, 1)
LONGITUDES = st.sampled_from([-360.0, -180.0, 0.0, 180.0, 179.99999999]) | st.floats(-360, 360)
LATITUDES = st.sampled_from([-89.9, 0.0, 45.0, 90.0]) | st.floats(-90, 90)
FRAMES_FROM_THE_POLE = st.sampled_from([-1, -0.5, 0, 0.5, 1]) | st.floats(-3, 3)


def covering(corners, steps):
    numbers = [number for longitude, latitude in corners for number in (latitude, longitude)]
    coverage = struct.pack(">12d", *numbers, 1, 1, *steps)
    return {"a.on1": BLANK.patched(BLANK.addresses[Component.COVERAGE], coverage).data}


@settings(max_examples=25)
@given(LONGITUDES, LATITUDES, STEPS, STEPS)
def test_any_rectangle_lies_on_earth_or_is_refused(west, north, across, down):
    corners = [(west + x * across, north - y * down) for x in (0, SIDE) for y in (0, SIDE)]
    assert "catalog/frames.geojson" in use(covering(corners, (down, across)))


@settings(max_examples=25)
@given(
    st.sampled_from([NORTH_POLAR, SOUTH_POLAR]), FRAMES_FROM_THE_POLE, FRAMES_FROM_THE_POLE, STEPS
)
def test_any_polar_square_lies_on_earth_or_is_refused(crs, left, top, step):
    metres = SIDE * step * 111_319.49079327357
    corners = [
        unproject(crs, (left + x) * metres, (top - y) * metres) for x in (0, 1) for y in (0, 1)
    ]
    assert "catalog/frames.geojson" in use(covering(corners, (step, step)))
