"""JPEG 2000 decodes from any prefix, so a cut would come out as a blurred picture."""

import os
import struct
from dataclasses import replace

import pytest

from rpffs.errors import FormatError
from rpffs.raster.base import Window
from rpffs.sample import EcrgSpec, ecrg_frame
from tests import needs
from tests.charts import SMALL_ECRG, frame, shown, stored, write
from tests.faults.injecting import assert_eio, uncached
from tests.mounting import mounted
from tests.presented import presented

TILE_PART, PACKET, END = b"\xff\x90\x00\x0a", b"\xff\x91\x00\x04", b"\xff\xd9"


def with_tile_length(kept, length):
    at = kept.rindex(TILE_PART) + 6
    return kept[:at] + struct.pack(">I", length) + kept[at + 4 :]


def tidied(kept):
    return with_tile_length(kept, len(kept) - kept.rindex(TILE_PART)) + END


CUTS = {
    "NITF lengths match": lambda whole, at: whole[:at],
    "end marker appended": lambda whole, at: whole[:at] + END,
    "every length matches": lambda whole, at: tidied(whole[:at]),
    "between two packets": lambda whole, at: tidied(whole[: whole.rindex(PACKET, 0, at)]),
    "length left open": lambda whole, at: with_tile_length(whole[:at], 0) + END,
    "zero-filled": lambda whole, at: whole[:at].ljust(len(whole), b"\0"),
    "zero-filled to the marker": lambda whole, at: whole[:at].ljust(len(whole) - 2, b"\0") + END,
}


def cut_copies(cell, codestream):
    places = [len(codestream) // 2, len(codestream) - 30]
    cuts = [cut(codestream, at) for cut in CUTS.values() for at in places]
    return [ecrg_frame(EcrgSpec(cell.moved(columns=1 + n)), cut) for n, cut in enumerate(cuts)]


def test_every_cut_is_eio_in_the_frame_and_in_a_strict_mosaic(tmp_path):
    sound, cut_file = frame(SMALL_ECRG), frame(SMALL_ECRG.moved(rows=1))
    damaged = [cut_file, *cut_copies(SMALL_ECRG, sound.codestream)]
    write(tmp_path, sound, *damaged)
    os.truncate(tmp_path / stored(cut_file), len(cut_file.data) - len(cut_file.codestream) // 2)
    with mounted(tmp_path, options="strict") as mount:
        assert_eio(uncached, mount.path / "mosaics/ECRG_LF_500K_64DPI_Z2.tif")
        for chart in damaged:
            assert_eio(uncached, mount.path / shown(chart))
            assert chart.name in mount.log()
        assert uncached(mount.path / shown(sound))


def synthetic():
    return SMALL_ECRG, frame(SMALL_ECRG).codestream


def real():
    data = min(needs.sample("ecrg").glob("*.lf2")).read_bytes()
    return replace(SMALL_ECRG, dpi=254), data[
        data.index(b"\xff\x4f\xff\x51") : data.rindex(END) + 2
    ]


@pytest.mark.parametrize("original", [synthetic, real])
@pytest.mark.parametrize("part", ["window", "frame", "overview"])
def test_the_first_read_of_any_part_is_refused(tmp_path, original, part):
    cell, codestream = original()
    sound, damaged = ecrg_frame(EcrgSpec(cell), codestream), cut_copies(cell, codestream)
    side, level = {"window": (8, 0), "frame": (cell.side, 0), "overview": (8, 4)}[part]
    window = Window(0, 0, side, side)
    with presented(write(tmp_path, sound, *damaged)) as tree:
        assert tree.node(shown(sound)).file.raster().blend(window, level).any()
        for chart in damaged:
            with pytest.raises(FormatError, match=r"cut short|cannot decode"):
                tree.node(shown(chart)).file.raster().blend(window, level)
