"""Slips that a new user makes at the command line."""

import os
import re

import pytest

from rpffs.daemon.checks import check_paths
from rpffs.daemon.request import make_request
from tests import charts
from tests.faults.injecting import eventually
from tests.mounting import force_unmount, is_mounted, mounted, run_rpffs


@pytest.fixture
def library(tmp_path):
    yield charts.write(tmp_path / "library", charts.frame(charts.CHART))
    force_unmount(tmp_path / "library")


def test_an_empty_folder_is_mounted_over_the_library_with_a_warning(library, tmp_path):
    (tmp_path / "maps").mkdir()
    (tmp_path / "maps/.directory").touch()
    result = run_rpffs("mount", tmp_path / "maps", library)
    assert result.returncode == 0 and is_mounted(library)
    assert "swapped" in result.stderr and "holds no frame" in result.stderr


def test_a_mount_that_shows_nothing_says_so_until_charts_come(tmp_path):
    (tmp_path / "photos").mkdir()
    (tmp_path / "photos/readme.txt").write_text("No charts here.")
    with mounted(tmp_path) as mount:
        assert "holds no frame" in mount.log()
        assert [problem["code"] for problem in mount.status()["problems"]] == ["nothing-found"]
        charts.write(tmp_path / "disc", charts.frame(charts.CHART))
        mount.reload()
        eventually(lambda: not mount.status()["problems"])


@pytest.mark.parametrize(
    ("options", "is_empty"),
    [
        ("series=ZZ", True),
        ("series=ZZ:ON", False),
        ("bbox=0:0:1:1", True),
        ("bbox=-180:-90:180:90", False),
    ],
)
def test_a_filter_that_admits_nothing_is_told_at_once(library, options, is_empty):
    with mounted(library, options=options) as mount:
        assert ("no frame passes" in mount.log()) == bool(mount.status()["problems"]) == is_empty


def test_an_empty_folder_is_not_exported(tmp_path):
    (tmp_path / "empty").mkdir()
    result = run_rpffs("export", tmp_path / "empty", tmp_path / "out")
    assert result.returncode == 2 and "holds no frame" in result.stderr
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize("command", ["mount", "export"])
@pytest.mark.parametrize("option", ["bbox=-41,26,-40,27", "series=ON,TP"])
def test_commas_in_a_value_are_explained(library, tmp_path, command, option):
    result = run_rpffs(command, library, tmp_path / "out", "-o", option)
    assert result.returncode and "with colons" in result.stderr


def test_help_cuts_nothing_short_and_sets_a_mounts_own_options_apart():
    assert not re.search(r"\w\.\.\.$", run_rpffs("--help").stdout, re.MULTILINE)
    before, after = run_rpffs("export", "--help").stdout.split("only a mount heeds")
    assert "allow_other" in after and "allow_other" not in before and "bbox=W:S:E:N" in before
    assert max(map(len, (before + after).splitlines())) <= 80


def test_a_note_in_the_mount_point_brings_no_warning_for_an_empty_share(tmp_path, caplog):
    for name in ("share", "maps"):
        (tmp_path / name).mkdir()
    (tmp_path / "maps/README").write_text("The charts are mounted here.\n")
    check_paths(make_request([str(tmp_path / "share")], str(tmp_path / "maps"), {}))
    assert "swapped" not in caplog.text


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
