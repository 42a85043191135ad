"""`rpffs status`."""

import os
import time
from collections.abc import Iterator
from typing import Any

import click

from rpffs.cli.common import UntouchedPath
from rpffs.common.text import kept_out_line, printable
from rpffs.daemon import control, table, unmounting
from rpffs.daemon.summary import cache_line, work_line
from rpffs.views.json_text import json_text

_PROBLEMS_SHOWN = 20
_ADVICE = {
    "dead": "its daemon was killed; mount again, or run `rpffs unmount`",
    "private": "another user mounted it; use sudo to see more",
    "unresponsive": "its daemon does not answer",
}


@click.command("status", epilog="\b\nExample:\n  rpffs status ~/maps --json")
@click.argument("mountpoint", required=False, type=UntouchedPath())
@click.option("--json", "as_json", is_flag=True, help="Print JSON, with every problem.")
def command(mountpoint: str | None, as_json: bool) -> None:
    """List mounts, their cache use and their problems.

    Only root and the user who mounted see more than the mount table shows. Given a MOUNTPOINT, the
    exit status is 1 if that mount is dead or does not answer.
    """
    if mountpoint is None:
        mounts = [mount for mount in table.mounts() if mount.is_rpffs]
    else:
        mounts = [table.rpffs_mount_at(mountpoint)]
    reports = [_report(mount) for mount in mounts]
    if as_json:
        click.echo(json_text({"mounts": reports}).encode(), nl=False)
    else:
        blocks = ["\n".join(map(printable, _lines(report))) for report in reports]
        click.echo("\n\n".join(blocks) or "Nothing is mounted with rpffs.")
    if mountpoint is not None and reports[0]["state"] in ("dead", "unresponsive"):
        raise click.exceptions.Exit(1)


def _report(mount: table.Mount) -> dict[str, Any]:
    allowed = os.geteuid() in (0, mount.owner)
    if allowed and (answer := control.ask(mount)):
        return {**answer, "mountpoint": mount.point, "state": "serving"}
    state = "dead" if unmounting.is_dead(mount) else "unresponsive" if allowed else "private"
    return {
        "pid": None,
        "sources": [mount.source],
        "cache": None,
        "frames_kept_out": None,
        "last_look": None,
        "work": None,
        "problems": None,
        "mountpoint": mount.point,
        "state": state,
    }


def _lines(report: dict[str, Any]) -> Iterator[str]:
    yield report["mountpoint"]
    state = report["state"]
    yield f"  state     {state}: {_ADVICE.get(state) or 'process ' + str(report['pid'])}"
    for source in report["sources"]:
        yield f"  source    {source}"
    if state != "serving":
        return
    yield f"  cache     {cache_line(report['cache'])}"
    # A daemon of an earlier release may still be running, and reports none of these.
    if count := report.get("frames_kept_out"):
        yield f"            {kept_out_line(count)}"
    if ended := report.get("last_look"):
        when = time.strftime("%Y-%m-%d %H:%M:%S", time.localtime(ended))
        yield f"  checked   every file of the sources, at {when}"
    for work in report.get("work", ()):
        yield f"  busy      {work_line(work)}"
    problems = report["problems"]
    cut = f" (the last {_PROBLEMS_SHOWN} follow)" if len(problems) > _PROBLEMS_SHOWN else ""
    yield f"  problems  {len(problems) or 'none'}{cut}"
    for problem in problems[-_PROBLEMS_SHOWN:]:
        yield f"    {problem['severity']}: {problem['file']}: {problem['message']}"
