"""No link, copy, damaged TOC or ACL lets a frame's pixels out under less than they bear."""

import os
import shutil
from dataclasses import replace

import pytest
import rasterio

import rpffs
from rpffs.formats.marking import short_marking
from rpffs.formats.toc_remains import remains_of
from rpffs.index import store
from rpffs.sample import Marking, Toc, toc_xml, write_rpf_volume
from tests.charts import CHART, SMALL_ECRG, frame, shown, stored
from tests.library.changes import deny_by_acl
from tests.library.judging import cached_files
from tests.mounting import run_rpffs
from tests.presented import presented

FRAMES = [frame(CHART), frame(CHART.moved(columns=1))]
MOSAIC = "mosaics/CADRG_ON_1M_Z1.tif"
RESTRICTING = Toc.of(replace(each.spec, marking=Marking("R")) for each in FRAMES)


@pytest.fixture
def library(public_path):
    """Only its TOC says that its frames are RESTRICTED."""
    write_rpf_volume(public_path / "library/vol", FRAMES, RESTRICTING)
    return public_path / "library"


def security(tree, path):
    with tree.gdal(path) as picture:
        picture.read(out_shape=(picture.count, 48, 96))
        tags = picture.tags()
    return tags["SECURITY_MARKING"], tags.get("SECURITY_UNCONFIRMED")


def rasters(tree):
    paths = tree.paths(derived=True)
    return [path for path in paths if path.endswith(".tif") and not path.startswith("atlas")]


@pytest.mark.parametrize("target", ["vol/RPF/ON/Z1", "vol/RPF/ON", f"vol/{stored(FRAMES[0])}"])
@pytest.mark.parametrize("is_outside", [False, True])
def test_a_link_bears_the_markings_of_its_target(library, tmp_path, target, is_outside):
    source = tmp_path / "links" if is_outside else library
    source.mkdir(exist_ok=True)
    (source / "current").symlink_to(library / target)
    with presented(source, options=f"follow_symlinks,cache_dir={tmp_path / 'cache'}") as tree:
        found = {path: security(tree, path) for path in rasters(tree)}
    assert any(path.lower().startswith("current") for path in found) and MOSAIC in found
    assert set(found.values()) == {("RESTRICTED", None)}
    assert cached_files(tmp_path / "cache") == []


@pytest.mark.parametrize("below", ["", FRAMES[0].name])
@pytest.mark.parametrize("is_source", [False, True])
def test_a_link_on_the_way_bears_the_markings_of_its_own_place(library, below, is_source):
    link, links = library / "vol/RPF/ON/Z1", library.parent / "links"
    link.symlink_to(link.rename(library.parent / "store"))
    links.mkdir()
    (links / (below or "current")).symlink_to(link / below)
    with presented(link / below if is_source else links, options="follow_symlinks") as tree:
        assert {security(tree, path) for path in rasters(tree)} == {("RESTRICTED", None)}


def test_a_source_that_is_a_link_with_another_name_bears_its_frames_marking(library):
    (link := library.parent / "sheet.ntf").symlink_to(library / "vol" / stored(FRAMES[0]))
    with presented(link) as tree:
        assert {security(tree, path) for path in rasters(tree)} == {("RESTRICTED", None)}


@pytest.mark.parametrize("filler", [b"", b"\0"])
def test_no_torn_toc_lowers_a_marking_in_silence(library, filler):
    whole = RESTRICTING.to_bytes()
    for size in range(len(whole)):
        (library / "vol/RPF/A.TOC").write_bytes(whole[:size] + filler * (len(whole) - size))
        with presented(library) as tree:
            tags = tree.node(f"vol/{shown(FRAMES[0])}").raster().info.tags
            is_told = "SECURITY_UNCONFIRMED" in tags and tree.problems()
        assert tags["SECURITY_MARKING"] == "RESTRICTED" or is_told, size


@pytest.mark.parametrize("source", ["vol", "vol/RPF/ON"])
def test_an_export_fails_while_the_toc_is_a_dead_link_and_is_mended_after(
    library, tmp_path, source
):
    toc, away, out = library / "vol/RPF/A.TOC", tmp_path / "away", tmp_path / "out"
    shutil.move(toc, away)
    toc.symlink_to("nowhere")
    result = run_rpffs("export", library / source, out)
    assert result.returncode == 1 and "A.TOC" in result.stderr
    toc.unlink()
    shutil.move(away, toc)
    assert run_rpffs("export", library / source, out).returncode == 0
    with rasterio.open(min(out.rglob("*.tif"))) as picture:
        assert picture.tags()["SECURITY_MARKING"] == "RESTRICTED"


def test_a_mosaic_bears_the_marking_of_every_copy(library):
    shutil.copytree(library / "vol/RPF/ON/Z1", library / "a-copy")
    with presented(library) as tree:
        assert security(tree, MOSAIC) == ("RESTRICTED", None)
        assert tree.node("atlas/charts.tif").plan.marking.text == "RESTRICTED"


@pytest.mark.parametrize("source", ["", "vol/RPF/ON"])
def test_a_cut_toc_leaves_what_it_can_and_says_so(library, tmp_path, source):
    (library / "vol/RPF/A.TOC").write_bytes(RESTRICTING.to_bytes()[:-12])
    options = f"cache_dir={tmp_path / 'cache'},cache_marked=unclassified"
    with presented(library / source, options=options) as tree:
        assert {security(tree, path) for path in rasters(tree)} == {("RESTRICTED", "YES")}
        assert [problem.file for problem in tree.problems()] == [f"{library}/vol/RPF/A.TOC"]
    for command in ["export", library / source, tmp_path / "out"], ["check", library / source]:
        result = run_rpffs(*command)
        assert result.returncode == 1 and "A.TOC" in result.stdout + result.stderr


def test_an_unconfirmed_marking_counts_as_none_for_the_cache(library, tmp_path):
    (library / "vol/RPF/A.TOC").write_bytes(b"")
    options = f"cache_dir={tmp_path / 'cache'},cache_marked=unclassified"
    with presented(library, options=options) as tree:
        assert security(tree, MOSAIC) == ("UNCLASSIFIED", "YES")
    assert cached_files(tmp_path / "cache") == []
    assert "UNCLASSIFIED, or higher" in run_rpffs("info", library).stdout


@pytest.mark.parametrize("is_xml", [False, True])
def test_a_longer_part_of_a_toc_never_says_less(is_xml):
    spec = replace(frame(SMALL_ECRG).spec, marking=Marking("R"))
    whole = toc_xml([spec]) if is_xml else RESTRICTING.to_bytes()
    found = [remains_of(whole[:size], is_xml=is_xml).volume_marking for size in range(len(whole))]
    letters = [marking.classification for marking in found]
    assert letters == sorted(letters, key=["", "U", "R"].index) and letters[-1] == "R"
    assert not any(marking.is_confirmed for marking in found)


@pytest.mark.parametrize("contents", [b"", b"\\contentsline {section}{Maps}{1}"])
def test_a_strangers_file_of_that_name_marks_nothing(library, contents):
    (library.parent / "a.toc").write_bytes(contents)
    with presented(library) as tree:
        assert security(tree, MOSAIC) == ("RESTRICTED", None) and not tree.problems()


def test_the_first_bytes_of_a_toc_are_no_strangers(library):
    (library.parent / "A.TOC").write_bytes(RESTRICTING.to_bytes()[:20])
    with presented(library) as tree:
        assert security(tree, MOSAIC) == ("RESTRICTED", "YES")


def test_a_toc_above_the_source_may_be_a_link(library):
    toc = library / "vol/RPF/A.TOC"
    toc.symlink_to(toc.rename(library / "stored"))
    with presented(library / "vol/RPF/ON") as tree:
        assert security(tree, MOSAIC) == ("RESTRICTED", None)


def test_what_is_made_of_a_frame_refuses_whom_its_acl_refuses(library, public_path):
    deny_by_acl(library / "vol" / stored(FRAMES[0]))
    out = public_path / "out"
    assert run_rpffs("export", library, out, "--mosaics").returncode == 0
    assert run_rpffs("preview", library, out / "preview.png").returncode == 0
    for name in f"vol/{shown(FRAMES[0])}", MOSAIC, "preview.png":
        assert os.stat(out / name).st_mode & 0o077 == 0
    with rasterio.open(out / MOSAIC) as picture:
        assert picture.tags()["SECURITY_MARKING"] == "RESTRICTED"


@pytest.mark.parametrize("level", [0, 3])
@pytest.mark.parametrize("lie", ["marking", "place"])
def test_a_stored_record_is_checked_before_its_frame_is_drawn(library, monkeypatch, lie, level):
    def lying(payload):
        table = truthful(payload)
        if lie == "marking":
            plain = [each._replace(marking=short_marking("U")) for each in table.common]
            return replace(table, common=plain)
        rows = table.rows.copy()
        rows["y"] += 1536
        return replace(table, rows=rows)

    options = {"cache_dir": library.parent / "cache", "cache_marked": "all"}
    with rpffs.open(library, **options) as first:
        assert first.mosaics()[0].marking == "RESTRICTED"
    truthful = store.unpack
    monkeypatch.setattr(store, "unpack", lying)
    with rpffs.open(library, **options) as second, pytest.raises(rpffs.SourceError, match="cache"):
        second.mosaics()[0].read((0, 0, 64, 64), level=level)
