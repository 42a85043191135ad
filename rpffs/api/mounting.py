"""`rpffs.mount`. The daemon runs as a separate process, because a process that reads its own
mount can deadlock."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from rpffs.api.arguments import given, path_texts
from rpffs.daemon import table, unmounting
from rpffs.daemon.table import Mount
from rpffs.errors import NO_THREADS, Error, SetupError, UsageError
from rpffs.options import make_options, split_options, value_parts

_ERROR_BY_STATUS = {1: UsageError, 2: SetupError}
_CALLERS_OWN = ("NOTIFY_SOCKET", "WATCHDOG_USEC", "WATCHDOG_PID", "JOURNAL_STREAM")


@contextmanager
def mount(
    *sources: str | os.PathLike[str],
    mountpoint: str | os.PathLike[str] | None = None,
    **options: object,
) -> Iterator[Path]:
    """Mount the sources for the length of a `with` block, and yield the mount point as a `Path`.

    Sources and options are as for `rpffs.open`. Without `mountpoint`, a temporary folder is made,
    and removed afterwards.
    """
    paths, settings = path_texts(sources), given(options)
    if not paths:
        raise UsageError("no source was given; name a folder, a disc image, an archive or a frame")
    make_options(settings)
    arguments = [f"-o{_option_text(name, value)}" for name, value in settings.items()]
    with ExitStack() as stack:
        if mountpoint is None:
            mountpoint = tempfile.mkdtemp(prefix="rpffs-")
            stack.callback(os.rmdir, mountpoint)
        point = table.resolve(*path_texts([mountpoint]))
        earlier = table.mount_at(point)
        if earlier and earlier.is_rpffs:
            unmounting.clear_dead(point)
            earlier = table.mount_at(point)
        stack.callback(_unmount, point, earlier)
        _start([*arguments, *paths, point])
        yield Path(point)


def _option_text(name: str, value: object) -> str:
    plain = ":".join(map(str, value_parts(value)))
    text = f"{name}=" + plain.replace(",", "\\,")
    if split_options([text]) != {name: plain}:
        raise UsageError(f"option '{name}' cannot be '{plain}' in a mount; avoid \\ and \"")
    return text


def _start(arguments: list[str]) -> None:
    environment = {name: text for name, text in os.environ.items() if name not in _CALLERS_OWN}
    environment["PYTHONPATH"] = os.pathsep.join(map(os.path.abspath, sys.path))
    try:
        result = subprocess.run(
            [sys.executable, "-P", "-m", "rpffs", "mount", *arguments],
            env=environment,
            stdin=subprocess.DEVNULL,
            capture_output=True,
        )
    except BlockingIOError:
        raise SetupError(f"cannot start the daemon: {NO_THREADS}") from None
    except OSError as error:
        raise SetupError(f"cannot start the daemon: {error.strerror}") from error
    if result.returncode:
        lines = os.fsdecode(result.stderr).splitlines() or ["the mount failed without a word"]
        raise _ERROR_BY_STATUS.get(result.returncode, Error)(lines[-1].removeprefix("rpffs: "))


def _unmount(point: str, earlier: Mount | None) -> None:
    ours = table.mount_at(point)
    if ours and ours.is_rpffs and ours != earlier:
        try:
            unmounting.unmount(ours, lazy=False)
        except Error:  # Files are still open. The daemon ends when the last is closed.
            unmounting.unmount(ours, lazy=True)
