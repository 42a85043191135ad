"""Writes the presented tree to a folder."""

import errno
import os
import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import partial
from itertools import islice
from typing import NamedTuple, TypeVar

from rpffs.common.text import printable
from rpffs.errors import Error, SetupError
from rpffs.export.deflate import Run
from rpffs.export.files import Contents, UnreadableCopyError, are_alike
from rpffs.export.guard import Guard, frame_folders
from rpffs.export.permissions import TOO_OPEN
from rpffs.export.selection import Choices, require_something, source_paths, with_headers
from rpffs.export.shortfalls import Shortfalls
from rpffs.export.space import (
    BLOCK,
    likely_sizes,
    require_room,
)
from rpffs.export.stamps import Standing, old_times, stamp, standing
from rpffs.export.target import REMEDY, Target
from rpffs.export.tiles import Tiles
from rpffs.runtime.parallel import parallel_map
from rpffs.runtime.problems import log
from rpffs.runtime.waiting import about_to_wait
from rpffs.tree.derived import PictureNode
from rpffs.tree.library import Library
from rpffs.tree.nodes import FileNode, FolderNode, Node
from rpffs.tree.source_nodes import SourceNode
from rpffs.tree.tiles import TileJsonNode

Result = TypeVar("Result")

_PIECES_A_THREAD = 16


class _Job(NamedTuple):
    contents: Contents
    is_taken: bool
    may_grow: bool
    """Whether replacing or creating the file is likely to need room on the disk."""
    is_link: bool
    """Whether an earlier job writes the same file under another name."""


def _while_wanted(piece: Callable[[], Result]) -> Result:
    about_to_wait()
    return piece()


class Export:
    """One export to a folder. The constructor checks the sources and the folder; `run` writes."""

    def __init__(self, library: Library, folder: str, choices: Choices) -> None:
        self.written = 0
        self.kept = 0
        self._failures: list[Error] = []
        self._shortfalls = Shortfalls(library)
        self._options = library.context.options
        self._choices = choices
        self._count_lock = threading.Lock()
        self._finished: dict[int, FileNode] = {}
        self._needed: int | None = None
        self._blocked: set[int] = set()
        Guard(library).refuse(folder)
        found = library.root.walk(self._note_unlisted, choices.enter)
        nodes = list(with_headers(filter(choices.include, found)))
        self._tiles = Tiles(library)
        if not self._shortfalls.all():
            require_something(library, choices, nodes, has_tiles=bool(self._tiles.size))
        times = (node.file.stat.mtime_ns for node in nodes if isinstance(node, SourceNode))
        newest_frame_ns = library.index.snapshot().entries.mtime_ns if choices.only else 0
        self._newest_source_ns = max(times, default=newest_frame_ns)
        below = source_paths(nodes, self._options.follow_symlinks)
        guard = Guard(library, frame_folders(library) if choices.only else below)
        self._target = Target(folder, library.root, guard, self._options.umask or 0)
        try:
            self._folders, self._jobs = self._plan(nodes)
            sizes = (job.contents.node.size for job in self._jobs if not job.is_link)
            self.size = sum(sizes) + self._tiles.size
            self._require_space()
        except BaseException:
            self.close()
            raise

    @property
    def failures(self) -> list[Error]:
        """The files that were not written, and then the sources that could not be read."""
        named = {printable(failure.file or "") for failure in self._failures}
        return self._failures + [e for e in self._shortfalls.all() if e.file not in named]

    def close(self) -> None:
        self._target.close()

    def run(self, advance: Callable[[int], None]) -> None:
        """Write the files. Frames are written in parallel; a mosaic gets all the
        threads to itself."""
        self._run(self._folders, self._jobs, advance)
        for batch in self._tiles.batches():
            folders, jobs = self._plan(batch)
            whole = sum(node.size for node in batch if isinstance(node, FileNode))
            advance(whole - sum(job.contents.node.size for job in jobs))  # Those that are there.
            self._run(folders, jobs, advance)
        if self._target.is_too_open:
            log.warning("%s: %s", printable(self._target.path), TOO_OPEN)

    def _run(
        self, folders: list[FolderNode], jobs: list[_Job], advance: Callable[[int], None]
    ) -> None:
        def is_blocked(node: Node) -> bool:
            return node.parent is not None and node.parent.inode in self._blocked

        for folder in folders:
            self._blocked.add(folder.inode)
            if not is_blocked(folder):
                with self._reporting(folder):
                    self._target.make_folder(folder)
                    self._blocked.remove(folder.inode)
        jobs = [job for job in jobs if not is_blocked(job.contents.node)]
        mosaics = [job for job in jobs if isinstance(job.contents.node, PictureNode)]
        others = [job for job in jobs if not isinstance(job.contents.node, PictureNode)]
        parallel_map(
            partial(self._do, run=self._in_turn, advance=advance), others, self._options.workers
        )
        for job in mosaics:
            self._do(job, self._in_parallel, advance)

    def _note_unlisted(self, folder: Node, error: Error) -> None:
        self._fail(error, folder.path)
        self._shortfalls.add(error, folder.path)

    def _plan(self, nodes: list[Node]) -> tuple[list[FolderNode], list[_Job]]:
        jobs, inodes = [], set()
        for node in nodes:
            if isinstance(node, FileNode):
                with self._reporting(node):
                    contents = Contents(node, self._options, self._choices.compress)
                    if job := self._job(contents, is_link=node.inode in inodes):
                        jobs.append(job)
                    else:
                        self.kept += 1
                        self._note_finished(node)
                    inodes.add(node.inode)
        return [node for node in nodes if isinstance(node, FolderNode)], jobs

    def _job(self, contents: Contents, is_link: bool) -> _Job | None:
        """The job that writes a file, or None if the file is already finished. An existing file's
        mode is narrowed now, in case the export gets no further."""
        node = contents.node
        if not self._target.is_taken(node):
            return _Job(contents, False, True, is_link)
        with self._target.existing(node) as found:
            known = self._standing(contents, found)
            if found is not None and known is not Standing.FOREIGN:
                self._target.narrow(found, node)
            if known is Standing.FINISHED and not self._choices.force:
                return None
            fits = found is not None and os.fstat(found).st_size == node.size
        return _Job(contents, True, not fits and self._may_replace(contents), is_link)

    def _standing(self, contents: Contents, found: int | None) -> Standing:
        if found is None:
            return Standing.FOREIGN
        times = old_times(contents.node.mtime_ns, self._newest_source_ns)
        return standing(found, contents.recipe, times)

    def _may_replace(self, contents: Contents) -> bool:
        """Whether the existing file may be replaced. It is checked afresh, since a file may be
        edited while a long export runs."""
        if self._choices.force:
            return True
        with self._target.existing(contents.node) as found:
            return self._standing(contents, found) is Standing.DOUBTFUL

    def _require_space(self) -> None:
        free = self._target.free_bytes()
        is_ample = free is None or self._room(lambda contents: contents.node.size) <= free
        if self._tiles.size or not is_ample:
            is_estimate, has_tiles = self._choices.compress, bool(self._tiles.size)
            require_room(self._target, self.needed(), is_estimate=is_estimate, has_tiles=has_tiles)

    def needed(self) -> int:
        """The bytes of disk space still needed. With compression, this is estimated
        from a sample."""
        if self._needed is None:
            files = likely_sizes(job.contents for job in self._jobs if not job.is_link)
            tiles = self._tiles.room(self._target.path, compress=self._choices.compress)
            self._needed = self._room(files.__getitem__) + tiles
        return self._needed

    def _room(self, size_of: Callable[[Contents], int]) -> int:
        """The bytes that the jobs need. A replacement needs room only until the old file is gone,
        so only the largest one counts."""
        jobs = [job for job in self._jobs if not job.is_link]
        new = sum(size_of(job.contents) + BLOCK for job in jobs if not job.is_taken)
        replacing = (size_of(job.contents) for job in jobs if job.is_taken and job.may_grow)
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
                self._note_finished(node)
        step(node.size - sum(steps))

    def _note_finished(self, node: FileNode) -> None:
        if node.links > 1:
            self._finished[node.inode] = node

    def _link(self, job: _Job) -> bool | None:
        """Hard-link a second name to a finished file. Returns True if it made the link, False if
        the link was there already, and None if the file must be written instead."""
        node = job.contents.node
        if (original := self._finished.get(node.inode)) is None:
            return None
        with self._target.existing(original) as first, self._target.existing(node) as second:
            if first is not None and second is not None and os.path.sameopenfile(first, second):
                return False
        if job.is_taken and not self._may_replace(job.contents):
            return None
        return self._target.link(original, node) or None

    def _write(self, job: _Job, run: Run, advance: Callable[[int], None]) -> bool:
        """Write one file. Returns False if an identical file was there already, and was kept."""
        contents, node, target = job.contents, job.contents.node, self._target
        widest = 0o777
        if job.is_taken:
            if not contents.is_deflated and self._keeps(job, partial(contents.equals, run=run)):
                return False
            with target.existing(node) as found:
                if found is not None and not self._choices.force:
                    widest = os.fstat(found).st_mode  # Its owner may have narrowed it.
        with target.draft(node, widest) as draft:
            contents.write(draft.descriptor, run, advance)
            is_alike = partial(are_alike, second=draft.descriptor)
            if job.is_taken and self._keeps(job, is_alike):
                return False
            self._stamp(contents, draft.descriptor)
            target.publish(draft, node, replace=job.is_taken)
        return True

    def _keeps(self, job: _Job, is_equal: Callable[[int], bool]) -> bool:
        """Whether the existing file is right and can stay. Raises if it is wrong and may
        not be replaced."""
        contents, trouble = job.contents, "exists and is no file that you can read"
        with self._target.existing(contents.node) as found:
            if found is not None:
                try:
                    if is_equal(found):
                        return self._adopt(contents, found)
                    trouble = "exists and differs"
                except UnreadableCopyError as error:
                    trouble = f"exists and cannot be read ({error.cause})"
        if not self._may_replace(contents):
            raise Error(f"{trouble}; {REMEDY}")
        return False

    def _adopt(self, contents: Contents, found: int) -> bool:
        """Update the stamp and mode of an existing file that has the right bytes. Returns False if
        the file must be written anew."""
        if self._standing(contents, found) is not Standing.FOREIGN:
            self._stamp(contents, found)
        elif os.fstat(found).st_nlink > 1 and self._target.audience(contents.node).excess(found):
            return False  # Its other name may be a source's, whose mode must stay.
        self._target.narrow(found, contents.node)
        return True

    def _stamp(self, contents: Contents, descriptor: int) -> None:
        node = contents.node
        is_final = not (isinstance(node, TileJsonNode) or self._shortfalls.may_affect(node))
        stamp(descriptor, node.mtime_ns, contents.recipe if is_final else None)

    def _in_turn(self, work: Iterable[Callable[[], Result]]) -> Iterator[Result]:
        return map(_while_wanted, work)

    def _in_parallel(self, work: Iterable[Callable[[], Result]]) -> Iterator[Result]:
        pieces, threads = iter(work), self._options.workers
        while batch := list(islice(pieces, _PIECES_A_THREAD * threads)):
            yield from parallel_map(_while_wanted, batch, threads)

    @contextmanager
    def _reporting(self, node: Node) -> Iterator[None]:
        """Record an error as this node's failure, and go on. An error that would fail every other
        file too, such as a full disk, ends the export."""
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
                raise SetupError(cause, file=self._path(node)) from None
            self._fail(Error(f"cannot be written: {error.strerror}"), self._path(node))

    def _path(self, node: Node) -> str:
        return os.path.join(self._target.path, node.path)

    def _fail(self, error: Error, file: str) -> None:
        self._failures.append(Error(error.cause, file=error.file or file))
