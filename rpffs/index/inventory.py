"""What lies in the folder of a private cache, whichever library or release wrote it.

Mounts may be using the folder meanwhile, so any entry may be gone when its turn comes.
"""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple, Self

from rpffs.errors import SetupError
from rpffs.formats.marking import Marking, highest
from rpffs.index.entry_files import is_entry_name, label_of
from rpffs.index.labels import Label


class Summary(NamedTuple):
    entries: int
    size: int
    marking: Marking | None
    """The highest marking that any entry records."""
    unknown: int
    """How many entries record no marking."""


class Inventory:
    """A context manager that lists, inspects and removes the entries in a cache folder.

    One entry that fails does not hold up the rest. The first failure is raised on exit.
    """

    def __init__(self, folder: str) -> None:
        self._folder = folder
        self._descriptor = -1
        self._failure: SetupError | None = None
        self.names: list[str] = []
        """The entries' file names, including unfinished entries, which also hold pixels."""

    def __enter__(self) -> Self:
        """List the folder. A missing folder counts as empty, and is not created."""
        with self._trying():
            self._descriptor = os.open(self._folder, os.O_RDONLY | os.O_DIRECTORY | os.O_NOFOLLOW)
            with os.scandir(self._descriptor) as listing:
                # We write only plain files, so anything else is not ours.
                files = (each.name for each in listing if each.is_file(follow_symlinks=False))
                self.names = list(filter(is_entry_name, files))
        return self

    def __exit__(self, kind: object, *_: object) -> None:
        if self._descriptor >= 0:
            os.close(self._descriptor)
        if self._failure and not kind:
            raise self._failure

    def label(self, name: str) -> Label | None:
        with self._trying(name):
            return label_of(self._descriptor, name)
        return None

    def remove(self, name: str) -> bool:
        with self._trying(name):
            os.unlink(name, dir_fd=self._descriptor)
            return True
        return False

    def summary(self) -> Summary:
        sizes = {}
        for name in self.names:
            with self._trying(name):
                sizes[name] = os.lstat(name, dir_fd=self._descriptor).st_size
        markings = [label.marking for label in map(self.label, sizes) if label]
        top = highest(markings) if markings else None
        return Summary(len(sizes), sum(sizes.values()), top, len(sizes) - len(markings))

    @contextmanager
    def _trying(self, *name: str) -> Iterator[None]:
        try:
            yield
        except FileNotFoundError:
            pass
        except OSError as error:
            cause, path = (
                f"{error.strerror}; check the cache folder",
                os.path.join(self._folder, *name),
            )
            self._failure = self._failure or SetupError(cause, file=path)
