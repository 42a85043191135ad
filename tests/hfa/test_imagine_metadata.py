import json
import math
import struct

import pytest
import rasterio

from rpffs import limits
from tests import needs
from tests.hfa import judge
from tests.hfa.judge import assert_matches_gdal, ours, write
from tests.hfa.surgery import Patient, counted, string

pytestmark = judge.ungeoreferenced


def find(node, path):
    for name in path.split("/"):
        (node,) = (child for child in node["children"] if child["name"] == name)
    return node


@pytest.mark.parametrize("name", judge.SAMPLES)
def test_every_node_of_the_samples_is_understood(name):
    text = json.dumps(ours(needs.sample(f"erdas/{name}")).metadata(), allow_nan=False)
    assert '"omitted"' not in text
    assert '"blockinfo"' not in text


def test_statistics_and_tables_match_gdal():
    path = needs.sample("erdas/i8u_c_i.img")
    layer = find(ours(path).metadata(), "Band_1")
    with rasterio.open(path) as dataset:
        tags = dataset.tags(1)
    for name, value in find(layer, "Statistics")["data"].items():
        assert value == pytest.approx(float(tags[f"STATISTICS_{name.upper()}"]))
    counts = [int(count) for count in tags["STATISTICS_HISTOBINVALUES"].split("|")[:-1]]
    function = find(layer, "Descriptor_Table/#Bin_Function840#")["data"]["binFunction"]
    values = [int(value) for row in function["MIFObject"]["binLimits"] for value in row]
    assert find(layer, "Descriptor_Table/Histogram")["values"] == [counts[n] for n in values]


def test_every_item_type(tmp_path):
    items = {
        "9:1bits,": (b"\x05\x01", [1, 0, 1, 0, 0, 0, 0, 0, 1]),
        "3:2pairs,": (b"\x39", [1, 2, 3]),
        "1:4nibble,": (b"\x0c", 12),
        "0:pcOriginator,": (string('DMA "\x1b'), 'DMA "\x1b'),
        "5:cStockNum,": (b"AR\xe9\0x", "AR\xe9"),
        "1:Cchar,": (b"\xfe", -2),
        "0:pCblob,": (counted(b"\x00\xff"), "00ff"),
        "1:e3:UNKNOWN,ZDR,LEGEND,ImageType,": (b"\x01\x00", "ZDR"),
        "2:e1:NO,flags,": (b"\x00\x00\x07\x00", ["NO", 7]),
        "1:sushort,": (b"\xff\xff", 65535),
        "1:SZone,": (b"\xff\xff", -1),
        "1:tPubDate,": (struct.pack("<I", 700_000_000), 700_000_000),
        "1:lulong,": (b"\xff" * 4, 2**32 - 1),
        "2:Llongs,": (struct.pack("<2i", -3, 4), [-3, 4]),
        "1:ffloat,": (struct.pack("<f", 1.5), 1.5),
        "2:*ddoubles,": (counted(struct.pack("<2d", math.nan, -math.inf), 2), ["nan", "-inf"]),
        "1:mcomplex,": (struct.pack("<2f", 1, 2), [1, 2]),
        "1:Mwide,": (struct.pack("<2d", 3, 4), [3, 4]),
        "1:bmatrix,": (struct.pack("<IIHH4h", 2, 2, 6, 2, 1, -2, 3, 4), [[1, -2], [3, 4]]),
        "1:*bnull,": (counted(b""), None),
        "1:oEprj_Size,named,": (struct.pack("<2d", 1, 2), {"width": 1, "height": 2}),
        "2:x{1:sn,1:e1:A,kind,}Pair,rows,": (
            struct.pack("<4H", 5, 0, 6, 0),
            [{"n": 5, "kind": "A"}, {"n": 6, "kind": "A"}],
        ),
        "0:poEmif_String,texts,": (
            counted(string("a") + string("b"), 2),
            [{"string": "a"}, {"string": "b"}],
        ),
    }
    path = write(tmp_path / "a.img")
    with Patient(path) as patient:
        patient.define("{" + "".join(items) + "}ADRG_Header,")
        patient.add("", "Calibration", "Calibration_Node")
        patient.add("Calibration", "ADRG", "ADRG_Header", b"".join(v[0] for v in items.values()))
    tree = json.loads(json.dumps(ours(path).metadata(), allow_nan=False))
    shown = find(tree, "Calibration/ADRG")["data"]
    assert list(shown.values()) == [expected for _, expected in items.values()]
    assert shown["ImageType"] == "ZDR"


def test_layout_comes_from_the_files_dictionary(tmp_path):
    path = write(tmp_path / "a.img")
    with Patient(path) as patient:
        patient.define("", b"{1:lwidth,1:lheight,", b"{3:cextra,1:sheight,1:swidth,")
        rest = patient.data[patient.content("Layer_1") + 8 :][:12]
        patient.replace("Layer_1", b"abc" + struct.pack("<HH", 6, 8) + rest)
    assert assert_matches_gdal(path, tmp_path).info.shape.levels == ((8, 6),)


def test_a_bad_or_huge_node_costs_only_itself(tmp_path):
    path = write(tmp_path / "a.img")
    with Patient(path) as patient:
        patient.define("{0:p1bits,}Bits,")
        patient.add("", "huge", "Bits", counted(bytes(2 * limits.MIB), 16 * limits.MIB))
        patient.add("", "odd", "Undefined", b"x")
        patient.add("", "column", "Edsc_Column", struct.pack("<IIHI", 1000, 1 << 30, 1, 0))
    tree = ours(path).metadata()
    assert "too much" in find(tree, "huge")["omitted"]
    assert "does not define" in find(tree, "odd")["omitted"]
    assert "outside" in find(tree, "column")["omitted"]
    assert find(tree, "Layer_1")["data"]["width"] == 8


def test_tags(tmp_path):
    tags = {"SECURITY_MARKING": "UNCLASSIFIED//FOUO", "PLACE": "Tromsø"}
    path = write(tmp_path / "a.img", prepare=lambda dataset: dataset.update_tags(**tags))
    assert ours(path).info.tags == tags


def test_long_tags_cost_neither_the_image_nor_its_marking(tmp_path):
    tags = {"A_HISTORY": "x" * 50_000, "SECURITY_MARKING": "UNCLASSIFIED"}
    path = write(tmp_path / "a.img", prepare=lambda dataset: dataset.update_tags(**tags))
    image = assert_matches_gdal(path, tmp_path)
    assert image.info.tags == {"SECURITY_MARKING": "UNCLASSIFIED"}
    assert judge.codes(image) == ["tags-left-out"]
    assert find(image.metadata(), "GDAL_MetaData/A_HISTORY")["values"] == [tags["A_HISTORY"]]
