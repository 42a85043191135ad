"""`rpffs warm`."""

import os
from contextlib import closing
from dataclasses import replace

import click

from rpffs.cli.common import UntouchedPath, no_frames, options_argument
from rpffs.cli.progress import showing_work
from rpffs.common.text import counted, kept_out_line, printable
from rpffs.errors import SetupError, UsageError
from rpffs.options import Options

_EXAMPLE = """\b
Examples:
  rpffs warm /srv/maps -o disk_cache_size=4G
  rpffs warm /share/maps --into /share/maps-cache
"""


@click.command("warm", epilog=_EXAMPLE)
@click.argument("sources", metavar="SOURCE...", nargs=-1, required=True, type=UntouchedPath())
@click.option(
    "--into",
    metavar="DIR",
    type=UntouchedPath(),
    help="Write a cache that every workstation can read, with -o shared_cache=DIR.",
)
@options_argument
def command(sources: tuple[str, ...], into: str | None, options: Options) -> None:
    """Fill the disk cache, so that zoomed-out maps draw at once.

    Give it the mount's sources and options. Unless you give --into, run it as the user who mounts.
    Exit status 1 means that some frames could not be read, or that the cache could not be written.
    """
    from rpffs.mosaic.warming import Warming
    from rpffs.runtime.allocator import keep_freed_memory
    from rpffs.tree.library import Library

    if not (into or options.disk_cache_size):
        raise UsageError("disk_cache_size=0 turns the overview cache off; give it a size")
    if into:  # Others will read it, so a frame's ACL counts.
        into, options = os.path.abspath(into), replace(options, allow_other=True)
    keep_freed_memory()
    with closing(Library(sources, options, warms_into=into)) as library, showing_work():
        caches = library.caches
        if not caches.capacity:
            cause = "the overview cache cannot be written; set cache_dir"
            raise SetupError(cause, file=caches.own.folder)
        snapshot = library.index.snapshot()
        if not snapshot.entries:
            raise no_frames(library.sources)
        library.index.save()
        warming = Warming(snapshot, library.renderer)
        warming.run()
    if caches.writer:
        caches.writer.finish()
    frames, tiles = counted(len(snapshot.entries), "frame"), counted(warming.drawn, "overview tile")
    folder = printable(into or caches.own.folder)
    click.echo(f"Indexed {frames} and drew {tiles} for {folder}.")
    if kept := warming.found:
        click.echo(f"It already held {counted(kept, 'overview tile')}.")
    if warming.is_cut_short:
        click.echo("The finest overviews would not fit; raise disk_cache_size for those.")
    if marked := caches.kept_out(snapshot):
        click.echo(f"{kept_out_line(marked)}.")
    if any(problem.severity == "error" for problem in library.context.problems.all()):
        click.echo("Tiles with frames that could not be read were not kept; see `rpffs check`.")
        raise click.exceptions.Exit(1)
