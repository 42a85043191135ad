import struct
from contextlib import suppress

import pytest
import rasterio
from hypothesis import given, settings
from hypothesis import strategies as st

from rpffs.errors import FormatError
from rpffs.formats.rpf.attributes import read_areas, read_attributes, read_dates
from rpffs.formats.rpf.history import Replacement, read_history, read_related_images
from rpffs.media.base import BytesBlob
from tests import needs
from tests.metadata.mutation import EDITS, is_strict_json, mutate

PLAIN, MASKED, POLAR = "cadrg/001zc013.on1", "cadrg/0000M033.GN3", "cadrg/bug3337.ntf"
READERS = (read_attributes, read_dates, read_areas, read_history, read_related_images)
ORDERS = pytest.mark.parametrize("order", [">", "<"])


def real(name):
    data = needs.sample(name).read_bytes()
    (location,) = struct.unpack_from(">I", data, data.index(b"RPFHDR") + 11 + 44)
    (count,) = struct.unpack_from(">H", data, location + 6)
    records = struct.iter_unpack(">HII", data[location + 14 :][: 10 * count])
    return BytesBlob(data), ">", {number: address for number, _, address in records}


def laid_out(order, parts):
    data, components = b"", {}
    for number, part in parts.items():
        components[number], data = len(data), data + part
    return BytesBlob(data), order, components


def section(order, values, record_size=8):
    """`values` are (attribute, parameter, struct format, value...), all for area 0."""
    table = data = b""
    for number, parameter, layout, *value in values:
        offset = len(values) * record_size + len(data)
        table += struct.pack(order + "HBBI", number, parameter, 0, offset).ljust(record_size)
        data += struct.pack(order + layout, *value)
    return {141: struct.pack(order + "HHIH", len(values), 0, 0, record_size), 142: table + data}


def related(order, layout):
    name, offset = b"0000a013.i12", 20
    fields = (offset, name, 1) if layout == "I12sI" else (name, offset, 1)
    records = struct.pack(f"{order}{layout}H", *fields, 6) + b"./CIB/"
    return {144: struct.pack(order + "IHH", 0, 1, 20), 145: records}


def parameters(items, number):
    shared = ("id", "name", "area")
    return [{k: v for k, v in i.items() if k not in shared} for i in items if i["id"] == number]


def test_report_11_a_subsection_longer_than_stated():
    dates = {"currency": "1994-12-01", "production": "1998-05-11", "significant": "1985-03-05"}
    assert read_dates(*real(MASKED)) == dates
    items = read_attributes(*real(MASKED))
    assert items[2] == {"id": 3, "name": "significant_date", "area": 7, "date": "1985-03-05"}
    assert sum(len(item.keys() - {"id", "name", "area", "projection"}) for item in items) == 52
    assert parameters(items, 7) == [{"code": "WGE"}] * 3
    assert parameters(items, 25) == [{"value": 9999, "unit": "unknown"}]


@pytest.mark.parametrize("read", [read_attributes, read_dates])
def test_report_12_a_pointer_into_the_tag(read):
    blob, order, components = real(MASKED)
    components[141] -= 7
    assert blob.read(components[141] - 4, 6) == b"RPFDES"
    with pytest.raises(FormatError, match="17,747 records"):
        read(blob, order, components)


@pytest.mark.parametrize("miss", [-7, -4, -2, -1, 1, 2, 4, 7])
@pytest.mark.parametrize(("read", "component"), [(read_attributes, 142), (read_areas, 143)])
def test_other_pointers_that_miss(read, component, miss):
    blob, order, components = real(PLAIN)
    components[component] += miss
    with pytest.raises(FormatError):
        read(blob, order, components)


def test_report_13_a_short_elevation_and_a_status_digit():
    (elevation,) = parameters(read_attributes(*real(PLAIN)), 20)
    place = {"latitude": 25 + 22 / 60, "longitude": -100.55}
    assert elevation == pytest.approx({"value": 12306, "unit": "foot", **place})
    assert read_history(*real(MASKED)) == [Replacement("0000M033.GN3", "0000M023.GN3", 3)]
    assert read_history(*real(PLAIN)) == []


@pytest.mark.parametrize("name", [PLAIN, MASKED, POLAR, "gdal-polar-volume/RPF/ZONE9/00027010.ON9"])
def test_dates_equal_gdals(name):
    with rasterio.Env(GDAL_PAM_ENABLED="NO"), rasterio.open(needs.sample(name)) as dataset:
        theirs = {key: text for key, text in dataset.tags().items() if key.startswith("NITF_RPF_")}
    ours = read_dates(*real(name))
    assert {f"NITF_RPF_{k.title()}Date": v.replace("-", "") for k, v in ours.items()} == theirs
    assert read_attributes(*real(name))[0]["date"] == ours["currency"]


def test_a_real_source_sheet():
    items = read_attributes(*real(PLAIN))
    sheet = {"series": "ON", "sheet": "H23", "old_horizontal_datum": "UND", "edition": "11"}
    assert parameters(items, 4) == [sheet]
    conic = {"parameter_a": -103, "parameter_b": 25.33333, "parameter_c": 30.66667}
    assert parameters(items, 5) == [
        {"code": "LE", "projection": "Lambert conformal conic", **conic}
    ]
    assert parameters(items, 16) == [{"value": -3, "unit": "arc minute"}]
    assert read_areas(*real(PLAIN))[0] == [[-109, 24], [-109, 32], [-97, 32], [-97, 24], [-109, 24]]
    assert [len(read_areas(*real(name))) for name in (PLAIN, MASKED, POLAR)] == [3, 7, 2]


RARE = [
    *((3, 1, "8s", date) for date in (b"19990101", b"20010101", b"\0" * 8)),
    (13, 1, "4s", b"MLW"),
    *((20, 1, layout, -120) for layout in "hifd"),
    (21, 1, "12s", b"AB.LGD"),
    *((22, 1, "12s", b"SPOT"), (22, 2, "I", 10)),
    (23, 1, "H", 2),
    (99, 1, "2s", b"\1\2"),
    *((24, 1, "H", 2), (24, 2, "H", 1), (24, 3, "8s", b"20020304"), (24, 4, "H", 2)),
    *((24, 5, "2H", 7, 8), (24, 6, "H", 5), (24, 7, "5s", b"tower")),
    *((24, 2, "H", 2), (24, 4, "H", 2), (24, 5, "H", 1), (24, 5, "H", 35)),
    *((24, 6, "H", 4), (24, 7, "9s", b"mast more")),
]


@ORDERS
@pytest.mark.parametrize("record_size", [8, 11])
def test_attributes_that_no_sample_has(order, record_size):
    frame = laid_out(order, section(order, RARE, record_size))
    items = read_attributes(*frame)
    assert read_dates(*frame) == {"significant": "2001-01-01"}
    assert parameters(items, 3)[2] == {"date": None}
    assert parameters(items, 13) == [{"code": "MLW"}]
    assert parameters(items, 20) == [{"value": -120}] * 4
    assert parameters(items, 21) == [{"file": "AB.LGD"}]
    assert parameters(items, 22) == [{"source": "SPOT", "ground_sample_distance": 10}]
    assert parameters(items, 23) == [{"value": 2}]
    assert parameters(items, 99) == [{"parameter_1": "0102"}]
    updates = [
        (u["update_number"], u["subframes"], u["description"]) for u in parameters(items, 24)
    ]
    assert updates == [(1, [7, 8], "tower"), (2, [1, 35], "mast")]


@ORDERS
def test_a_status_number_and_a_wrong_one(order):
    header, names = struct.pack(order + "IHH", 0, 1, 25), b"001ALL26.I12001ALL16.I12"
    history = read_history(*laid_out(order, {146: header, 147: names + b"\3"}))
    assert history == [Replacement("001ALL26.I12", "001ALL16.I12", 3)]
    with pytest.raises(FormatError, match="7 is not a status"):
        read_history(*laid_out(order, {146: header, 147: names + b"\7"}))


@ORDERS
@pytest.mark.parametrize("layout", ["I12sI", "12sII"])
def test_related_images(order, layout):
    images = read_related_images(*laid_out(order, related(order, layout)))
    assert images == [{"name": "0000A013.I12", "path": "./CIB/", "relationship": 1}]


@pytest.mark.parametrize("read", READERS)
def test_absent_sections(read):
    assert not read(BytesBlob(b""), ">", {})


@settings(max_examples=300)
@given(
    st.booleans(), EDITS, st.dictionaries(st.integers(141, 147), st.integers(-9, 2000), max_size=1)
)
def test_any_damage_gives_json_or_a_format_error(synthetic, edits, moved):
    if synthetic:
        blob, order, components = laid_out("<", section("<", RARE) | related("<", "I12sI"))
    else:
        blob, order, components = real(MASKED)
    start = components[141]
    damaged = BytesBlob(mutate(blob.read(start, blob.size), edits))
    components = {number: at - start for number, at in components.items() if at >= start} | moved
    for read in READERS:
        with suppress(FormatError):
            result = read(damaged, order, components)
            assert is_strict_json(list(map(list, result)) if read is read_history else result)
