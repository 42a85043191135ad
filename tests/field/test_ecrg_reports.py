"""Oddities of ECRG volumes that other readers have met in the field."""

from dataclasses import replace

import numpy as np
import pytest

from rpffs.sample import Cell, EcrgSpec, ecrg_frame, encode, relocate, toc_xml
from rpffs.sample.volume import write_files
from tests import needs
from tests.field.judging import ECRG_CELL, bounds_of, look, record_of, tif
from tests.field.surgery import ECRG
from tests.presented import presented

DIGITS = "0123456789ABCDEFGHJKLMNPQRSTUVWXYZ"


def moved(cell):
    return relocate(needs.sample(ECRG).read_bytes(), cell)


@pytest.mark.parametrize("spell", [str.upper, str.lower])
def test_report_27_every_base_34_digit(tmp_path, spell):
    frames = "".join(f'<frame name="{spell(f"000000009{d}0013.lf2")}"/>' for d in DIGITS)
    toc = f'<Table_of_Contents><scale size="1:500 K">{frames}</scale></Table_of_Contents>'
    write_files(tmp_path, {"TOC.xml": toc.encode()})
    with presented(tmp_path) as tree:
        listed = tree.json("toc.json")["frames"]
    # Frame 9S, which is 332, is known from the real sample to be column 69.
    cells = [ECRG_CELL.moved(columns=value - 26) for value in range(34)]
    assert [frame["bounds"] for frame in listed] == [*map(bounds_of, cells)]
    assert (DIGITS.index("N"), DIGITS.index("P")) == (22, 23)
    for value in (22, 23):
        write_files(tmp_path, {spell(cells[value].name()): moved(cells[value])})
        assert record_of(tmp_path / spell(cells[value].name()))["warnings"] == []


@pytest.mark.parametrize("spell", [str.upper, str.lower])
@pytest.mark.parametrize("size", [b"1:500 K", b"1:500,000"])
def test_report_28_several_scales_on_one_disc(tmp_path, spell, size):
    cells = [
        Cell.at("ECRG", "ON", 1_000_000, 33, -85),
        ECRG_CELL,
        Cell.at("ECRG", "Q7", 12_500, 33, -85),
    ]
    specs = [EcrgSpec(cell) for cell in cells]
    toc = toc_xml(specs).replace(b"1:500 K", size).replace(b"LF\\2", b"clfc\\2")
    assert b'"1:1000 K"' in toc and b'"1:12.5 K"' in toc
    paths = [spec.path.replace("LF/", "CLFC/") for spec in specs]
    files = {spell(path): moved(cell) for path, cell in zip(paths, cells, strict=True)}
    write_files(tmp_path, {spell("toc.xml"): toc, **files})
    with presented(tmp_path) as tree:
        listed = tree.json("toc.json")["frames"]
        mosaics = [name for name in tree.names("mosaics") if "_Z" in name]
    assert [frame["path"] for frame in listed] == [*map(tif, paths)]
    assert [frame["bounds"] for frame in listed] == [*map(bounds_of, cells)]
    assert mosaics == ["ECRG_LF_500K_Z2.tif", "ECRG_ON_1M_Z2.tif", "ECRG_Q7_12500_Z2.tif"]


def test_report_29a_300_dpi_covers_the_same_ground(tmp_path):
    spec = EcrgSpec(replace(ECRG_CELL, dpi=300))
    picture = np.full((2724, 2724, 3), 200, np.uint8)
    picture[2304:, 2304:] = 40
    frame = ecrg_frame(spec, encode(picture))
    assert frame.name == "000000009S0013.LF2" and b"000715504000946136" in frame.data
    write_files(tmp_path, {"TOC.xml": toc_xml([spec]), spec.path: frame.data})
    with presented(tmp_path, options="metadata") as tree:
        (listed,) = tree.json("toc.json")["frames"]
        seen = look(tree, listed["path"])
    assert seen.lies_at(-85.431472081, 33.166986564, 360 / 715504, 360 / 946136)
    assert listed["bounds"] == bounds_of(ECRG_CELL) == seen.record["bounds"]
    assert (seen.pixels.shape, seen.record["dpi"]) == ((2724, 2724), 300)
    assert seen.pixels[[0, -1], [0, -1]] == pytest.approx([200, 40], abs=2)


@pytest.mark.parametrize("zone", "9J")
def test_report_29b_polar_ecrg(tmp_path, zone):
    spec = EcrgSpec(Cell("ECRG", "TP", 500_000, zone, 3, 15))
    write_files(tmp_path, {"TOC.xml": toc_xml([spec]), spec.path: moved(spec.cell)})
    with presented(tmp_path, options="metadata") as tree:
        (listed,) = tree.json("toc.json")["frames"]
        seen = look(tree, listed["path"])
    frame_metres = 1536 * 74.972717
    assert seen.lies_at(4.5 * frame_metres, -6.5 * frame_metres, frame_metres / 2304)
    assert seen.crs.to_dict()["lat_0"] == (90 if zone == "9" else -90)
    assert listed["bounds"] == pytest.approx(seen.record["bounds"])
