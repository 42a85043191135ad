"""Whatever may hold charts is either opened, or shown as itself with one finding."""

import gzip
import os
import re
import shutil

import pytest

from rpffs.errors import SourceChangedError
from rpffs.runtime import progress
from rpffs.sources.unopened import data_files
from tests.audit.running import findings, summary
from tests.libraries.shelves import chart, faults, in_mosaics, shelf, tif
from tests.media import images, rips
from tests.media.images import run
from tests.media.reading import Source, blob_at, opened, tarred, zipped
from tests.media.udf_writer import sealed
from tests.presented import presented

GOOD, PACKED = chart(), [chart(1), chart(2)]
NAMES = [frame.name for frame in PACKED]
CUE = 'FILE "a.bin" BINARY\n  TRACK 01 MODE1/2352\n    INDEX 01 00:00:00\n'


@pytest.fixture(scope="module")
def volume(tmp_path_factory):
    return shelf(tmp_path_factory.mktemp("volume"), {each.name: each.data for each in PACKED})


def seven_zip(*flags):
    return lambda folder, out: run("7z", "a", "-mx=0", *flags, out, ".", cwd=folder)


def changed(make, change):
    def write(folder, out):
        scratch = out.with_name("scratch.tar")
        make(folder, scratch)
        data = scratch.read_bytes()
        scratch.unlink()
        out.write_bytes(change(data))

    return write


def without(make, whole, part):
    def write(folder, out):
        make(folder, out.with_name(whole))
        out.with_name(part).unlink()

    return write


def as_udf_250(image):
    image = bytearray(image.replace(b"UDF Sparable", b"UDF Metadata"))
    for found in re.finditer(b"UDF Metadata", bytes(image)):
        start = found.start() // 2048 * 2048
        image[start : start + 2048] = sealed(image[start : start + 2048])
    return image


def holding(data):
    return lambda _, out: out.write_bytes(data)


UNOPENED = {
    "a.7z": (seven_zip(), "7z archive"),
    "a.7z.001": (lambda f, out: seven_zip("-v99k")(f, out.with_suffix("")), "7z archive"),
    "sfx.exe": (changed(seven_zip("-t7z"), lambda data: b"MZ" * 9999 + data), "self-extracting"),
    "cut.exe": (changed(images.make_zip, lambda data: b"MZ" * 99 + data[:999]), "end is missing"),
    "really-7z.zip": (seven_zip("-t7z"), "7z archive"),
    "a.rar": (holding(b"Rar!\x1a\x07\1\0" + bytes(999)), "rar archive"),
    "a.tar.zst": (holding(b"\x28\xb5\x2f\xfd" + bytes(999)), "zstd"),
    "a.zip.gpg": (holding(b"\x8c" * 999), "encrypted"),
    "a.zip.part": (holding(bytes(999)), "unfinished"),
    "word.zip": (lambda folder, out: images.make_zip(folder, out, "-P", "word"), "encrypted"),
    "aes.zip": (seven_zip("-pword", "-mem=AES256"), "encrypted"),
    "udf.iso": (changed(images.KINDS["1.50-sparable.udf"], as_udf_250), "UDF 2.50"),
    "s.zip": (without(images.make_split_zip, "s.zip", "s.z02"), ".z02 is missing"),
    "s.z01": (without(images.make_split_zip, "s.zip", "s.zip"), "s.zip is missing"),
    "p.zip.001": (without(images.make_pieces, "p.zip.001", "p.zip.003"), "p.zip.003 is missing"),
    "p.zip.002": (without(images.make_pieces, "p.zip.001", "p.zip.001"), "p.zip.001 is missing"),
    "a.cue": (holding(CUE.encode()), "a.bin is missing"),
    "disc.dat": (images.make_iso, "disc image"),
    "charts.bak": (changed(images.make_zip, bytes), "zip archive"),
    "setup.dat": (changed(images.make_zip, lambda data: b"MZ" * 9999 + data), "behind other data"),
    "cover.jpg": (
        changed(images.make_zip, lambda data: b"\xff\xd8" * 99 + data),
        "behind other data",
    ),
    "backup": (changed(images.make_tar, bytes), "tar archive"),
    f"{NAMES[0]}.gz": (holding(gzip.compress(PACKED[0].data, 1)), "compressed frame"),
    "scene.img.gz": (holding(gzip.compress(b"EHFA_HEADER_TAG\0")), "compressed IMAGINE"),
    "stick.img.gz": (holding(gzip.compress(bytes(510) + b"\x55\xaa")), "hard disk"),
    "a.rar.gz": (holding(gzip.compress(b"Rar!\x1a\x07\1\0")), "rar archive"),
    "discs.bak": (holding(zipped([("disc1.tar.gz", b"charts")])), "zip archive"),
}


@pytest.mark.parametrize("name", UNOPENED)
def test_one_finding_in_check_info_and_status(tmp_path, volume, name):
    make, kind = UNOPENED[name]
    make(volume, shelf(tmp_path, {GOOD.name: GOOD.data}) / name)
    (finding,) = findings(tmp_path)
    assert (finding["code"], finding["file"]) == ("not-opened", str(tmp_path / name))
    assert kind in finding["message"] and "; " in finding["message"]
    assert "damaged" not in finding["message"]
    assert summary(tmp_path)["errors"] == [finding]
    with presented(tmp_path) as tree:
        assert in_mosaics(tree) == [GOOD.name]
        assert tree.library.status()["problems"] == [finding]
        assert tree.read(name) == (tmp_path / name).read_bytes()
    if not name.endswith((".dat", ".bak", ".jpg", "backup")):  # A SOURCE opens whatever its name.
        (alone,) = findings(tmp_path / name)
        assert kind in alone["message"]


@pytest.mark.parametrize(("kind", "make"), [("zip", images.make_zip), ("iso", images.make_iso)])
def test_a_whole_archive_that_is_numbered_as_a_piece(tmp_path, volume, kind, make):
    for number in ("001", "002"):
        changed(make, bytes)(volume, tmp_path / f"a.{kind}.{number}")
    (finding,) = (each for each in findings(tmp_path) if each["code"] == "not-opened")
    assert finding["file"].endswith(".002") and f"no piece of a.{kind}.001" in finding["message"]


def test_a_few_encrypted_members_are_one_finding(tmp_path, volume):
    images.make_zip(volume, tmp_path / "a.zip", "-P", "word")
    images.make_zip(shelf(tmp_path / "more", {GOOD.name: GOOD.data}), tmp_path / "a.zip")
    assert faults(tmp_path) == [("member-unsupported", "a.zip")]


def test_everyday_files_get_no_finding(tmp_path):
    document = zipped([("word/document.xml", b"<a/>"), ("word/vbaProject.bin", b"macros")])
    files = {
        "a.docx": document, "setup.exe": b"MZ" * 999 + document, "firmware.bin": document,
        "log.txt.gz": gzip.compress(b"text"), "log.txt.zst": b"\x28\xb5\x2f\xfd",
        "db.mdf": bytes(99_999),
        "log.old.002": b"text", "song.cue": b'FILE "a.wav" WAVE\nTRACK 01 AUDIO\n',
    }  # fmt: skip
    with presented(shelf(tmp_path, files | {GOOD.name: GOOD.data})) as tree:
        assert {path: tree.read(path) for path in files} == files
    assert faults(tmp_path) == []


def test_a_program_that_unpacks_to_archives_is_opened(tmp_path):
    program = b"MZ" * 999 + zipped([("disc1.zip", zipped([(GOOD.name, GOOD.data)]))])
    with presented(shelf(tmp_path, {"discs.exe": program})) as tree:
        assert in_mosaics(tree) == [GOOD.name]


def test_a_name_with_thousands_of_extensions_costs_nothing(tmp_path):
    archive = zipped([("a" + ".z" * 3000, b"text"), (GOOD.name, GOOD.data)])
    with presented(shelf(tmp_path, {"a.zip": archive})) as tree:
        assert in_mosaics(tree) == [GOOD.name]


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "cp1252", "utf-16", "utf-16-le", "utf-16-be"]
)
@pytest.mark.parametrize("line_end", ["\r\n", "\r"])
def test_a_cue_sheet_is_read_as_any_system_writes_it(encoding, line_end):
    cue = CUE.replace("a.bin", "Süd.bin").replace("\n", line_end).encode(encoding)
    assert data_files(cue) == [("Süd.bin", True)]


def bin_and_cue(folder, out):
    out.with_suffix(".cue").write_text(CUE)
    changed(images.make_iso, rips.raw)(folder, out.with_name("a.bin"))


OPENED = {
    "a.z02": lambda folder, out: images.make_split_zip(folder, out.with_suffix(".zip")),
    "a.zip": lambda folder, out: images.make_split_zip(folder, out, "-fz"),
    "a.zip.001": images.make_pieces,
    "a.exe": changed(images.make_zip, lambda data: b"MZ" * 999 + data),
    "a.cue": bin_and_cue,
}


@pytest.mark.parametrize("name", OPENED)
def test_sets_open_in_a_folder_as_a_source_and_inside_one_another(tmp_path, volume, name):
    (folder := tmp_path / "set").mkdir()
    OPENED[name](volume, folder / name)
    outer = images.make_iso(folder, tmp_path / "outer.iso", "joliet")
    packed = shelf(tmp_path / "o", {"o.iso.gz": gzip.compress(outer.read_bytes(), 1)})
    outermost = images.make_deflate64(packed, tmp_path / "o.zip")
    for source in (folder, folder / name, outermost):
        assert faults(source) == []
        with presented(source) as tree:
            assert in_mosaics(tree) == NAMES


def test_a_change_of_any_part_is_a_new_version(tmp_path, volume):
    images.make_split_zip(volume, tmp_path / "a.zip")
    with presented(tmp_path) as tree:
        path, invalidate = f"a/{tif(PACKED[0])}", tree.library.context.revalidation.invalidate
        before, data = tree.node(path), tree.read(path)
        shutil.move(tmp_path / "a.z02", tmp_path / "away")
        invalidate()
        assert (in_mosaics(tree), "a.zip" in tree.names()) == ([], True)
        shutil.move(tmp_path / "away", tmp_path / "a.z02")
        os.utime(tmp_path / "a.z02", (1, 1))
        with pytest.raises(SourceChangedError):
            before.open()
        assert tree.node(path).inode != before.inode
        assert tree.read(path) == data


@pytest.mark.parametrize("pack", [zipped, lambda members: gzip.compress(tarred(members), 1)])
def test_long_unpacking_is_reported(pack):
    class Watched(Source):
        def read(self, offset, length):
            seen.extend(progress.under_way())
            return super().read(offset, length)

    seen = []
    assert blob_at(opened(Watched(pack([("a", GOOD.data + bytes(9 << 20))])))[0], "a").read(
        8 << 20, 1
    )
    assert any(work["name"] == "unpacking" and 0 < work["done"] < work["total"] for work in seen)
    assert progress.under_way() == []
