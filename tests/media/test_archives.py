"""zip and tar: names, links, checksums, and the cost of random access."""

import bz2
import gzip
import lzma
import os
import random
import struct
import tarfile
import tracemalloc
import zipfile
from functools import cache

import pytest

from rpffs.errors import FormatError
from rpffs.limits import KIB, MIB
from rpffs.media.compression import stream
from tests.media.images import make_deflate64, make_tar, make_zip, run
from tests.media.reading import Source, blob_at, contents, flipped, opened, patched, tarred, zipped
from tests.media.tree import FILES, write_tree

NOISE = FILES["RPF/Z1/NOISE.ON1"]


@pytest.mark.parametrize("pack", [zipped, tarred])
def test_no_name_leads_outside(pack):
    members = [("../../up", b"1"), ("/etc/abs", b"2"), ("a/./..//b", b"3"), ("nul" * 40, b"4")]
    root, codes = opened(pack(members).replace(b"nul" * 40, b"n\0l" + b"nul" * 39))
    assert contents(root) == {"up": b"1", "etc/abs": b"2", "a/b": b"3", "n_l" + "nul" * 39: b"4"}
    assert codes == {"member-renamed"}


def test_zip_names_in_every_spelling():
    archive = zipped(
        [("RPF\\Z1\\", b""), ("RPF\\A.TOC", b"1"), ("dosX", b"2"), ("é", b"3"), ("uXX", b"4")]
    )
    for old, new in ((b"dosX", b"dos\x82"), ("é".encode(), b"\xff\xfe"), (b"uXX", "uü".encode())):
        archive = archive.replace(old, new)
    root, _ = opened(archive)
    assert contents(root) == {"RPF/A.TOC": b"1", "dosé": b"2", "\udcff\udcfe": b"3", "uü": b"4"}
    assert root.folder("RPF").list().folders == ("Z1",)


def test_duplicates():
    members = [("a.x", b"1"), ("a.x", b"2"), ("b", b"3"), ("b/c", b"4"), ("b", b"5")]
    common = {"a.x": b"2", "b~1": b"3", "b/c": b"4", "b~2": b"5"}
    assert contents(opened(tarred(members))[0]) == common
    assert contents(opened(zipped(members))[0]) == {**common, "a~1.x": b"1"}


def test_hard_links_work_and_other_links_are_skipped(tmp_path):
    folder = write_tree(tmp_path / "tree", {"d/a": b"1"})
    os.link(folder / "d/a", folder / "hard")
    (folder / "soft").symlink_to("/etc/passwd")
    for archive in (
        make_tar(folder, tmp_path / "a.tar"),
        make_zip(folder, tmp_path / "a.zip", "-y"),
    ):
        root, codes = opened(archive.read_bytes())
        assert (contents(root), codes) == ({"d/a": b"1", "hard": b"1"}, {"member-skipped"})


@pytest.mark.parametrize("form", ["gnu", "pax"])
def test_sparse_tar_members(tmp_path, form):
    data = bytes(20_000) + b"middle" + bytes(20_000)
    folder = write_tree(tmp_path / "tree", {"a": b"", "b": b"1"})
    with open(folder / "a", "r+b") as file:
        file.truncate(len(data))
        os.pwrite(file.fileno(), b"middle", 20_000)
    archive = make_tar(folder, tmp_path / "a.tar", "-S", f"--format={form}").read_bytes()
    assert contents(opened(archive)[0]) == {"a": data, "b": b"1"}


@pytest.mark.parametrize("flags", [("-P", "word"), ("-Z", "bzip2")])
def test_unsupported_zip_members_are_refused_one_by_one(tmp_path, flags):
    out = make_zip(write_tree(tmp_path / "one", {"odd": b"text" * 99}), tmp_path / "a.zip", *flags)
    root, codes = opened(make_zip(write_tree(tmp_path / "two", {"b": b"1"}), out).read_bytes())
    assert (contents(root), codes) == ({"odd": None, "b": b"1"}, {"member-unsupported"})
    with pytest.raises(FormatError, match=r"box/odd: it is (encrypted|packed with bzip2)"):
        blob_at(root, "odd").read(0, 1)


def test_zips_from_7z_keep_their_times(tmp_path):
    run("7z", "a", tmp_path / "a.zip", ".", cwd=write_tree(tmp_path / "tree", FILES))
    root, _ = opened((tmp_path / "a.zip").read_bytes())
    assert contents(root) == FILES
    assert root.stat_file("README.TXT").mtime_ns == 10**18


def test_a_deflated_member_is_checked_before_more_than_its_head_is_given():
    archive = zipped([("bad", NOISE), ("good", b"1")])
    root, _ = opened(flipped(archive, archive.index(NOISE[-20:])))
    assert blob_at(root, "bad").read(0, 16 * KIB) == NOISE[: 16 * KIB]
    for offset in (40_000, 0):
        with pytest.raises(FormatError, match=r"box/bad: .*CRC"):
            blob_at(root, "bad").read(offset, 10)
    assert blob_at(root, "good").read(0, 9) == b"1"


def test_a_stored_member_is_checked_when_read_whole():
    root, _ = opened(flipped(zipped([("bad", NOISE)], zipfile.ZIP_STORED), 5000))
    assert contents(root) == {"bad": None}


@pytest.mark.parametrize("size", [10, 69_999, 70_001, 2**31])
def test_a_wrong_size_in_a_zip_is_refused(size):
    archive = zipped([("a", NOISE)])
    root, _ = opened(patched(archive, archive.rindex(b"PK\1\2") + 24, struct.pack("<I", size)))
    assert contents(root) == {"a": None}


def test_a_cut_zip_is_not_taken_for_one_stored_in_it():
    inner = zipped([("inner", b"1")])
    archive = zipped([("a.zip", inner), ("b", b"2")], zipfile.ZIP_STORED)
    root, codes = opened(archive[:-30])
    assert (contents(root), codes) == ({"a.zip": inner, "b": b"2"}, {"container-cut-short"})


@pytest.mark.parametrize("kind", ["gnu.tar.gz", "gnu.tar.bz2", "gnu.tar.xz"])
def test_a_damaged_compressed_tar_never_gives_wrong_bytes(image_of, kind):
    image = image_of(kind)
    with pytest.raises(FormatError, match="damaged"):
        opened(flipped(image, len(image) // 2))
    for at in range(len(image) - 40, len(image), 3):
        try:
            found = contents(opened(flipped(image, at))[0])
        except FormatError:
            continue
        assert all(data in (None, FILES[path]) for path, data in found.items())


@pytest.mark.parametrize("kind", ["gnu.tar.gz", "gnu.tar.xz"])
@pytest.mark.parametrize("lost", [1, 20_000])
def test_a_cut_that_takes_the_checksum_refuses_the_archive(image_of, kind, lost):
    with pytest.raises(FormatError, match="cut short"):
        opened(image_of(kind)[:-lost])


def test_a_cut_bzip2_serves_the_files_in_its_whole_blocks():
    members = {str(number): random.Random(number).randbytes(60_000) for number in range(5)}
    archive = bz2.compress(tarred(members.items()), 1)
    root, codes = opened(archive[:-20_000])
    found = contents(root)
    assert found.popitem()[1] is None
    assert len(found) >= 3 and found.items() <= members.items()
    assert codes == {"container-cut-short"}


@pytest.mark.parametrize(
    "pack", [gzip.compress, bz2.compress, lambda data: lzma.compress(data) + bytes(8)]
)
def test_concatenated_streams(image_of, pack):
    plain = image_of("gnu.tar")
    root, codes = opened(pack(plain[:100_000]) + pack(b"") + pack(plain[100_000:]))
    assert (contents(root), codes) == (FILES, set())


@pytest.mark.parametrize("header", [bytes(512), b"?" * 512], ids=["blank", "garbled"])
def test_a_damaged_tar_header_costs_one_member(header):
    root, codes = opened(patched(tarred([("a", b"1"), ("b", b"2"), ("c", b"3")]), 1024, header))
    assert (contents(root), codes) == ({"a": b"1", "c": b"3"}, {"container-damaged"})


@pytest.mark.parametrize(("kind", "size"), [(b"x", 2**32), (b"L", 2**32), (b"0", -512), (b"0", -1)])
def test_a_tar_header_is_not_trusted_for_a_size(kind, size):
    member = tarfile.TarInfo("odd")
    member.type, member.size = kind, size
    root, codes = opened(member.tobuf(tarfile.GNU_FORMAT) + tarred([("a", b"1")]))
    assert (contents(root), codes) == ({"a": b"1"}, {"container-damaged"})


@cache
def large():
    """12 MB that packs to a sixteenth, and is nowhere the same twice."""
    chance = random.Random(2)
    return b"".join(chance.randbytes(256) + bytes(3840) for _ in range(3 * 1024))


def test_reading_a_head_inflates_little():
    source = Source(zipped([("a", NOISE * 9)]))
    blob = blob_at(opened(source)[0], "a")
    source.bytes_read = 0
    assert blob.read(0, 400) + blob.read(400, 15_000) == NOISE[:15_400]
    assert source.bytes_read < 24 * KIB


@pytest.mark.parametrize("name", ["a.zip", "a.tar.gz", "a.tar.bz2", "a.tar.xz"])
def test_a_read_does_not_unpack_from_the_start(tmp_path, monkeypatch, name):
    monkeypatch.setenv("XZ_OPT", "-0 --block-size=1MiB")
    monkeypatch.setenv("BZIP2", "-1")
    monkeypatch.setattr(stream, "_pieces", stream._Pool(256 * KIB))
    folder = write_tree(tmp_path / "tree", {"a": large()})
    source = Source(
        (make_zip if name == "a.zip" else make_tar)(folder, tmp_path / name).read_bytes()
    )
    blob = blob_at(opened(source)[0], "a")
    assert blob.read(blob.size - 9, 99) == large()[-9:]
    for offset in range(11 * MIB, 8 * MIB, -700_001):
        source.bytes_read = 0
        assert blob.read(offset, 9000) == large()[offset : offset + 9000]
        assert 0 < source.bytes_read < source.size * 0.6


def test_reading_in_order_unpacks_a_solid_xz_once(monkeypatch):
    monkeypatch.setattr(stream, "_pieces", stream._Pool(256 * KIB))
    source = Source(lzma.compress(tarred([("a", large())]), preset=0))
    blob = blob_at(opened(source)[0], "a")
    source.bytes_read = 0
    assert b"".join(blob.read(at, 100_000) for at in range(0, blob.size, 100_000)) == large()
    assert source.bytes_read < source.size * 1.1


def test_checkpoints_thin_out_and_may_be_dropped(monkeypatch):
    monkeypatch.setattr(stream, "_FIRST_SPACING", 128 * KIB)
    monkeypatch.setattr(stream, "_CHECKPOINTS_OF_ONE_STREAM", 500 * KIB)
    monkeypatch.setattr(stream, "_checkpoints", stream._Pool(200 * KIB))
    monkeypatch.setattr(stream, "_pieces", stream._Pool(256 * KIB))
    blob = blob_at(opened(zipped([("a", large())]))[0], "a")
    for offset in random.Random(3).sample(range(blob.size), 20):
        assert blob.read(offset, 200_000) == large()[offset : offset + 200_000]


def test_memory_does_not_grow_with_the_members_read():
    root, _ = opened(zipped([(str(number), large()[: 2 * MIB]) for number in range(40)]))
    blobs = [blob_at(root, name) for name in root.list().files]
    tracemalloc.start()
    try:
        assert all(blob.read(MIB, 9) == large()[MIB : MIB + 9] for blob in blobs)
        assert tracemalloc.get_traced_memory()[1] < 32 * MIB
    finally:
        tracemalloc.stop()


@pytest.mark.parametrize("flags", [(), ("-b1",), ("--format=v7",)])
def test_tars_joined_by_cat_are_one(tmp_path, flags):
    trees = [{"a": NOISE}, {"b": b"2"}, {"c": b"3"}]
    archives = [
        make_tar(write_tree(tmp_path / str(number), files), tmp_path / "a.tar", *flags).read_bytes()
        for number, files in enumerate(trees)
    ]
    root, codes = opened(b"".join(archives))
    assert (contents(root), codes) == (trees[0] | trees[1] | trees[2], set())


def test_deflate64_reaches_further_back_than_deflate_and_is_checked(tmp_path):
    files = {"far": NOISE[:50_000] * 9}
    archive = make_deflate64(write_tree(tmp_path / "tree", files), tmp_path / "a.zip").read_bytes()
    assert len(archive) < 100_000
    assert contents(opened(archive)[0]) == files
    assert contents(opened(flipped(archive, 9000))[0]) == {"far": None}


def test_deflate64_keeps_none_of_what_it_has_read(tmp_path):
    files = {"a": NOISE[:50_000].hex().encode()}
    archive = make_deflate64(write_tree(tmp_path / "tree", files), tmp_path / "a.zip").read_bytes()
    assert contents(opened(archive)[0]) == files
    tracemalloc.start()
    try:
        assert contents(opened(archive)[0]) == files
        kept = tracemalloc.take_snapshot().filter_traces([tracemalloc.Filter(True, "*/cursors.py")])
    finally:
        tracemalloc.stop()
    assert len(kept.traces) < 50  # The decoder takes 200 steps.


def test_a_stub_whose_zip_was_adjusted_to_it(tmp_path, image_of):
    (tmp_path / "a.zip").write_bytes(image_of("stub.zip"))
    run("zip", "-A", tmp_path / "a.zip")
    assert contents(opened((tmp_path / "a.zip").read_bytes())[0]) == FILES
