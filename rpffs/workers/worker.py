"""The daemon's end of one worker process."""

import os
import pickle
import select
import signal
import socket
import struct
import subprocess
import sys
import threading
from collections.abc import Callable, Hashable, Iterator, Sequence
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from functools import cache, partial

from rpffs.errors import NO_MEMORY, NO_THREADS, SEE_DOCTOR, SourceError
from rpffs.formats.decoder import DecoderHungError
from rpffs.limits import MIB
from rpffs.runtime.parallel import start_thread
from rpffs.runtime.problems import log
from rpffs.workers.protocol import FAILURES, OUT_OF_MEMORY, PART, Request, receive, send

_STARTING_SECONDS = 60
_DYING_SECONDS = 5
_GLANCE_SECONDS = 5
_IDLE_PATIENCE = 100
_CRASHES = (signal.SIGSEGV, signal.SIGABRT, signal.SIGBUS, signal.SIGFPE, signal.SIGILL)


class WorkerDiedError(SourceError):
    """A worker ended or proved unfit. Another worker may still do the job."""


class WorkerCrashedError(WorkerDiedError):
    """A worker crashed, as with SIGSEGV, rather than being killed."""


def _text(message: bytes) -> str:
    return message[:4096].decode(errors="replace")


@cache
def _warn_once(lack: str) -> None:
    log.warning("workers have no privileges, but can reach files and the network: %s", lack)


class Worker:
    def __init__(self, modules: frozenset[str], is_idle: bool, glance: Callable[[], None]) -> None:
        """Start a worker for the jobs of `modules`.

        `glance` is called every few seconds while the worker lives.
        """
        self.modules = modules
        self._arguments = [str(os.getpid()), "idle" if is_idle else "low", *sorted(modules)]
        self.key: Hashable = None
        """The key of the parts that the worker was last sent, and so may still hold."""
        self._lack: str | None = None
        self._is_idle = is_idle
        self._stopped = threading.Event()
        started: Future[subprocess.Popen[bytes]] = Future()
        try:
            self._channel, theirs = socket.socketpair()
            with theirs:
                for end in (self._channel, theirs):
                    end.setblocking(True)  # The caller may have set a default timeout.
                    end.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, 4 * MIB)
                if not start_thread(partial(self._parent, theirs.fileno(), started, glance)):
                    raise BlockingIOError
                self.process = started.result()
        except BlockingIOError:
            raise SourceError(f"cannot start a decoder: {NO_THREADS}") from None
        except OSError as error:
            raise SourceError(f"cannot start a decoder: {error.strerror}{SEE_DOCTOR}") from None

    def _parent(
        self, channel: int, started: "Future[subprocess.Popen[bytes]]", glance: Callable[[], None]
    ) -> None:
        """Start the process, and keep this thread alive until the worker is stopped.

        A worker is killed when the thread that started it ends, so each has a thread of its own.
        """
        search_path = os.pathsep.join(os.path.abspath(folder) for folder in sys.path)
        try:
            process = subprocess.Popen(
                [sys.executable, "-m", "rpffs.workers.process", *self._arguments],
                stdin=channel,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                cwd="/",  # glymur loads whichever library a glymurrc in this folder names.
                env=os.environ
                | _glymur_settings()
                | {"PYTHONPATH": search_path, "OPENBLAS_NUM_THREADS": "1"},
                process_group=0,  # A terminal's Ctrl-C is for the daemon alone.
            )
        except Exception as error:
            started.set_exception(error)
            return
        started.set_result(process)
        while not self._stopped.wait(_GLANCE_SECONDS):
            glance()

    @property
    def is_up(self) -> bool:
        """Whether it could begin a job at once."""
        waiting = select.poll()
        waiting.register(self._channel, select.POLLIN)
        return self._lack is not None or bool(waiting.poll(0))

    @property
    def can_work(self) -> bool:
        """False once it has ended, or has been stopped by a signal."""
        changes = os.WEXITED | os.WSTOPPED | os.WNOHANG | os.WNOWAIT
        try:
            return os.waitid(os.P_PID, self.process.pid, changes) is None
        except ChildProcessError:
            return False

    def run(
        self,
        job: tuple[str, str],
        parts: Sequence[bytes],
        arguments: tuple[object, ...],
        seconds: int,
        key: Hashable = None,
    ) -> list[bytes]:
        """Run a job and list what it yields. Parts already held under `key` are not sent again."""
        if lack := self.await_greeting():
            _warn_once(lack)
        if key is not None:
            parts, self.key = () if key == self.key else parts, key
        request = Request(*job, arguments, [len(part) for part in parts])
        reply = []
        with self._talking(seconds):
            send(self._channel, PART, pickle.dumps(request), parts)
            while (message := receive(self._channel))[0] == PART:
                reply.append(message[1])
        if failure := FAILURES.get(message[0]):
            raise failure(_text(message[1]))
        return reply

    def await_greeting(self) -> str:
        """Wait for the worker to start. Returns why it is not fully confined, or "" if it is."""
        if self._lack is None:
            with self._talking(_STARTING_SECONDS):
                verdict, text = receive(self._channel)
            if verdict in FAILURES:
                self.stop()
                cause = f"the decoder cannot start ({_text(text)}); reinstall rpffs"
                raise WorkerDiedError(cause + SEE_DOCTOR)
            self._lack = _text(text)
        return self._lack

    @contextmanager
    def _talking(self, seconds: int) -> Iterator[None]:
        """Put a timeout on socket calls in the block, and raise if the worker hangs or dies.

        The timeout is the kernel's, since Python's own would make the socket non-blocking, and turn
        each read into many calls.
        """
        limit = struct.pack("ll", seconds * (_IDLE_PATIENCE if self._is_idle else 1), 0)
        try:
            for option in (socket.SO_RCVTIMEO, socket.SO_SNDTIMEO):
                self._channel.setsockopt(socket.SOL_SOCKET, option, limit)
            yield
        except BlockingIOError:
            self.stop()
            cause = f"the decoder hung on it and was stopped; try again{SEE_DOCTOR}"
            raise DecoderHungError(cause) from None
        except (EOFError, OSError):
            raise self._death() from None

    def _death(self) -> "WorkerDiedError":
        with suppress(subprocess.TimeoutExpired):  # Its socket closes before it has a status.
            self.process.wait(_DYING_SECONDS)
        self.stop()
        status = self.process.returncode
        if status == OUT_OF_MEMORY:
            return WorkerDiedError(NO_MEMORY)
        when = " as it started" if self._lack is None else ""
        cause = f"the decoder ended with status {status}{when}, perhaps for lack of memory"
        kind = WorkerCrashedError if -status in _CRASHES else WorkerDiedError
        return kind(f"{cause}; try again{SEE_DOCTOR}")

    def stop(self) -> None:
        self.process.kill()
        self._channel.close()
        self.process.wait()
        self._stopped.set()


def _glymur_settings() -> dict[str, str]:
    """Environment variables that stop glymur looking for a settings file that it cannot read.

    It fails where it may not look, as under another user's HOME.
    """
    folder = os.environ.get("XDG_CONFIG_HOME") or os.path.expanduser("~/.config")
    return (
        {} if os.access(f"{folder}/glymur/glymurrc", os.R_OK) else {"XDG_CONFIG_HOME": os.devnull}
    )
