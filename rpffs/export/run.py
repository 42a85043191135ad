"""Writes the presented tree to a folder."""

import errno
import os
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from itertools import islice
from typing import NamedTuple, TypeVar

from rpffs.errors import Error, SetupError, UsageError
from rpffs.export.deflate import Run
from rpffs.export.files import Contents, RasterNode, are_alike
from rpffs.export.target import Sources, Target
from rpffs.limits import MIB
from rpffs.media.pace import LOCAL
from rpffs.parallel import spread
from rpffs.tree.atlas import AtlasFolder, AtlasNode, LayersNode
from rpffs.tree.derived import MarkerNode, MosaicsFolder, PictureNode
from rpffs.tree.library import Library
from rpffs.tree.mirror import MirrorNode
from rpffs.tree.nodes import FileNode, FolderNode, Node
from rpffs.tree.source_nodes import FrameNode, SourceNode

Result = TypeVar("Result")

_BLOCK = 4096
_PIECES_A_THREAD = 16
_IN_THE_WAY = "exists and differs; move it away, or replace it with --force"
_NO_ATLAS = (
    "has no frame outside the polar zones, or none that the options admit, so there is no atlas; "
    "see `rpffs info`"
)


class Choices(NamedTuple):
    mosaics: bool = False
    compress: bool = False
    force: bool = False
    atlas: bool = False

    def include(self, node: Node) -> bool:
        """No marker: an export is a real copy, which a backup must not pass over."""
        if isinstance(node, MosaicsFolder | LayersNode):
            return self.mosaics
        return self.atlas if isinstance(node, AtlasFolder) else not isinstance(node, MarkerNode)


class _Job(NamedTuple):
    contents: Contents
    is_taken: bool
    may_replace: bool
    is_link: bool
    """An earlier job writes the same file under another name."""


class _Stopped(Exception):
    """Ends a thread's file when the export as a whole has ended."""


def source_paths(library: Library, nodes: Iterable[Node] = ()) -> set[str]:
    """The sources, and whatever their links lead to among `nodes`."""
    paths = {*library.sources, *(os.path.normpath(top.medium) for top in library.tops)}
    for node in nodes:
        if isinstance(node, MirrorNode) and node.source.parent:
            paths.add(node.source.label)
        elif isinstance(node, SourceNode) and library.context.options.follow_symlinks:
            paths.add(node.origin)
    return paths


def _with_headers(nodes: Iterable[Node]) -> Iterator[Node]:
    """Parsed in a row, a header takes a third of the time, and serves the index too. A share is
    better read by many threads, later."""
    for node in nodes:
        if isinstance(node, FrameNode) and node.file.home.pace == LOCAL:
            cache = node.file.context.cache
            if cache.used < cache.capacity // 2:
                with suppress(Error):
                    node.file.frame()
        yield node


class Export:
    """Making one looks at the sources and the folder; `run` writes."""

    def __init__(self, library: Library, folder: str, choices: Choices) -> None:
        self.written = 0
        self.kept = 0
        self.failures: list[Error] = []
        self._options = library.context.options
        self._choices = choices
        self._count_lock = threading.Lock()
        self._is_over = False
        self._finished: dict[int, FileNode] = {}
        Sources(source_paths(library)).refuse(folder)
        found = library.root.walk(lambda node, error: self._fail(error, node.path), choices.include)
        nodes = list(_with_headers(filter(choices.include, found)))
        self.has_rasters = any(isinstance(node, RasterNode) for node in nodes)
        if choices.atlas and not any(isinstance(node, AtlasNode) for node in nodes):
            raise UsageError(_NO_ATLAS, file=", ".join(library.sources))
        sources = Sources(source_paths(library, nodes))
        self._target = Target(folder, sources, self._options.umask or 0)
        try:
            self._folders, self._jobs = self._plan(nodes)
            self.size = sum(job.contents.node.size for job in self._jobs if not job.is_link)
            self._require_space()
        except BaseException:
            self.close()
            raise

    def close(self) -> None:
        self._target.close()

    def run(self, advance: Callable[[int], None]) -> None:
        """Frames are written side by side; a mosaic gets all the threads to itself."""
        blocked: set[FolderNode | None] = set()
        for folder in self._folders:
            blocked.add(folder)
            if folder.parent not in blocked:
                with self._reporting(folder), self._target.folder(folder, create=True):
                    blocked.remove(folder)
        jobs = [job for job in self._jobs if job.contents.node.parent not in blocked]
        mosaics = [job for job in jobs if isinstance(job.contents.node, PictureNode)]
        others = [job for job in jobs if not isinstance(job.contents.node, PictureNode)]
        spread(partial(self._do, run=self._in_turn, advance=advance), others, self._options.workers)
        for job in mosaics:
            self._do(job, self._in_parallel, advance)

    def _plan(self, nodes: list[Node]) -> tuple[list[FolderNode], list[_Job]]:
        jobs, inodes = [], set()
        for node in nodes:
            if isinstance(node, FileNode):
                with self._reporting(node):
                    contents = Contents(node, self._options, self._choices.compress)
                    is_taken = self._target.is_taken(node)
                    if is_taken and self._ask_of_existing(node, contents.is_stamped):
                        self.kept += 1
                        self._finished[node.inode] = node
                    else:
                        may_replace = self._choices.force or (
                            is_taken and self._ask_of_existing(node, contents.is_outdated)
                        )
                        jobs.append(_Job(contents, is_taken, may_replace, node.inode in inodes))
                    inodes.add(node.inode)
        return [node for node in nodes if isinstance(node, FolderNode)], jobs

    def _ask_of_existing(self, node: Node, question: Callable[[int], bool]) -> bool:
        with self._target.existing(node) as found:
            return found is not None and question(found)

    def _require_space(self) -> None:
        free = self._target.free_bytes()
        if free is None or self._room(lambda contents: contents.node.size) <= free:
            return
        if (needed := self._room(Contents.likely_size)) > free:
            bound, advice = ("about", "") if self._choices.compress else ("at least", "compress, ")
            raise SetupError(
                f"has {free / MIB:,.1f} MiB free, and the export needs {bound} "
                f"{needed / MIB:,.1f} MiB; make room, {advice}or narrow it with "
                "-o bbox= or series=",
                file=self._target.path,
            )

    def _room(self, size_of: Callable[[Contents], int]) -> int:
        """A file that replaces another needs room only until that one is gone."""
        jobs = [job for job in self._jobs if not job.is_link]
        new = sum(size_of(job.contents) + _BLOCK for job in jobs if not job.is_taken)
        replacing = (size_of(job.contents) for job in jobs if job.is_taken and job.may_replace)
        return new + max(replacing, default=0)

    def _do(self, job: _Job, run: Run, advance: Callable[[int], None]) -> None:
        node, steps = job.contents.node, [0]

        def step(count: int) -> None:
            steps.append(count)
            advance(0 if job.is_link else count)

        with self._reporting(node):
            is_new = self._link(job)
            if is_new is None:
                is_new = self._write(job, run, step)
            with self._count_lock:
                self.written += is_new
                self.kept += not is_new
                self._finished[node.inode] = node
        step(node.size - sum(steps))

    def _link(self, job: _Job) -> bool | None:
        """As `_write`, for a second name of a finished file. None if it must be written."""
        node = job.contents.node
        if (original := self._finished.get(node.inode)) is None:
            return None
        with self._target.existing(original) as first, self._target.existing(node) as second:
            if first is not None and second is not None and os.path.sameopenfile(first, second):
                return False
        if job.is_taken and not job.may_replace:
            return None
        return self._target.link(original, node) or None

    def _write(self, job: _Job, run: Run, advance: Callable[[int], None]) -> bool:
        """False if the file was there already."""
        contents, node, target = job.contents, job.contents.node, self._target
        is_in_the_way = job.is_taken and not job.may_replace
        if job.is_taken and not contents.is_deflated:
            if self._ask_of_existing(node, contents.equals):
                return False
            if is_in_the_way:
                raise Error(_IN_THE_WAY)
        with target.draft(node) as draft:
            contents.write(draft.descriptor, run, advance)
            is_alike = partial(are_alike, second=draft.descriptor)
            if job.is_taken and not self._choices.force and self._ask_of_existing(node, is_alike):
                return False
            if is_in_the_way:
                raise Error(_IN_THE_WAY)
            target.publish(draft, node, replace=job.is_taken)
        return True

    def _in_turn(self, work: Iterable[Callable[[], Result]]) -> Iterator[Result]:
        return map(self._unless_over, work)

    def _in_parallel(self, work: Iterable[Callable[[], Result]]) -> Iterator[Result]:
        pieces, threads = iter(work), self._options.workers
        while batch := list(islice(pieces, _PIECES_A_THREAD * threads)):
            yield from spread(self._unless_over, batch, threads)

    def _unless_over(self, piece: Callable[[], Result]) -> Result:
        if self._is_over:
            raise _Stopped
        try:
            return piece()
        except KeyboardInterrupt:
            self._is_over = True
            raise

    @contextmanager
    def _reporting(self, node: Node) -> Iterator[None]:
        """What would fail every other file too ends the export."""
        try:
            yield
        except SetupError:
            raise
        except Error as error:
            if type(error) is Error or not isinstance(node, FileNode):
                self._fail(error, self._path(node))
            else:
                self._fail(error, node.origin)
        except OSError as error:
            if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EROFS):
                cause = f"{error.strerror}; mend that and export again, which resumes"
                raise SetupError(cause, file=self._target.path) from None
            self._fail(Error(f"cannot be written: {error.strerror}"), self._path(node))

    def _path(self, node: Node) -> str:
        return os.path.join(self._target.path, node.path)

    def _fail(self, error: Error, file: str) -> None:
        self.failures.append(Error(error.cause, file=error.file or file))
