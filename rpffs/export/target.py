"""The folder that an export writes to.

Every path is walked from its descriptor without following links, so nothing lands outside it.
A file is written under a temporary name at the top, where the next export finds what a killed
one left.
"""

import errno
import fcntl
import os
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from rpffs.errors import Error, UsageError
from rpffs.export.drafts import DRAFT_NAMES, Draft, draft_in, draft_name
from rpffs.export.guard import Guard
from rpffs.export.permissions import Audience
from rpffs.tree.nodes import FolderNode, Node

REMEDY = "move it away, or replace it with --force"

_FOLDER = os.O_RDONLY | os.O_DIRECTORY


class Target:
    def __init__(self, path: str, root: FolderNode, guard: Guard, umask: int) -> None:
        guard.refuse(path)
        self.path = path
        self.is_too_open = False
        """Whether something was written whose mode could not be narrowed."""
        self._guard = guard
        self._umask = umask
        try:
            is_new = not os.path.isdir(path)
            os.makedirs(path, exist_ok=True)
            self._top = os.open(path, _FOLDER)
        except OSError as error:
            cause = "is not a folder" if isinstance(error, FileExistsError) else error.strerror
            raise UsageError(f"{cause}; name a folder that you can write", file=path) from None
        try:
            self._claim()
            if is_new:
                self.narrow(self._top, root)
        except BaseException:
            os.close(self._top)
            raise

    def _claim(self) -> None:
        if not os.access(self.path, os.W_OK | os.X_OK, effective_ids=True):
            raise UsageError("cannot be written; name another folder", file=self.path)
        try:
            fcntl.flock(self._top, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            if isinstance(error, BlockingIOError):  # Otherwise, as on NFS, there are no such locks.
                raise Error("another export is writing here; wait for it", file=self.path) from None
        self._sweep()

    def _sweep(self) -> None:
        for name in filter(DRAFT_NAMES.fullmatch, os.listdir(self._top)):
            with suppress(FileNotFoundError):
                os.unlink(name, dir_fd=self._top)

    def close(self) -> None:
        """Remove leftover drafts and close the folder. An interruption can lose track of a thread,
        and so of the draft that it was writing."""
        with suppress(OSError):
            self._sweep()
        os.close(self._top)

    def free_bytes(self) -> int | None:
        """The free space in bytes, or None if the filesystem does not report it."""
        figures = os.fstatvfs(self._top)
        return figures.f_bavail * figures.f_frsize if figures.f_blocks else None

    def audience(self, node: Node) -> Audience:
        return Audience(node.access, self._umask)

    def narrow(self, descriptor: int, node: Node) -> None:
        if not self.audience(node).enforce(descriptor):
            state = os.fstat(descriptor)
            if stat.S_ISREG(state.st_mode) and os.geteuid() not in (0, state.st_uid):
                raise Error("admits people whom its source refuses; ask its owner to remove it")
            self.is_too_open = True

    def make_folder(self, node: FolderNode) -> None:
        with self.folder(node.parent) as above, suppress(FileExistsError):
            os.mkdir(node.name, self.audience(node).mode(0o755) | 0o700, dir_fd=above)
        with self.folder(node) as folder:
            self.narrow(folder, node)

    @contextmanager
    def folder(self, node: FolderNode | None) -> Iterator[int]:
        if node is None or node.parent is None:
            yield self._top
            return
        with self.folder(node.parent) as above:
            try:
                descriptor = os.open(node.name, _FOLDER | os.O_NOFOLLOW, dir_fd=above)
            except OSError as error:
                if error.errno in (errno.ENOTDIR, errno.ELOOP):
                    raise Error("a file or link stands where a folder must; remove it") from None
                raise
        try:
            self._spare(os.fstat(descriptor))
            yield descriptor
        finally:
            os.close(descriptor)

    @contextmanager
    def existing(self, node: Node) -> Iterator[int | None]:
        """Open the regular file that has the node's name. Yields None if there is
        no readable one."""
        with self.folder(node.parent) as folder:
            try:
                is_plain = stat.S_ISREG(os.lstat(node.name, dir_fd=folder).st_mode)
                flags = os.O_RDONLY | os.O_NOFOLLOW | os.O_NONBLOCK
                descriptor = os.open(node.name, flags, dir_fd=folder) if is_plain else None
            except (FileNotFoundError, PermissionError):
                descriptor = None
        try:
            yield descriptor
        finally:
            if descriptor is not None:
                os.close(descriptor)

    def is_taken(self, node: Node) -> bool:
        try:
            with self.folder(node.parent) as folder:
                self._spare(os.lstat(node.name, dir_fd=folder))
        except FileNotFoundError:
            return False
        return True

    @contextmanager
    def draft(self, node: Node, widest: int = 0o777) -> Iterator[Draft]:
        audience = Audience(node.access, self._umask | 0o077 & ~widest)
        with draft_in(self._top, audience) as draft:
            if self.audience(node).excess(draft.descriptor):
                self.is_too_open = True
            yield draft

    def publish(self, draft: Draft, node: Node, *, replace: bool) -> None:
        os.close(os.dup(draft.descriptor))  # NFS reports a failed write only when a file closes.
        with self.folder(node.parent) as folder:
            if not replace:
                try:
                    os.link(draft.name, node.name, src_dir_fd=self._top, dst_dir_fd=folder)
                    return
                except OSError:
                    if self.is_taken(node):  # Otherwise, as on FAT, there are no hard links.
                        raise
            os.rename(draft.name, node.name, src_dir_fd=self._top, dst_dir_fd=folder)

    def link(self, original: Node, node: Node) -> bool:
        """Give a written file a second name. False where there are no hard links, as on FAT."""
        name = draft_name()
        with self.folder(node.parent) as folder:
            try:
                os.link(
                    original.name, name, src_dir_fd=folder, dst_dir_fd=self._top,
                    follow_symlinks=False,
                )  # fmt: skip
            except OSError:
                return False
            os.rename(name, node.name, src_dir_fd=self._top, dst_dir_fd=folder)
        return True

    def _spare(self, state: os.stat_result) -> None:
        if state in self._guard:
            raise Error("is a source, which is never written; export to another folder")
