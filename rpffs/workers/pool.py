"""The worker processes: every core for heavy jobs, and a wall between the codec and the mount."""

import threading
import time
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from typing import Protocol

import numpy as np

from rpffs.errors import Error, FormatError, SetupError, SourceError
from rpffs.formats.decoder import Job, Tiles
from rpffs.raster.tiles import tile_window, tiles_under
from rpffs.runtime.parallel import affordable, in_background, parallel_map
from rpffs.runtime.waiting import Abandoned, about_to_wait
from rpffs.workers import evidence
from rpffs.workers.protocol import CODEC
from rpffs.workers.worker import Worker, WorkerDiedError

UNUSED_SECONDS = 25
_FEW_FOR_THREADS = 4
_EARLY_WORKERS = 2
# Threads that compute side by side spend more on the interpreter lock than they gain.
_in_this_process = threading.Lock()

Function = Callable[..., Iterable[bytes]]


class Runner(Protocol):
    def __call__(self, job: Function, parts: Sequence[bytes], *arguments: object) -> list[bytes]:
        """Run `job(parts, *arguments)` and list what it yields.

        `job` must be a top-level function.
        """


def run_here(job: Function, parts: Sequence[bytes], *arguments: object) -> list[bytes]:
    with _in_this_process:
        return list(job(parts, *arguments))


class WorkerPool:
    """Workers start when they are needed and go when they are not. One that dies is replaced."""

    def __init__(self, size: int, modules: Iterable[str] = (), *, is_idle: bool = False) -> None:
        """Workers import `modules` as they start, and are replaced if a job needs another.

        With `is_idle`, they get only the processor time that nothing else wants.
        """
        self._modules = frozenset(modules)
        self.size = size
        self._is_idle = is_idle
        self._free: dict[Worker, float] = {}
        self._busy: set[Worker] = set()
        self._waiting = 0
        self._closed = False
        self._codec_loader: threading.Thread | None = None
        lock = threading.RLock()
        self._changed = threading.Condition(lock)
        self._has_spare = threading.Condition(lock)

    @property
    def spare(self) -> int:
        """How many more jobs could start now. Negative when some are waiting."""
        return self.size - len(self._busy) - self._waiting

    def wait_for_spare(self) -> None:
        with self._changed:
            self._has_spare.wait_for(lambda: self._closed or self.spare > 0)

    def runner(self, *, may_start: bool) -> Runner:
        """A Runner for Python jobs, which runs them in this process if no worker is up yet.

        Starting a worker takes as long as a few hundred small jobs, so set `may_start` only if
        there are that many.
        """
        with self._changed:
            with suppress(SourceError):
                while may_start and not self._closed and self._count < self.size:
                    self._free[self._start()] = time.monotonic()
            is_up = bool(self._busy) or any(worker.is_up for worker in self._free)
        return self._run_anywhere if is_up else run_here

    def _run_anywhere(
        self, job: Function, parts: Sequence[bytes], *arguments: object
    ) -> list[bytes]:
        try:
            return self.run((job.__module__, job.__name__), parts, *arguments)
        except Error:
            return run_here(job, parts, *arguments)

    def run(self, job: tuple[str, str], parts: Sequence[bytes], *arguments: object) -> list[bytes]:
        """Run a job in a worker. `job` names a module and a function in it."""
        with self.borrow(job[0]) as worker:
            return worker.run(job, parts, arguments, evidence.PATIENCE_SECONDS)

    def load_codec(self) -> None:
        """Start decoders ahead of need, since starting one takes longer than a decode."""

        def load(_: int) -> None:
            with suppress(SourceError):
                self.run((CODEC, "require_codec"), ())

        count = affordable(min(_EARLY_WORKERS, self.size))
        parallel_map(load, range(count), count)

    def expect_decodes(self) -> None:
        """As `load_codec`, in the background, unless workers are up."""

        def load() -> None:
            with suppress(SetupError):  # A decode will say so.
                self.load_codec()

        loader = self._codec_loader
        if not self._count and not (loader and loader.is_alive()):
            self._codec_loader = in_background(load)

    def decode(self, job: Job) -> Tiles:
        window, codestream = job.window, job.codestream
        threads = min(self.size, _FEW_FOR_THREADS) if self.spare > 1 else 1
        borrow = partial(self.borrow, CODEC, job.key)
        try:
            with borrow() as worker:
                reply = evidence.decode_once(worker, job, threads)
        except (FormatError, WorkerDiedError):
            reply = evidence.decode_with_evidence(borrow, job)
        right, bottom = window.x + window.width, window.y + window.height
        tiles = {}
        for place, data in zip(tiles_under(window), reply, strict=True):
            _, _, width, height = tile_window(*place, right, bottom)
            tiles[place] = np.frombuffer(data, np.uint8).reshape(height, width, codestream.bands)
        return tiles

    def close(self) -> None:
        with self._changed:
            self._closed = True
            free, busy, self._free = self._free, list(self._busy), {}
            self._changed.notify_all()
            self._has_spare.notify_all()
        for worker in free:
            worker.stop()
        for worker in busy:
            worker.process.kill()
            worker.process.wait()

    @property
    def _count(self) -> int:
        return len(self._free) + len(self._busy)

    def _start(self) -> Worker:
        return Worker(self._modules, self._is_idle, self._retire_unused)

    def _retire_unused(self) -> None:
        with self._changed:
            overdue = time.monotonic() - UNUSED_SECONDS
            for worker in [worker for worker, since in self._free.items() if since < overdue]:
                del self._free[worker]
                worker.stop()

    @contextmanager
    def borrow(self, module: str, key: Hashable = None) -> Iterator[Worker]:
        """A worker for the jobs of `module`, and if possible the one that holds `key`."""
        about_to_wait()
        worker = self._take(module, key)
        sound = False
        try:
            yield worker
            sound = True
        except Error as error:
            sound = worker.process.returncode is None and not isinstance(error, SetupError)
            raise
        finally:
            with self._changed:
                self._busy.discard(worker)
                sound = sound and not self._closed
                if sound:
                    self._free[worker] = time.monotonic()
                self._pass_on()
            if not sound:
                worker.stop()

    def _pass_on(self) -> None:
        """Wake a waiting job. Speculative work is woken only if a worker is still spare."""
        self._changed.notify()
        if self.spare > 0:
            self._has_spare.notify_all()

    def _take(self, module: str, key: Hashable) -> Worker:
        with self._changed:
            self._modules |= {module}
            self._waiting += 1
            try:
                while not (worker := self._free_or_new(key)):
                    self._changed.wait()
            except (SourceError, Abandoned):
                self._changed.notify()
                raise
            finally:
                self._waiting -= 1
            self._busy.add(worker)
            return worker

    def _free_or_new(self, key: Hashable) -> Worker | None:
        """A free or new worker, preferring one that holds `key`, or None if all are busy."""
        about_to_wait()
        if self._closed:
            raise SourceError("the source has been closed")
        for unfit in [w for w in self._free if not w.can_work or w.modules != self._modules]:
            del self._free[unfit]
            unfit.stop()
        if self._free:
            # Failing a match, take the one last used, so that the others can retire.
            worker = max(reversed(self._free), key=lambda worker: worker.key == key)
            del self._free[worker]
            return worker
        try:
            return self._start() if len(self._busy) < self.size else None
        except SourceError:
            if self._busy:  # The machine has room for no more than these.
                return None
            self._has_spare.notify_all()
            raise
