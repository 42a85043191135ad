"""Fields that are well formed and absurd, and layouts that no sample has."""

import struct
from dataclasses import replace
from functools import reduce

import numpy as np
import pytest

from rpffs.errors import FormatError, UsageError
from rpffs.options import make_options
from rpffs.raster.base import Window
from rpffs.sample import Component, Coverage, EcrgSpec, toc_xml
from rpffs.sample.volume import write_files
from tests.charts import CHART, SMALL_ECRG, frame
from tests.field.surgery import Patient
from tests.fuzz.seeds import uncompressed_ecrg
from tests.fuzz.using import use_source
from tests.media.reading import patched
from tests.presented import presented


@pytest.mark.parametrize(
    "value",
    [1 << 20_000, [1 << 20_000], reduce(lambda inner, _: {"a": inner}, range(5000), {})],
    ids=["long", "listed", "deep"],
)
def test_an_option_that_python_cannot_print(value):
    with pytest.raises(UsageError, match="option 'workers' cannot be"):
        make_options({"workers": value})


def placed_by_geolob_alone(density):
    data = frame(SMALL_ECRG).data.replace(b"BNDPLB", b"XXXXXX")
    data = patched(data, data.index(b"GEOLOB") + 11, b"%09d" % density * 2)
    return patched(data, data.index(b"08RG") + 4, b" " * 60)


def test_a_frame_larger_than_the_earth(tmp_path):
    write_files(tmp_path, {"a.ntf": placed_by_geolob_alone(360)})
    read, refusals = use_source(tmp_path)
    assert "A_NTF.tif" not in read
    assert "larger than the Earth" in str(refusals[0])


def test_a_scale_whose_frames_would_be_larger_than_the_earth(tmp_path):
    spec = EcrgSpec(replace(SMALL_ECRG, series="Q7", row=0, column=0))
    write_files(tmp_path, {"TOC.xml": toc_xml([spec]).replace(b"1:500 K", b"1:300 M")})
    with presented(tmp_path) as tree:
        assert tree.json("toc.json")["frames"][0]["bounds"] is None


def test_a_grid_too_fine_to_count_makes_no_mosaic(tmp_path):
    step = 360 / 2**36
    north, west = 2**30 * step, 2**30 * step
    south, east = north - 1536 * step, west + 1536 * step
    numbers = (north, west, south, west, north, east, south, east, 1, 1, step, step)
    coverage = Coverage(*numbers)
    write_files(tmp_path, {"a.ntf": frame(CHART, coverage=coverage).data})
    with presented(tmp_path) as tree:
        assert tree.names("mosaics") == []
        assert "off-grid" in {problem.code for problem in tree.problems()}


def test_lookup_tables_of_several_bands_and_lengths(tmp_path):
    sound = frame(CHART)
    patient = Patient(sound.data).put(sound.addresses[Component.COLOURMAP], bytes(6))
    # Three bands in the room of one band's three tables.
    bands = b"3" + b"".join(b"LU      N   1%05d" % size + bytes(size) for size in (216, 200, 196))
    patient.put(patient.data.index(b"1LU      N   3"), bands).save(tmp_path / CHART.name(1))
    assert "no usable colour table" in str(use_source(tmp_path, derived=False)[1][0])


def test_a_codestream_without_tile_parts(tmp_path):
    sound = frame(SMALL_ECRG)
    first = sound.data.index(b"\xff\x90\x00\x0a")
    filler = sound.data.index(sound.codestream) + len(sound.codestream) - first - 4
    write_files(tmp_path, {"a.ntf": patched(sound.data, first, struct.pack(">HH", 0xFF64, filler))})
    with presented(tmp_path) as tree, pytest.raises(FormatError, match="cut short"):
        tree.read("A_NTF.tif")


@pytest.mark.parametrize(("mode", "axes"), [("B", (2, 0, 1)), ("R", (0, 2, 1)), ("P", (0, 1, 2))])
def test_uncompressed_blocks_that_straddle_tiles(mode, axes, tmp_path):
    picture = np.random.default_rng(1).integers(64, 256, (384, 384, 3), np.uint8)
    blocks = [picture[y : y + 192, x : x + 192] for y in (0, 192) for x in (0, 192)]
    stored = b"".join(block.transpose(axes).tobytes() for block in blocks)
    data = uncompressed_ecrg(384, 192, bytes.fromhex("0000000a000000000000") + stored)
    write_files(tmp_path, {"a.ntf": data.replace(b"0B00020002", f"0{mode}00020002".encode())})
    with presented(tmp_path) as tree, tree.gdal("A_NTF.tif") as ours:
        assert np.array_equal(np.moveaxis(ours.read(), 0, 2), picture)
        halved = tree.node("A_NTF.tif").file.raster().blend(Window(0, 0, 192, 192), 1)
    means = picture.reshape(192, 2, 192, 2, 3).mean(axis=(1, 3))
    assert np.abs(halved[..., :3] - means).max() <= 0.5
