"""Damage lasts until its file changes or SIGHUP comes, and nothing else does."""

import os
import zipfile
from dataclasses import replace

import glymur
import numpy as np
import pytest

import rpffs
from rpffs.errors import FormatError, SourceError
from rpffs.formats.decoder import DecoderHungError
from rpffs.runtime.problems import Notice, Problems
from rpffs.sample import EcrgSpec, ecrg_frame, pattern
from tests.charts import CHART, SMALL_ECRG, frame, write
from tests.faults.injecting import assert_eio, codestream_name, faulty_mount, truth, uncached
from tests.mounting import run_rpffs


@pytest.mark.parametrize(
    ("kind", "tries"), [(FormatError, 1), (DecoderHungError, 1), (SourceError, 3)]
)
def test_what_is_tried_again(kind, tries):
    problems, tried = Problems(), []

    def work():
        with pytest.raises(rpffs.Error, match="frame: cause"), problems.attempt("work", "frame"):
            tried.append(True)
            raise kind("cause")

    for forget in problems.forget_failures, lambda: problems.forget("frame"):
        tried.clear()
        for _ in range(3):
            work()
        assert (len(tried), [problem.file for problem in problems.all()]) == (tries, ["frame"])
        forget()
        assert not problems.all()


def test_sighup_fills_a_hole_whose_damage_was_only_apparent(tmp_path):
    chart, mosaic = frame(replace(SMALL_ECRG, dpi=24)), "mosaics/ECRG_LF_500K_24DPI_Z2.tif"
    expected = truth(write(tmp_path, chart))[mosaic]
    with faulty_mount(tmp_path, options="workers=1") as (mount, faults):
        with faults.during("SIGSEGV", "decode", below=codestream_name(chart.codestream)):
            holed = (mount.path / mosaic).read_bytes()
        assert uncached(mount.path / mosaic) == holed != expected
        assert {each["code"] for each in mount.status()["problems"]} == {
            "unreadable",
            "mosaic-hole",
        }
        mount.reload()
        assert not mount.status()["problems"]
        assert (mount.path / mosaic).read_bytes().endswith(expected[-100_000:])


def test_an_unreadable_file_with_an_odd_name_may_be_a_frame(tmp_path):
    chart = frame(CHART)
    write(tmp_path, frame(CHART.moved(columns=1)))
    (tmp_path / "sheet.ntf").write_bytes(chart.data)
    expected = truth(tmp_path)
    with faulty_mount(tmp_path) as (mount, faults):
        with faults.during("eio", "read", below=tmp_path / "sheet.ntf"):
            assert "sheet.ntf" in os.listdir(mount.path)
            for name in "sheet.ntf", "SHEET_NTF.tif", "mosaics/CADRG_ON_1M.tif":
                assert_eio(uncached, mount.path / name)
            assert f"{tmp_path}/sheet.ntf" in {each["file"] for each in mount.status()["problems"]}
            result = run_rpffs("check", tmp_path, env=faults.environment)
            assert result.returncode == 1 and "io-error" in result.stdout
        for name in "SHEET_NTF.tif", "mosaics/CADRG_ON_1M.tif":
            assert uncached(mount.path / name) == expected[name]


def test_one_damaged_tile_gives_one_picture_in_any_order_of_reads(tmp_path):
    side = SMALL_ECRG.side
    glymur.Jp2k(tmp_path / "tiled.j2k", data=pattern(side), tilesize=(256, 256), eph=True)
    tiled = (tmp_path / "tiled.j2k").read_bytes()
    spoilt = tiled.replace(b"\xff\x92", b"\x01\x01", 1)  # The first tile's first packet header.
    write(tmp_path / "library", ecrg_frame(EcrgSpec(SMALL_ECRG), spoilt))
    windows, pictures = [(0, 0, 64, 64), (side - 64, side - 64, 64, 64), None], []
    for order in windows, windows[::-1], windows[1:]:
        with rpffs.open(tmp_path / "library") as library:
            mosaic = library.mosaics()[0]
            read = {window: mosaic.read(window).pixels for window in order}
        assert np.array_equal(read[windows[1]], read[None][-64:, -64:])
        pictures.append(read[None])
    is_hole = pictures[0][..., 3] == 0
    assert is_hole[:256, :256].all() and is_hole.sum() == 256 * 256
    assert all(np.array_equal(picture, pictures[0]) for picture in pictures)


def test_no_number_of_warnings_pushes_out_an_error(monkeypatch):
    monkeypatch.setattr("rpffs.runtime.problems._MOST_REMEMBERED", 3)
    problems = Problems()
    problems.error(FormatError("cut short"), "A.TOC")
    for number in range(9):
        problems.notice(f"link {number}", Notice("link-skipped", "it dangles", "warning"))
    assert len(problems.all()) == 3 and problems.all()[0].file == "A.TOC"


def test_a_member_that_cannot_be_unpacked_is_reported_whatever_its_name(tmp_path):
    path = tmp_path / "charts.zip"
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("sheet.ntf", frame(CHART).data)
    data = bytearray(path.read_bytes())
    data[39:55] = b"\xff" * 16
    path.write_bytes(data)
    result = run_rpffs("check", path)
    assert result.returncode == 1 and "sheet.ntf" in result.stdout
