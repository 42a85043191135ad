"""The FUSE handlers. Each answers from memory if it can, and otherwise waits for a thread."""

import errno
import functools
import itertools
import os
import sys
import time
from collections import defaultdict, deque
from collections.abc import Awaitable, Callable, Coroutine, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any, Concatenate, ParamSpec, TypeVar

import pyfuse3
import trio
from pyfuse3 import EntryAttributes, FUSEError, RequestContext

from rpffs.daemon.callers import process_of
from rpffs.daemon.inodes import (
    KERNEL_TRUSTS_SECONDS,
    Answer,
    Inodes,
    absence,
    attributes,
    drop_pages,
    exact_attributes,
    take_back,
)
from rpffs.daemon.listings import Listing, Listings
from rpffs.daemon.readahead import Readahead
from rpffs.daemon.threads import ThreadPools
from rpffs.errors import NO_MEMORY, Error, SourceChangedError, SourceError
from rpffs.runtime.allocator import collect_young_garbage
from rpffs.runtime.problems import log
from rpffs.runtime.waiting import if_ready
from rpffs.tree.derived import DrawnNode
from rpffs.tree.library import Library
from rpffs.tree.nodes import FileNode, FolderNode, Node
from rpffs.views.base import View

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

_MOST_REQUESTS = 1024
_LOOKUPS_REMEMBERED = 4096
_BLOCK = 4096
_COLLECTION_SECONDS = 10


@dataclass(slots=True)
class _OpenFile:
    node: FileNode
    view: View
    opener: int
    """The pid that opened the file. Reads do not say who asks, but it is nearly
    always the opener."""
    is_buffered: bool
    has_begun: bool = False


def _guarded(
    handler: Callable[Concatenate["Operations", Arguments], Awaitable[Result]],
) -> Callable[Concatenate["Operations", Arguments], Coroutine[Any, Any, Result]]:
    """Wrap a handler so that its errors are reported and become EIO. Any exception but FUSEError
    would end the mount."""

    @functools.wraps(handler)
    async def guard(
        self: "Operations", /, *args: Arguments.args, **named: Arguments.kwargs
    ) -> Result:
        try:
            return await handler(self, *args, **named)
        except FUSEError:
            raise
        except Error as error:
            self.context.problems.error(error)
            if isinstance(error, SourceChangedError):
                self.context.revalidation.invalidate()
            self._library.index.note_use()
        except MemoryError:
            self.context.problems.error(SourceError(NO_MEMORY), self._library.sources[0])
        except Exception:
            cause = f"internal error in {handler.__name__}; please report it"
            log.exception("%s", cause)
            self.context.problems.error(
                SourceError(f"{cause} with the log"), self._library.sources[0]
            )
        raise FUSEError(errno.EIO)

    return guard


class Operations(pyfuse3.Operations):
    def __init__(self, library: Library) -> None:
        super().__init__()
        self.context = library.context
        self._library = library
        self._inodes = Inodes(library.root)
        self.threads = ThreadPools()
        self._listings = Listings(self.context)
        self._readahead = Readahead(self.context, self.threads)
        self._handles = itertools.count(1)
        self._files: dict[int, _OpenFile] = {}
        self._folders: dict[int, tuple[Listing, int]] = {}
        self._answers: deque[Answer] = deque(maxlen=_LOOKUPS_REMEMBERED)

    async def serve(self) -> None:
        sys.setswitchinterval(0.001)  # A decoding thread must not keep the loop from a `stat`.
        async with trio.open_nursery() as tasks:
            tasks.start_soon(self.threads.watch)
            tasks.start_soon(self._collect_garbage)
            self._readahead.start(tasks)
            await pyfuse3.main(max_tasks=_MOST_REQUESTS)
            tasks.cancel_scope.cancel()

    async def _collect_garbage(self) -> None:
        while True:
            await self.threads.next_work()
            await trio.sleep(_COLLECTION_SECONDS)
            collect_young_garbage()

    async def reload(self) -> None:
        """Look at the sources afresh, and take back the answers that no longer hold."""
        if self._library.reload():
            await self.threads.run("/", drop_pages, self._inodes.pictures())
        answers = [*self._answers, *self._listings.recent_answers()]
        expired = time.monotonic() - 2 * KERNEL_TRUSTS_SECONDS
        by_parent: dict[int, list[Answer]] = defaultdict(list)
        for answer in answers:
            if answer.time > expired:
                by_parent[answer.parent].append(answer)
        for inode, given in by_parent.items():
            if isinstance(folder := self._inodes.get(inode), FolderNode):
                with suppress(Error):
                    await self.threads.run(folder.medium, take_back, folder, given)

    async def _ask(
        self, ctx: RequestContext, node: Node, work: Callable[..., Result], *arguments: object
    ) -> Result:
        result = if_ready(work, *arguments)
        if result is None:
            return await self.threads.run(node.medium, work, *arguments, caller=ctx.pid)
        return result

    @contextmanager
    def _stale_if_changed(self) -> Iterator[None]:
        try:
            yield
        except SourceChangedError:
            self.context.revalidation.invalidate()
            raise FUSEError(errno.ESTALE) from None  # The kernel looks the name up again.

    async def _node(self, inode: int, ctx: RequestContext) -> Node:
        node = self._inodes.get(inode) or await self.threads.run(
            "/", self._inodes.search, inode, caller=ctx.pid
        )
        if node is None:
            raise FUSEError(errno.ESTALE)
        return node

    @_guarded
    async def lookup(self, parent_inode: int, name: bytes, ctx: RequestContext) -> EntryAttributes:
        self._library.index.note_use()
        parent = await self._node(parent_inode, ctx)
        node, entry = await self._ask(ctx, parent, self._find, parent, name)
        if node:
            self._inodes.hand_out(node)
        self._answers.append(Answer(parent_inode, name, entry.st_ino, time.monotonic()))
        return entry

    def _find(self, parent: Node, name: bytes) -> tuple[Node | None, EntryAttributes]:
        node: Node | None
        if name in (b".", b".."):
            node = parent if name == b"." else parent.parent or parent
        elif isinstance(parent, FolderNode):
            node = parent.child(os.fsdecode(name))
        else:
            raise FUSEError(errno.ENOTDIR)
        return node, attributes(node, self.context.options) if node else absence()

    async def forget(self, inode_list: Sequence[tuple[int, int]]) -> None:
        with suppress(FUSEError):  # `forget` has no reply, so even FUSEError would end the mount.
            await self._forget(inode_list)

    @_guarded
    async def _forget(self, inode_list: Sequence[tuple[int, int]]) -> None:
        for inode, count in inode_list:
            self._inodes.forget(inode, count)

    @_guarded
    async def getattr(self, inode: int, ctx: RequestContext) -> EntryAttributes:
        node = await self._node(inode, ctx)
        with self._stale_if_changed():
            return await self._ask(ctx, node, exact_attributes, node, self.context.options)

    @_guarded
    async def opendir(self, inode: int, ctx: RequestContext) -> int:
        folder = await self._node(inode, ctx)
        if not isinstance(folder, FolderNode):
            raise FUSEError(errno.ENOTDIR)
        handle = next(self._handles)
        self._folders[handle] = (self._listings.of(folder), ctx.pid)
        return handle

    @_guarded
    async def readdir(self, fh: int, start_id: int, token: pyfuse3.ReaddirToken) -> None:
        listing, opener = self._folders[fh]
        if start_id >= len(listing.rows) and not listing.is_whole:
            medium = listing.folder.medium
            await self.threads.run(medium, listing.extend_past, start_id, caller=opener)
        listing.fill_in_sizes()
        rows, hand_out, reply = listing.rows, self._inodes.hand_out, pyfuse3.readdir_reply
        for position in range(start_id, len(rows)):
            name, entry, node = rows[position]
            if not reply(token, name, entry, position + 1):
                break
            if position > 1:  # The kernel counts no lookup for . and ..
                hand_out(node)

    @_guarded
    async def releasedir(self, fh: int) -> None:
        if opened := self._folders.pop(fh, None):
            self._listings.release(opened[0])

    @_guarded
    async def open(self, inode: int, flags: int, ctx: RequestContext) -> pyfuse3.FileInfo:
        node = await self._node(inode, ctx)
        if flags & os.O_ACCMODE != os.O_RDONLY:
            raise FUSEError(errno.EROFS)
        if not isinstance(node, FileNode):
            raise FUSEError(errno.EISDIR)
        with self._stale_if_changed():
            view = await self._ask(ctx, node, node.open)
        await self._readahead.opening(node)
        handle = next(self._handles)
        # Watch the process for a mosaic: it may take minutes, and the opening thread may end first.
        opener = process_of(ctx.pid) if isinstance(node, DrawnNode) else ctx.pid
        self._files[handle] = _OpenFile(node, view, opener, not flags & os.O_DIRECT)
        return pyfuse3.FileInfo(fh=handle)

    @_guarded
    async def read(self, fh: int, off: int, size: int) -> bytes:
        file = self._files[fh]
        node, view = file.node, file.view
        self._library.index.note_use()
        if view.pixels_start is not None:
            start = off - view.pixels_start
            self._readahead.reading(node, start, start + size, file.has_begun)
            file.has_begun |= start <= 0 < start + size
        try:
            data = view.peek(off, size)
            if data is None:
                data = await self.threads.run(
                    node.medium,
                    view.read,
                    off,
                    size,
                    caller=file.opener,
                    is_buffered=file.is_buffered,
                )
        # The opener was killed. If another process has the file open, the kernel asks again.
        except FUSEError:
            file.opener = 0
            raise
        except Error as error:
            error.file = error.file or node.origin
            if isinstance(error, SourceChangedError):  # Its own report goes away with the old file.
                self.context.problems.error(SourceError(f"a read was refused: {error}"), node.path)
            raise
        # The kernel takes a short read for the end of the file, and a non-contiguous buffer
        # crashes pyfuse3.
        reply = memoryview(data)
        if not reply.c_contiguous or reply.nbytes != max(0, min(size, view.size - off)):
            raise RuntimeError(f"{node.path} gave {reply.nbytes} bytes for {size} at {off}")
        if file.has_begun and off + size >= view.size:
            self._readahead.finished(node)
        return reply  # type: ignore[return-value]

    @_guarded
    async def release(self, fh: int) -> None:
        if file := self._files.pop(fh, None):
            self._readahead.closed(file.node)

    @_guarded
    async def statfs(self, ctx: RequestContext) -> pyfuse3.StatvfsData:
        """A full, read-only disk that holds the files seen so far."""
        figures = pyfuse3.StatvfsData()
        figures.f_bsize = figures.f_frsize = _BLOCK
        figures.f_blocks = self._inodes.bytes_seen // _BLOCK + 1
        figures.f_files = len(self._inodes)
        figures.f_namemax = 255
        return figures
