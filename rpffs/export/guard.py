"""Keeps exports and previews out of the sources, whatever path leads there."""

import errno
import os
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from rpffs.errors import SourceError, UsageError
from rpffs.tree.library import Library

# A path may lead into an archive, or to what we can neither read nor write.
_NO_SUCH_PLACE = (errno.ENOENT, errno.ENOTDIR, errno.ENAMETOOLONG, errno.ELOOP, errno.EACCES)


class Guard:
    def __init__(self, library: Library, below: Iterable[str] = ()) -> None:
        """`below` lists more paths to protect: those in the sources that may be
        links to elsewhere."""
        tops = {*library.sources, *(os.path.normpath(top.medium) for top in library.tops)}
        identities = set(map(_identity, tops))
        # Unless links are followed, an unreadable folder need not end the export, since its
        # source's top folder is guarded.
        bearable = () if library.context.options.follow_symlinks else (SourceError,)
        for path in set(below):
            with suppress(*bearable):
                identities.add(_identity(path))
        self._identities = identities - {None}

    def __contains__(self, state: os.stat_result) -> bool:
        return (state.st_dev, state.st_ino) in self._identities

    def refuse(self, path: str) -> None:
        real = Path(os.path.realpath(path))
        if any(_identity(str(place)) in self._identities for place in (real, *real.parents)):
            raise UsageError("lies in a source, which is never written; go elsewhere", file=path)


def frame_folders(library: Library) -> list[str]:
    """The folders that hold frames, as `Guard`'s `below` for a caller that has not
    walked the tree."""
    folders = library.index.snapshot().entries.by_folder()
    return [folder.label for folder, *_ in folders if folder.parent]


def _identity(path: str) -> tuple[int, int] | None:
    try:
        state = os.stat(path)
    except OSError as error:
        if error.errno in _NO_SUCH_PLACE:
            return None
        cause = f"{error.strerror}, so nothing is written, lest it land in a source; try again"
        raise SourceError(cause, file=path) from None
    return state.st_dev, state.st_ino
