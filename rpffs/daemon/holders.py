"""Which programs keep a mount busy. Only /proc is read, since the mount itself may be stuck."""

import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from rpffs.common.paths import is_within

_MOST_NAMED = 5


def holders(point: str) -> str:
    """Name the programs that use the mount, such as `qgis (pid 812), bash (pid 77)`. Only root sees
    the programs of other users."""
    found = []
    for pid in sorted(int(name) for name in os.listdir("/proc") if name.isdigit()):
        process = Path(f"/proc/{pid}")
        with suppress(OSError):
            if pid != os.getpid() and any(is_within(path, point) for path in _paths(process)):
                found.append(f"{os.fsdecode((process / 'comm').read_bytes()).strip()} (pid {pid})")
    more = f" and {len(found) - _MOST_NAMED} more" if len(found) > _MOST_NAMED else ""
    return ", ".join(found[:_MOST_NAMED]) + more


def _paths(process: Path) -> Iterator[str]:
    for link in (process / "cwd", *(process / "fd").iterdir()):
        with suppress(OSError):
            yield os.readlink(link)
    for line in (process / "maps").read_bytes().splitlines():
        yield from map(os.fsdecode, line.split(maxsplit=5)[5:])
