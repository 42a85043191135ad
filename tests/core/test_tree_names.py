import os

import pytest
from hypothesis import given
from hypothesis import strategies as st

from rpffs.errors import FormatError, UsageError
from rpffs.media.containers import container_stem
from rpffs.media.host.files import FileBlob
from rpffs.tree import names
from tests.charts import CHART, frame, shown, stored, write
from tests.media.images import make_iso, make_pieces, make_zip
from tests.presented import presented

FRAME = frame(CHART)
TIFF = FRAME.name.replace(".", "_") + ".tif"


def put(root, files):
    for path, data in files.items():
        (root / path).parent.mkdir(parents=True, exist_ok=True)
        (root / path).write_bytes(data)
    return root


def test_case_is_normalised_only_inside_volumes(tmp_path):
    put(tmp_path, {
        "My Disc/rpf/Sub/ReadMe.TXT;1": b"1", "My Disc/rpf/notes.;1": b"2",
        "My Disc/Notes.TXT;1": b"3", f"My Disc/{FRAME.name.lower()};1": FRAME.data,
    })  # fmt: skip
    with presented(tmp_path) as tree:
        assert tree.paths() == [
            f"My Disc/{TIFF}",
            "My Disc/Notes.TXT",
            "My Disc/RPF/NOTES",
            "My Disc/RPF/SUB/README.txt",
        ]
        assert tree.read("my disc/Rpf./sub/readme.TXT;1") == b"1"
    with presented(tmp_path, options="case=lower") as tree:
        assert tree.names("My Disc") == [TIFF.lower(), "Notes.TXT", "rpf"]


def test_names_that_collide_stay_reachable_by_a_stable_suffix(tmp_path):
    other = frame(CHART, seed=1)
    put(tmp_path, {
        FRAME.name: FRAME.data, FRAME.name.lower(): other.data, TIFF: b"converted",
        "mosaics/a": b"a", "Read.me": b"upper", "read.me": b"lower",
    })  # fmt: skip
    with presented(tmp_path) as tree:
        before = {path: tree.read(path) for path in tree.paths()}
        assert len(set(before.values())) == len({path.upper() for path in before}) == 6
        assert before[TIFF].startswith(b"II*")
        assert tree.node("mosaics") is tree.library.mosaics
    put(tmp_path, {"rEad.me": b"third"})
    with presented(tmp_path) as tree:
        assert {path: tree.read(path) for path in before} == before


def test_a_name_that_grows_too_long_is_cut(tmp_path):
    put(tmp_path, {"x" * 251 + ".ntf": FRAME.data})
    with presented(tmp_path) as tree:
        (path,) = tree.paths()
        assert len(path) == 255
        assert tree.read(path).startswith(b"II*")


@given(st.text("aB1_.~;é ", min_size=1, max_size=14), st.booleans(), st.integers(0, 1))
def test_a_presented_name_is_in_the_group_of_its_stored_name(name, in_volume, collisions):
    stem, extension = os.path.splitext(names.file_name(name, in_volume, "lower"))
    for shown_name in (
        names.fitted(names.frame_stem(name, "upper"), ".json", name, collisions) + ".json",
        names.fitted(stem, extension, name, collisions) + extension,
    ):
        assert names.group_key(shown_name) == names.group_key(name)


@given(
    st.text("aB01_.~;", min_size=1, max_size=8),
    st.sampled_from([0, 87, 90, 94]),
    st.sampled_from([".iso", ".zip.001", ".tar.gz.000", ".ISO.001;1"]),
    st.integers(0, 1),
)
def test_a_container_is_in_the_group_of_its_folder(stem, padding, ending, collisions):
    name = "x" * padding + stem + ending
    folder = names.folder_name(container_stem(name) or name, False, "upper")
    assert names.group_key(names.fitted(folder, "", name, collisions)) == names.group_key(name)


def test_numbered_parts_beside_a_folder_of_their_name(tmp_path):
    make_pieces(
        write(tmp_path / "disc", FRAME),
        write(tmp_path / "maps/charts", FRAME).with_suffix(".zip.001"),
    )
    with presented(tmp_path / "maps") as tree:
        folders = [name for name in tree.names() if name.startswith("charts") and "." not in name]
        assert len(set(folders)) == 2
        assert len({tree.read(f"{name}/{shown(FRAME)}") for name in folders}) == 1


def test_several_sources_are_folders_named_after_them(tmp_path):
    first, second = write(tmp_path / "a/disc", FRAME), write(tmp_path / "b/disc", FRAME)
    make_iso(first, tmp_path / "image.iso")
    with presented(first, second, tmp_path / "image.iso", first / stored(FRAME)) as tree:
        lone, _, _, plain, suffixed, image, _ = tree.names()
        assert (lone, plain, suffixed[:5], image) == (FRAME.name, "disc", "disc~", "image")
        paths = {f["properties"]["path"] for f in tree.json("catalog/frames.geojson")["features"]}
        assert paths == {
            f"{lone}/{TIFF}",
            *(f"{top}/{shown(FRAME)}" for top in (plain, suffixed, image)),
        }


def test_a_toc_or_a_frame_is_a_source(tmp_path):
    write(tmp_path, FRAME)
    with presented(tmp_path / "RPF/A.TOC") as tree:
        assert tree.paths() == [shown(FRAME).removeprefix("RPF/"), "toc.json"]
    with presented(tmp_path / stored(FRAME)) as tree:
        assert tree.names() == [TIFF, "atlas", "catalog", "mosaics"]


def test_wrong_sources_are_named(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    put(tmp_path, {"text": b"words"})
    for name, error in (("absent", UsageError), ("pipe", UsageError), ("text", FormatError)):
        with pytest.raises(error, match=f"{name}: .*give a folder"), presented(tmp_path / name):
            pass


@pytest.fixture
def reads(monkeypatch):
    seen, read = [], FileBlob.read

    def watched(blob, offset, length):
        seen.append((os.path.basename(blob._path), min(length, blob.size)))
        return read(blob, offset, length)

    monkeypatch.setattr(FileBlob, "read", watched)
    return seen


def test_a_listing_opens_no_frame_that_the_toc_lists(tmp_path, reads):
    unlisted = frame(CHART.moved(columns=1))
    put(write(tmp_path, FRAME), {stored(unlisted): unlisted.data})
    with presented(tmp_path) as tree:
        sizes = {path: tree.node(path).size for path in tree.paths()}
        assert sizes[shown(FRAME)] == sizes[shown(unlisted)] == 65536 + 1536**2
    assert {name for name, _ in reads} == {"A.TOC", unlisted.name}
    assert sum(length for name, length in reads if name != "A.TOC") < 20_000


def test_a_container_is_opened_only_when_entered(tmp_path):
    (tmp_path / "library").mkdir()
    make_zip(write(tmp_path / "disc", FRAME), tmp_path / "library/disc.zip")
    with presented(tmp_path / "library") as tree:
        assert tree.names() == ["atlas", "catalog", "disc", "mosaics"]
        assert tree.node("disc").mtime_ns
        assert tree.node("disc").source._opened_from is None
        assert tree.names("disc") == ["RPF"]
        assert tree.node("disc").source._opened_from is not None


def test_links_stay_inside_the_sources_and_loops_end(tmp_path):
    source = put(tmp_path / "in", {"a/file": b"inside"})
    put(tmp_path, {"out/secret": b"outside"})
    for link, target in {"near": "a/file", "far": "../out", "a/up": "..", "broken": "x"}.items():
        (source / link).symlink_to(target)
    with presented(source) as tree:
        assert tree.paths() == ["a/file", "near"]
        assert sorted(os.path.basename(p.file) for p in tree.problems()) == ["broken", "far", "up"]
    with presented(source, options="follow_symlinks") as tree:
        assert tree.read("far/secret") == b"outside"
