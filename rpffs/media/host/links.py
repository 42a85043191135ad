"""Follows symbolic links without looking into a mount that might never answer."""

import errno
import os
import stat
from collections.abc import Callable
from typing import NamedTuple

_MOST_LINKS = 40  # The kernel's own limit.
_LEADS_NOWHERE = (errno.ENOENT, errno.ENOTDIR, errno.ELOOP, errno.ENAMETOOLONG, errno.EACCES)


def kind_at(path: str) -> int | None:
    """The `stat.S_IFMT` of what the path leads to, or None. A medium that fails raises OSError."""
    try:
        return stat.S_IFMT(os.stat(path).st_mode)
    except OSError as error:
        if error.errno in _LEADS_NOWHERE:
            return None
        raise


class Waypoint(NamedTuple):
    """One step on the way to a file: a link or the real path, and the names that follow it."""

    path: str
    below: tuple[str, ...] = ()


def resolve_links(path: str, is_barred: Callable[[str], bool]) -> str:
    """Like `os.path.realpath`, but a barred path is taken to be no link, and is not touched."""
    return route_of(path, is_barred)[-1].path


def route_of(path: str, is_barred: Callable[[str], bool]) -> list[Waypoint]:
    """Each link that the path leads through, and last its real path."""
    route = []
    real = "/" if os.path.isabs(path) else os.getcwd()
    names = path.split("/")[::-1]
    followed = 0
    while names:
        real = os.path.normpath(os.path.join(real, names.pop()))
        if is_barred(real):
            continue
        try:
            target = os.readlink(real)
        except OSError as error:
            if error.errno == errno.EINVAL or error.errno in _LEADS_NOWHERE:
                continue
            raise
        followed += 1
        if followed > _MOST_LINKS:
            return [Waypoint(os.path.abspath(path))]  # Whoever uses it gets ELOOP.
        if ".." not in names:
            route.append(Waypoint(real, tuple(n for n in names[::-1] if n not in ("", "."))))
        real = "/" if os.path.isabs(target) else os.path.dirname(real)
        names += target.split("/")[::-1]
    return [*route, Waypoint(real)]
