"""`rpffs preview`."""

import os
import signal
from contextlib import ExitStack, closing
from functools import partial
from typing import TYPE_CHECKING

import click

from rpffs.cli.common import UntouchedPath, options_argument, sources_before
from rpffs.cli.progress import map_with_progress
from rpffs.common.text import printable
from rpffs.errors import Error, UsageError
from rpffs.options import Options
from rpffs.runtime.problems import log

if TYPE_CHECKING:
    from PIL.Image import Image

    from rpffs.export.permissions import Audience

_EXAMPLE = """\b
Example:
  rpffs preview /media/cdrom coverage.png
"""


@click.command("preview", epilog=_EXAMPLE)
@sources_before("OUT.png")
@click.argument("out", metavar="OUT.png", type=UntouchedPath())
@options_argument
def command(sources: tuple[str, ...], out: str, options: Options) -> None:
    """Draw what volumes cover, as one labelled picture.

    It has a panel for each product, series and scale, and the highest marking as a banner. Series
    with too many frames to decode quickly show their coverage only; narrow them with -o bbox=.
    """
    from rpffs.export.guard import Guard, frame_folders
    from rpffs.export.permissions import Audience
    from rpffs.export.preview import Preview
    from rpffs.export.shortfalls import Shortfalls
    from rpffs.runtime.allocator import keep_freed_memory
    from rpffs.tree.library import Library

    folder = os.path.dirname(out) or "."
    if not out.lower().endswith(".png") or os.path.isdir(out):
        raise UsageError("the last argument names the picture, a file ending in .png", file=out)
    if not os.path.isdir(folder):
        raise UsageError("its folder does not exist; make it first", file=out)
    keep_freed_memory()
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # So that no partial file stays.
    with closing(Library(sources, options)) as library:
        Guard(library).refuse(out)
        snapshot, shortfalls = library.index.snapshot(), Shortfalls(library)
        # A link in the folder is replaced, wherever that leads.
        Guard(library, frame_folders(library)).refuse(folder)
        if (unread := shortfalls.all()) and not snapshot.stacks:
            raise unread[0]
        preview = Preview(snapshot, ", ".join(map(os.path.basename, library.sources)))
        draw = partial(preview.draw_map, renderer=library.renderer)
        maps = map_with_progress("Drawing", draw, preview.panels, options.workers)
    unread = shortfalls.all()
    picture = preview.page(maps, len({error.file for error in unread}))
    _save(picture, out, Audience(preview.access, options.umask or 0))
    click.echo(f"Wrote {printable(out)}. {preview.summary.replace('  ·  ', '; ')}.")
    if unread:
        raise Error(f"is incomplete; `rpffs check` lists all faults, such as {unread[0]}", file=out)


def _save(picture: "Image", path: str, audience: "Audience") -> None:
    from rpffs.export.drafts import draft_in
    from rpffs.export.permissions import TOO_OPEN

    try:
        with ExitStack() as stack:
            folder = os.open(os.path.dirname(path) or ".", os.O_PATH | os.O_DIRECTORY)
            stack.callback(os.close, folder)
            draft = stack.enter_context(draft_in(folder, audience))
            with open(os.dup(draft.descriptor), "wb") as file:
                picture.save(file, "PNG")
            os.fsync(draft.descriptor)
            os.replace(draft.name, path, src_dir_fd=folder)
            if audience.excess(draft.descriptor):
                log.warning("%s: %s", printable(path), TOO_OPEN)
    except OSError as error:
        raise Error(f"cannot be written: {error.strerror}; name another file", file=path) from None
