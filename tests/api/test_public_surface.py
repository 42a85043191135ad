"""Everything here is promised: a later release may add to it, and never change it."""

import dataclasses
import inspect
import re
import subprocess
import sys

import click
import pytest

import rpffs
from rpffs.cli.main import COMMANDS, group, load_command
from rpffs.options import OPTION_TABLE

LISTED = "path name product series scale zone marking bounds width height"
FLAGS = {
    "mount": "-o --foreground --config",
    "unmount": "--lazy --dead --config",
    "status": "--json",
    "info": "--json",
    "check": "--deep --json",
    "export": "-o --mosaics --atlas --sheets --tiles --mbtiles --max-zoom --only "
    "--compress --force",
    "preview": "-o",
    "warm": "-o --into",
    "cache": "--clear -o --json",
    "demo": "",
    "doctor": "-o --json",
    "setup": "-o --user",
    "install": "--user --prefix",
    "uninstall": "--user --prefix",
}


def parameters(function):
    found = inspect.signature(function)
    bare = [each.replace(annotation=each.empty) for each in found.parameters.values()]
    return str(inspect.Signature(bare))


def members(kind):
    """Its public fields, and its public methods with their parameters."""
    fields = dataclasses.fields(kind) if dataclasses.is_dataclass(kind) else ()
    methods = [name + parameters(getattr(kind, name)) for name in dir(kind) if name[0] != "_"]
    return " ".join(field.name for field in fields if field.name[0] != "_"), methods


def test_names_and_signatures():
    errors = ["FormatError", "SetupError", "SourceError", "UsageError"]
    others = ["Error", "Frame", "Library", "Mosaic", "Picture", "mount", "open"]
    assert sorted(rpffs.__all__) == sorted(errors + others)
    assert [name for name in dir(rpffs) if name[0] != "_"] == sorted(rpffs.__all__)
    assert all(issubclass(getattr(rpffs, name), rpffs.Error) for name in errors)
    assert parameters(rpffs.open) == "(*sources, **options)"
    assert parameters(rpffs.mount) == "(*sources, mountpoint=None, **options)"
    assert members(rpffs.Library)[1] == [
        "atlases(self)",
        "close(self)",
        "files(self)",
        "frames(self, *, product=None, series=None, bbox=None, current=None)",
        "mosaics(self)",
        "open(self, path)",
    ]
    assert members(rpffs.Frame) == (
        f"{LISTED} edition current",
        ["metadata(self)", "read(self, window=None)"],
    )
    assert members(rpffs.Mosaic) == (
        f"{LISTED} levels",
        ["metadata(self)", "read(self, window=None, *, level=0)"],
    )
    assert members(rpffs.Picture) == ("pixels palette nodata crs transform", [])


def test_flags_and_options():
    def flags(command):
        options = (each for each in command.params if isinstance(each, click.Option))
        return {flag for option in options for flag in option.opts}

    assert flags(group) == {"--version"}
    assert {name: flags(load_command(name)) for name in COMMANDS} == {
        name: set(text.split()) for name, text in FLAGS.items()
    }
    assert set(OPTION_TABLE) == {
        "cache_size", "cache_dir", "disk_cache_size", "workers", "case", "format", "layout",
        "color", "worldfiles", "metadata", "originals", "bbox", "series", "strict",
        "follow_symlinks", "allow_other", "uid", "gid", "umask", "wait_for_sources", "cache_marked",
        "shared_cache", "warm", "mosaics", "sheets", "legacy", "tiles",
    }  # fmt: skip


@pytest.mark.parametrize("name", ["", *COMMANDS])
def test_help_has_an_example(name):
    command = load_command(name) if name else group
    text = command.get_help(click.Context(command))
    assert re.search(rf"Examples?:\n.*rpffs {name}", text)


def test_importing_loads_nothing_heavy_and_keeps_mount_a_function():
    code = """
import sys, rpffs
assert not {"numpy", "click", "rpffs.api"} & set(sys.modules)
from rpffs.daemon import table
assert callable(rpffs.mount) and callable(rpffs.open)
assert not {"pyfuse3", "trio"} & set(sys.modules)
"""
    subprocess.run([sys.executable, "-c", code], check=True, timeout=60)


def test_version_names_the_libraries():
    shown = subprocess.check_output([sys.executable, "-m", "rpffs", "--version"], text=True)
    assert re.search(r"libfuse \d", shown) and re.search(r"OpenJPEG \d", shown)
