"""Folder listings, made a batch at a time and shared for a moment.

GDAL lists a file's folder every time it opens the file, and gives up after 1,000 names.
"""

import itertools
import os
import time
from collections.abc import Iterator
from typing import NamedTuple

import pyfuse3

from rpffs.daemon.inodes import Answer, attributes
from rpffs.runtime.turns import turn
from rpffs.sources.context import Context
from rpffs.sources.revalidation import TRUSTED_SECONDS
from rpffs.tree.nodes import FileNode, FolderNode, Node

_BATCH = 256
_ROWS_SHARED = 2048
_LISTINGS_SHARED = 16


class Row(NamedTuple):
    name: bytes
    attributes: pyfuse3.EntryAttributes
    node: Node


class Listing:
    """One listing of a folder. Its rows keep their positions, however the
    folder changes meanwhile."""

    def __init__(self, folder: FolderNode, context: Context) -> None:
        self.folder = folder
        self.started = time.monotonic()
        self.rows: list[Row] = []
        self.is_whole = False
        self._unsized: list[tuple[FileNode, pyfuse3.EntryAttributes]] = []
        self._options = context.options
        self._nodes: Iterator[Node] | None = None

    def extend_past(self, position: int) -> None:
        """List more names, until there is a row at `position` or the folder ends. After a failure
        or a killed reader, the next call goes on with the names not yet listed."""
        with turn(self):
            nodes, self._nodes = self._nodes or self._unlisted(), None
            if not self.rows:
                above = self.folder.parent or self.folder
                self.rows += [self._row(self.folder, "."), self._row(above, "..")]
            while len(self.rows) <= position + 2 and not self.is_whole:
                batch = [self._row(node, node.name) for node in itertools.islice(nodes, _BATCH)]
                self.rows += batch
                self.is_whole = len(batch) < _BATCH
            self._nodes = nodes

    def _unlisted(self) -> Iterator[Node]:
        listed = {row.node.name for row in self.rows[2:]}
        return (node for node in self.folder.children() if node.name not in listed)

    def fill_in_sizes(self) -> None:
        """Fill in sizes that have become known since their rows were made. A size of 0 would cut
        the file's readers short."""
        for node, entry in self._unsized:
            entry.st_size = node.known_size

    def _row(self, node: Node, name: str) -> Row:
        entry = attributes(node, self._options, is_listed=True)
        if not entry.attr_timeout and isinstance(node, FileNode):
            self._unsized.append((node, entry))
        return Row(os.fsencode(name), entry, node)


class Listings:
    def __init__(self, context: Context) -> None:
        self._context = context
        self._recent: dict[int, Listing] = {}

    def of(self, folder: FolderNode) -> Listing:
        listing = self._recent.get(folder.inode)
        if (
            listing is None
            or listing.folder is not folder
            or self._context.revalidation.is_due(listing.started)
        ):
            self._recent.pop(folder.inode, None)
            listing = self._recent[folder.inode] = Listing(folder, self._context)
            if len(self._recent) > _LISTINGS_SHARED:
                del self._recent[next(iter(self._recent))]
        return listing

    def recent_answers(self) -> Iterator[Answer]:
        for inode, listing in self._recent.items():
            for row in listing.rows:
                yield Answer(inode, row.name, row.node.inode, listing.started + TRUSTED_SECONDS)

    def release(self, listing: Listing) -> None:
        if len(listing.rows) > _ROWS_SHARED and self._recent.get(listing.folder.inode) is listing:
            del self._recent[listing.folder.inode]
