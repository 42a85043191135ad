"""An IMAGINE image says where its pixels lie in its spill file, and either may be wrong."""

from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from rpffs.errors import FormatError
from rpffs.formats.hfa.reader import open_imagine
from rpffs.media.base import BytesBlob
from tests.damage.capped import capped, outcome
from tests.hfa.judge import picture, whole, write
from tests.hfa.surgery import Patient

PIXELS = picture("uint16", bands=2)
BLOCK_MAP_HEADER = 20
# Where each word lies after the spill file's name.
FIELDS = {"map": 0, "map, high": 4, "data": 8, "data, high": 12, "layers": 16, "layer": 20}


def field_at(patient, name):
    start = patient.content("Layer_1/ExternalRasterDMS")
    return start + 8 + patient.word(start) + FIELDS[name]


@pytest.fixture(scope="module")
def sound(tmp_path_factory):
    path = write(tmp_path_factory.mktemp("spill") / "a.img", PIXELS, USE_SPILL="YES")
    return path, path.with_suffix(".ige").read_bytes()


def read(image, spill):
    return whole(open_imagine(BytesBlob(bytes(image)), "a.img", lambda _: BytesBlob(bytes(spill))))


@settings(max_examples=40)
@given(st.floats(0, 1))
def test_a_spill_file_cut_anywhere_is_refused(sound, share):
    path, spill = sound
    with pytest.raises(FormatError, match=r"a\.ige is (too short|not a spill file)"):
        read(path.read_bytes(), spill[: int(share * (len(spill) - 1))])


@settings(max_examples=40)
@given(st.integers(0, 255), st.integers(0, 255))
def test_the_block_map_blanks_only_the_blocks_that_it_names(sound, top, bottom):
    path, spill = sound
    patient, changed = Patient(path), bytearray(spill)
    start = patient.word(field_at(patient, "map")) + BLOCK_MAP_HEADER
    changed[start : start + 2] = (top, bottom)
    bits = np.unpackbits(np.uint8([[top], [bottom]]), axis=1, bitorder="little")
    kept = bits.repeat(64, axis=0).repeat(64, axis=1)[: PIXELS.shape[1], : PIXELS.shape[2]]
    np.testing.assert_array_equal(read(patient.data, changed)[0], PIXELS[0] * kept)


WORDS = st.sampled_from([0, 1, 2, 3, 0x7FFFFFFF, 0x80000000, 0xFFFFFFFF]) | st.integers(0, 1 << 17)


@settings(max_examples=100)
@given(st.dictionaries(st.sampled_from(list(FIELDS)), WORDS, min_size=1, max_size=3))
def test_any_addresses_give_a_whole_picture_or_a_refusal(sound, changes):
    path, spill = sound
    patient = Patient(path)
    for name, value in changes.items():
        patient.put(field_at(patient, name), value)
    with suppress(FormatError):
        pixels = read(patient.data, spill)
        assert pixels.shape == PIXELS.shape
        np.testing.assert_array_equal(pixels[1], PIXELS[1])


def test_a_huge_image_with_a_small_spill_file_is_refused_in_little_memory(tmp_path):
    with Patient(write(tmp_path / "a.img", PIXELS[:1], USE_SPILL="YES")) as patient:
        patient.put(patient.content("Layer_1"), 1 << 18)
        patient.put(patient.content("Layer_1") + 4, 1 << 18)
    read, refusals = capped(outcome, tmp_path)
    assert "a_img.tif" not in read
    assert any("a.ige is too short" in refusal for refusal in refusals)
