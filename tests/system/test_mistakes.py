"""Slips that a new user makes at the command line."""

import os

import pytest

from rpffs.daemon.checks import check_paths
from rpffs.daemon.request import make_request
from tests import charts
from tests.mounting import force_unmount, is_mounted, mounted, run_rpffs


@pytest.fixture
def library(tmp_path):
    yield charts.write(tmp_path / "library", charts.frame(charts.CHART))
    force_unmount(tmp_path / "library")


def test_an_empty_folder_is_not_mounted_over_the_library(library, tmp_path):
    (tmp_path / "maps").mkdir()
    (tmp_path / "maps/.directory").touch()
    result = run_rpffs("mount", tmp_path / "maps", library)
    assert result.returncode == 1 and "swapped" in result.stderr
    assert not is_mounted(library)


def test_a_note_in_the_mount_point_does_not_stop_a_mount_of_an_empty_share(tmp_path):
    for name in ("share", "maps"):
        (tmp_path / name).mkdir()
    (tmp_path / "maps/README").write_text("The charts are mounted here.\n")
    check_paths(make_request([str(tmp_path / "share")], str(tmp_path / "maps"), {}))


def test_a_mount_is_not_mounted_over_its_source_and_names_who_holds_it(library):
    with mounted(library) as mount:
        result = run_rpffs("mount", mount.path, library)
        assert result.returncode == 1 and "swapped" in result.stderr
        assert f"name its source, {library}" in run_rpffs("warm", mount.path).stderr
        with open(mount.path / "RPF/toc.json"):
            assert f"(pid {os.getpid()})" in run_rpffs("unmount", mount.path).stderr


@pytest.mark.parametrize(("command", "missing"), [("export", "DIR"), ("preview", "OUT.png")])
def test_one_path_is_taken_for_the_source(command, missing):
    result = run_rpffs(command, "charts.iso")
    assert result.returncode == 2 and f"Missing {missing}" in result.stderr
