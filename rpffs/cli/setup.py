"""`rpffs setup`."""

import os
import re
from pathlib import Path

import click

from rpffs.cli.common import UntouchedPath, option_texts_argument
from rpffs.cli.prerequisites import Account, service_account, steps_left
from rpffs.common.text import printable
from rpffs.daemon import checks
from rpffs.daemon.config import Config, config_text
from rpffs.daemon.request import make_request
from rpffs.errors import SetupError, UsageError
from rpffs.options import make_options, split_options


@click.command(
    "setup",
    epilog="\b\nExamples:\n"
    "  sudo rpffs setup maps /srv/charts /dev/sr0 /mnt/maps\n"
    "  rpffs setup --user maps ~/charts ~/maps -o color=rgb",
)
@click.argument("name", type=UntouchedPath())
@click.argument("sources", nargs=-1, required=True, metavar="SOURCE...", type=UntouchedPath())
@click.argument("mountpoint", type=UntouchedPath())
@option_texts_argument
@click.option("--user", is_flag=True, help="A service for you alone, which mounts at login.")
def command(
    name: str, sources: tuple[str, ...], mountpoint: str, options: tuple[str, ...], user: bool
) -> None:
    """Set up the service rpffs@NAME, which mounts at boot.

    This writes the configuration, makes the mount point, and prints the commands that are left to
    run. It overwrites nothing. To name a SOURCE that is absent just now, add -o wait_for_sources.
    """
    if not re.fullmatch(r"[A-Za-z0-9_][A-Za-z0-9_.-]{0,99}", name):
        raise UsageError(
            f"'{name}' cannot name a service; first give a NAME of letters, digits, - and _"
        )
    if not user and os.geteuid() != 0:
        raise SetupError("only root sets up a service for the system; use sudo, or --user")
    settings = ({} if user else {"allow_other": True}) | split_options(options)
    make_options(settings)  # A configuration takes none of the options of mount(8).
    request = make_request(sources, mountpoint, settings)
    checks.check_sources(request)
    checks.check_overlap(request)
    config = Config(list(request.sources), request.mountpoint, settings)
    text = config_text(config)
    account = None if user else service_account()
    file = _config_folder(user=user) / f"{name}.toml"
    if os.path.lexists(file):
        raise UsageError(
            "it exists already; edit or remove it, or choose another NAME", file=str(file)
        )

    if not user:
        os.umask(0o022)
    if _make_mountpoint(request.mountpoint, account):
        click.echo(printable(f"made {request.mountpoint}"))
    file.parent.mkdir(parents=True, exist_ok=True)
    with file.open("x", encoding="utf-8") as stream:
        stream.write(text)
    click.echo(printable(f"wrote {file}"))
    for step in steps_left(name, request, account):
        click.echo(f"\n{printable(step.reason)}\n  {printable(step.command)}")


def _config_folder(*, user: bool) -> Path:
    if not user:
        return Path("/etc/rpffs")
    chosen = Path(os.environ.get("XDG_CONFIG_HOME", ""))
    return (chosen if chosen.is_absolute() else Path.home() / ".config") / "rpffs"


def _make_mountpoint(point: str, account: Account | None) -> bool:
    checks.check_not_mounted(point)
    if os.path.isdir(point):
        return False
    if os.path.lexists(point):
        raise UsageError("the mount point must be a folder, and comes last", file=point)
    os.makedirs(point)
    if account:
        os.chown(point, account.uid, account.gid)
    return True
