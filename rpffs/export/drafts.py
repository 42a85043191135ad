"""Files under a temporary name, which get their real one when they are whole."""

import os
import re
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import NamedTuple

from rpffs.export.permissions import Audience

DRAFT_NAMES = re.compile(r"\.rpffs-[0-9a-f]{16}\.part")


class Draft(NamedTuple):
    name: str
    descriptor: int


def draft_name() -> str:
    return f".rpffs-{os.urandom(8).hex()}.part"


@contextmanager
def draft_in(folder: int, audience: Audience) -> Iterator[Draft]:
    """An empty file under a temporary name, which is removed afterwards."""
    mode = audience.mode(0o644)
    with _created(folder, mode) as draft:
        if not audience.excess(draft.descriptor):
            yield draft
            return
    # The draft is too open, so make another: a chmod would not shut out someone who has opened
    # it already.
    with _created(folder, mode & 0o700) as draft:
        yield draft


@contextmanager
def _created(folder: int, mode: int) -> Iterator[Draft]:
    name = draft_name()
    descriptor = os.open(name, os.O_RDWR | os.O_CREAT | os.O_EXCL, mode, dir_fd=folder)
    try:
        yield Draft(name, descriptor)
    finally:
        with suppress(OSError):  # It was renamed, or else the next export removes it.
            os.unlink(name, dir_fd=folder)
        os.close(descriptor)
