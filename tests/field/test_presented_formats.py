"""Every form of frame and list, as the presented tree shows it."""

import re
from dataclasses import replace

import numpy as np
import pytest
import rasterio

from rpffs.errors import FormatError
from rpffs.sample import (
    NINES,
    Cell,
    EcrgSpec,
    FrameSpec,
    relocate,
    rpf_frame,
    toc_xml,
    write_rpf_volume,
)
from rpffs.sample.volume import write_files
from tests import needs
from tests.field.judging import (
    CHART,
    ECRG_CELL,
    IMAGERY,
    bounds_of,
    look,
    record_of,
    see,
    tif,
    written,
)
from tests.field.surgery import ACROSS_180, CHECKSUMS, ECRG, ONC, Patient
from tests.metadata import documents
from tests.presented import presented


@pytest.mark.parametrize("cell", [CHART, IMAGERY], ids=["CADRG", "CIB"])
@pytest.mark.parametrize(
    "form",
    [
        {"little_endian": True},
        {"container": "bare"},
        {"container": "bare", "little_endian": True},
        {"container": "2.1"},
        {"uncompressed": True},
        {"uncompressed": True, "little_endian": True},
        {"coverage": NINES},
        {"coverage": NINES, "container": "bare"},
    ],
    ids=lambda form: "+".join(form),
)
def test_every_form_of_frame_without_a_toc(tmp_path, cell, form):
    frame, seen = written(tmp_path, cell, absent=[3, 35], **form)
    assert np.array_equal(seen.pixels, frame.grey() if cell is IMAGERY else frame.indices())
    assert seen.lies_in(cell)
    assert seen.record["dates"]["currency"] == "2023-12-01"


@pytest.mark.parametrize("folder", ["LOOKUP", "lookup"])
@pytest.mark.parametrize("little_endian", [False, True])
def test_an_external_colour_table(tmp_path, folder, little_endian):
    frame = rpf_frame(FrameSpec(CHART, external_lut="CHART.LUT", little_endian=little_endian))
    volume = write_rpf_volume(tmp_path, [frame])
    (volume / "LOOKUP").rename(volume / folder)
    with presented(volume, options="metadata") as tree:
        seen = look(tree, tif(frame.spec.path))
    assert np.array_equal([seen.palette[at][:3] for at in range(216)], frame.pixels.palette)
    assert seen.record["external_color_file"] == "CHART.LUT"


@pytest.mark.parametrize(("data", "cause"), [(None, "is missing"), (bytes(900), "unknown layout")])
def test_a_frame_without_its_colour_table_is_refused(tmp_path, data, cause):
    frame = rpf_frame(FrameSpec(CHART, external_lut="CHART.LUT"))
    write_files(tmp_path, {frame.name: frame.data} | ({"LOOKUP/CHART.LUT": data} if data else {}))
    with presented(tmp_path) as tree, pytest.raises(FormatError, match=f"CHART.LUT.*{cause}"):
        tree.read(tif(frame.name))


def test_an_unknown_series_is_no_error(tmp_path):
    cell = Cell.at("CADRG", "Q7", 1_000_000, 30, -98)
    seen = written(tmp_path, cell)[1]
    assert seen.lies_in(cell)
    assert (seen.record["series"], seen.record["series_name"], seen.warnings) == ("Q7", None, "")


def test_the_extension_list_gives_a_new_series_its_scale(tmp_path):
    cell = Cell.at("ECRG", "Q7", 12_500, 33, -85)
    write_files(tmp_path, {"TOC.xml": re.sub(b' size="[^"]*"', b"", toc_xml([EcrgSpec(cell)]))})
    with presented(tmp_path) as tree:
        (frame,) = tree.json("toc.json")["frames"]
    assert (frame["scale"], frame["bounds"]) == ("1:12,500", bounds_of(cell))


@pytest.mark.parametrize("name", ["CURRENCY.xml", "FrameCurrency.xml", "FRAMECURRENCY.XML;1"])
def test_the_currency_file_under_either_name(tmp_path, name):
    write_files(tmp_path, {f"EPF/{name}": documents.CURRENCY.encode()})
    with presented(tmp_path) as tree:
        assert tree.paths() == ["EPF/currency.json"]
        currency = tree.json("EPF/currency.json")
    (frame,) = currency["frames"]
    assert (frame["name"], frame["edition"]) == ("000000009S0023.LF2", 2)
    assert frame["bounds"] == bounds_of(ECRG_CELL)
    assert frame["located_on_product"][0]["product_date"] == "2009-03-26"
    assert currency["file_header"]["file_updated"] == "2009-04-17"


def _doctype(text):
    doctype = '<!DOCTYPE x [<!ELEMENT frame ANY><!ENTITY who "Test works">]>'
    return text.replace("Test works", "&who;").replace("?>", f"?>\n{doctype}", 1)


def _tags(change):
    return lambda text: re.sub(r"(</?)(\w+)", lambda m: m[1] + change(m[2]), text)


def _namespace(text):
    return re.sub(r"\?>\n<\w+", r'\g<0> xmlns="urn:example"', text, count=1)


SAVED = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.replace("UTF-8", "UTF-16").encode("utf-16"),
    "UTF-16, declared wrongly": lambda text: text.encode("utf-16-be"),
    "Windows-1252": lambda text: text.replace("UTF-8", "windows-1252").encode("cp1252"),
    "Windows-1252, undeclared": lambda text: text.partition("\n")[2].encode("cp1252"),
    "CRLF": lambda text: text.replace("\n", "\r\n").encode(),
    "DOCTYPE": lambda text: _doctype(text).encode(),
    "namespace": lambda text: _namespace(text).encode(),
    "upper case": lambda text: _tags(str.upper)(text).encode(),
    "scale": lambda text: text.replace("1:500 K", "1 : 500,000").encode(),
    "date": lambda text: text.replace("21 FEB 2008", "2008-02-21").encode(),
}


@pytest.mark.parametrize("way", SAVED)
def test_xml_as_people_save_it_gives_the_clean_result(tmp_path, way):
    for name, text in (("toc", documents.TOC), ("currency", documents.CURRENCY)):
        assert SAVED[way](text) != text.encode()
        write_files(tmp_path, {f"a/{name}.xml": text.encode(), f"b/{name}.xml": SAVED[way](text)})
        with presented(tmp_path) as tree:
            clean, saved = (tree.json(f"{folder}/{name}.json") for folder in "ab")
        if "undeclared" in way:
            assert "Windows-1252" in saved["warnings"].pop(0)
        assert saved == clean


def test_a_bad_toc_names_the_cause_and_costs_only_itself(tmp_path):
    files = {"TOC.xml": documents.TOC.encode()[:900], ECRG: needs.sample(ECRG).read_bytes()}
    write_files(tmp_path, files)
    with presented(tmp_path, options="metadata") as tree:
        with pytest.raises(FormatError, match=r"TOC\.xml: .*line \d+"):
            tree.read("toc.json")
        assert tree.json("ECRG/000000009S0013_LF2.json")["bounds"] == bounds_of(ECRG_CELL)


def test_metadata_is_shown_only_on_request():
    with presented(needs.sample(ECRG)) as tree:
        assert tree.paths() == ["000000009S0013_LF2.tif"]
    record = record_of(needs.sample(ECRG))
    assert set(record["extensions"]) == {"GEOPSB", "J2KLRA", "GEOLOB", "BNDPLB", "ACCPOB", "SOURCB"}
    assert [text["id"] for text in record["texts"]] == ["FRMREVI", "FRMDESC"]
    assert (record["comments"]["dpi"], record["warnings"]) == (254, [])
    with rasterio.open(needs.sample(ECRG)) as original:
        assert record["transform"] == pytest.approx(original.transform.to_gdal())


@pytest.mark.parametrize("fill", [b"\xff", b"\0", b"9", None])
@pytest.mark.parametrize("sample", [ONC, ACROSS_180])
def test_bad_rpf_metadata_never_costs_the_picture(tmp_path, sample, fill):
    patient = Patient.real(sample)
    start = patient.address(141)
    patient.data[start:] = fill * (len(patient.data) - start) if fill else b""
    seen = see(patient.save(tmp_path / sample))
    assert (seen.checksum, seen.record["attributes"]) == (CHECKSUMS[sample], [])


def test_bad_ecrg_metadata_never_costs_the_picture(tmp_path):
    patient = Patient.real(ECRG)
    tags = ["GEOPSB", "J2KLRA", "ACCPOB", "SOURCB"]
    for tag in tags:
        start = patient.tre(tag.encode())
        patient.put(start, b"\xff" * int(patient.data[start - 5 : start]))
    patient.put(patient.data.rindex(b"TEFRMDESC"), b"??")
    seen, original = see(patient.save(tmp_path / ECRG)), see(needs.sample(ECRG))
    assert np.array_equal(seen.pixels, original.pixels)
    assert seen.transform == original.transform
    assert all(f"{part} left out" in seen.warnings for part in [*tags, "a text"])


def test_a_renamed_frame_is_known_by_its_content(tmp_path):
    other = replace(CHART, column=50)
    write_files(tmp_path, {CHART.name(): relocate(needs.sample(ONC).read_bytes(), other)})
    seen = see(tmp_path / CHART.name())
    assert seen.lies_in(other)
    assert seen.record["name"] == other.name()
    assert "belongs to another place" in seen.warnings
