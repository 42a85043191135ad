"""Who may read a source, in the terms that a presented file's mode can express."""

import os
from collections.abc import Iterable
from functools import lru_cache, reduce
from typing import NamedTuple, Protocol


class Access(NamedTuple):
    """Who may read a file. `readers` holds the read bits (0o444) of owner, group and others."""

    uid: int
    gid: int
    readers: int


EVERYONE = 0o444


@lru_cache(maxsize=1024)
def strictest(first: Access, second: Access) -> Access:
    """The access that admits only those whom both arguments admit.

    Where one mode cannot express that exactly, the result admits fewer.
    """
    if second.readers == EVERYONE:
        return first
    if first.readers == EVERYONE:
        return second
    both = first.readers & second.readers
    same_group = first.gid == second.gid
    if first.uid == second.uid:
        return Access(first.uid, first.gid, both if same_group else both & 0o400)
    # The daemon's own user gains nothing by this: it reads the sources with its own rights.
    group = 0o040 if same_group and both & 0o440 == 0o440 else 0
    return Access(os.geteuid(), first.gid, 0o400 | group)


class _Guarded(Protocol):
    @property
    def access(self) -> Access: ...


def strictest_of(things: Iterable[_Guarded]) -> Access:
    return strictest_among(thing.access for thing in things)


def strictest_among(accesses: Iterable[Access]) -> Access:
    """Combine accesses with `strictest`. They are sorted, since order could change the result."""
    return reduce(strictest, sorted(set(accesses)))


def admits_no_fewer(now: Access, before: Access) -> bool:
    return now.readers == EVERYONE or (now[:2] == before[:2] and not before.readers & ~now.readers)
