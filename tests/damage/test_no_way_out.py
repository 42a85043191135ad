"""No path that a source holds leads out of it, or out of the folder of an export."""

import shutil

import pytest

from rpffs.errors import FormatError
from rpffs.sample import EcrgSpec, Toc, lut_file, toc_xml
from rpffs.sample.volume import write_files
from tests import needs
from tests.charts import CHART, SMALL_ECRG, frame
from tests.media.images import make_iso
from tests.media.reading import tarred, zipped
from tests.mounting import run_rpffs
from tests.presented import presented


@pytest.mark.parametrize(
    "path", ["{}/outside", "../outside", "..\\outside", "link", "..;1/outside"]
)
def test_a_toc_finds_no_frame_outside(path, tmp_path):
    path = path.format(tmp_path)
    chart, spec = frame(CHART, absent=range(36)), EcrgSpec(SMALL_ECRG)
    toc = Toc.of([chart.spec])
    files = {
        "source/A.TOC": Toc(toc.rectangles, [toc.records[0]._replace(path=path)]).to_bytes(),
        "source/TOC.xml": toc_xml([spec]).replace(b"LF\\2", path.encode()),
        f"outside/{chart.name}": chart.data,
        f"outside/{spec.name}": frame(SMALL_ECRG).data,
    }
    write_files(tmp_path, files)
    (tmp_path / "source/link").symlink_to("../outside")
    with presented(tmp_path / "source") as tree:
        assert [tree.json(name)["frames"][0]["path"] for name in tree.paths()] == [None, None]


@pytest.mark.parametrize("name", ["../T.LUT", "LINK.LUT"])
def test_a_frame_finds_no_colour_table_outside(name, tmp_path):
    chart = frame(CHART, absent=range(36), external_lut=name)
    write_files(tmp_path, {"source/a.ntf": chart.data, "T.LUT": lut_file(chart)})
    (tmp_path / "source/LINK.LUT").symlink_to("../T.LUT")
    with presented(tmp_path / "source") as tree, pytest.raises(FormatError, match="is missing"):
        tree.read("A_NTF.tif")


def test_a_spill_file_is_not_reached_through_a_link(tmp_path):
    shutil.copy(needs.sample("erdas/spill.img"), tmp_path)
    (tmp_path / "spill.ige").symlink_to(needs.sample("erdas/spill.ige"))
    with presented(tmp_path, options="follow_symlinks") as tree:
        assert tree.read("spill_img.tif")
    for source in (tmp_path, tmp_path / "spill.img"):
        with presented(source) as tree, pytest.raises(FormatError, match="missing"):
            tree.node("spill_img.tif").open()


def test_an_export_stays_in_its_folder(tmp_path):
    """Some names become `..` only when a suffix or an extension is dropped."""
    climbs = ["..", "../..", "..\\..", "..;1", "...;1", "...", ".. ", f"{tmp_path}/out"]
    members = [(f"{climb}/mark{n}", b"1") for n, climb in enumerate(climbs)]
    inner = zipped([("mark", b"1")])
    members += [(name, inner) for name in ("...zip", "....zip", "..;1.zip", "...zip;1", "..zip")]
    write_files(tmp_path / "tree", {"qq/mark": b"1", "qqqqq/mark": b"1"})
    image = make_iso(tmp_path / "tree", tmp_path / "tree/a.iso", "rock-ridge").read_bytes()
    shutil.rmtree(tmp_path / "tree")
    image = image.replace(b"\1\0qqqqq", b"\1\0../..").replace(b"\1\0qq", b"\1\0..")
    files = {"a.zip": zipped(members), "b.tar": tarred(members), "c.iso": image}
    write_files(tmp_path / "source", files)
    out = tmp_path / "out/side/in"
    out.mkdir(parents=True)
    before = set(tmp_path.rglob("*"))
    result = run_rpffs("export", tmp_path / "source", out)
    assert result.returncode == 0, result.stderr
    written = set(tmp_path.rglob("*")) - before
    assert {path.relative_to(out).parts[0] for path in written} <= {*"abc", "catalog", "mosaics"}
    for name, count in (("a", len(members)), ("b", len(members)), ("c", 2)):
        assert sum(path.is_file() for path in (out / name).rglob("*")) == count
