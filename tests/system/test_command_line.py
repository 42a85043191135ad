"""What every command has in common: help, versions, and failures in one line."""

import os
import re
import subprocess
import sys

import click
import pytest
from click.shell_completion import BashComplete

from rpffs.cli.common import options_argument
from rpffs.cli.main import COMMANDS, group, load_command, run
from rpffs.errors import FormatError, SetupError, UsageError
from rpffs.options import OPTION_TABLE
from rpffs.runtime.problems import log
from tests import needs
from tests.media.reading import zipped
from tests.mounting import RPFFS, TIMEOUT, environment, run_rpffs


@pytest.fixture
def invoke(capsys, monkeypatch):
    """Run a command in this process, giving its exit status, stdout and stderr."""
    monkeypatch.setattr(log, "handlers", log.handlers)
    monkeypatch.setattr(log, "propagate", log.propagate)
    monkeypatch.setenv("OPENBLAS_NUM_THREADS", "8")

    def invoke(command, *arguments, mounting=False):
        with pytest.raises(SystemExit) as stop:
            run(command, arguments, mounting=mounting)
        return stop.value.code, *capsys.readouterr()

    return invoke


@pytest.mark.parametrize("name", COMMANDS)
def test_help_has_an_example(invoke, name):
    status, out, _ = invoke(group, name, "--help")
    assert status == 0
    assert f"rpffs {name}" in out.partition("Example")[2]


def test_help_lists_every_option(invoke):
    _, out, _ = invoke(group, "mount", "--help")
    assert [name for name in OPTION_TABLE if not re.search(rf"^ +{name}\b", out, re.M)] == []


def test_o_reaches_a_command_as_options(invoke):
    @click.command()
    @options_argument
    def command(options):
        print(options.color, options.worldfiles, os.environ["OPENBLAS_NUM_THREADS"])

    assert invoke(command, "-o", "color=rgb", "-oworldfiles") == (0, "rgb True 1\n", "")


@pytest.mark.parametrize(
    ("error", "line", "status", "status_for_mount"),
    [
        (UsageError("wrong", file="a\nb"), "a\\x0ab: wrong", 2, 1),
        (SetupError("no FUSE"), "no FUSE", 1, 2),
        (FormatError("damaged", file="x"), "x: damaged", 1, 32),
        (OSError(28, "No space left on device", "out"), "out: No space left on device", 1, 32),
        (KeyboardInterrupt(), "interrupted", 130, 130),
    ],
)
def test_a_failure_is_one_line(invoke, error, line, status, status_for_mount):
    @click.command()
    def command():
        raise error

    assert invoke(command) == (status, "", f"rpffs: {line}\n")
    assert invoke(command, mounting=True) == (status_for_mount, "", f"rpffs: {line}\n")


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["moutn", "a", "b"], "unknown command 'moutn'; did you mean 'mount'?"),
        (["mount", "--forground"], "--foreground"),
        (["mount", "only-one"], "Give a SOURCE and a MOUNTPOINT"),
        (["mount", "", "b"], "empty path"),
        *(([name, ""], "empty path") for name in ("unmount", "status", "info", "check", "warm")),
        (["export", "", "b"], "empty path"),
        (["export", "a", ""], "empty path"),
        (["preview", "", "b.png"], "empty path"),
        (["demo", ""], "empty path"),
        (["install", "--prefix", ""], "empty path"),
        (["install", "--prefix", "/dev/null/usr"], "/dev/null: this is not a folder"),
        (["mount", "a", "b", "-o", "cachesize=1G"], "did you mean 'cache_size'?"),
        (["mount", "a", "b", "-o", "nofial"], "did you mean 'nofail'?"),
        (["mount", "a", "b", "-o", "remount"], "unmount and mount again"),
        (["unmount"], "Give either a MOUNTPOINT or --config"),
        (["unmount", "/proc"], "/proc: not an rpffs mount point"),
        (["status", "/proc"], "/proc: not an rpffs mount point"),
    ],
)
def test_misuse_is_named(invoke, tmp_path, monkeypatch, arguments, words):
    monkeypatch.chdir(tmp_path)
    status, out, err = invoke(group, *arguments)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert words in err


@pytest.mark.parametrize(
    ("source", "mountpoint", "words"),
    [
        ("absent", "mnt", "absent: cannot open this source: No such file"),
        ("maps", "absent", "absent: no such mount point"),
        ("maps", "file", "file: the mount point must be a folder"),
        ("maps", "maps", "inside the source"),
        ("maps", "maps/inner", "inside the source"),
        ("link", "maps/inner", "inside the source"),
        ("maps/inner", "maps", "would hide the source"),
        ("link/inner", "maps", "would hide the source"),
    ],
)
def test_wrong_paths_are_named(invoke, tmp_path, monkeypatch, source, mountpoint, words):
    monkeypatch.chdir(tmp_path)
    os.makedirs("maps/inner")
    os.mkdir("mnt")
    os.symlink("maps", "link")
    (tmp_path / "file").touch()
    status, _, err = invoke(load_command("helper"), source, mountpoint, "-f", mounting=True)
    assert (status, err.count("\n")) == (1, 1)
    assert words in err


@pytest.mark.parametrize("key", ["sources", "mountpoint"])
def test_a_wrong_path_in_a_configuration_names_its_key(invoke, tmp_path, volume, key):
    needs.fuse()
    paths = {"sources": volume, "mountpoint": tmp_path, key: tmp_path / "absent"}
    config = tmp_path / "maps.toml"
    config.write_text('sources = ["{sources}"]\nmountpoint = "{mountpoint}"'.format(**paths))
    _, _, err = invoke(group, "mount", "--config", str(config))
    assert err.startswith(f"rpffs: {config}: key '{key}': {tmp_path}/absent: ")


def test_version_names_the_libraries():
    pattern = r"rpffs [\d.]+\nlibfuse 3\.\S+\nOpenJPEG 2\.\S+\n"
    assert re.fullmatch(pattern, run_rpffs("--version").stdout)


def in_shell(script, *arguments):
    """Run `script`, in which "$@" is `rpffs ARGUMENTS`."""
    command = ["sh", "-c", script, "sh", *RPFFS, *arguments]
    return subprocess.run(command, env=environment(), capture_output=True, timeout=TIMEOUT)


def test_closed_streams_change_no_result(volume, point):
    assert in_shell('"$@" <&- >&- 2>&-', "check", "--deep", volume).returncode == 0
    needs.fuse()
    assert in_shell('"$@" <&- >&- 2>&-', "mount", volume, point).returncode == 0
    assert (point / "RPF/toc.json").exists()


def test_a_removed_current_folder_is_named(invoke, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    tmp_path.rmdir()
    assert "the current folder was removed" in invoke(group, "mount", "a", "b")[2]
    assert invoke(group, "--version")[0] == 0


def test_names_beyond_the_locale_are_kept_in_files_and_escaped_in_text(tmp_path):
    (tmp_path / "a.zip").write_bytes(zipped([("地/図.txt", b"1")]))
    no_utf8 = 'LC_ALL=C PYTHONUTF8=0 PYTHONCOERCECLOCALE=0 "$@"'
    assert in_shell(no_utf8, "export", tmp_path / "a.zip", tmp_path / "out").returncode == 0
    assert (tmp_path / "out/地/図.txt").read_bytes() == b"1"
    shown = in_shell('PYTHONIOENCODING=latin-1 "$@"', "check", tmp_path / "out/地")
    assert (b"out/\\u5730: " in shown.stdout, shown.stderr) == (True, b"")


@pytest.mark.parametrize("name", sorted({*COMMANDS} - {"cache", "doctor", "install", "uninstall"}))
def test_the_shell_completes_paths(name):
    offers = BashComplete(group, {}, "rpffs", "_RPFFS_COMPLETE").get_completions([name], "ma")
    assert [offer.type for offer in offers] == ["file"]


def test_a_closed_pipe_is_one_line():
    reader, writer = os.pipe()
    os.close(reader)
    with open(writer, "wb") as pipe:
        result = subprocess.run(
            [*RPFFS, "mount", "--help"],
            env=environment(),
            stdout=pipe,
            stderr=subprocess.PIPE,
            timeout=TIMEOUT,
        )
    assert (result.returncode, result.stderr) == (141, b"rpffs: the output was closed early\n")


@pytest.mark.parametrize(
    ("modules", "unwanted"),
    [
        (["main", "mount", "helper", "unmount", "status"], {"pyfuse3", "trio", "numpy", "rich"}),
        (["main", *COMMANDS], {"pyfuse3", "trio"}),
    ],
)
def test_heavy_imports_wait(modules, unwanted):
    script = f"import sys, {', '.join(f'rpffs.cli.{m}' for m in modules)}; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", script], text=True, timeout=TIMEOUT)
    assert unwanted & set(loaded.split()) == set()
