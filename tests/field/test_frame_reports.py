"""Oddities of single frames that other readers have met in the field."""

import csv
import struct
from dataclasses import replace

import numpy as np
import pytest
import rasterio

from rpffs.sample import (
    Cell,
    FrameSpec,
    Marking,
    random_pixels,
    relocate,
    rpf_frame,
    write_rpf_volume,
)
from tests import needs
from tests.field.judging import CHART, IMAGERY, look, see, tif, written
from tests.field.surgery import ACROSS_180, CHECKSUMS, ONC, POLAR, Patient
from tests.presented import presented

ONC_PLACE = (-99.252336449, 31.034482759, 0.00146028037, 0.00134698276)
ACROSS_180_PLACE = (174.375, 51.923076923, 0.010986328125, 0.00676081731)
POLAR_PLACE = (-1669792.362, -556597.454, 724.736268, 724.736268)
PLACES = {ONC: ONC_PLACE, ACROSS_180: ACROSS_180_PLACE, POLAR: POLAR_PLACE}


@pytest.fixture
def unharmed(tmp_path):
    """Checks that a changed real frame shows the picture and place of the original."""

    def check(patient, sample):
        seen = see(patient.save(tmp_path / sample))
        assert seen.checksum == CHECKSUMS[sample]
        assert seen.lies_at(*PLACES[sample])
        return seen

    return check


@pytest.mark.parametrize("sample", PLACES)
def test_report_01_a_rewrapped_frame_keeps_picture_place_and_attributes(unharmed, sample):
    original = see(needs.sample(sample))
    seen = unharmed(Patient.real(sample).rewrap(), sample)
    assert seen.palette == original.palette
    for part in ("attributes", "areas", "history", "coverage"):
        assert seen.record[part] == original.record[part]
    assert "stale" in seen.warnings


def test_report_01_uncompressed_blocks_with_addresses_253_bytes_off(unharmed):
    with rasterio.open(needs.sample(ONC)) as original:
        patient = Patient.real(ONC).decompress(original.read(1)).rewrap()
    assert patient.tre(b"RPFIMG") == 1644 + 253
    assert unharmed(patient, ONC).record["dates"] == see(needs.sample(ONC)).record["dates"]


def test_report_01_imagery_saved_again_as_nitf_21(tmp_path):
    frame, seen = written(tmp_path, IMAGERY, container="2.1", uncompressed=True, edition=2)
    assert frame.name[:7] == "001ALL2"
    assert seen.lies_at(-117.137055838, 35.631713556, 0.00011897208)
    assert np.array_equal(seen.pixels, frame.grey())


def test_report_02_a_wrong_header_pointer_and_an_overlong_tre(unharmed):
    patient = Patient.real(ONC)
    patient.put(patient.records()[139], struct.pack(">HII", 128, 48, 9999))
    patient.put(patient.tre(b"RPFIMG") - 5, b"09999")
    unharmed(patient, ONC)


@pytest.mark.parametrize("component", [130, 131, 132, 134, 135, 136, 137, 139, 140, 141, 142, 143])
@pytest.mark.parametrize("error", [-7, 300])
def test_report_02_any_one_bad_pointer_leaves_the_picture(unharmed, component, error):
    patient = Patient.real(ONC)
    seen = unharmed(patient.point(component, patient.address(component) + error), ONC)
    assert seen.palette == see(needs.sample(ONC)).palette


@pytest.mark.parametrize("sample", [ONC, ACROSS_180])
@pytest.mark.parametrize("distance", [1, 1000])
@pytest.mark.parametrize("later_addresses_follow", [True, False])
def test_report_03_a_late_codebook_is_found(unharmed, sample, distance, later_addresses_follow):
    patient = Patient.real(sample)
    patient.insert(
        patient.address(132), bytes(distance), lambda key: key != 132 and later_addresses_follow
    )
    assert f"starts {distance:,} bytes after" in unharmed(patient, sample).warnings


def test_report_04_the_rpf_pointer_to_the_pixels_wins(unharmed):
    patient = Patient.real(ACROSS_180)
    patient.put(patient.image, struct.pack(">I", patient.address(140) - patient.image - 4))
    assert (unharmed(patient, ACROSS_180).pixels == 216).sum() == 1_572_864


def test_report_04_with_a_declared_transparent_code(tmp_path):
    absent = [number for number in range(36) if number % 6 > 1]
    frame = rpf_frame(FrameSpec(CHART, absent=absent, transparent=True), random_pixels(4))
    patient = Patient(frame.data)
    assert patient.data[patient.address(136) + 23] == 7
    patient.put(patient.image, struct.pack(">I", patient.address(140) - patient.image - 4))
    seen = see(patient.save(tmp_path / frame.name))
    assert np.array_equal(seen.pixels, frame.indices())
    assert (seen.pixels == seen.nodata).sum() == 1_572_864


def test_report_05_a_spare_byte_before_the_mask_table(unharmed):
    patient = Patient.real(ACROSS_180)
    patient.put(patient.address(136) + 20, struct.pack(">I", 7))
    unharmed(patient.insert(patient.address(138) + 6, b"\0"), ACROSS_180)


def test_report_06_absent_subframes_are_no_data_and_colour_0_is_ink():
    seen = see(needs.sample(ACROSS_180))
    assert seen.nodata == 216
    assert seen.palette[0] == (3, 17, 168, 255)
    assert seen.palette[216][3] == 0
    assert (seen.pixels[:, 512:] == 216).all()
    assert (seen.pixels[:, :512] < 216).all()


def test_report_06_a_frame_with_every_subframe_absent(tmp_path):
    patient = Patient.real(ACROSS_180)
    seen = see(patient.put(patient.address(138) + 6, b"\xff" * 144).save(tmp_path / ACROSS_180))
    assert (seen.pixels == seen.nodata).all()
    assert see(needs.sample("gdal-bare-toc/RPFTOC01.ON2")).checksum == 53599


def test_report_07_a_mask_subsection_without_a_table(tmp_path):
    frame, seen = written(tmp_path, mask_without_table=True)
    assert np.array_equal(seen.pixels, frame.indices())


def test_report_08_a_frame_across_180_degrees():
    assert Patient.real(ACROSS_180).coverage.ne_longitude == pytest.approx(-168.75)
    seen = see(needs.sample(ACROSS_180))
    assert seen.lies_at(*ACROSS_180_PLACE)
    assert (seen.transform * (1536, 0))[0] == pytest.approx(191.25)
    assert seen.record["bounds"][::2] == pytest.approx([174.375, -168.75])
    assert not seen.warnings


def test_report_08_a_polar_frame_across_180_degrees_is_not_repaired(tmp_path):
    cell = Cell("CADRG", "GN", 5_000_000, "9", 2, 1)
    assert written(tmp_path, cell)[1].lies_in(cell)


@pytest.mark.parametrize("inner_name", ["0000H016.GN4", "no name here"])
def test_report_09_east_corners_that_contradict_the_interval(tmp_path, inner_name):
    cell = Cell("CADRG", "GN", 5_000_000, "4", 0, 17)
    patient = Patient(relocate(Patient.real(ACROSS_180).data, cell)).rename(inner_name)
    patient.cover(ne_longitude=-170.67357, se_longitude=-170.67357)
    corners = [patient.data[patient.subheader + 372 + 15 * at :][:15] for at in (0, 3, 1, 2)]
    seen = see(patient.igeolo(b"".join(corners)).save(tmp_path / "U_3058B.NTF"))
    assert seen.lies_at(173.076923, cell.upper_left[1], 0.0135216346)
    assert (seen.transform * (512, 0))[0] == pytest.approx(180)
    assert "contradict" in seen.warnings


def test_report_10_a_renamed_polar_frame(unharmed):
    seen = unharmed(Patient.real(POLAR), POLAR)
    with rasterio.open(needs.sample(POLAR)) as original:
        assert seen.crs.to_dict() == original.crs.to_dict()
    assert (seen.record["name"], seen.record["zone"]) == ("00000023.GN9", "9")


@pytest.mark.parametrize(("product", "series", "scale"), [("CADRG", "GN", 5e6), ("CIB", "I1", 10)])
def test_report_10_zone_j(tmp_path, product, series, scale):
    cell = Cell(product, series, int(scale), "J", 0, 2)
    seen = written(tmp_path, cell)[1]
    assert seen.lies_in(cell)
    assert seen.crs.to_dict().items() >= {"proj": "aeqd", "lat_0": -90, "R": 6378137}.items()


def test_report_11_attributes_longer_than_stated():
    patient = Patient.real(ACROSS_180)
    assert struct.unpack_from(">I", patient.data, patient.records()[142] + 2) == (302,)
    dates = {"currency": "1994-12-01", "production": "1998-05-11", "significant": "1985-03-05"}
    assert see(needs.sample(ACROSS_180)).record["dates"] == dates
    with presented(needs.sample(ACROSS_180)) as tree, tree.gdal("0000M033_GN3.tif") as dataset:
        assert dataset.tags()["CURRENCY_DATE"] == "1994-12-01"


def test_report_12_attribute_pointers_that_miss(unharmed):
    patient = Patient.real(ONC)
    patient.point(141, patient.data.index(b"RPFDES") + 4)
    assert struct.unpack_from(">H", patient.data, patient.address(141)) == (17_747,)
    seen = unharmed(patient, ONC)
    assert seen.record["attributes"] == []
    assert "attributes left out" in seen.warnings


def test_report_13_fields_of_unexpected_types():
    records = [see(needs.sample(sample)).record for sample in (ONC, ACROSS_180)]
    peaks = [(a["value"], a["unit"]) for r in records for a in r["attributes"] if a["id"] == 20]
    assert (12306, "foot") in peaks
    assert {entry["status"] for record in records for entry in record["history"]} == {3}
    assert None in [record["nitf"]["image"]["date"] for record in records]


def test_report_13_the_status_as_a_number(tmp_path):
    patient = Patient.real(ACROSS_180)
    seen = see(patient.put(patient.address(147) + 24, b"\x03").save(tmp_path / ACROSS_180))
    assert seen.record["history"][0]["status"] == 3


def test_report_14a_a_downgrade_event_lengthens_the_headers(tmp_path):
    cell = Cell.at("CIB", "I4", 1, 35.6, -117.1)
    frame, seen = written(tmp_path, cell, marking=Marking(downgrade_event="ON REVIEW"))
    assert frame.data[280:286] == b"999998"
    assert np.array_equal(seen.pixels, frame.grey())
    assert seen.lies_in(cell)
    assert seen.record["security"]["downgrade_event"] == "ON REVIEW"


def test_report_14b_an_overview_without_igeolo(tmp_path):
    frame, seen = written(tmp_path, file_name="OVERVIEW.OVR", absent=[0])
    assert frame.data[Patient(frame.data).subheader + 371] == ord("N")
    assert np.array_equal(seen.pixels, frame.indices())
    assert seen.crs is None


@pytest.mark.parametrize("text", [b"310204N991508W\0" * 4, b"", b"\xff" * 60, b"9" * 60])
def test_report_14c_igeolo_never_fails_a_frame(unharmed, text):
    assert not unharmed(Patient.real(ONC).igeolo(text), ONC).warnings


def _reordered(pixels):
    return replace(pixels, palette=pixels.palette[::-1]), pixels, 216


def _black_first(pixels):
    return replace(pixels, palette=np.zeros_like(pixels.palette)), pixels, 216


@pytest.mark.parametrize(
    "vary", [_reordered, _black_first, lambda pixels: (pixels, pixels, 217)], ids=["a", "b", "c"]
)
def test_report_15_each_frame_keeps_its_own_palette(tmp_path, vary):
    first, second, colours = vary(random_pixels(15, transparent=True))
    frames = [
        rpf_frame(FrameSpec(CHART, transparent=True), first),
        rpf_frame(FrameSpec(CHART.moved(columns=1), transparent=True, colours=colours), second),
    ]
    with presented(write_rpf_volume(tmp_path, frames), options="metadata") as tree:
        for frame in frames:
            seen = look(tree, tif(frame.spec.path))
            assert (len(seen.palette), seen.nodata) == (256, 216)
            assert [seen.palette[at][:3] for at in range(216)] == [
                tuple(colour) for colour in frame.pixels.palette.tolist()
            ]
        with tree.gdal("mosaics/CADRG_ON_1M_Z1.tif") as mosaic:
            shown = mosaic.read().transpose(1, 2, 0)
    assert np.array_equal(shown, np.hstack([frame.rgba() for frame in frames]))


def test_report_30_quirks_of_the_frames_that_gdal_writes(tmp_path):
    file = needs.sample("gdal-polar-volume/RPF/ZONE9/00027010.ON9")
    patient = Patient(file.read_bytes())
    assert struct.unpack_from(">H", patient.data, patient.address(139) + 4) == (14,)
    assert patient.coverage.longitude_interval != pytest.approx(360 / 267264)
    seen = see(file)
    assert (seen.checksum, seen.nodata, seen.warnings) == (34243, 216, "")
    with rasterio.open(file) as original:
        assert all(seen.palette[at] == original.colormap(1)[at] for at in range(216))


def test_report_30_a_c4_frame_with_a_mask_subsection(unharmed):
    patient = Patient.real(ACROSS_180)
    patient.put(patient.data.index(b"M40.75"), b"C4")
    for component in patient.records():
        if patient.address(component) > patient.image:
            patient.point(component, patient.address(component) - 4)
    unharmed(patient.splice("image", patient.image, 4, b""), ACROSS_180)


@pytest.mark.parametrize(
    ("series", "scale"),
    [("TF", 250_000), ("V1", 50_000), ("WK", 4_500_000), ("WK", 4_000_000), ("RC", 10_000)],
)
def test_report_30_a_series_lies_right_whichever_table_made_it(tmp_path, series, scale):
    cell = Cell.at("CADRG", series, scale, 20, -30)
    seen = written(tmp_path, cell)[1]
    assert seen.lies_in(cell)
    assert seen.record["series_name"]
    if series in ("TF", "V1"):
        assert seen.record["scale_denominator"] == scale


@pytest.mark.parametrize("series", ["Z8", "PA", "PB", "PC", "PE", "PF", "PG"])
def test_report_30_series_that_some_tables_lack_or_confuse(tmp_path, series):
    with needs.shared("data-series.csv").open() as table:
        (row,) = [row for row in csv.DictReader(table) if row["code"] == series]
    cell = Cell.at("CADRG", series, int(row["scale_denominator"]), 20, -30)
    seen = written(tmp_path, cell)[1]
    assert (seen.record["series_name"], seen.record["scale_denominator"]) == (
        row["name"],
        cell.scale,
    )
    assert not seen.warnings
