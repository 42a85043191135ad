"""A cache that one machine writes and many read. Its entries are those of the private cache."""

import errno
import os
import stat
from collections.abc import Iterable
from contextlib import suppress

from rpffs.common.paths import is_within
from rpffs.errors import SetupError, SourceError, UsageError
from rpffs.index.entry_files import is_entry_name, read_entry, write_entry
from rpffs.media.access import EVERYONE, Access
from rpffs.media.host.stalls import touching
from rpffs.runtime.problems import Notice, Problems

_FOLDER_FLAGS = os.O_RDONLY | os.O_DIRECTORY


class SharedCache:
    def __init__(self, folder: str, problems: Problems) -> None:
        self.folder = folder
        self._problems = problems

    def get(self, name: str) -> memoryview | None:
        with suppress(SourceError), touching(self.folder):
            try:
                folder = os.open(self.folder, os.O_PATH | os.O_DIRECTORY)
            except OSError as error:
                self._complain(f"{error.strerror}; check the option shared_cache")
                return None
            try:
                if not os.fstat(folder).st_mode & stat.S_IWOTH:
                    return read_entry(folder, name)
                self._complain("anyone may write to it, and so plant a wrong picture; chmod o-w it")
            finally:
                os.close(folder)
        return None

    def _complain(self, cause: str) -> None:
        notice = Notice("disk-cache-failed", f"the shared cache is not used: {cause}", "warning")
        self._problems.notice(self.folder, notice)


class SharedCacheWriter(SharedCache):
    def __init__(self, folder: str, problems: Problems, real_sources: Iterable[str]) -> None:
        super().__init__(folder, problems)
        if any(is_within(os.path.realpath(folder), source) for source in real_sources):
            cause = "lies in a source, and sources are never written; name a folder beside it"
            raise UsageError(cause, file=folder)
        try:
            if not os.path.isdir(folder):
                os.makedirs(folder)
                os.chmod(folder, 0o755)  # Each entry has the mode of its frames.
            self._descriptor = os.open(folder, _FOLDER_FLAGS)
        except OSError as error:
            raise UsageError(f"{error.strerror}; name another folder", file=folder) from None
        if os.fstat(self._descriptor).st_mode & stat.S_IWOTH:
            cause = "anyone may write to it, so no mount would trust it; chmod o-w it"
            raise UsageError(cause, file=folder)
        self._written: set[str] = set()

    def put(self, name: str, payload: bytes | memoryview, access: Access) -> None:
        try:
            write_entry(self._descriptor, name, payload, lambda file: _restrict(file, access))
        except OSError as error:
            raise _unwritable(error, self.folder) from None
        self._written.add(name)

    def finish(self) -> None:
        """Remove every entry that this run did not write. Such an entry's frames have changed, and
        may allow fewer readers by now."""
        for name in filter(is_entry_name, set(os.listdir(self._descriptor)) - self._written):
            try:
                with suppress(FileNotFoundError):
                    os.unlink(name, dir_fd=self._descriptor)
            except OSError as error:
                raise _unwritable(error, os.path.join(self.folder, name)) from None
        os.close(self._descriptor)


def _unwritable(error: OSError, file: str) -> SetupError:
    cause = f"cannot be written: {error.strerror}; mend that and run it again, which resumes"
    return SetupError(cause, file=file)


def _restrict(descriptor: int, access: Access) -> None:
    """Set an entry's owner and mode so that nobody can read it who cannot read its frames. Any ACL
    inherited from the folder is removed."""
    with suppress(OSError):
        os.removexattr(descriptor, "system.posix_acl_access")
    for owner in ((access.uid, access.gid), (-1, access.gid)):
        with suppress(OSError):
            os.fchown(descriptor, *owner)
            break
    status, readers = os.fstat(descriptor), access.readers
    if status.st_uid != access.uid:  # We own the entry, and the frames' owner counts as "other".
        readers = readers if readers & 0o400 else 0o400
    if status.st_gid != access.gid and readers != EVERYONE:
        readers &= 0o400
    with suppress(OSError):
        os.fchmod(descriptor, readers | 0o200)
    if os.fstat(descriptor).st_mode & 0o044 & ~readers:
        raise OSError(errno.EPERM, "its filesystem cannot keep out those whom the frames refuse")
