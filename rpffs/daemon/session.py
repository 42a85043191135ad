"""One mount, from the kernel's handshake to the unmount: signals, systemd and status requests."""

import contextlib
import errno
import json
import os
import signal
import socket
from collections.abc import AsyncIterator, Callable, Iterator
from ctypes import c_char_p, c_int, c_ulong, c_void_p

import pyfuse3
import trio

from rpffs.daemon import checks, control, table, threads
from rpffs.daemon.handshake import allow_parallel_lookups
from rpffs.daemon.notify import Notifier
from rpffs.daemon.operations import Operations
from rpffs.daemon.request import Request
from rpffs.daemon.summary import status_line
from rpffs.errors import NO_MEMORY, NO_THREADS, Error, SetupError
from rpffs.media.host.stalls import give_up_after
from rpffs.runtime.foreign import from_libc
from rpffs.runtime.problems import log
from rpffs.runtime.progress import under_way
from rpffs.tree.library import Library

_STATUS_INTERVAL = 10.0  # Seconds.
_MS_RDONLY, _MS_NOSUID, _MS_NODEV, _MS_NOEXEC = 1, 2, 4, 8
_MS_REMOUNT, _MS_NOSYMFOLLOW, _MS_BIND = 32, 256, 4096
_mount = from_libc("mount", c_int, c_char_p, c_char_p, c_char_p, c_ulong, c_void_p)


class _AnnouncingOperations(Operations):
    def __init__(self, library: Library) -> None:
        super().__init__(library)
        self.handshake = trio.Event()

    def init(self) -> None:
        super().init()
        self.handshake.set()


class Session:
    def __init__(self, request: Request, library: Library, notifier: Notifier) -> None:
        self._request = request
        self._library = library
        self._notifier = notifier
        self._operations = _AnnouncingOperations(library)

    def run(self, ready: Callable[[], None]) -> None:
        """Mount, call `ready` once serving, and return when unmounted or told to stop."""
        try:
            trio.run(self._run, ready)
        except ExceptionGroup as errors:
            if errors.subgroup(_is_lack_of_memory):
                raise SetupError(f"the mount has ended, since {NO_MEMORY}") from None
            raise

    async def _run(self, ready: Callable[[], None]) -> None:
        operations = self._operations
        # The receivers outlast the mount, so that no signal can leave a dead one.
        with (
            trio.open_signal_receiver(signal.SIGTERM, signal.SIGINT) as stops,
            trio.open_signal_receiver(signal.SIGHUP) as hangups,
            self._mounted(operations) as mount,
        ):
            await allow_parallel_lookups()
            async with trio.open_nursery() as tasks:
                if mount:
                    tasks.start_soon(self._answer_status, control.listen(mount))
                tasks.start_soon(self._announce, operations.handshake, ready)
                tasks.start_soon(self._watch_absent_sources)
                tasks.start_soon(self._stop_on, stops, tasks.cancel_scope)
                tasks.start_soon(self._reload_on, hangups, operations)
                await operations.serve()
                tasks.cancel_scope.cancel()
            self._notifier.send("STOPPING=1")

    @contextlib.contextmanager
    def _mounted(self, operations: Operations) -> Iterator[table.Mount | None]:
        point = self._request.mountpoint
        _attach(operations, self._request)
        mount = table.mount_at(point)
        try:
            if mount and "nosymfollow" in self._request.restrictions:
                _forbid_links(self._request)
            yield mount
        finally:
            # After a lazy unmount, the mount that is there now may be somebody else's.
            pyfuse3.close(unmount=mount is not None and table.mount_at(point) == mount)

    async def _announce(self, handshake: trio.Event, ready: Callable[[], None]) -> None:
        await handshake.wait()
        ready()
        if self._request.options.warm:
            self._library.background.start()
        if not self._notifier.is_heard:
            return
        self._notifier.send("READY=1", self._status())
        # The heartbeat comes from the loop that serves, so it stops when that is stuck.
        watchdog = self._notifier.watchdog_seconds
        heartbeat = ["WATCHDOG=1"] if watchdog else []
        while True:
            await trio.sleep(min(_STATUS_INTERVAL, watchdog / 3 or _STATUS_INTERVAL))
            self._notifier.send(*heartbeat, self._status(), patience=0)
            if not (watchdog or self._library.absent or under_way()):
                await self._operations.threads.next_work()

    async def _watch_absent_sources(self) -> None:
        """Poll absent sources, so that systemd's status line is true even while the
        mount is unused."""
        while self._notifier.is_heard:
            if not self._library.absent:
                await self._operations.threads.next_work()
            await trio.sleep(_STATUS_INTERVAL)
            await _look_at_sources(self._library.look_for_absent)

    def _status(self) -> str:
        return f"STATUS=Serving {self._request.mountpoint}; {status_line(self._library.status())}"

    async def _stop_on(self, signals: AsyncIterator[int], everything: trio.CancelScope) -> None:
        async for _ in signals:
            pyfuse3.terminate()
            # Reads under way may finish, but one that is stuck on its source is not waited for.
            everything.deadline = min(everything.deadline, trio.current_time() + 2)

    async def _reload_on(self, signals: AsyncIterator[int], operations: Operations) -> None:
        async for _ in signals:
            self._notifier.send("RELOADING=1")
            try:
                await operations.reload()
            except Error as error:
                log.error("%s", error)
            except Exception:
                log.exception("the reload failed")
            self._notifier.send("READY=1", self._status())

    async def _answer_status(self, listener: socket.socket) -> None:
        listener.setblocking(False)
        with listener:
            async with trio.open_nursery() as answers:
                while True:
                    await trio.lowlevel.wait_readable(listener)
                    try:
                        answers.start_soon(self._answer, listener.accept()[0])
                    except OSError:  # Out of descriptors, perhaps. That must not end the mount.
                        await trio.sleep(0.1)

    async def _answer(self, connection: socket.socket) -> None:
        with connection, contextlib.suppress(OSError, trio.BrokenResourceError):
            if control.may_ask(connection):
                await self._send_status(connection)

    async def _send_status(self, connection: socket.socket) -> None:
        await _look_at_sources(self._library.recheck)
        self._operations.threads.stir()  # That may have changed the status line.
        report = json.dumps({"pid": os.getpid(), **self._library.status()}).encode()
        with trio.socket.from_stdlib_socket(connection) as client:
            with trio.move_on_after(control.PATIENCE):
                await trio.SocketStream(client).send_all(report)


def _is_lack_of_memory(error: BaseException) -> bool:
    """Whether the error means no memory. libfuse cannot go on once an allocation for
    a request fails."""
    return isinstance(error, MemoryError) or getattr(error, "errno", None) == errno.ENOMEM


async def _look_at_sources(work: Callable[[], None]) -> None:
    give_up_after(threads.STALL_SECONDS)  # Otherwise each call would queue behind one that hangs.
    try:
        with contextlib.suppress(threads.NoThreadError):  # The report is then a little older.
            await threads.in_thread(work)
    except Exception:  # An exception that escaped would end the mount.
        log.exception("internal error in %s; please report it", work.__name__)


def _attach(operations: Operations, request: Request) -> None:
    """Mount the filesystem. libfuse and fusermount3 give their reasons for failing only on stderr,
    so stderr is captured meanwhile."""
    reading, writing = os.pipe2(os.O_NONBLOCK | os.O_CLOEXEC)
    with open(reading, "rb", buffering=0) as complaints:
        stderr = os.dup(2)
        os.dup2(writing, 2)
        try:
            pyfuse3.init(operations, request.mountpoint, request.fuse_options())
        except RuntimeError as error:
            reason = " ".join(os.fsdecode(complaints.read() or b"").split()) or str(error)
            raise _refusal(reason, request.mountpoint) from None
        finally:
            os.dup2(stderr, 2)
            os.close(stderr)
            os.close(writing)


def _forbid_links(request: Request) -> None:
    """Remount with nosymfollow, a flag that libfuse 3.14 does not know."""
    flags = _MS_REMOUNT | _MS_BIND | _MS_RDONLY | _MS_NOSUID | _MS_NODEV | _MS_NOSYMFOLLOW
    flags |= _MS_NOEXEC if "noexec" in request.restrictions else 0
    point = os.fsencode(request.mountpoint)
    if _mount(None, point, None, flags, None) != 0:
        log.warning("only root can set nosymfollow; the mount holds no links anyway")


def _refusal(reason: str, point: str) -> Error:
    if "user_allow_other" in reason:
        return SetupError(
            "only root may use allow_other until the line user_allow_other is in /etc/fuse.conf; "
            "add that line, or leave the option out"
        )
    if "Operation not permitted" in reason:
        return SetupError(
            f"mounting is not permitted here ({reason}); a container needs `--device /dev/fuse "
            "--cap-add SYS_ADMIN`, a service must not set NoNewPrivileges, and `rpffs export` "
            "needs no FUSE"
        )
    if "Permission denied" in reason and "fusermount" in reason:
        return SetupError(f"cannot mount ({reason}); {checks.APPARMOR}", file=point)
    if "Resource temporarily unavailable" in reason:
        return SetupError(f"cannot mount: {NO_THREADS}", file=point)
    return Error(f"cannot mount: {reason}", file=point)
