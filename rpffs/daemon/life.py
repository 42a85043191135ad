"""The order of a mount's life: check, fork, open the sources, serve, clean up.

Threads do not survive a fork, and numpy may start one, so all heavy imports come after it.
"""

import contextlib
import gc
import importlib
import operator
import os
import signal
from collections.abc import Callable
from types import FrameType
from typing import NoReturn

from rpffs.common.paths import is_within
from rpffs.daemon import background, checks, table
from rpffs.daemon.notify import Notifier
from rpffs.daemon.request import Request
from rpffs.errors import Error, SetupError
from rpffs.runtime.allocator import LIBRARY_BYTES, keep_freed_memory, require_memory
from rpffs.runtime.parallel import parallel_map
from rpffs.runtime.problems import log

_MOUNT_FAILED = 32


def mount(request: Request, *, foreground: bool) -> None:
    """In the background, return once the mount serves. In the foreground, exit when it ends."""
    if not request.premounted:
        checks.check_fuse()
        if (found := table.mount_at(request.mountpoint)) and found.is_rpffs:
            from rpffs.daemon.unmounting import clear_dead

            clear_dead(request.mountpoint)
    checks.check_paths(request)
    notifier = Notifier()
    if foreground:
        _serve_attached(request, notifier)
        os._exit(0)  # A normal exit would wait for any thread that is stuck on a stalled source.
    background.start(lambda ready: _serve_detached(request, notifier, ready))


def _serve_attached(request: Request, notifier: Notifier) -> None:
    try:
        _serve(request, notifier, lambda: None)
    except (Error, OSError, ImportError, MemoryError):
        raise
    except Exception:
        # Python would exit with 1, which the units take for a wrong configuration.
        log.exception("the daemon failed")
        os._exit(_MOUNT_FAILED)


def _serve_detached(request: Request, notifier: Notifier, ready: Callable[[], None]) -> None:
    def detach_and_report() -> None:
        os.setsid()
        ready()

    # While an automounter waits for this mount, the kernel holds up everyone who touches the
    # mount point, except the automounter's process group. So we stay in that until we are done.
    if any(
        other.type == "autofs" and is_within(request.mountpoint, other.point)
        for other in table.mounts()
    ):
        _serve(request, notifier, detach_and_report)
    else:
        os.setsid()
        _serve(request, notifier, ready)


def _serve(request: Request, notifier: Notifier, ready: Callable[[], None]) -> None:
    os.chdir("/")  # Keeps no disk busy, and no stray glymurrc in reach.
    signal.signal(signal.SIGTERM, _stop)
    signal.signal(signal.SIGHUP, lambda _signal, _frame: None)
    keep_freed_memory()  # Before the first thread, which would reserve an arena of its own.
    gc.disable()  # Imports make many objects and no garbage.
    with contextlib.suppress(_Stopped), contextlib.ExitStack() as stack:
        with notifier.starting():
            from rpffs.tree.library import Library

            library = Library(request.sources, request.options, request.mountpoint)
            stack.callback(library.close)
            # Warming up is mostly waiting for other processes, so FUSE is loaded meanwhile.
            parallel_map(operator.call, [library.warm_up, _require_pyfuse3], 2)
            from rpffs.daemon.session import Session

        gc.freeze()
        gc.enable()
        Session(request, library, notifier).run(ready)


class _Stopped(SystemExit):
    """SIGTERM came while nothing was mounted."""


def _stop(_signal: int, _frame: FrameType | None) -> NoReturn:
    raise _Stopped(0)


def _require_pyfuse3() -> None:
    try:
        importlib.import_module("pyfuse3")
    except ModuleNotFoundError as error:
        raise SetupError(
            f"the Python package {error.name} is missing; run `sudo apt install fuse3 libfuse3-dev "
            "pkg-config gcc python3-dev`, then `pip install pyfuse3`"
        ) from None
    except ImportError as error:
        require_memory(LIBRARY_BYTES)
        raise SetupError(f"FUSE cannot be loaded ({error}); {checks.INSTALL_FUSE}") from None
