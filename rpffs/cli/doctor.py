"""`rpffs doctor`."""

import json

import click

from rpffs.cli.common import options_argument
from rpffs.common.text import printable
from rpffs.options import Options

_SCHEMA_VERSION = 1


@click.command("doctor", epilog="\b\nExample:\n  rpffs doctor -o cache_dir=/var/cache/rpffs")
@options_argument
@click.option("--json", "as_json", is_flag=True, help="Print JSON.")
def command(options: Options, as_json: bool) -> None:
    """Try whether this machine has what rpffs needs.

    It mounts and decodes invented frames, writes to the cache folder and tries the limits. Run it
    as the user who mounts. The exit status is 1 if mounting or decoding fails; a warning is about
    something that rpffs can do without.
    """
    from rpffs.cli.trials import try_all

    outcomes = []
    for outcome in try_all(options):
        outcomes.append(outcome)
        if not as_json:
            click.echo(f"{outcome.result:8} {outcome.name:12} {printable(outcome.message)}")
    is_fit = all(outcome.result != "failed" for outcome in outcomes)
    if as_json:
        checks = [outcome._asdict() for outcome in outcomes]
        report = {"schema_version": _SCHEMA_VERSION, "ok": is_fit, "checks": checks}
        click.echo(json.dumps(report, indent=2))
    if not is_fit:
        raise click.exceptions.Exit(1)
