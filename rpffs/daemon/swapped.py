"""Notices a mount whose SOURCE and MOUNTPOINT were given the wrong way round."""

import os
from contextlib import suppress

from rpffs.common.paths import is_within
from rpffs.daemon import control, table
from rpffs.daemon.request import Request
from rpffs.errors import UsageError
from rpffs.runtime.problems import log

_ADVICE = "if the arguments are swapped, name the SOURCE first and the MOUNTPOINT last"
_NOTE_BYTES = 4096  # A mount point often holds a note that says what belongs there.


def check_not_swapped(request: Request) -> None:
    point = request.mountpoint
    mounts = [mount for mount in table.mounts() if mount.is_rpffs]
    for source in request.sources:
        for mount in mounts:
            if is_within(table.resolve(source), mount.point) and _reads_from(mount, point):
                cause = f"the source {source} is itself made from this folder; {_ADVICE}"
                raise UsageError(cause, file=point)
    if request.options.wait_for_sources:
        return  # A share that is not mounted yet is an empty folder.
    is_in_use = _shows_files(point, _NOTE_BYTES)
    if is_in_use and all(_shows_files(source) is False for source in request.sources):
        log.warning(
            "%s: the mount hides the files here, and its source is empty; %s", point, _ADVICE
        )


def _reads_from(mount: table.Mount, folder: str) -> bool:
    """Whether the mount's sources overlap `folder`. If so, mounting there would make each of the
    two daemons wait for the other."""
    sources = (control.ask(mount) or {}).get("sources", [mount.source])
    return any(
        is_within(source, folder) or is_within(folder, source)
        for source in map(table.resolve, sources)
    )


def _shows_files(folder: str, larger_than: int = 0) -> bool | None:
    """Whether the folder holds a subfolder, or a file over `larger_than` bytes. Hidden names do not
    count. None if it is not a folder or cannot be listed."""
    with suppress(OSError), os.scandir(folder) as entries:
        shown = (entry for entry in entries if not entry.name.startswith("."))
        return any(not entry.is_file() or entry.stat().st_size > larger_than for entry in shown)
    return None
