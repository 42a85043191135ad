"""A chart in the wrong place is worse than no chart: each frame here lies right or is refused."""

import struct
from functools import cache
from itertools import combinations

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rpffs.errors import FormatError
from rpffs.formats.detect import open_frame
from rpffs.formats.frame import Setting
from rpffs.media.base import BytesBlob
from rpffs.sample import NINES, ZONES, Cell, Coverage, FrameSpec, frame_coverage, relocate
from rpffs.sample.nitf import corner_field
from tests import needs
from tests.field.judging import CHART, ECRG_CELL
from tests.field.surgery import ECRG, ONC, POLAR, Patient

NAMELESS = "no name here"
NEIGHBOUR = CHART.moved(columns=1)
PLACING = [*Coverage._fields[:8], "latitude_interval", "longitude_interval"]


@cache
def _real(sample):
    return needs.sample(sample).read_bytes()


def at(cell):
    return Patient(relocate(_real(ECRG if cell.product == "ECRG" else ONC), cell))


def place(patient, name="chart.ntf"):
    """None if the frame is refused."""
    try:
        return open_frame(BytesBlob(bytes(patient.data)), Setting(name)).header.georef[1:5]
    except FormatError as error:
        assert "its position" in error.cause
        return None


def within(cell):
    (left, top), (width, height) = cell.upper_left, cell.pixel_size
    slack = width / 20
    return (
        *(pytest.approx(edge, abs=slack) for edge in (left, top)),
        *(pytest.approx(size, abs=slack / cell.side) for size in (width, height)),
    )


def stripped(patient):
    return patient.rename(NAMELESS).igeolo(b"")


@st.composite
def cells(draw):
    series, scale = draw(st.sampled_from([("GN", 5_000_000), ("ON", 10**6), ("TL", 50_000)]))
    first = Cell("CADRG", series, scale, draw(st.sampled_from(ZONES)), 0, 0)
    rows, columns = first.grid.rows, first.grid.columns
    row, column = draw(st.integers(0, rows - 1)), draw(st.integers(0, columns - 1))
    return first.moved(rows=row, columns=column)


def wrong_values(cell, field):
    """Slips that still look right: a whole frame off, a sign, a flipped bit, a fill."""
    value = getattr(frame_coverage(FrameSpec(cell)), field)
    step = cell.intervals["latitude" in field] * cell.side
    return [value + step, value - step, -value, value * 2, value / 2, value * 1.001, 0, 999999]


@settings(max_examples=10)
@given(cells())
def test_one_wrong_number_never_moves_a_named_frame(cell):
    for field in PLACING:
        for value in wrong_values(cell, field):
            assert place(at(cell).cover(**{field: value}), cell.name()) == within(cell)


@settings(max_examples=10)
@given(cells())
def test_one_wrong_number_never_misplaces_a_nameless_frame(cell):
    for field in PLACING:
        for value in wrong_values(cell, field):
            found = place(stripped(at(cell)).cover(**{field: value}))
            assert found is None or found == within(cell)


@pytest.mark.parametrize("cell", [CHART, Cell("CADRG", "ON", 10**6, "1", 0, 0)])
def test_two_wrong_numbers_never_misplace_a_named_frame(cell):
    for first, second in combinations(PLACING, 2):
        for one, other in zip(wrong_values(cell, first), wrong_values(cell, second), strict=True):
            found = place(at(cell).cover(**{first: one, second: other}), cell.name())
            assert found is None or found == within(cell)


def test_three_corners_outvote_the_first():
    moved = frame_coverage(FrameSpec(CHART.moved(columns=-1))).nw_longitude
    assert place(stripped(at(CHART)).cover(nw_longitude=moved)) == within(CHART)


def test_two_corners_against_two_are_refused_unless_something_else_decides():
    east = frame_coverage(FrameSpec(NEIGHBOUR)).ne_longitude
    assert place(stripped(at(CHART)).cover(ne_longitude=east, se_longitude=east)) is None
    assert place(at(CHART).cover(ne_longitude=east, se_longitude=east)) == within(CHART)


def test_a_name_of_another_scale_that_shares_a_corner_does_not_win():
    cell = Cell("CADRG", "ON", 10**6, "1", 0, 0)
    patient = at(cell).cover(ne_longitude=-170, se_longitude=-170)
    assert place(patient, "00000013.TP1") == within(cell)


def test_a_sound_coverage_beats_every_name():
    assert place(at(CHART).rename(NEIGHBOUR.name()), NEIGHBOUR.name()) == within(CHART)
    assert place(Patient.real(POLAR), CHART.name()) == within(Cell("CADRG", "GN", 5e6, "9", 0, 0))


@pytest.mark.parametrize("cell", [CHART, Cell("CADRG", "ON", 10**6, "9", 2, 3)])
def test_with_nines_fill_only_a_name_that_nothing_contradicts_places_a_frame(cell):
    other = cell.moved(columns=1)

    def filled():
        return at(cell).cover(**NINES._asdict())

    assert place(filled(), other.name()) == within(cell)
    assert place(filled().igeolo(b""), other.name()) == within(cell)
    assert place(filled().rename(NAMELESS), cell.name()) == within(cell)
    assert place(filled().rename(NAMELESS), other.name()) is None
    assert place(filled().igeolo(corner_field(other.corners)), cell.name()) is None
    assert place(filled().igeolo(b"").rename("00000013.MM" + cell.zone), other.name()) is None
    assert place(stripped(filled())) is None


def test_intervals_that_contradict_the_name_forbid_placing_by_name():
    patient = at(CHART).igeolo(b"").rename(CHART.name().replace(".ON", ".TP"))
    assert place(patient.cover(nw_latitude=999999)) is None


def test_off_the_grid_two_believable_pixel_sizes_are_refused():
    coverage = frame_coverage(FrameSpec(CHART))
    shifted = {field: getattr(coverage, field) + 0.123456 for field in PLACING[:8]}
    patient = stripped(at(CHART)).cover(**shifted)
    assert place(patient)[0] == pytest.approx(CHART.upper_left[0] + 0.123456)
    assert place(patient.cover(longitude_interval=coverage.longitude_interval / 2)) is None


@pytest.mark.parametrize("has_corners", [True, False])
@pytest.mark.parametrize(
    ("offset", "text"),
    [
        (0, b"000302592"),
        (9, b"000400128"),
        (18, b"-84.06091370558"),
        (18, b"+85.43147208122"),
        (33, b"+30.00000000000"),
        (18, b"not a number   "),
    ],
)
def test_a_wrong_geolob_does_not_move_an_ecrg_frame(offset, text, has_corners):
    patient = Patient.real(ECRG)
    patient.put(patient.tre(b"GEOLOB") + offset, text)
    if not has_corners:
        patient.put(patient.data.index(b"BNDPLB"), b"UNUSED")
    assert place(patient) == within(ECRG_CELL)


def test_polar_ecrg_without_corners_needs_one_scale():
    cell = Cell("ECRG", "TP", 500_000, "9", 3, 15)
    patient = at(cell).igeolo(b"")
    patient.put(patient.data.index(b"BNDPLB"), b"UNUSED")
    assert place(patient) == within(cell)
    assert place(patient.put(patient.tre(b"SOURCB"), b"000250000")) is None


def test_pixels_that_would_be_read_from_the_codebook_are_refused():
    patient = Patient.real(ONC)
    patient.insert(patient.address(140) + 36 * 6144, bytes(10))
    patient.put(patient.records()[140] + 6, struct.pack(">I", patient.address(140) - 4))
    with pytest.raises(FormatError, match="address of its pixels"):
        open_frame(BytesBlob(bytes(patient.data)), Setting("chart.ntf"))
