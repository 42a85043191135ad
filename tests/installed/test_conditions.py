"""The conditions that run.py promises hold in the tests, in daemons and in workers alike."""

import json
import shutil
import sysconfig

import pytest

import rpffs
from tests import needs
from tests.installed import witness
from tests.mounting import mounted

ET_DYN = 3  # The ELF type of a position-independent program.


@pytest.fixture(scope="module")
def processes(tmp_path_factory):
    folder = tmp_path_factory.mktemp("witness")
    shutil.copy(witness.__file__, folder)
    (folder / "sitecustomize.py").write_text(f"import witness; witness.report_to({str(folder)!r})")
    env = {"PYTHONPATH": folder}
    with mounted(needs.sample("ecrg"), options="disk_cache_size=0", env=env) as mount:
        min(mount.path.glob("*.tif")).read_bytes()
    reports = {int(path.stem): json.loads(path.read_text()) for path in folder.glob("*.json")}
    return {
        "test": witness.conditions(rpffs.__file__),
        "daemon": reports[mount.pid],
        "worker": next(each for each in reports.values() if "rpffs.workers" in each["command"]),
    }


@pytest.fixture(params=["test", "daemon", "worker"])
def process(request, processes):
    return processes[request.param]


def test_the_interpreter_is_position_independent(process):
    assert process["elf_type"] == ET_DYN
    assert process["heap"] >= 1 << 32


def test_rpffs_comes_from_the_installed_wheel(process):
    assert process["package_file"] == f"{sysconfig.get_path('platlib')}/rpffs/__init__.py"


def test_the_user_is_ordinary_and_keeps_files_private(process):
    assert process["uid"] != 0
    assert process["umask"] == 0o077


def test_sockets_get_no_more_than_the_usual_buffers(process):
    assert max(process["buffers"]) <= 212_992
