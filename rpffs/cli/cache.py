"""`rpffs cache`."""

import json

import click

from rpffs.cli.common import options_argument
from rpffs.common.text import printable, size_text
from rpffs.options import Options

_SCHEMA_VERSION = 1
_EXAMPLE = """\b
Examples:
  rpffs cache
  rpffs cache --clear -o cache_dir=/var/cache/rpffs/rpffs
"""


@click.command("cache", epilog=_EXAMPLE)
@click.option("--clear", is_flag=True, help="Remove every entry first. Mounts may keep running.")
@options_argument
@click.option("--json", "as_json", is_flag=True, help="Print JSON.")
def command(clear: bool, options: Options, as_json: bool) -> None:
    """Show or empty the disk cache.

    It says where the cache is, its size and its highest marking. Run it as the user who mounts, or
    give it the mount's cache_dir. It never touches a shared_cache.
    """
    from rpffs.index.disk_cache import entry_folder
    from rpffs.index.inventory import Inventory

    folder = entry_folder(options.cache_dir)
    with Inventory(folder) as inventory:
        removed = sum(map(inventory.remove, inventory.names)) if clear else 0
        entries, size, marking, unknown = inventory.summary()
    if as_json:
        report = {
            "schema_version": _SCHEMA_VERSION,
            "folder": folder,
            "size": size,
            "entries": entries,
            "marking": marking and marking.text,
            "unknown": unknown,
            "removed": removed,
        }
        click.echo(json.dumps(report, indent=2))
        return
    markings = [marking.text] if marking else []
    if unknown:
        markings.append(f"unknown for {_entries(unknown)}")
    click.echo(f"folder   {printable(folder)}")
    if clear:
        click.echo(f"removed  {_entries(removed)}")
    click.echo(f"size     {size_text(size)} in {_entries(entries)}")
    click.echo(f"marking  {printable(', and '.join(markings) or 'none')}")


def _entries(count: int) -> str:
    return f"{count:,} {'entry' if count == 1 else 'entries'}"
