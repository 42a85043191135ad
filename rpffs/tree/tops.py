"""The folders of the tree that stand for the SOURCEs themselves."""

import os
from collections.abc import Callable, Iterator, Sequence
from functools import partial

from rpffs.formats.toc import VOLUME_FOLDERS, match_key
from rpffs.media.access import EVERYONE, Access
from rpffs.media.base import FolderState
from rpffs.media.containers import container_stem
from rpffs.sources.presence import AbsentFolder, Source
from rpffs.tree import names, offers
from rpffs.tree.mirror import MirrorNode
from rpffs.tree.nodes import Extras, FolderNode, Node, pick

MakeExtras = Callable[[FolderNode], Extras]


class TopNode(MirrorNode):
    """The folder of one SOURCE. When the source appears or disappears, a new node with the same
    inode number takes over, and this one forwards to it."""

    __slots__ = ("_latest", "_named")

    def __init__(
        self,
        parent: FolderNode | None,
        name: str,
        source: Source,
        extras: MakeExtras = lambda _: Extras(),
        latest: "list[TopNode] | None" = None,
    ) -> None:
        """`latest` is a one-item list, shared by a node and its successors, that
        holds the newest."""
        self._named = source
        self._latest = latest or [self]
        super().__init__(parent, name, source.last_seen, extras)

    def now(self) -> "TopNode":
        if self._latest[0].source is not self._named.folder():
            self._latest[0] = TopNode(
                self.parent, self.name, self._named, lambda _: self.extras, self._latest
            )
        return self._latest[0]

    def _stat(self) -> FolderState:
        return MirrorNode._stat(self.now())

    def children(self) -> Iterator[Node]:
        now = self.now()
        if not isinstance(now.source, AbsentFolder):
            yield from MirrorNode.children(now)

    def child(self, name: str) -> Node | None:
        return MirrorNode.child(self.now(), name)


class Shelf(FolderNode):
    """The root over several sources."""

    def __init__(self, sources: Sequence[Source], extras: MakeExtras) -> None:
        super().__init__(None, "")
        self.extras = extras(self)
        named = map(self._offer, sorted(sources, key=lambda source: source.last_seen.label))
        self.nodes = offers.settle([*named], self.extras.reserved_names)

    def _offer(self, source: Source) -> offers.Offer:
        top = source.last_seen
        may_be_container = top.is_container or source.is_absent
        stem = (may_be_container and container_stem(top.name)) or top.name or "root"
        stem = names.folder_name(stem, match_key(stem) in VOLUME_FOLDERS, top.context.options.case)
        return offers.Offer(top.label, stem, "", partial(TopNode, self, source=source), {})

    @property
    def mtime_ns(self) -> int:
        return 0

    @property
    def access(self) -> Access:
        return Access(os.geteuid(), os.getegid(), EVERYONE)

    def children(self) -> Iterator[Node]:
        return iter([*self.nodes, *self.extras.beside(partial(pick, self.nodes))])
