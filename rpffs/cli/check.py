"""`rpffs check`."""

import os
from collections.abc import Iterator
from itertools import groupby
from typing import TYPE_CHECKING

import click

from rpffs.cli.common import UntouchedPath
from rpffs.cli.progress import progress_bar
from rpffs.common.text import counted

if TYPE_CHECKING:
    from rpffs.audit.check import Report

_SHOWN_OF_EACH_CODE = 20


@click.command("check", epilog="\b\nExample:\n  rpffs check /media/cdrom --deep")
@click.argument("sources", metavar="SOURCE...", nargs=-1, required=True, type=UntouchedPath())
@click.option("--deep", is_flag=True, help="Also decode every picture.")
@click.option("--json", "as_json", is_flag=True, help="Print JSON, with every finding.")
def command(sources: tuple[str, ...], deep: bool, as_json: bool) -> None:
    """Find missing, damaged, misplaced and outdated frames.

    Each finding is an error (something is lost), a warning (something is wrong, but can be read)
    or a note. The exit status is 1 if there is an error or a warning, and 0 otherwise.
    """
    from rpffs.audit.check import check
    from rpffs.runtime.allocator import keep_freed_memory
    from rpffs.views.json_text import json_with_list
    from rpffs.views.records import SCHEMA_VERSION

    keep_freed_memory()
    report = check(sources, deep, progress_bar)
    if as_json:
        head = {
            "schema_version": SCHEMA_VERSION,
            "sources": [os.path.abspath(source) for source in sources],
            "deep": deep,
            "sound": report.is_sound,
            "checked": {"frames": report.frames, "tocs": report.tocs, "images": report.images},
            "counts": report.counts,
        }
        findings = (
            {"code": f.code, "severity": f.severity, "file": f.file, "message": f.message}
            for f in report.findings
        )
        click.echo(b"".join(json_with_list(head, "findings", findings, {})), nl=False)
    else:
        click.echo("\n".join(_lines(report, deep)))
    if not report.is_sound:
        raise click.exceptions.Exit(1)


def _lines(report: "Report", deep: bool) -> Iterator[str]:
    for (severity, code), run in groupby(report.findings, lambda f: (f.severity, f.code)):
        alike = list(run)
        for finding in alike[:_SHOWN_OF_EACH_CODE]:
            yield f"{severity}: {finding.file}: {finding.message} [{code}]"
        if more := len(alike[_SHOWN_OF_EACH_CODE:]):
            yield f"{severity}: and {more:,} more; --json lists them all [{code}]"
    if report.findings:
        yield ""
    things = {"frame": report.frames, "TOC": report.tocs, "IMAGINE file": report.images}
    checked = ", ".join(counted(count, noun) for noun, count in things.items() if count)
    found = [counted(count, severity) for severity, count in report.counts.items() if count]
    verdict = ", ".join(["no faults", *found] if report.is_sound else found)
    yield f"Checked {checked or 'no frames'}: {verdict}."
    if not deep and (report.frames or report.images):
        yield "Pixels were not decoded; --deep does that."
