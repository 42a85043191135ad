"""`rpffs uninstall`."""

import contextlib
import os
from pathlib import Path

import click

from rpffs.cli.installation import place_options, planned_files
from rpffs.common.text import printable
from rpffs.errors import SetupError
from rpffs.runtime.problems import log


@click.command("uninstall", epilog="\b\nExample:\n  sudo rpffs uninstall")
@place_options
def command(user: bool, prefix: Path | None) -> None:
    """Remove what `rpffs install` wrote.

    Configurations, caches, the rpffs account and the Python package stay. Disable any services
    first.
    """
    files = [file for file in planned_files(user=user, prefix=prefix) if os.path.lexists(file.path)]
    if not files:
        click.echo("Nothing is installed there.")
    for file in files:
        if not file.is_ours():
            log.warning("%s: left in place, since rpffs did not write it", file.path)
            continue
        try:
            file.path.unlink()
        except PermissionError:
            raise SetupError("you may not remove this; use sudo", file=str(file.path)) from None
        click.echo(printable(f"removed {file.path}"))
        if file.path.parent.name == "rpffs":
            with contextlib.suppress(OSError):  # Not empty.
                file.path.parent.rmdir()
