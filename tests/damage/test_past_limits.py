"""Past a limit comes a refusal, and short of one no file costs much more than its size."""

import io
import os
import re
import struct
import tarfile
from dataclasses import replace

import numpy as np
import pytest

from rpffs import limits
from rpffs.formats.hfa import runs
from rpffs.formats.hfa.pixels import pixel_type
from rpffs.raster.base import Window
from rpffs.sample import Component, EcrgSpec, FrameSpec, Marking, Point, Source, Toc, ecrg_frame
from rpffs.sample.volume import write_files
from tests.charts import CHART, SMALL_ECRG, frame
from tests.damage.capped import SPARE_BYTES, capped, outcome
from tests.fuzz.seeds import POLAR_ECRG, uncompressed_ecrg
from tests.fuzz.using import BlackDecoder
from tests.media.reading import patched, tarred, zipped
from tests.presented import presented

ECRG, RPF = SMALL_ECRG.name(1), CHART.name(1)
SIDE = limits.FRAME_SIDE
ONE_FRAME = Toc.of([FrameSpec(CHART)])


def all_absent(side, padding=0):
    mask = bytes.fromhex("0000000e 0004 0000 0000 ffffffff")
    return uncompressed_ecrg(side, side, mask) + bytes(padding)


def absent_subframes():
    """The mask table of 64 x 64 subframes is made to lie in what was the codebook."""
    sound = frame(CHART, container="bare", absent=[0])
    description = sound.addresses[Component.IMAGE_DESCRIPTION]
    data = patched(sound.data[:40_000], description + 8, struct.pack(">HH", 64, 64))
    return patched(data, sound.addresses[Component.MASK] + 6, b"\xff" * 4 * 64 * 64)


def recoded(cell=SMALL_ECRG, tile=None, style=None, in_tile_part=b"", **knobs):
    """A frame whose codestream is a header with other claims, and no packet."""
    code = frame(SMALL_ECRG).codestream[:-2]
    main = code[: code.index(b"\xff\x90")]
    side = cell.side
    main = patched(main, 8, struct.pack(">6I", side, side, 0, 0, tile or side, tile or side))
    for offset, value in (style or {}).items():
        main = patched(main, main.index(b"\xff\x52") + offset, value)
    part = struct.pack(">HHHIBB", 0xFF90, 10, 0, 14 + len(in_tile_part), 0, 1) + in_tile_part
    return ecrg_frame(EcrgSpec(cell, **knobs), main + part + b"\xff\x93\xff\xd9").data


def claimed_entries():
    at = ONE_FRAME.addresses()[Component.INDEX_SUBHEADER] + 5
    return patched(ONE_FRAME.to_bytes(), at, struct.pack(">I", limits.TOC_ENTRIES + 1))


def many_markings():
    releases = (chr(65 + n // 20) + chr(65 + n % 20) for n in range(limits.TOC_MARKINGS + 1))
    records = [
        ONE_FRAME.records[0]._replace(marking=Marking(release_code=text)) for text in releases
    ]
    return replace(ONE_FRAME, records=records).to_bytes()


def xml(body, doctype="", attributes=""):
    return f"{doctype}<Table_of_Contents {attributes}>{body}</Table_of_Contents>".encode()


def nested():
    data = b"innermost"
    for _ in range(limits.CONTAINER_NESTING + 1):
        data = zipped([("a.zip", data)])
    return data


def sparse_tar():
    member = tarfile.TarInfo("huge")
    size = str(limits.INFLATED_BYTES + limits.GIB)
    member.pax_headers = {"GNU.sparse.map": f"{size},0", "GNU.sparse.size": size}
    with tarfile.open(fileobj=(out := io.BytesIO()), mode="w") as archive:
        archive.addfile(member)
    return out.getvalue()


FRAMES = '<frame name="A"/>' * 20_000
LONG = "x" * 900_000
DEEP = "d/" * (limits.FOLDER_DEPTH + 1) + "file"
LAUGHS = "".join(f'<!ENTITY e{n + 1} "{f"&e{n};" * 10}">' for n in range(12))
TINY_PRECINCTS = bytes.fromhex("ff53000f 0001 0504040000 111111111111")
SECURITY = '<frame name="A"><security><release_marking>%d</release_marking></security></frame>'
PAST = {
    "frame side": (ECRG, lambda: all_absent(SIDE + 1), "limit is 16,384 a side"),
    "absent blocks": (ECRG, lambda: all_absent(SIDE), "1,024 to a byte"),
    "absent subframes": (RPF, absent_subframes, "1,024 to a byte"),
    "tiny codestream": (ECRG, lambda: recoded(replace(SMALL_ECRG, dpi=1800)), "1,024 to a byte"),
    "no reductions": (
        ECRG,
        lambda: (
            recoded(replace(SMALL_ECRG, dpi=1800), style={9: b"\0", 14: b"\x88"}) + bytes(270_000)
        ),
        "pixels at its coarsest level",
    ),
    "tiles": (ECRG, lambda: recoded(tile=2), "claims .* tiles"),
    "layers": (ECRG, lambda: recoded(style={6: b"\xff\xff"}), "packets, and the limit"),
    "code blocks": (
        ECRG,
        lambda: recoded(replace(SMALL_ECRG, dpi=400), style={10: bytes(2)}),
        "code blocks, and the limit",
    ),
    "precincts": (ECRG, lambda: recoded(style={14: b"\x11" * 6}), "and the limit"),
    "precincts of a tile": (ECRG, lambda: recoded(in_tile_part=TINY_PRECINCTS), "and the limit"),
    "TOC entries": ("A.TOC", claimed_entries, "limit is 2,000,000"),
    "TOC markings": ("A.TOC", many_markings, "257 different markings"),
    "XML markings": (
        "TOC.xml",
        lambda: xml("".join(SECURITY % n for n in range(5000))),
        "5,000 different markings",
    ),
    "XML depth": ("TOC.xml", lambda: xml("<a>" * 10**6), "nest past the limit of 64"),
    "XML elements": ("TOC.xml", lambda: xml("<a/>" * 510_000), "elements exceed the limit"),
    "XML tag": ("TOC.xml", lambda: xml(f"<a b='{LONG * 2}'/>"), "a tag or text exceeds"),
    "XML prolog": ("TOC.xml", lambda: xml("", f"<!DOCTYPE x [{LONG * 2}]>"), "DOCTYPE is too long"),
    "XML attributes": (
        "TOC.xml",
        lambda: xml("", attributes=" ".join(f"a{n}=''" for n in range(5000))),
        "attributes exceed the limit",
    ),
    "nested entities": (
        "TOC.xml",
        lambda: xml("&e12;", f'<!DOCTYPE x [<!ENTITY e0 "a">{LAUGHS}]>'),
        "nested and external entities are refused",
    ),
    "repeated entities": (
        "TOC.xml",
        lambda: xml("&e;" * 10**5, f'<!DOCTYPE x [<!ENTITY e "{LONG[:100_000]}">]>'),
        "expand past the limit",
    ),
    "a title for every frame": (
        "TOC.xml",
        lambda: xml(f'<product product_title="{LONG}">{FRAMES}</product>'),
        "product_title exceeds the limit",
    ),
    "a namespace for every frame": (
        "TOC.xml",
        lambda: xml(FRAMES, attributes=f'xmlns="urn:{LONG}"'),
        "namespaces exceed the limit",
    ),
    "nesting": ("a.zip", nested, "inside 4 other containers"),
    "inflated size": ("a.tar", sparse_tar, "unpacks to more than"),
    "depth in a zip": ("a.zip", lambda: zipped([("d/" * 30_000 + "f", b"")]), "more than 64 deep"),
    "depth in a tar": ("a.tar", lambda: tarred([(DEEP, b"")]), "more than 64 deep"),
    "depth of folders": (DEEP, bytes, "more than 64 folders deep"),
}


def assert_refused(folder, name, cause, **lowered):
    write_files(folder, {"SOUND.txt": b"1"})
    read, refusals = capped(outcome, folder, **lowered)
    assert "SOUND.txt" in read
    blamed = re.escape(str(folder / name.partition("/")[0]))
    assert any(re.match(f"{blamed}.*{cause}", text) for text in refusals), refusals


@pytest.mark.parametrize("case", PAST)
def test_past_a_limit_comes_a_refusal(case, tmp_path):
    name, make, cause = PAST[case]
    write_files(tmp_path, {name: make()})
    assert_refused(tmp_path, name, cause)


@pytest.mark.parametrize(
    ("name", "most"),
    [(RPF, limits.FRAME_BYTES), ("A.TOC", limits.TOC_BYTES), ("TOC.xml", limits.TOC_BYTES)],
)
def test_too_large_a_file_is_not_read(name, most, tmp_path):
    write_files(tmp_path, {name: frame(CHART).data})
    os.truncate(tmp_path / name, most + 1)
    assert_refused(tmp_path, name, "is larger than any")


@pytest.mark.parametrize(
    ("name", "pack", "limit"),
    [
        ("TOC.xml", lambda members: xml(FRAMES), "TOC_ENTRIES"),
        ("a.zip", zipped, "CONTAINER_ENTRIES"),
        ("a.tar", tarred, "CONTAINER_ENTRIES"),
    ],
)
def test_entries_that_are_really_there_are_counted(name, pack, limit, tmp_path):
    """Two million would take too long to write."""
    write_files(tmp_path, {name: pack((str(n), b"") for n in range(101))})
    assert_refused(tmp_path, name, "(limit of|more than) 100", **{limit: 100})


def test_the_cap_on_memory_bites():
    with pytest.raises(MemoryError):
        capped(bytearray, SPARE_BYTES + 50 * limits.MIB)


def corner_of_first_frame(folder):
    with presented(folder, options="cache_size=16M") as tree:
        tree.library.context.pool = BlackDecoder()
        raster = tree.node(tree.paths()[0]).file.raster()
        side = min(raster.info.shape.width, 2304)
        opacity = raster.blend(Window(0, 0, side, side), 0)[::64, ::64, 3]
        return opacity, raster.blend(Window(0, 0, 9, 9), 2)


def test_the_largest_frame_is_not_held_whole(tmp_path):
    write_files(tmp_path, {ECRG: all_absent(SIDE, SIDE * SIDE // limits.FRAME_PIXELS_A_BYTE)})
    opacity, reduced = capped(corner_of_first_frame, tmp_path)
    assert opacity.all() and reduced.tolist() == [[[0, 0, 0, 255]] * 9] * 9


def outlined(cell, *sources):
    """ACCPOB repeats each source's first polygon, so that one is kept small."""
    corner = tuple(cell.point_at(x, y) for x, y in ((0, 0), (9, 0), (9, 9), (0, 0)))
    charts = tuple(Source((corner, *rings)) for rings in sources)
    return {cell.name(1): recoded(cell, sources=charts)}


def test_thousands_of_edges_that_cross_every_row(tmp_path):
    cell = replace(SMALL_ECRG, dpi=254)
    comb = tuple(cell.point_at(n / 2, cell.side * (n % 2)) for n in range(998))
    write_files(tmp_path, outlined(cell, [comb] * 3))
    opacity, _ = capped(corner_of_first_frame, tmp_path)
    assert opacity[:, :8].any() and not opacity[:, 8:].any()


@pytest.mark.parametrize("rings", [20, 90])
def test_outlines_past_the_limits_hide_nothing(rings, tmp_path):
    """Each of these edges follows its parallel halfway round the pole, in 700 steps."""
    ring = tuple(Point(-60.0, 179.0 * n % 358) for n in range(4))
    ring = (*ring, Point(-60.1, 1.0), ring[0])
    write_files(tmp_path, outlined(POLAR_ECRG, *[[ring] * rings] * (rings // 20)))
    assert capped(corner_of_first_frame, tmp_path)[0].all()


def test_frames_in_many_elements_below_long_attributes(tmp_path):
    frames = '<a><frame name="A"/></a>' * 20_000
    write_files(tmp_path, {"TOC.xml": xml(f'<disc id="1" note="{LONG}">{frames}</disc>')})
    read, refusals = capped(outcome, tmp_path)
    assert "toc.json" in read and not refusals


@pytest.mark.parametrize("counts", [b"", b"\xc4\0\0\0"])
def test_a_row_of_a_huge_imagine_block_is_expanded_alone(counts):
    block = struct.pack("<IiIB", 7, 1 if counts else -1, 17, 0) + counts
    pixels = limits.IMAGINE_BLOCK_BYTES
    row = capped(runs.expand, block, pixels, pixel_type(3), range(8192, 16384))
    assert np.array_equal(row, np.full(8192, 7))
