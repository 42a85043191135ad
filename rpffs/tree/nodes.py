"""The files and folders of the presented tree.

A file node stands for one version of its bytes. When they change, another node with another inode
number takes its name, so no cache anywhere can mix the old bytes with the new.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass

from rpffs.common.digests import digest64
from rpffs.errors import Error, SourceChangedError
from rpffs.formats.toc import match_key
from rpffs.media.access import Access
from rpffs.views.base import View

ROOT_INODE = 1
_HOUR = 3600


def inode_number(parent: int, name: str, version: object = None) -> int:
    """An inode number hashed from names and source times, so that it is the same on every mount."""
    return max(digest64((parent, name, version)) >> 1, ROOT_INODE + 1)


def made_time(newest_ns: int, facts: object, exact_second: bool = False) -> int:
    """The modification time of a file that is made from others: up to an hour before the newest.

    Backup programs take a file of the same size and time for unchanged, yet a frame can go, or an
    older file take its place. So the time is moved by a hash of all that decides the bytes, which
    is the same on every mount.
    """
    seconds, fraction = divmod(digest64(facts), 10**9)
    second = max(newest_ns // 10**9, 0)
    if not exact_second:
        second = abs(second - 1 - seconds % _HOUR)
    return second * 10**9 + fraction


class Node(ABC):
    __slots__ = ("__weakref__", "inode", "name", "parent")

    def __init__(self, parent: "FolderNode | None", name: str, version: object = None) -> None:
        self.parent = parent
        self.name = name
        self.inode: int = inode_number(parent.inode, name, version) if parent else ROOT_INODE

    @property
    def path(self) -> str:
        """The node's path from the root. The root's own path is the empty string."""
        above = self.parent.path if self.parent else ""
        return f"{above}/{self.name}" if above else self.name

    @property
    def links(self) -> int:
        """The hard link count. On a folder, 1 tells `find` that its subfolders are uncounted."""
        return 1

    @property
    def medium(self) -> str:
        """The host path below which this node's system calls are made. It picks the thread pool."""
        return self.parent.medium if self.parent else "/"

    @property
    @abstractmethod
    def mtime_ns(self) -> int: ...

    @property
    @abstractmethod
    def access(self) -> Access: ...


class FileNode(Node):
    __slots__ = ("_size",)

    def __init__(self, parent: "FolderNode | None", name: str, version: object) -> None:
        super().__init__(parent, name, version)
        self._size: int | None = None

    @property
    def size(self) -> int:
        """As `exact_size`, but 0 for as long as the file cannot be made."""
        try:
            return self.exact_size()
        except Error:
            return 0

    def exact_size(self) -> int:
        if self._size is None:
            self._size = self._measure()
        return self._size

    @property
    def is_costly_to_measure(self) -> bool:
        """Whether the size is costly to compute. If so, a listing omits it and
        `stat` asks later."""
        return False

    @property
    def known_size(self) -> int:
        return self._size or 0

    @property
    def origin(self) -> str:
        """The file to name in an error message when this one cannot be read."""
        return self.path

    def open(self) -> View:
        """Return the file's view. Raises SourceChangedError if the name must be looked up again."""
        view = self._open()
        shown, self._size = self._size, view.size
        if shown not in (None, view.size):
            raise SourceChangedError(
                "is not the size it was listed at; open it again", file=self.path
            )
        return view

    def _measure(self) -> int:
        return self._open().size

    @abstractmethod
    def _open(self) -> View: ...


def pick(nodes: Iterable[Node], name: str) -> Node | None:
    """Find the node with this name, ignoring case and ISO 9660's suffixes such as ";1"."""
    key = match_key(name)
    return next((node for node in nodes if match_key(node.name) == key), None)


@dataclass(frozen=True)
class Extras:
    """Our own folders, which stand in the root beside the sources' names."""

    reserved: Sequence[Node] = ()
    """Folders that keep their names. A source's file or folder with such a name is renamed."""
    yielding: Sequence[Sequence[Node]] = ()
    """Folders that yield to a source's names. Each is a list of nodes with alternative names, and
    the first whose name no source has is shown."""

    def __contains__(self, node: Node) -> bool:
        return node in self.reserved or any(node in spellings for spellings in self.yielding)

    @property
    def reserved_names(self) -> tuple[str, ...]:
        return tuple(node.name for node in self.reserved)

    def beside(self, own: Callable[[str], Node | None]) -> list[Node]:
        free = (next((n for n in each if own(n.name) is None), None) for each in self.yielding)
        return [*filter(None, free), *self.reserved]


class FolderNode(Node):
    __slots__ = ()

    @abstractmethod
    def children(self) -> Iterator[Node]:
        """Yield the children in a fixed order, examining each only when the iterator reaches it."""

    def child(self, name: str) -> Node | None:
        return pick(self.children(), name)

    def descend(self, path: str) -> Node | None:
        node: Node | None = self
        for name in path.split("/"):
            if name not in ("", "."):
                node = node.child(name) if isinstance(node, FolderNode) else None
        return node

    def walk(
        self,
        on_error: Callable[[Node, Error], None],
        enter: Callable[["FolderNode"], bool] = lambda folder: True,
    ) -> Iterator[Node]:
        """Every node below, a folder before its contents."""
        try:
            children = list(self.children())
        except Error as error:
            on_error(self, error)
            return
        for node in children:
            if not isinstance(node, FolderNode):
                yield node
            elif enter(node):
                yield node
                yield from node.walk(on_error, enter)
