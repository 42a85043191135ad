"""toc.json follows its JSON Schema, and holds all that its TOC holds."""

import json
from dataclasses import replace
from importlib.resources import files
from xml.etree import ElementTree

import pytest
from jsonschema import Draft202012Validator

from rpffs.sample import (
    NINES,
    Cell,
    Coverage,
    EcrgSpec,
    FrameRecord,
    FrameSpec,
    Marking,
    Rectangle,
    Toc,
    toc_xml,
)
from tests import needs
from tests.field.judging import CHART, ECRG_CELL, IMAGERY
from tests.metadata import documents
from tests.presented import presented

SCHEMA = json.loads(files("rpffs.views").joinpath("toc.schema.json").read_text())
VALIDATOR = Draft202012Validator(SCHEMA)
CELLS = [
    CHART,
    IMAGERY,
    *(Cell("CADRG", "GN", 5_000_000, *at) for at in [("3", 0, 21), ("J", 1, 1)]),
]
VARIED = Toc.of([*map(FrameSpec, CELLS), FrameSpec(CHART, file_name="AB.LGD")])
SOURCES = {
    "wrapped": ("A.TOC", VARIED.to_bytes()),
    "bare": ("A.TOC", replace(VARIED, container="bare", little_endian=True).to_bytes()),
    "from one": ("A.TOC", VARIED.numbered_from_one().to_bytes()),
    "empty": ("A.TOC", Toc([], []).to_bytes()),
    "odd": (
        "A.TOC",
        Toc(
            [Rectangle("", "", "", NINES, 0, 0)],
            [FrameRecord(0, 0, 0, "../", "x"), FrameRecord(7, 9, 9, "", "")],
        ).to_bytes(),
    ),
    "xml": ("TOC.xml", toc_xml([EcrgSpec(ECRG_CELL), EcrgSpec(replace(ECRG_CELL, zone="1"))])),
    "every element": ("TOC.xml", documents.TOC.encode()),
    "fewest elements": ("TOC.xml", b'<Table_of_Contents><frame name="x"/></Table_of_Contents>'),
}


def shown(folder, name, data):
    (folder / name).write_bytes(data)
    with presented(folder) as tree:
        return tree.json("toc.json")


def test_the_schema_is_one():
    Draft202012Validator.check_schema(SCHEMA)


@pytest.mark.parametrize("sample", ["gdal-bare-toc/A.TOC", "gdal-polar-volume/RPF/A.TOC"])
def test_real_tocs_are_valid(sample):
    with presented(needs.sample(sample)) as tree:
        toc = tree.json("toc.json")
        assert toc["frames"][0]["path"] in tree.paths()
    VALIDATOR.validate(toc)
    assert (toc["nitf"] is None) == ("bare" in sample)


@pytest.mark.parametrize("source", SOURCES)
def test_synthetic_tocs_are_valid(tmp_path, source):
    VALIDATOR.validate(shown(tmp_path, *SOURCES[source]))


@pytest.mark.parametrize("source", ["wrapped", "xml"])
def test_the_schema_refuses_a_lost_key_or_a_wrong_value(tmp_path, source):
    toc = shown(tmp_path, *SOURCES[source])
    frame = toc["frames"][0]
    for key in frame:
        less = {name: value for name, value in frame.items() if name != key}
        assert not VALIDATOR.is_valid(toc | {"frames": [less]}), key
    wrong = [{"bounds": [0, 0, 1]}, {"bounds": [0, 91, 1, 92]}, {"name": "a.on1"}, {"path": "/x"}]
    for change in wrong:
        assert not VALIDATOR.is_valid(toc | {"frames": [frame | change]}), change
    other_format = "RPF" if source == "xml" else "ECRG"
    for change in [{"format": other_format}, {"schema_version": 2}, {"security": "U"}]:
        assert not VALIDATOR.is_valid(toc | change), change


def test_every_field_of_an_a_toc_is_there(tmp_path):
    marking = Marking("R", country="FR", release_code="XN")
    rectangle = Rectangle("CADRG", "1:1M", "1", Coverage(*range(1, 13)), 13, 14, "54:1", "MAKER")
    record = FrameRecord(0, 3, 4, "./a/b/", "001zc013.on1", "ABCD12", marking)
    toc = shown(tmp_path, "A.TOC", Toc([rectangle], [record], marking=marking).to_bytes())
    assert list(toc["boundary_rectangles"][0].values()) == [
        "CADRG", "54:1", "1:1M", "1", "MAKER", *range(1, 15),
    ]  # fmt: skip
    security = {
        "classification": "R", "marking": "RESTRICTED//REL XN", "country": "FR", "release": "XN",
    }  # fmt: skip
    expected = {
        "name": "001ZC013.ON1", "boundary_rectangle": 0, "row": 3, "column": 4,
        "pathname": "./a/b/", "geographic_location": "ABCD12", "security": security,
    }  # fmt: skip
    assert toc["frames"][0].items() >= expected.items()
    assert toc["header"] == {
        "byte_order": "big",
        "file_name": "A.TOC",
        "new_replacement_update_indicator": 0,
        "governing_standard_number": "MIL-C-89038",
        "governing_standard_date": "1994-10-06",
        "security": security,
    }
    assert (toc["highest_security_classification"], toc["security"]) == ("R", security)
    assert toc["nitf"]["originator"] == "rpffs synthetic data"
    assert toc["nitf"]["date"].startswith("2024-01-15T12:00")


def _parts(root):
    """Each attribute and text, as its element and the attribute's name or None."""
    for element in root.iter():
        yield from ((element, name) for name in element.attrib)
        if (element.text or "").strip():
            yield element, None


def test_changing_any_value_in_a_toc_xml_changes_toc_json(tmp_path):
    extended = documents.TOC.replace(
        "<frame_zone>2</frame_zone>", '<frame_zone note="n">2</frame_zone><kind>k</kind><x>x</x>'
    )
    root = ElementTree.fromstring(extended)
    for number, (element, name) in enumerate(_parts(root)):
        old = element.get(name) if name else element.text
        results = []
        for value in ("Q1", "Q2", old):
            element.set(name, value) if name else setattr(element, "text", value)
            if value != old:
                folder = tmp_path / f"{number}{value}"
                folder.mkdir()
                results.append(shown(folder, "TOC.xml", ElementTree.tostring(root)))
                del results[-1]["warnings"]
        # A frame's `source_list` is as long as this says.
        assert (results[0] != results[1]) == (name != "number_of_sources"), (element.tag, name)
    assert number > 60
