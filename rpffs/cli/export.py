"""`rpffs export`."""

import signal
from contextlib import closing

import click

from rpffs.cli.common import UntouchedPath, options_argument, sources_before
from rpffs.cli.progress import progress_bar
from rpffs.common.text import printable
from rpffs.errors import UsageError
from rpffs.options import Options
from rpffs.runtime.problems import log

_EXAMPLE = """\b
Examples:
  rpffs export /media/cdrom ~/maps
  rpffs export charts.iso ~/maps --mosaics --compress -o series=ON
  rpffs export /srv/maps ~/trip --atlas --compress -o bbox=-86:32:-85:33
"""


@click.command("export", epilog=_EXAMPLE)
@sources_before("DIR")
@click.argument("folder", metavar="DIR", type=UntouchedPath())
@options_argument
@click.option("--mosaics", is_flag=True, help="Write mosaics/ too.")
@click.option("--atlas", is_flag=True, help="Write atlas/ too; its layer files need --mosaics.")
@click.option("--compress", is_flag=True, help="Compress the GeoTIFFs, without loss.")
@click.option("--force", is_flag=True, help="Compare every file, and replace those that differ.")
def command(
    sources: tuple[str, ...],
    folder: str,
    options: Options,
    mosaics: bool,
    atlas: bool,
    compress: bool,
    force: bool,
) -> None:
    """Write the files that a mount would show to a folder, without FUSE.

    Each file appears whole or not at all, and the same command resumes after an interruption.
    Exit status 1 means that some files, listed at the end, were not read or not written.
    """
    from rpffs.export.run import Choices, Export
    from rpffs.runtime.allocator import keep_freed_memory
    from rpffs.tree.library import Library

    if compress and options.format != "tif":
        raise UsageError("--compress writes GeoTIFF only; use it without format=img")
    if (mosaics or atlas) and options.mosaics == "none":
        raise UsageError("mosaics=none leaves nothing for --mosaics or --atlas; drop one of them")
    if options.allow_other or options.uid is not None or options.gid is not None:
        log.warning("allow_other, uid and gid concern mounts only, and are ignored")
    keep_freed_memory()
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # So that no partial file stays.
    with (
        closing(Library(sources, options)) as library,
        closing(Export(library, folder, Choices(mosaics, compress, force, atlas))) as export,
        progress_bar("Exporting", export.size) as advance,
    ):
        export.run(advance)
    kept = f"; {export.kept:,} were there already" if export.kept else ""
    click.echo(f"Wrote {export.written:,} files to {printable(folder)}{kept}.")
    failures = export.failures
    if not (export.has_rasters or failures) and (options.series or options.bbox):
        log.warning("no frame passes series= and bbox=; `rpffs info` lists what the sources hold")
    if lines := sorted(set(map(str, failures))):
        click.echo(f"Failures: {len(lines):,}", err=True)
        for line in lines:
            click.echo(f"  {line}", err=True)
        raise click.exceptions.Exit(1)
