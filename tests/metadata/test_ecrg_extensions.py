from contextlib import suppress
from functools import cache
from xml.etree import ElementTree

import pytest
import rasterio
from hypothesis import given
from hypothesis import strategies as st

from rpffs.errors import FormatError
from rpffs.formats.ecrg.extensions import KNOWN_TAGS, decode_extension, source_polygons
from rpffs.formats.ecrg.texts import decode_comments, decode_text
from tests import needs
from tests.metadata.mutation import EDITS, is_strict_json, mutate

FRAMES = [f"ecrg/00000000{number}0013.lf2" for number in ("9s", "9t", "hh", "hj")]
TAGS = sorted(KNOWN_TAGS)
RING = [[1.0, 2.0], [3.0, 2.0], [3.0, 4.0], [1.0, 2.0]]
RING_TEXT = "004" + "".join(f"{value:+015.10f}" for point in RING for value in point)
COUNTS = {"NLAYERS_O", "NUM_PTS", "NUM_ACPO", "NUM_SOUR", "NUM_BP", "NUM_PRJ", "NMI", "NLI", "NIN"}


def outlines(data):
    return source_polygons(decode_extension("SOURCB", data)["sources"])


@cache
def extension(tag, frame=FRAMES[0]):
    data = needs.sample(frame).read_bytes()
    at = data.index(tag.encode()) + 11
    return data[at : at + int(data[at - 5 : at])]


@cache
def gdal_tags(frame, domain=None):
    with rasterio.Env(GDAL_PAM_ENABLED="NO"), rasterio.open(needs.sample(frame)) as dataset:
        return dataset.tags(ns=domain)


def leaves(value):
    if isinstance(value, dict):
        if "unit" in value and "value" in value:  # The file has the unit first.
            value = {"unit": value["unit"]} | value
        value = list(value.values())
    if isinstance(value, list):
        return [leaf for item in value for leaf in leaves(item)]
    return [] if value in (None, "") else [value]


@pytest.mark.parametrize("frame", FRAMES)
@pytest.mark.parametrize("tag", TAGS)
def test_every_field_of_the_real_frames_equals_gdals(frame, tag):
    tres = ElementTree.fromstring(gdal_tags(frame, "xml:TRE")["xml:TRE"])
    fields = tres.find(f"tre[@name='{tag}']").iter("field")
    theirs = [f.get("value").strip() for f in fields if f.get("name") not in COUNTS]
    ours = leaves(decode_extension(tag, extension(tag, frame)))
    assert ours
    for value, text in zip(ours, filter(None, theirs), strict=True):
        assert (
            (text in (value, value.replace("-", "")))
            if isinstance(value, str)
            else value == float(text)
        )


def test_names_of_real_values():
    assert decode_extension("GEOLOB", extension("GEOLOB")) == {
        "longitude_density": 605184,
        "latitude_density": 800256,
        "origin_longitude": -85.43147208122,
        "origin_latitude": 33.1669865643,
    }
    source = decode_extension("SOURCB", extension("SOURCB"))["sources"][0]
    assert (source["identification"], source["significant_date"]) == ("ATLANTA", "2008-03-13")
    assert source["contour_interval"] == {"value": 500, "unit": "FT"}
    assert source["highest_elevation"]["value"] == 6684
    assert source["projection"]["code"] == "LE"
    rings = outlines(extension("SOURCB"))
    assert [len(ring) for ring in rings] == [5, 5, 5]
    assert rings[0][0] == (-88.04619722222, 36.29619166667)


@pytest.mark.parametrize("blank", [" " * 3, " " * 8], ids=["left out", "as the standard prints it"])
def test_accuracies_without_a_unit(blank):
    data = f"01M  00025{blank}{blank}FT 00100{RING_TEXT}".encode()
    assert decode_extension("ACCPOB", data)["regions"] == [
        {
            "absolute_horizontal_accuracy": {"value": 25, "unit": "M"},
            "absolute_vertical_accuracy": None,
            "relative_horizontal_accuracy": None,
            "relative_vertical_accuracy": {"value": 100, "unit": "FT"},
            "polygon": RING,
        }
    ]


def sourcb(middle, polygons="01" + RING_TEXT, insets="00"):
    """One source, blank but for the fields from its coverage to its downgrading date."""
    head = f"000250000{'':10}01{polygons}{'':165}"
    return f"{head}{middle}{'':160}  01{'KEY':10}{'':417}0{'':117}{insets}".encode()


SPARSE = f"{'':15}UN"


@pytest.mark.parametrize(
    ("middle", "date"),
    [
        (SPARSE, None),
        (f"{'':15}SY", None),
        (f"{'':15}SN20300101", "2030-01-01"),
        (f"{'':65}UN20300101", "2030-01-01"),
    ],
)
def test_conditional_source_fields(middle, date):
    (source,) = decode_extension("SOURCB", sourcb(middle))["sources"]
    assert source["security"]["downgrading_date"] == date
    assert (source["legends"], source["highest_elevation"]) == (["KEY"], None)


def test_insets_and_parsed_codestreams():
    inset = f"01{'TOWN':10}000050000{RING_TEXT[3:] * 2}"
    (source,) = decode_extension("SOURCB", sourcb(SPARSE, insets=inset))["sources"]
    assert source["insets"] == [{"id": "TOWN", "scale_denominator": 50000, "points": RING * 2}]
    parsed = decode_extension("J2KLRA", b"9050000300100000.4000000400003001")["parsed"]
    assert parsed == {"wavelet_levels": 4, "bands": 3, "layer_count": 1}


@pytest.mark.parametrize("polygons", ["00", "01000", "01" + RING_TEXT.replace("+004", "+094")])
def test_an_outline_must_be_whole(polygons):
    assert outlines(sourcb(SPARSE)) == [[tuple(point) for point in RING]]
    with pytest.raises(FormatError, match="outline"):
        outlines(sourcb(SPARSE, polygons))


@pytest.mark.parametrize("tag", TAGS)
def test_too_short_or_too_long(tag):
    for data in (extension(tag)[:-1], extension(tag) + b"1"):
        with pytest.raises(FormatError, match=tag):
            decode_extension(tag, data)


@pytest.mark.parametrize("tag", TAGS)
@given(edits=EDITS)
def test_any_damage_gives_json_or_a_format_error(tag, edits):
    data = mutate(extension(tag), edits)
    with suppress(FormatError):
        assert is_strict_json(decode_extension(tag, data))
    with suppress(FormatError):
        assert all(len(ring) >= 3 for ring in outlines(data))


def test_real_comments_and_texts():
    text = gdal_tags(FRAMES[0])["NITF_IMAGE_COMMENTS"]
    comments = decode_comments([text[at : at + 80] for at in range(0, 320, 80)])
    assert (comments["production_date"], comments["dpi"]) == ("2008-03-11T22:11:52Z", 254)
    assert comments["producer"].startswith("National Geospatial")
    assert comments["contour_intervals"] == [{"value": 500, "unit": "FT"}] * 3
    texts = gdal_tags(FRAMES[0], "TEXT")
    assert decode_text("FRMREVI", texts["DATA_0"])["revisions"] == [
        {"name": "000000009S0013.LF2", "date": "2008-03-11T22:11:52Z", "reason": "reformat"}
    ]
    assert decode_text("FRMDESC", texts["DATA_1"]) == {"id": "FRMDESC", "text": texts["DATA_1"]}


@pytest.mark.parametrize("between", ["", "\r\n", ", "])
def test_several_revisions(between):
    text = f"00000000220013.ON1 20080311221152 first{between}00000000220023.on1 20090101 new roads"
    revisions = decode_text("FRMREVI", text)["revisions"]
    assert [revision["reason"] for revision in revisions] == ["first", "new roads"]
    assert (revisions[1]["name"], revisions[1]["date"]) == ("00000000220023.ON1", "2009-01-01")


def test_unreadable_comments_keep_their_text():
    texts = ["soon", "high", "", "1,000 FT", "fifth"]
    unread = dict.fromkeys(("production_date", "dpi", "producer", "contour_intervals"))
    assert decode_comments(texts) == {**unread, "text": texts}


@given(st.lists(st.text() | st.text("0123456789., FT"), max_size=6), EDITS)
def test_any_text_gives_json(comments, edits):
    text = mutate(b"00000000220013.ON1 20080311221152 first", edits).decode("latin-1")
    assert is_strict_json([decode_comments(comments), decode_text("FRMREVI", text)])
