"""The errors that rpffs raises on purpose."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rpffs.common.text import printable

SEE_DOCTOR = " (see `rpffs doctor`)"
"""The suffix of every message about a fault of the machine."""
NO_MEMORY = f"there is not enough memory; free some, or raise `ulimit -v`{SEE_DOCTOR}"
NO_THREADS = f"no more threads can be started; raise `ulimit -u`, or free some memory{SEE_DOCTOR}"


class Error(Exception):
    """The root of every rpffs error. Its text is one line: the file, the cause, what to do."""

    def __init__(self, cause: str, *, file: str | None = None) -> None:
        super().__init__(cause)
        self.cause = cause
        self.file = file

    def __str__(self) -> str:
        return printable(f"{self.file}: {self.cause}" if self.file else self.cause)

    @property
    def is_denial(self) -> bool:
        return isinstance(self.__cause__, PermissionError)

    @property
    def is_absence(self) -> bool:
        return isinstance(self.__cause__, FileNotFoundError)

    @property
    def is_transient(self) -> bool:
        """Whether the error may clear by itself. Damage and denied permission do not."""
        return not (isinstance(self, FormatError) or self.is_denial)


class UsageError(Error):
    """The caller asked for something wrong: an unknown option, a path that is not there."""


class FormatError(Error):
    """A file is damaged, unsupported or past a limit. Reading it again will not help."""


class UnsupportedError(FormatError):
    """A file may be sound, but is of a kind that rpffs does not read, or lacks a part."""


class SourceError(Error):
    """The bytes could not be had just now: an I/O error, a missing disc, a killed decoder."""

    __slots__ = ("retry",)  # A slot keeps `retry` out of a pickled error.

    pause_seconds = 0.0
    """How long to wait before the same work is tried again."""

    def __init__(
        self, cause: str, *, file: str | None = None, retry: Callable[[], object] | None = None
    ) -> None:
        """`retry` repeats the operation that failed, and raises for as long as that still fails."""
        super().__init__(cause, file=file)
        self.retry = retry


class SourceChangedError(SourceError):
    """The file is no longer the one that was listed."""


class NoDiscError(SourceError):
    """A drive is empty, or the disc that was mounted on a folder has gone."""


class SetupError(Error):
    """This machine lacks something: FUSE, OpenJPEG, a permission."""


@contextmanager
def blaming(file: str) -> Iterator[None]:
    """Name `file` in errors from parsers, which see only bytes."""
    try:
        yield
    except Error as error:
        error.file = error.file or file
        raise


def as_setup_error(lack: MemoryError | ImportError | BlockingIOError) -> SetupError:
    """Turn a lack of memory, threads or a library into a SetupError with advice.

    Such a failure can occur anywhere, and is never the fault of a file.
    """
    if isinstance(lack, MemoryError):
        return SetupError(NO_MEMORY)
    if isinstance(lack, BlockingIOError):
        return SetupError(NO_THREADS)
    while isinstance(lack.__cause__, ImportError):  # numpy wraps the cause in a page of advice.
        lack = lack.__cause__
    reason = str(lack).strip().rpartition("\n")[2]
    if isinstance(lack, ModuleNotFoundError):
        return SetupError(f"this Python lacks a part ({reason}); install rpffs on a complete one")
    return SetupError(
        f"a library cannot be loaded ({reason}); free memory or reinstall{SEE_DOCTOR}"
    )
