"""Decodes the next frames while a reader that walks a folder is busy with this one.

It starts when one frame has been read from its first pixel to its last and the next is begun.
Each further step must be earned the same way, so it stops as soon as the reader does.
"""

from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import pyfuse3
import trio

from rpffs.catalog.context import Context
from rpffs.errors import Error
from rpffs.mount.lanes import Lanes
from rpffs.problems import log
from rpffs.tree.mirror import MirrorNode
from rpffs.tree.nodes import FileNode
from rpffs.tree.source_nodes import FrameNode
from rpffs.views.base import View
from rpffs.waiting import if_ready

_FRAMES_AHEAD = 2
_WALKS_FOLLOWED = 8
_STORED_AT_ONCE = 1 << 19
_PAGE = 4096


class Readahead:
    def __init__(self, context: Context, lanes: Lanes) -> None:
        self._context = context
        self._lanes = lanes
        self._finished: list[FileNode] = []
        self._fetched: list[FrameNode] = []
        self._open: Counter[int] = Counter()
        self._storing: dict[int, trio.Event] = {}
        self._running = 0
        self._tasks: trio.Nursery | None = None

    def start(self, tasks: trio.Nursery) -> None:
        self._tasks = tasks

    async def opening(self, node: FileNode) -> None:
        """Filling the kernel's cache waits for pages that a reader has locked. Were the daemon
        killed just then, it could never exit; so a file is either open or being filled."""
        self._open[node.inode] += 1
        if node.inode in self._storing:
            await self._storing[node.inode].wait()

    def closed(self, node: FileNode) -> None:
        self._open[node.inode] -= 1
        if not self._open[node.inode]:
            del self._open[node.inode]

    def finished(self, node: FileNode) -> None:
        self._finished = [*self._finished[1 - _WALKS_FOLLOWED :], node]

    def begun(self, node: FileNode) -> None:
        earlier = [
            seen for seen in self._finished if seen.parent is node.parent and seen is not node
        ]
        if self._tasks and earlier and isinstance(node, FrameNode):
            self._tasks.start_soon(self._look_ahead, earlier, node)

    async def _look_ahead(self, earlier: list[FileNode], node: FrameNode) -> None:
        with _never_fatal():
            upcoming = if_ready(self._upcoming, earlier, node)
            if upcoming is None:
                upcoming = await self._lanes.run(node.lane, self._upcoming, earlier, node)
            for frame in upcoming:
                is_idle = self._context.decoding.pool.spare >= 0 and self._running < _FRAMES_AHEAD
                if is_idle and self._tasks and frame not in self._fetched:
                    self._fetched = [*self._fetched[-_WALKS_FOLLOWED * _FRAMES_AHEAD :], frame]
                    self._running += 1
                    self._tasks.start_soon(self._fetch, frame)

    def _upcoming(self, earlier: list[FileNode], node: FrameNode) -> list[FrameNode]:
        folder = node.parent
        assert isinstance(folder, MirrorNode)
        if not any(folder.frames_after(seen, 1) == [node] for seen in reversed(earlier)):
            return []
        room = self._context.cache.capacity // (3 * node.size)
        return folder.frames_after(node, min(_FRAMES_AHEAD, room))

    async def _fetch(self, node: FrameNode) -> None:
        try:
            with _never_fatal():
                view = await self._lanes.run(node.lane, _decode, node)
                if node.inode not in self._open and node.inode not in self._storing:
                    done = self._storing[node.inode] = trio.Event()
                    try:
                        await trio.to_thread.run_sync(self._store, node, view)
                    finally:
                        del self._storing[node.inode]
                        done.set()
        finally:
            self._running -= 1

    def _store(self, node: FrameNode, view: View) -> None:
        """The first and last pixels are left out: the requests for them show that this paid."""
        assert view.pixels_start is not None
        spans = [(0, view.pixels_start)]
        end = (view.size - 1) // _PAGE * _PAGE
        spans += [
            (start, min(_STORED_AT_ONCE, end - start))
            for start in range(view.pixels_start + _PAGE, end, _STORED_AT_ONCE)
        ]
        with suppress(OSError):  # The kernel has not heard of the file, or has forgotten it.
            for start, length in spans:
                data = view.peek(start, length)
                if data is None:
                    return
                pyfuse3.notify_store(node.inode, start, data)  # type: ignore[arg-type]


def _decode(node: FrameNode) -> View:
    view = node.open()
    node.file.raster().prepare()
    return view


@contextmanager
def _never_fatal() -> Iterator[None]:
    """A frame's own faults are reported when somebody really reads it."""
    try:
        yield
    except Error:
        pass
    except Exception:
        log.exception("internal error while reading ahead")
