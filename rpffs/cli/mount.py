"""`rpffs mount`."""

import click

from rpffs.cli.common import ListingCommand, UntouchedPath, option_texts_argument
from rpffs.daemon import life
from rpffs.daemon.request import make_request
from rpffs.errors import UsageError
from rpffs.options import overridden, split_options

foreground_flag = click.option(
    "--foreground", is_flag=True, help="Stay attached, log to stderr, and unmount on Ctrl-C."
)


@click.command(
    "mount",
    cls=ListingCommand,
    epilog="\b\nExamples:\n"
    "  rpffs mount /media/cdrom ~/maps\n"
    "  rpffs mount charts.iso imagery/ ~/maps -o color=rgb,worldfiles",
)
@click.argument("paths", nargs=-1, metavar="SOURCE... MOUNTPOINT", type=UntouchedPath())
@option_texts_argument
@foreground_flag
@click.option(
    "--config",
    metavar="FILE",
    type=UntouchedPath(),
    help="Take the sources, mount point and options from a TOML file.",
)
def command(
    paths: tuple[str, ...], options: tuple[str, ...], foreground: bool, config: str | None
) -> None:
    """Mount volumes as GeoTIFF and JSON files.

    A SOURCE is a folder, a disc image or device, a zip or tar file, a TOC or one frame. With one
    SOURCE the mount mirrors it; with several, each is a folder. The mount is read-only, and the
    command returns once it serves.
    """
    settings = split_options(options)
    if config is not None:
        if paths:
            raise click.UsageError("Give either --config or SOURCE and MOUNTPOINT, not both.")
        _mount_configured(config, settings, foreground=foreground)
    elif len(paths) < 2:
        raise click.UsageError("Give a SOURCE and a MOUNTPOINT.")
    else:
        life.mount(make_request(paths[:-1], paths[-1], settings), foreground=foreground)


def _mount_configured(file: str, overrides: dict[str, object], *, foreground: bool) -> None:
    from rpffs.daemon.config import read_config

    sources, mountpoint, settings = read_config(file)
    request = make_request(sources, mountpoint, overridden(settings, overrides))
    try:
        life.mount(request, foreground=foreground)
    except UsageError as error:
        key = "mountpoint" if error.file == request.mountpoint else "sources"
        raise UsageError(f"key '{key}': {error}", file=file) from None
