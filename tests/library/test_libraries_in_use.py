"""Libraries that are backed up while they are read, or were made by two producers."""

import os
import subprocess
import time

import numpy as np
import pytest

import rpffs
from rpffs.errors import SourceChangedError
from rpffs.index import scanning
from rpffs.raster.base import Window
from rpffs.sample import Marking, iso_image, relocate, rpf_files
from rpffs.sample.volume import write_files
from tests.audit.running import findings
from tests.charts import CHART, frame, shown, stored, write
from tests.faults.injecting import assert_eio
from tests.mounting import mounted, run_rpffs
from tests.presented import presented

ROW = [frame(CHART.moved(columns=n), seed=n) for n in range(3)]
MOSAIC = "mosaics/CADRG_ON_1M_Z1.tif"
CHANGES = {"backup": ["cp", "-al", "maps", "backup"], "wider": ["chmod", "-R", "a+rX", "maps"]}


@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize("medium", ["folder", "disc", "with a colour table"])
@pytest.mark.parametrize("is_noticed", [False, True])
def test_open_files_go_on(tmp_path, medium, change, is_noticed):
    files = rpf_files(ROW)
    if medium == "with a colour table":
        files |= {"RPF/LOOKUP/C.LUT": b"which no frame names"}
    write_files(tmp_path / "maps", {"disc.iso": iso_image(files)} if medium == "disc" else files)
    subprocess.run(["chmod", "-R", "go-rwx", tmp_path / "maps"], check=True)
    paths = MOSAIC, f"{'disc/' * (medium == 'disc')}{shown(ROW[0])}"
    with presented(tmp_path / "maps") as tree:
        expected = [tree.read(path) for path in paths]
    with presented(tmp_path / "maps", options="cache_size=0") as tree:
        views = [tree.node(path).open() for path in paths]
        subprocess.run(CHANGES[change], cwd=tmp_path, check=True)
        if is_noticed:
            tree.library.index.snapshot(verified=True)
        for view, data in zip(views, expected, strict=True):
            for at in range(0, view.size, view.size // 7):
                assert view.read(at, 5000) == data[at : at + 5000]
        assert tree.problems() == []


@pytest.mark.parametrize("level", [None, 0, 3])
def test_a_marking_behind_the_pixels_is_part_of_the_header(tmp_path, level):
    source, data = write(tmp_path, *ROW), bytearray(ROW[0].data)
    with presented(source) as tree:
        node = tree.node(shown(ROW[0]) if level is None else MOSAIC)
        raster = node.raster()
        at = data.rindex(b"DE" + b"Registered Extensions") + 29
        assert data[at] == ord("U")
        data[at] = ord("S")
        rewritten(data)(source / stored(ROW[0]))
        with pytest.raises(SourceChangedError):
            raster.read(Window(0, 0, 8, 8), level or 0)


def test_a_damaged_copy_costs_a_frame_with_absent_subframes_nothing(tmp_path):
    edge = frame(CHART, absent=range(6, 36))
    write(tmp_path / "a", edge)
    (write(tmp_path / "b", edge) / stored(edge)).write_bytes(b"junk")
    with rpffs.open(tmp_path, strict=True) as library:
        assert library.mosaics()[0].read(level=3).pixels[:32, :, 3].all()


def test_a_backup_that_passes_during_a_look_leaves_no_stand_in(tmp_path, monkeypatch):
    source, read = write(tmp_path / "maps", *ROW), scanning.read_headers

    def after_a_backup(files, *rest):
        if not (tmp_path / "backup").exists():
            time.sleep(0.02)  # Change times are coarse.
            subprocess.run(CHANGES["backup"], cwd=tmp_path, check=True)
        return read(files, *rest)

    monkeypatch.setattr(scanning, "read_headers", after_a_backup)
    with presented(source) as tree:
        assert tree.node(MOSAIC).plan.marking.is_plain
        assert tree.read(MOSAIC)


def rewritten(data):
    def change(path):
        status = path.stat()
        path.write_bytes(data)
        os.utime(path, ns=(status.st_atime_ns, status.st_mtime_ns))

    return change


REFUSED = {
    "fewer readers": lambda path: path.chmod(0o600),
    "another time": lambda path: os.utime(path, (5, 5)),
    "another marking": rewritten(frame(CHART, seed=0, marking=Marking("S")).data),
    "another place": rewritten(relocate(ROW[0].data, CHART.moved(rows=1))),
}


@pytest.mark.parametrize("change", REFUSED)
def test_any_other_change_is_refused_and_named(public_path, change):
    source = write(public_path / "maps", *ROW)
    with mounted(source) as mount, open(mount.path / MOSAIC, "rb", buffering=0) as mosaic:
        REFUSED[change](source / stored(ROW[0]))
        assert_eio(os.pread, mosaic.fileno(), 4096, 1 << 20)
        (problem,) = mount.status()["problems"]
    assert problem["file"] == MOSAIC and ROW[0].name in problem["message"]


@pytest.mark.parametrize("level", [0, 2, 4])
def test_two_producers_fill_each_others_absent_subframes(tmp_path, level):
    north = frame(CHART, seed=1, absent=range(18, 36))
    south = frame(CHART, seed=2, absent=range(12), marking=Marking("R"))
    for name, each in ("a", north), ("b", south), ("c", north):
        write(tmp_path / name, each)

    def picture(source):
        with rpffs.open(source) as library:
            mosaic = library.mosaics()[0]
            pixels = mosaic.read(level=min(level, len(mosaic.levels) - 1)).pixels
            return pixels, mosaic.marking, [each.current for each in library.frames()]

    both, marking, current = picture(tmp_path)
    half = len(both) // 2
    assert np.array_equal(both[:half], picture(tmp_path / "a")[0][:half])
    assert np.array_equal(both[half:], picture(tmp_path / "b")[0][half:])
    assert both[..., 3].all() and (marking, current) == ("RESTRICTED", [True, True, False])
    completed = [each["file"] for each in findings(tmp_path) if each["code"] == "completed-by-copy"]
    assert completed == [f"{tmp_path}/{name}/{stored(north)}" for name in "ab"]


def test_a_deep_check_decodes_a_picture_that_has_no_place(tmp_path):
    (tmp_path / "chart.ovr").write_bytes(ROW[0].data)
    result = run_rpffs("check", "--deep", tmp_path)
    assert result.returncode == 0 and "Checked 1 frame" in result.stdout, result.stdout
