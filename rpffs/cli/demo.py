"""`rpffs demo`."""

import shlex
from pathlib import Path

import click

from rpffs.cli.common import UntouchedPath
from rpffs.common.text import printable

_EXAMPLE = """\b
Example:
  rpffs demo discs
  mkdir maps && rpffs mount discs maps
"""


@click.command("demo", epilog=_EXAMPLE)
@click.argument("folder", metavar="DIR", type=UntouchedPath(path_type=Path))
def command(folder: Path) -> None:
    """Write small synthetic volumes to try rpffs on.

    DIR gets a CADRG, a CIB and an ECRG volume of invented islands, with charts at three scales,
    and the CADRG volume again as an ISO image. No file is ever overwritten.
    """
    from rpffs.sample.demo import write_demo

    written = write_demo(folder)
    click.echo("Wrote synthetic volumes (not for navigation):")
    for path in written:
        click.echo(f"  {printable(str(path))}")
    source = str(folder.absolute() if str(folder).startswith("-") else folder)
    click.echo("Mount them with:")
    click.echo(f"  mkdir -p maps && rpffs mount {printable(shlex.quote(source))} maps")
    click.echo("Then open maps/atlas/charts.tif in a GIS program.")
