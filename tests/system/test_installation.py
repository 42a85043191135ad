"""`rpffs install`, `rpffs uninstall`, and what a wheel holds."""

import re
import shutil
import subprocess
import sys
import zipfile

import pytest

from rpffs.cli.main import COMMANDS
from rpffs.cli.manual import man_pages
from rpffs.options import OPTION_TABLE
from tests import needs
from tests.mounting import TIMEOUT, run_rpffs


def files_in(folder):
    return {str(path.relative_to(folder)) for path in folder.rglob("*") if path.is_file()}


def test_uninstall_removes_just_what_was_installed(tmp_path):
    others = {"sbin/mount.other", "share/man/man1/rpffs-notes.1", "share/doc/rpffs/mine.toml"}
    for name in others:
        (tmp_path / name).parent.mkdir(parents=True)
        (tmp_path / name).write_text("mine")
    for _ in range(2):
        installed = run_rpffs("install", "--prefix", tmp_path)
        assert (installed.returncode, "only in /sbin" in installed.stdout) == (0, True)
    assert files_in(tmp_path) >= {
        "sbin/mount.rpffs",
        "sbin/mount.fuse.rpffs",
        "lib/systemd/system/rpffs@.service",
        "lib/systemd/user/rpffs@.service",
        "share/man/man8/mount.rpffs.8",
        "share/bash-completion/completions/rpffs",
    }
    (tmp_path / "sbin/mount.rpffs").write_text("replaced")
    refused = run_rpffs("install", "--prefix", tmp_path)
    assert refused.returncode == 2
    assert "mount.rpffs: rpffs did not write this file" in refused.stderr
    assert "mount.rpffs: left in place" in run_rpffs("uninstall", "--prefix", tmp_path).stderr
    assert files_in(tmp_path) == others | {"sbin/mount.rpffs"}


def test_a_user_install_keeps_the_configuration(tmp_path):
    config = tmp_path / ".config/rpffs/example.toml"
    config.parent.mkdir(parents=True)
    config.write_text("mine")
    home = {"HOME": tmp_path, "XDG_DATA_HOME": "", "XDG_CONFIG_HOME": ""}
    installed = run_rpffs("install", "--user", env=home)
    assert (installed.returncode, "rpffs setup --user" in installed.stdout) == (0, True)
    unit = (tmp_path / ".local/share/systemd/user/rpffs@.service").read_text()
    assert f'ExecStart="{sys.executable}" -P -m rpffs mount' in unit
    assert run_rpffs("uninstall", "--user", env=home).returncode == 0
    assert files_in(tmp_path) == {".config/rpffs/example.toml"}
    assert config.read_text() == "mine"


def test_man_pages_render_without_warnings():
    needs.tool("man")
    shown = {}
    for name, page in man_pages().items():
        result = subprocess.run(
            ["groff", "-man", "-ww", "-Tutf8", "-P-cbou", "-rLL=200n"],
            input=page,
            capture_output=True,
            text=True,
            timeout=TIMEOUT,
        )
        assert (name, result.stderr) == (name, "")
        shown[name] = result.stdout
    assert [name for name in COMMANDS if f"rpffs-{name}(1)" not in shown["rpffs.1"]] == []
    for page in ("rpffs-mount.1", "mount.rpffs.8"):
        assert [name for name in OPTION_TABLE if name not in shown[page]] == []


def test_bash_completes_a_flag(machine):
    script = """
        source /usr/local/share/bash-completion/completions/rpffs
        COMP_WORDS=(rpffs mount --fore) COMP_CWORD=2
        _rpffs_completion rpffs
        echo "${COMPREPLY[@]}"
    """
    assert machine.run("bash", "-c", script).stdout == "--foreground\n"


@pytest.mark.parametrize(
    ("chosen", "has_python3", "packages"),
    [
        ("/usr/bin/python3.11", True, "python3.11 python3.11-venv python3.11-dev"),
        ("/usr/bin/python3.13", True, "python3.13 python3.13-venv python3.13-dev"),
        ("/opt/python/bin/python3.12", True, ""),
        (None, True, "python3.11 python3.11-venv python3.11-dev"),
        (None, False, "python3 python3-venv python3-dev"),
    ],
)
def test_make_installs_the_headers_of_the_python_that_it_uses(
    tmp_path, chosen, has_python3, packages
):
    python = tmp_path / "python"
    python.write_text(f"#!/bin/sh\necho {chosen}")
    python.chmod(0o755)
    named = subprocess.check_output(
        ["/bin/sh", needs.PROJECT / "scripts/python-packages", *([python] if chosen else [])],
        env={"SYSTEM_PYTHON": python if has_python3 else tmp_path / "absent"},
        text=True,
    )
    assert named.strip() == packages


@pytest.mark.parametrize("target", ["demo", "test", "lint", "install", "bench", "fuzz", "soak"])
def test_make_knows_how(target):
    plan = subprocess.check_output(
        [needs.tool("make"), "--dry-run", "--always-make", target], cwd=needs.PROJECT, text=True
    )
    assert plan.index("install-packages fuse3") < plan.index("pip install")


def test_a_wheel_holds_every_file_of_the_package(tmp_path):
    skipped = shutil.ignore_patterns("__pycache__", "*.so")
    for folder in ("rpffs", "systemd"):
        shutil.copytree(needs.PROJECT / folder, tmp_path / folder, symlinks=True, ignore=skipped)
    for file in ("pyproject.toml", "README.md"):
        shutil.copy(needs.PROJECT / file, tmp_path)
    built = (re.sub(r"\.c$", ".abi3.so", name) for name in files_in(tmp_path / "rpffs"))
    expected = {f"rpffs/{name}" for name in built}
    expected |= {f"rpffs/systemd/{name}" for name in files_in(tmp_path / "systemd")}
    build = "from setuptools import build_meta; build_meta.build_wheel('dist')"
    subprocess.run([sys.executable, "-c", build], cwd=tmp_path, check=True, timeout=TIMEOUT)
    with zipfile.ZipFile(next(tmp_path.glob("dist/*.whl"))) as wheel:
        assert {name for name in wheel.namelist() if ".dist-info/" not in name} == expected
