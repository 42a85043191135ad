"""Folders of the host's own filesystems."""

import errno
import os
import stat as modes
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache

from rpffs import limits
from rpffs.common.paths import is_within
from rpffs.errors import NoDiscError, SourceChangedError, SourceError
from rpffs.media.access import EVERYONE, Access, strictest
from rpffs.media.base import Blob, FolderState, Listing, Stat
from rpffs.media.host.files import DeviceBlob, FileBlob, device_stat
from rpffs.media.host.links import Waypoint, kind_at, route_of
from rpffs.media.host.stalls import touching
from rpffs.runtime.problems import Notice

_READ, _SEARCH = 4, 1
_BATCH = 64  # Few enough that a slow disc is not taken for a stalled one.
_make_access = lru_cache(maxsize=1024)(Access)


@dataclass(frozen=True)
class FolderPolicy:
    roots: tuple[str, ...]
    """The real paths of all sources: links may lead to them and below."""
    follow_links: bool
    heed_acls: bool
    notice: Callable[[str, Notice], None]
    mountpoint: str | None = None
    """The daemon's own mount point. Following a link there would make it wait for itself."""

    def is_own_mount(self, path: str) -> bool:
        return self.mountpoint is not None and is_within(path, self.mountpoint)

    def admits(self, real_path: str) -> bool:
        return self.follow_links or self.is_in_sources(real_path)

    def is_in_sources(self, real_path: str) -> bool:
        return any(is_within(real_path, root) for root in self.roots)

    def access(self, path: str, status: os.stat_result, needed: int) -> Access:
        readers = _readers(status.st_mode, needed)
        # Mode bits cannot show whom an ACL shuts out, so only the owner is known to get in.
        if self.heed_acls and readers & 0o044 and _has_acl(path):
            readers &= 0o400
        return _make_access(status.st_uid, status.st_gid, readers)

    def reach(self, real_path: str, access: Access) -> Access:
        """Narrow `access` to those who can pass through every folder above the path."""
        while (parent := os.path.dirname(real_path)) != real_path:
            access = strictest(access, self.access(parent, os.stat(parent), _SEARCH))
            real_path = parent
        return access


class HostFolder:
    def __init__(
        self,
        real_path: str,
        policy: FolderPolicy,
        parent: "HostFolder | None" = None,
        *,
        linked: bool = False,
    ) -> None:
        self.label = real_path
        self._prefix = real_path.rstrip("/") + "/"
        self.policy = policy
        self._parent = parent
        self._is_top = parent is None or linked
        self._links_taken: int = linked + (parent._links_taken if parent else 0)
        self.routes: dict[str, Sequence[Waypoint]] = {}
        """Where each listed link leads."""
        self._mounted_device: int | None = None
        self.skipped_links: frozenset[str] = frozenset()
        """The names of the links that the last listing left out and reported."""

    def stat(self) -> FolderState:
        with touching(self.label):
            status = os.lstat(self.label)
            if not modes.S_ISDIR(status.st_mode):
                raise SourceChangedError("is no longer a folder", file=self.label)
            access = self.policy.access(self.label, status, _READ | _SEARCH)
            if self._is_top:
                access = self.policy.reach(self.label, access)
            if self._parent is None:
                self._require_medium(status)
        # The inode tells apart two folders of the same age that take turns under one name.
        return FolderState(status.st_ino, status.st_mtime_ns, status.st_ctime_ns, access)

    def _require_medium(self, status: os.stat_result) -> None:
        """Raise NoDiscError if the disc that was mounted here has gone.

        It leaves an empty folder behind, which must not be taken to mean that its files were
        deleted.
        """
        if self._mounted_device not in (None, status.st_dev) and not os.listdir(self.label):
            cause = "its disc is no longer mounted; put it back"
            raise NoDiscError(cause, file=self.label, retry=self.stat)
        self._mounted_device = status.st_dev

    def list(self) -> Listing:
        folders, files, routes, skipped = [], [], {}, []
        with touching(self.label), os.scandir(self.label) as entries:
            for entry in entries:
                if entry.is_file(follow_symlinks=False):
                    files.append(entry.name)
                elif entry.is_dir(follow_symlinks=False):
                    folders.append(entry.name)
                elif entry.is_symlink() and (route := self._follow(entry.path)):
                    routes[entry.name] = route
                    is_folder = kind_at(route[-1].path) == modes.S_IFDIR
                    (folders if is_folder else files).append(entry.name)
                elif entry.is_symlink():
                    skipped.append(entry.name)
        self.routes, self.skipped_links = routes, frozenset(skipped)
        return Listing(folders, files)

    def _target(self, name: str) -> str | None:
        return route[-1].path if (route := self.routes.get(name)) else None

    def folder(self, name: str) -> "HostFolder":
        target = self._target(name)
        return HostFolder(target or self._prefix + name, self.policy, self, linked=bool(target))

    def stat_file(self, name: str) -> Stat:
        target = self._target(name)
        path = target or self._prefix + name
        with touching(path):
            stat = self._stat_of(path, os.lstat(path))
            return stat._replace(access=self.policy.reach(path, stat.access)) if target else stat

    def stat_files(self, names: Sequence[str]) -> dict[str, Stat]:
        """`stat_file` in bulk, at half the cost, leaving out links and whatever fails."""
        stats = {}
        for start in range(0, len(names), _BATCH):
            with touching(self.label) as calls:
                folder = os.open(self.label, os.O_PATH | os.O_DIRECTORY)
                try:
                    for name in names[start : start + _BATCH]:
                        path = self._prefix + name
                        try:
                            calls.move_to(path)
                            stats[name] = self._stat_of(path, os.lstat(name, dir_fd=folder))
                        except (OSError, SourceError):
                            continue
                finally:
                    os.close(folder)
        return stats

    def _stat_of(self, path: str, status: os.stat_result) -> Stat:
        if not modes.S_ISREG(status.st_mode):
            raise SourceChangedError("is no longer a plain file", file=path)
        access = self.policy.access(path, status, _READ)
        return Stat(status.st_size, status.st_mtime_ns, status.st_ctime_ns, access)

    def open(self, name: str, stat: Stat) -> Blob:
        return FileBlob(self._target(name) or self._prefix + name, stat)

    def _follow(self, link: str) -> Sequence[Waypoint] | None:
        route = [step for step in route_of(link, self.policy.is_own_mount) if step.path != link]
        target = route[-1].path if route else link
        if self.policy.is_own_mount(target):
            reason = "leads into the mount itself; remove it"
        elif not self.policy.admits(target):
            reason = "leads out of the sources; mount with follow_symlinks to follow it"
        elif (kind := kind_at(target)) == modes.S_IFREG:
            return route
        elif kind != modes.S_IFDIR:
            reason = "leads to no file or folder; mend or remove it"
        elif self._lies_in(target) or self._links_taken >= limits.FOLDER_LINKS:
            reason = "leads round in a loop or through too many links; remove it"
        else:
            return route
        self.policy.notice(link, Notice("link-skipped", f"link skipped: it {reason}", "warning"))
        return None

    def _lies_in(self, real_path: str) -> bool:
        return is_within(self.label, real_path) or bool(
            self._parent and self._parent._lies_in(real_path)
        )


class LoneFile:
    """A directory of just one file or block device, for a SOURCE that names it."""

    def __init__(self, route: Sequence[Waypoint], given_path: str, policy: FolderPolicy) -> None:
        self.label, self._name = os.path.split(given_path)
        self.routes = {self._name: route}
        self._path = route[-1].path
        self.policy = policy
        self._is_device = False

    def stat(self) -> FolderState:
        return FolderState(*self.stat_file(self._name))

    def list(self) -> Listing:
        return Listing([], [self._name])

    def folder(self, name: str) -> HostFolder:
        raise KeyError(name)

    def stat_file(self, name: str) -> Stat:
        with touching(self._path):
            status = os.lstat(self._path)
            access = self.policy.reach(self._path, self.policy.access(self._path, status, _READ))
        self._is_device = modes.S_ISBLK(status.st_mode)
        if self._is_device:
            return device_stat(self._path, access)
        return Stat(status.st_size, status.st_mtime_ns, status.st_ctime_ns, access)

    def open(self, name: str, stat: Stat) -> Blob:
        return (DeviceBlob if self._is_device else FileBlob)(self._path, stat)


@lru_cache(maxsize=256)
def _readers(mode: int, needed: int) -> int:
    return EVERYONE & sum(4 << shift for shift in (6, 3, 0) if mode >> shift & needed == needed)


def _has_acl(path: str) -> bool:
    try:
        return "system.posix_acl_access" in os.listxattr(path)
    except OSError as error:
        if error.errno in (errno.ENOTSUP, errno.ENOSYS, errno.EINVAL):  # Its filesystem has none.
            return False
        raise
