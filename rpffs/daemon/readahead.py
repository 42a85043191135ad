"""Decodes the next frames while a reader that walks a folder is busy with the current one.

When a frame is read from its start, the next frame is decoded on a guess. If that guess goes
unused, readahead resumes only once a reader finishes one frame and starts the next. It then
continues only while the reader asks for the pixels that were decoded for it.
"""

from collections import Counter, deque
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import pairwise

import pyfuse3
import trio

from rpffs.daemon.threads import ThreadPools
from rpffs.errors import Error
from rpffs.runtime.problems import log
from rpffs.runtime.waiting import if_ready
from rpffs.sources.context import Context
from rpffs.tree.mirror import MirrorNode
from rpffs.tree.nodes import FileNode
from rpffs.tree.source_nodes import FrameNode

_FRAMES_AHEAD = 3
_STREAMING_BYTES = 3 << 18
_HEADERS_AHEAD = 16
_WALKS_FOLLOWED = 8
_STORED_AT_ONCE = 6 << 16  # A row of a chart's tiles.
_PAGE = 4096


class Readahead:
    def __init__(self, context: Context, threads: ThreadPools) -> None:
        self._context = context
        self._threads = threads
        self._finished: deque[FileNode] = deque(maxlen=_WALKS_FOLLOWED)
        self._fetched: deque[FrameNode] = deque(maxlen=_WALKS_FOLLOWED * _FRAMES_AHEAD)
        self._open: Counter[int] = Counter()
        self._claims: dict[int, trio.Event] = {}
        self._running = 0
        self._may_guess = True
        self._tasks: trio.Nursery | None = None

    def start(self, tasks: trio.Nursery) -> None:
        self._tasks = tasks

    async def opening(self, node: FileNode) -> None:
        """Record that a file is being opened, and wait until any filling of its kernel cache ends.

        A file must not be open and being filled at once. Filling waits for pages that a reader has
        locked, and if the daemon were killed just then, it could never exit.
        """
        self._open[node.inode] += 1
        if node.inode in self._claims:
            await self._claims[node.inode].wait()

    def closed(self, node: FileNode) -> None:
        self._open[node.inode] -= 1
        if not self._open[node.inode]:
            del self._open[node.inode]

    def reading(self, node: FileNode, start: int, stop: int, has_begun: bool) -> None:
        """Record a read that missed the kernel's cache, and perhaps start reading ahead. `start`
        and `stop` count bytes from the first pixel."""
        if self._tasks is None or not isinstance(node, FrameNode):
            return
        begins = start <= 0 < stop
        if begins and node in self._fetched:
            self._may_guess = True
            self._tasks.start_soon(self._look_ahead, node, _FRAMES_AHEAD, ())
        elif begins and (earlier := [old for old in self._finished if old.parent is node.parent]):
            self._tasks.start_soon(self._look_ahead, node, _FRAMES_AHEAD, earlier)
        elif (begins or has_begun) and start <= _STREAMING_BYTES < stop and self._may_guess:
            self._may_guess = False
            self._tasks.start_soon(self._look_ahead, node, 1, ())

    def finished(self, node: FileNode) -> None:
        self._finished.append(node)

    async def _look_ahead(self, node: FrameNode, count: int, after: Sequence[FileNode]) -> None:
        """Start decoding the `count` frames after `node`. If `after` is not empty, do so only if
        `node` directly follows one of its files."""
        with _never_fatal():
            upcoming = if_ready(self._upcoming, node, count, after)
            if upcoming is None:
                upcoming = await self._threads.run(node.medium, self._upcoming, node, count, after)
            for frame in upcoming:
                # Real reads that wait for a decoder come first.
                is_idle = self._context.pool.spare >= 0 and self._running <= _FRAMES_AHEAD
                if is_idle and self._tasks and frame not in self._fetched:
                    self._fetched.append(frame)
                    self._running += 1
                    self._tasks.start_soon(self._fetch, frame)

    def _upcoming(self, node: FrameNode, count: int, after: Sequence[FileNode]) -> list[FrameNode]:
        folder = node.parent
        assert isinstance(folder, MirrorNode)
        if after and all(folder.frames_after(seen, 1) != [node] for seen in reversed(after)):
            return []
        room = self._context.cache.capacity // (3 * max(node.size, 1))
        return folder.frames_after(node, min(count, room))

    async def _fetch(self, node: FrameNode) -> None:
        claim = None
        if node.inode not in self._open and node.inode not in self._claims:
            claim = self._claims[node.inode] = trio.Event()
        try:
            with _never_fatal():
                await self._threads.run(node.medium, _decode, node, claim)
        finally:
            self._running -= 1
            if claim is not None:
                del self._claims[node.inode]
                claim.set()


def _decode(node: FrameNode, claim: trio.Event | None) -> None:
    """Decode a frame and, while `claim` holds, also store it in the kernel's cache.

    The first page of pixels is not stored, so that the request for it shows that the
    guess was used.
    """
    if if_ready(node.view) is None:
        _read_headers_from(node)
    view = node.open()
    node.file.raster().prepare()
    first = view.pixels_start
    assert first is not None
    with suppress(OSError):  # The kernel has not heard of the file, or has forgotten it.
        for start, stop in pairwise([0, *range(first, view.size, _STORED_AT_ONCE), view.size]):
            data = view.peek(start, stop - start)
            if data is None or claim is None or claim.is_set():
                return
            skip = _PAGE if start == first else 0
            pyfuse3.notify_store(node.inode, start + skip, memoryview(data)[skip:])  # type: ignore[arg-type]


def _read_headers_from(node: FrameNode) -> None:
    """Parse the headers of this frame and the next few together. Between decodes, which flush the
    processor's caches, a header takes three times as long."""
    assert isinstance(node.parent, MirrorNode)
    for frame in (node, *node.parent.frames_after(node, _HEADERS_AHEAD)):
        with suppress(Error):
            frame.view()


@contextmanager
def _never_fatal() -> Iterator[None]:
    """Keep readahead's errors from ending the mount. A frame's own faults are reported when it
    is really read."""
    try:
        yield
    except (Error, MemoryError, pyfuse3.FUSEError):
        pass
    except Exception:
        log.exception("internal error while reading ahead")
