"""`rpffs install`."""

import os
import stat
import sys
import tempfile
from pathlib import Path

import click

from rpffs.cli.installation import (
    File,
    check_interpreter,
    place_options,
    planned_files,
)
from rpffs.common.text import printable
from rpffs.errors import SetupError, UsageError
from rpffs.runtime.problems import log

_NEXT_FOR_USER = """
To mount at login, run:  rpffs setup --user NAME SOURCE... MOUNTPOINT"""
_NEXT_FOR_SYSTEM = """
To mount at boot, add a line of type rpffs to /etc/fstab, or set up the service:
  sudo systemd-sysusers rpffs.conf    # creates the account rpffs, unless it exists
  sudo rpffs setup NAME SOURCE... MOUNTPOINT"""
_NOTE_FOR_PREFIX = """
mount(8) looks for helpers only in /sbin, and systemd for units only in its own folders, such as
those under /usr/local. Link these files there if {prefix} is not searched."""


@click.command("install", epilog="\b\nExamples:\n  sudo rpffs install\n  rpffs install --user")
@place_options
def command(user: bool, prefix: Path | None) -> None:
    """Install the mount helper, units, man pages and completion.

    They run this very copy of rpffs, so install again after moving it. No service is started, and
    no configuration is touched. --user leaves out the mount helper and the system unit.
    """
    check_interpreter()
    files = planned_files(user=user, prefix=prefix)
    for file in files:
        _check_target(file)
    if not user:
        os.umask(0o022)
    for file in files:
        _write(file)
        click.echo(printable(f"installed {file.path}"))
    if not user and (closed := _closed_folder()):
        log.warning(
            "only root can use this copy of rpffs, since %s is closed to others; the service "
            "needs one that all can read, such as `make install` makes",
            closed,
        )
    if prefix is not None:
        click.echo(_NOTE_FOR_PREFIX.format(prefix=printable(str(prefix.absolute()))))
    click.echo(_NEXT_FOR_USER if user else _NEXT_FOR_SYSTEM)


def _check_target(file: File) -> None:
    if os.path.lexists(file.path) and not file.is_ours():
        raise UsageError("rpffs did not write this file; move it away first", file=str(file.path))
    folder = next(parent for parent in file.path.parents if os.path.exists(parent))
    if not folder.is_dir():
        raise UsageError("this is not a folder; move it away, or use --prefix", file=str(folder))
    if not os.access(folder, os.W_OK):
        raise SetupError("you may not write here; use sudo, --user or --prefix", file=str(folder))


def _write(file: File) -> None:
    """Whole or not at all: a boot must never meet half a mount helper."""
    file.path.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=file.path.parent) as scratch:
        draft = Path(scratch, file.path.name)
        draft.write_text(file.text, "utf-8")
        draft.chmod(file.mode)
        draft.replace(file.path)


def _closed_folder() -> Path | None:
    needed = (Path(sys.executable), Path(sys.executable).resolve(), Path(__file__).resolve())
    folders = (folder for path in needed for folder in path.parents)
    return next((folder for folder in folders if not folder.stat().st_mode & stat.S_IXOTH), None)
