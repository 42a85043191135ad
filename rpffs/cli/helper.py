"""`rpffs SOURCE MOUNTPOINT`, as mount(8) and mount.fuse3 call a filesystem's program."""

import sys

import click

from rpffs.cli.common import ListingCommand, UntouchedPath, option_texts_argument
from rpffs.cli.mount import foreground_flag
from rpffs.common.text import printable
from rpffs.daemon import checks, control, life, table
from rpffs.daemon.request import Request, make_request
from rpffs.errors import UsageError
from rpffs.options import split_options
from rpffs.runtime.problems import log


@click.command(
    "mount.rpffs",
    cls=ListingCommand,
    epilog="\b\nExamples:\n"
    "  mount -t rpffs /srv/charts /mnt/maps -o allow_other\n"
    "  echo '/srv/charts /mnt/maps rpffs allow_other,nofail 0 0' >> /etc/fstab",
)
@click.argument("sources", nargs=-1, required=True, metavar="SOURCE...", type=UntouchedPath())
@click.argument("mountpoint", type=UntouchedPath())
@option_texts_argument
@click.option("-s", "sloppy", is_flag=True, help="Ignore unknown options.")
@click.option("-f", "fake", is_flag=True, help="Check the arguments, but do not mount.")
@click.option("-v", "verbose", is_flag=True, help="Say what was mounted.")
@click.option("-n", expose_value=False, is_flag=True, help="Accepted for mount(8); no effect.")
@click.option("-t", expose_value=False, metavar="TYPE", help="Accepted for mount(8); no effect.")
@click.option("-N", "namespace", hidden=True)
@foreground_flag
def command(
    sources: tuple[str, ...],
    mountpoint: str,
    options: tuple[str, ...],
    sloppy: bool,
    fake: bool,
    verbose: bool,
    namespace: str | None,
    foreground: bool,
) -> None:
    """Mount volumes for mount(8) and fstab.

    The type is rpffs or fuse.rpffs. The generic options of mount(8) are accepted, and the mount
    is always read-only. The exit status is 1 for a wrong argument, 2 when the machine lacks
    something, and 32 when the mount failed.
    """
    if namespace is not None:
        raise UsageError("-N is not supported; run mount under `nsenter --mount` instead")
    settings = split_options(options)
    # mount(8) always passes one of these, and knows a line to be mounted only by its very source.
    from_mount = bool({"ro", "rw"} & settings.keys())
    request = make_request(sources, mountpoint, settings, sloppy=sloppy, follows_device=from_mount)
    if fake:
        checks.check_paths(request)
    elif _is_repeat_by_mount_fuse(request, settings):
        log.warning("%s: already mounted, and left as it is", request.mountpoint)
    else:
        life.mount(request, foreground=foreground)
    if verbose:
        verb = "would be" if fake else "is"
        click.echo(printable(f"rpffs: {request.fsname} {verb} mounted on {request.mountpoint}"))


def _is_repeat_by_mount_fuse(request: Request, settings: dict[str, object]) -> bool:
    """`mount -a` cannot see that a line with the source PROGRAM#SOURCE is mounted, so it retries.

    Such a line comes through mount.fuse3, which is known by always settling these two pairs.
    """
    if not ({"dev", "nodev"} & settings.keys() and {"suid", "nosuid"} & settings.keys()):
        return False
    mount = table.mount_at(request.mountpoint)
    if mount is None or not mount.is_rpffs or mount.source != request.fsname:
        return False
    return control.daemon_pid(mount) is not None


if __name__ == "__main__":
    from rpffs.cli.main import run

    run(command, sys.argv[1:], mounting=True)
