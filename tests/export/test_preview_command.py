"""`rpffs preview`."""

import os
import stat

import numpy as np
import pytest
from PIL import Image

from rpffs.errors import SourceError
from rpffs.export import preview
from rpffs.sample import Cell, FrameSpec, Marking, quantised, rpf_frame, write_rpf_volume
from tests import charts
from tests.export.failing import failing_reads
from tests.mounting import run_rpffs
from tests.presented import presented
from tests.readers import volumes

ORANGE, GREEN, SECRET_RED = (240, 140, 20), (20, 200, 60), (200, 16, 46)


def plain_frame(cell, color, **spec):
    return rpf_frame(FrameSpec(cell, **spec), quantised(np.full((1536, 1536, 3), color, np.uint8)))


def columns_of(picture, color):
    return np.nonzero((np.abs(np.asarray(picture, int) - color) < 6).all(axis=2))[1]


def draw(source):
    with presented(source) as tree:
        made = preview.Preview(tree.library.index.snapshot(), "title")
        return made, [made.draw_map(panel, tree.library.renderer) for panel in made.panels]


@pytest.fixture(scope="module")
def across_180(tmp_path_factory):
    west, east = (Cell.at("CADRG", "ON", 1_000_000, 20, longitude) for longitude in (178, -179))
    frames = [plain_frame(west, ORANGE), plain_frame(east, GREEN, marking=Marking("S"))]
    return write_rpf_volume(tmp_path_factory.mktemp("disc"), frames)


def test_frames_meet_across_180_under_the_highest_marking(across_180, tmp_path):
    result = run_rpffs("preview", across_180, tmp_path / "out.png")
    assert (result.returncode, result.stderr) == (0, "")
    with Image.open(tmp_path / "out.png") as picture:
        assert picture.getpixel((2, 2)) == picture.getpixel((2, picture.height - 2)) == SECRET_RED
        orange, green = columns_of(picture, ORANGE), columns_of(picture, GREEN)
    assert min(len(orange), len(green)) > 10_000 and orange.max() < green.min()


def test_coordinates_stand_where_they_belong(across_180):
    _, (drawn,) = draw(across_180)
    (meridian,) = (label for label in drawn.labels if label.text == "180°")
    assert columns_of(drawn.image, GREEN).min() == pytest.approx(meridian.x, abs=3)
    assert {"179°E", "179°W", "20°N"} <= {label.text for label in drawn.labels}


def test_each_series_and_pole_has_a_panel(tmp_path):
    made, maps = draw(volumes.write_library(tmp_path))
    assert [panel.title.split("  ·  ") for panel in made.panels] == [
        ["CADRG", "GN", "1:5,000,000", "north polar"],
        ["CADRG", "GN", "1:5,000,000", "south polar"],
        ["CADRG", "ON", "1:1,000,000"],
        ["CIB", "I1", "10 m"],
        ["ECRG", "TP", "1:500,000"],
    ]
    assert made.summary == "5 frames: 3 CADRG, 1 CIB, 1 ECRG"
    assert "80°S" in {label.text for label in maps[1].labels}


def test_too_many_frames_are_not_decoded(across_180, monkeypatch):
    monkeypatch.setattr(preview, "DECODING_BUDGET", 1)
    monkeypatch.setattr(preview.Renderer, "raster", None)
    made, (drawn,) = draw(across_180)
    assert made.panels[0].caption.endswith("coverage only")
    assert len(columns_of(drawn.image, (143, 180, 217))) > 20_000


def test_scattered_frames_are_dots_on_a_map_of_the_land(tmp_path):
    kansas, arabia, atlantic = (38, -98), (23, 45), (30, -40)
    cells = [Cell.at("CADRG", "TL", 50_000, *place) for place in (kansas, arabia, atlantic)]
    _, (drawn,) = draw(write_rpf_volume(tmp_path, [rpf_frame(FrameSpec(c)) for c in cells]))
    pixels = np.asarray(drawn.image, int)
    rows, columns = np.nonzero((np.abs(pixels - (200, 50, 30)) < 6).all(axis=2))
    dots = np.split(np.argsort(columns), np.flatnonzero(np.diff(np.sort(columns)) > 5) + 1)
    assert len(dots) == 3 and min(map(len, dots)) > 15
    beside = [pixels[int(rows[dot].mean()), int(columns[dot].mean()) + 8] for dot in dots]
    assert ["land" if red > blue else "sea" for red, _, blue in beside] == ["land", "sea", "land"]


def test_the_picture_is_as_private_as_its_frames(public_path, tmp_path):
    frame = public_path / volumes.frame("chart").spec.name
    frame.write_bytes(volumes.frame("chart").data)
    frame.chmod(0o640)
    assert run_rpffs("preview", frame, tmp_path / "out.png").returncode == 0
    assert stat.S_IMODE((tmp_path / "out.png").stat().st_mode) == 0o640


@pytest.mark.parametrize(
    "out, advice",
    [("disc.iso", ".png"), ("empty/out.png", "lies in a source"), ("out.png", "no frame")],
)
def test_refusals_write_nothing(tmp_path, out, advice):
    (tmp_path / "empty").mkdir()
    result = run_rpffs("preview", tmp_path / "empty", tmp_path / out)
    assert result.returncode == 2 and advice in result.stderr
    assert not os.path.exists(tmp_path / out)


def test_a_link_in_a_source_is_not_replaced_but_a_loose_frames_folder_serves(tmp_path):
    frame = charts.frame(charts.IMAGERY)
    disc = charts.write(tmp_path / "disc", frame)
    (disc / "out.png").symlink_to(tmp_path / "out.png")
    assert run_rpffs("preview", disc, disc / "out.png").returncode == 2
    assert (disc / "out.png").is_symlink()
    (tmp_path / frame.name).write_bytes(frame.data)
    assert run_rpffs("preview", tmp_path / frame.name, tmp_path / "out.png").returncode == 0


def test_a_damaged_frame_is_named_and_never_taken_for_an_empty_source(tmp_path):
    (tmp_path / "disc").mkdir()
    frame = charts.frame(charts.IMAGERY)
    (tmp_path / "disc/0000.ON1").write_bytes(frame.data[:300])
    (tmp_path / "disc/A.TOC").write_bytes(b"\0" * 30)
    (tmp_path / "disc" / frame.name).write_bytes(frame.data[:300])
    result = run_rpffs("preview", tmp_path / "disc", tmp_path / "out.png")
    assert result.returncode == 1 and f"{tmp_path}/disc/" in result.stderr.splitlines()[-1]


def test_an_unread_marking_is_not_left_out_of_the_banner(across_180, monkeypatch):
    monkeypatch.setattr(preview, "DECODING_BUDGET", 0)
    frame = min(across_180.rglob("*.ON1"))
    with failing_reads(frame), pytest.raises(SourceError, match=f"{frame.name}.*Input/output"):
        draw(across_180)
