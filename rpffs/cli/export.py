"""`rpffs export`."""

import os
import signal
from contextlib import closing
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import click

from rpffs.cli.common import ListingCommand, UntouchedPath, options_argument
from rpffs.cli.progress import progress_bar
from rpffs.common.text import counted, printable, size_text
from rpffs.errors import Error, UsageError
from rpffs.limits import LAST_ZOOM
from rpffs.options import Options
from rpffs.runtime.problems import log

if TYPE_CHECKING:
    from rpffs.export.mbtiles import MbtilesExport
    from rpffs.export.run import Export

_EXAMPLE = """\b
Examples:
  rpffs export /media/cdrom ~/out
  rpffs export charts.iso ~/out --mosaics --compress -o series=ON
  rpffs export /srv/maps ~/trip --only --atlas -o bbox=-86:32:-85:33
  rpffs export /srv/maps ~/www --only --tiles --max-zoom 10 --compress
  rpffs export /srv/maps --only --mbtiles trip.mbtiles --max-zoom 12
"""


@click.command("export", cls=ListingCommand, epilog=_EXAMPLE)
@click.argument("paths", metavar="SOURCE... DIR", nargs=-1, type=UntouchedPath())
@options_argument
@click.option("--mosaics", is_flag=True, help="Write mosaics/ too.")
@click.option("--atlas", is_flag=True, help="Write atlas/ too. Its layer files need --mosaics.")
@click.option("--sheets", is_flag=True, help="Write sheets/ too.")
@click.option("--tiles", is_flag=True, help="Write tiles/ too, as far as --max-zoom.")
@click.option(
    "--mbtiles",
    metavar="FILE",
    type=UntouchedPath(),
    help="Write the tiles into one file, for a tablet.",
)
@click.option(
    "--max-zoom",
    metavar="N",
    type=click.IntRange(0, LAST_ZOOM),
    help="The last zoom of the tiles. Each zoom takes four times the room of the one before.",
)
@click.option(
    "--only",
    is_flag=True,
    help="Write only what those flags ask for, and no frames. With just --mbtiles, give no DIR.",
)
@click.option("--compress", is_flag=True, help="Compress the GeoTIFFs and tiles, without loss.")
@click.option("--force", is_flag=True, help="Compare every file, and replace those that differ.")
def command(
    paths: tuple[str, ...],
    options: Options,
    mosaics: bool,
    atlas: bool,
    sheets: bool,
    tiles: bool,
    mbtiles: str | None,
    max_zoom: int | None,
    only: bool,
    compress: bool,
    force: bool,
) -> None:
    """Write the files that a mount would show to a folder.

    It needs no FUSE. Each file appears whole or not at all, and the same command resumes after an
    interruption. Exit status 1 means that some files, listed at the end, were not read or written.
    """
    from rpffs.export.mbtiles import MbtilesExport
    from rpffs.export.run import Export
    from rpffs.export.selection import Choices
    from rpffs.runtime.allocator import keep_freed_memory
    from rpffs.tree.library import Library

    options = replace(options, sheets=sheets or options.sheets, tiles=tiles or options.tiles)
    adds_folders = mosaics or atlas or options.sheets or options.tiles
    if only and not (adds_folders or mbtiles):
        raise UsageError("--only needs one of --mosaics, --atlas, --sheets, --tiles and --mbtiles")
    sources, folder = _split(
        paths, is_folder_optional=bool(mbtiles) and not adds_folders, only=only
    )
    _check_zoom(max_zoom, is_wanted=options.tiles or mbtiles is not None)
    if compress and options.format != "tif":
        raise UsageError("--compress writes GeoTIFF only; use it without format=img")
    if (mosaics or atlas) and options.mosaics == "none":
        raise UsageError("mosaics=none leaves nothing for --mosaics or --atlas; drop one of them")
    if mbtiles is not None and (os.path.isdir(mbtiles) or mbtiles.endswith("/")):
        raise UsageError("is a folder; name a file, such as charts.mbtiles", file=mbtiles)
    if options.allow_other or options.uid is not None or options.gid is not None:
        log.warning("allow_other, uid and gid concern mounts only, and are ignored")
    keep_freed_memory()
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # So that no partial file stays.
    choices, failures = Choices(mosaics, compress, force, atlas, only), list[Error]()
    with closing(Library(sources, options, max_zoom=max_zoom or 0)) as library:
        plan_mbtiles = partial(MbtilesExport, library, max_zoom=max_zoom or 0, force=force)
        if folder and mbtiles:
            plan_mbtiles(mbtiles).close()  # Whatever it refuses, it refuses before the long work.
        if folder:
            with closing(Export(library, folder, choices)) as tree:
                failures += _write_folder(tree, folder, options)
        if mbtiles:
            with closing(plan_mbtiles(mbtiles)) as file:
                failures += _write_mbtiles(file, mbtiles)
    if lines := sorted(set(map(str, failures))):
        click.echo(f"Failures: {len(lines):,}", err=True)
        for line in lines:
            click.echo(f"  {line}", err=True)
        raise click.exceptions.Exit(1)


def _split(
    paths: tuple[str, ...], *, is_folder_optional: bool, only: bool
) -> tuple[tuple[str, ...], str | None]:
    """The sources and DIR."""
    if paths and is_folder_optional and (only or len(paths) == 1):
        return paths, None
    if len(paths) < 2:
        raise click.UsageError("Missing DIR, which follows the SOURCE.")
    folder = paths[-1]
    is_in_use = os.path.exists(folder) and (not os.path.isdir(folder) or os.listdir(folder))
    if is_folder_optional and is_in_use and not os.path.exists(f"{folder}/catalog/frames.shp"):
        cause = (
            "is taken for DIR, but is in use; add --only if it is a SOURCE, or name a new folder"
        )
        raise UsageError(cause, file=folder)
    return paths[:-1], folder


def _check_zoom(max_zoom: int | None, *, is_wanted: bool) -> None:
    if is_wanted and max_zoom is None:
        raise UsageError(
            "tiles need --max-zoom; 10 suits charts of 1:1,000,000, 12 suits 1:250,000 "
            "and 14 suits 1:50,000"
        )
    if max_zoom is not None and not is_wanted:
        raise UsageError("--max-zoom concerns tiles only; add --tiles or --mbtiles FILE")


def _write_folder(export: "Export", folder: str, options: Options) -> list[Error]:
    if options.sheets or options.tiles:
        click.echo(f"{printable(folder)} needs about {size_text(export.needed())}.")
    with progress_bar("Exporting", export.size) as advance:
        export.run(advance)
    kept = f"; {export.kept:,} were there already" if export.kept else ""
    click.echo(f"Wrote {counted(export.written, 'file')} to {printable(folder)}{kept}.")
    return export.failures


def _write_mbtiles(export: "MbtilesExport", path: str) -> list[Error]:
    if export.is_there_already:
        click.echo(f"{printable(path)} was there already.")
    else:
        click.echo(f"{printable(path)} needs about {size_text(export.needed)}.")
        with progress_bar("Exporting", export.count) as advance:
            export.run(advance)
        click.echo(f"Wrote {counted(export.count, 'tile')} to {printable(path)}.")
    return export.failures
