"""The nodes that the kernel knows by number, and their attributes."""

import os
import stat
from contextlib import suppress
from typing import NamedTuple
from weakref import WeakValueDictionary

import pyfuse3

from rpffs.errors import Error
from rpffs.options import Options
from rpffs.tree.derived import DrawnNode
from rpffs.tree.nodes import FileNode, FolderNode, Node
from rpffs.tree.tiles import PyramidFolder

KERNEL_TRUSTS_SECONDS = 1.0
_LATEST_TIME_NS = 2**63 - 1


class Answer(NamedTuple):
    """What the kernel was told about a name. Inode 0 means that the name does not exist."""

    parent: int
    name: bytes
    inode: int
    time: float


class Inodes:
    def __init__(self, root: FolderNode) -> None:
        self._root = root
        self._nodes: dict[int, Node] = {root.inode: root}
        self._lookups: dict[int, int] = {root.inode: 1}
        self._counted = (0, 0)
        # NFS clients come back with numbers that the kernel has forgotten.
        self._forgotten: WeakValueDictionary[int, Node] = WeakValueDictionary()

    def get(self, inode: int) -> Node | None:
        return self._nodes.get(inode) or self._forgotten.get(inode)

    def hand_out(self, node: Node) -> None:
        inode = node.inode
        self._nodes[inode] = node
        self._lookups[inode] = self._lookups.get(inode, 0) + 1

    def forget(self, inode: int, count: int) -> None:
        if inode in self._lookups and inode != self._root.inode:
            self._lookups[inode] -= count
            if self._lookups[inode] <= 0:
                del self._lookups[inode]
                self._forgotten[inode] = self._nodes.pop(inode)

    @property
    def bytes_seen(self) -> int:
        """The total size of the files that the kernel knows. It is recounted only when their number
        has changed by a sixteenth, since a count at every `df` would hold up the event loop."""
        if abs(len(self._nodes) - self._counted[0]) > len(self._nodes) // 16:
            sizes = (node.known_size for node in self._nodes.values() if isinstance(node, FileNode))
            self._counted = (len(self._nodes), sum(sizes))
        return self._counted[1]

    def search(self, inode: int) -> Node | None:
        """Search the tree for an inode number from before a restart, which works as
        numbers are stable.

        Web tiles are too many to search, so their names must be looked up again.
        """
        nodes = self._root.walk(
            lambda node, error: None, lambda f: not isinstance(f, PyramidFolder)
        )
        return next((node for node in nodes if node.inode == inode), None)

    def pictures(self) -> list[int]:
        return [inode for inode, node in self._nodes.items() if isinstance(node, DrawnNode)]

    def __len__(self) -> int:
        return len(self._nodes)


def exact_attributes(node: Node, options: Options) -> pyfuse3.EntryAttributes:
    """A node's attributes for `stat`, which raise a transient error rather than give a wrong size.

    A file that is damaged or forbidden has size 0, and fails when it is opened.
    """
    try:
        if isinstance(node, FileNode):
            node.exact_size()
    except Error as error:
        if error.is_transient:
            raise
    return attributes(node, options)


def attributes(node: Node, options: Options, *, is_listed: bool = False) -> pyfuse3.EntryAttributes:
    """A node's attributes for the kernel. If the size is unknown they expire at once, so that
    `stat` has to ask for exact ones."""
    entry = pyfuse3.EntryAttributes()
    entry.entry_timeout = entry.attr_timeout = KERNEL_TRUSTS_SECONDS
    uid, gid, readers = node.access
    if options.umask is not None:
        readers = 0o444 & ~options.umask
    if isinstance(node, FileNode):
        size = entry.attr_timeout = 0
        if not (is_listed and node.is_costly_to_measure):
            with suppress(Error):
                size, entry.attr_timeout = node.exact_size(), KERNEL_TRUSTS_SECONDS
        entry.st_mode = stat.S_IFREG | readers
    else:
        size = 4096
        searchers = readers >> 2 if options.umask is None else 0o111 & ~options.umask
        entry.st_mode = stat.S_IFDIR | readers | searchers
    entry.st_ino = node.inode
    entry.st_nlink = node.links
    entry.st_uid = uid if options.uid is None else options.uid
    entry.st_gid = gid if options.gid is None else options.gid
    entry.st_size = size
    entry.st_blocks = -(-size // 512)
    mtime_ns = min(max(node.mtime_ns, 0), _LATEST_TIME_NS)
    entry.st_atime_ns = entry.st_mtime_ns = entry.st_ctime_ns = mtime_ns
    return entry


def take_back(folder: FolderNode, answers: list[Answer]) -> None:
    """Tell the kernel to forget those answers that are no longer true. It may block."""
    for _, name, inode, _ in answers:
        node = folder.child(os.fsdecode(name))
        if (node.inode if node else 0) != inode and name not in (b".", b".."):
            with suppress(OSError):
                pyfuse3.invalidate_entry(folder.inode, name)


def drop_pages(inodes: list[int]) -> None:
    """Tell the kernel to forget what it has read of those files. It may block."""
    for inode in inodes:
        with suppress(OSError):
            pyfuse3.invalidate_inode(inode)


def absence() -> pyfuse3.EntryAttributes:
    """The reply for a name that does not exist. Unlike ENOENT it is cached, which matters because
    GDAL asks for a dozen sidecars at every open."""
    entry = pyfuse3.EntryAttributes()
    entry.st_ino = 0
    entry.entry_timeout = KERNEL_TRUSTS_SECONDS
    return entry
