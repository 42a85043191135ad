"""The one way to run things side by side."""

import resource
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Sequence
from functools import partial
from itertools import takewhile
from typing import TypeVar, overload

from rpffs.limits import MIB
from rpffs.runtime.allocator import require_memory
from rpffs.runtime.waiting import Errand, about_to_wait, wait_for

Item = TypeVar("Item")
Result = TypeVar("Result")

_MOST_THREADS = 96
_THREAD_BYTES = 12 * MIB  # The usual stack takes 8.
_LAST_SECONDS = 0.5  # For abandoned work to let go of its files. A hung decoder is not waited for.


def affordable(threads: int) -> int:
    """`threads`, or fewer under a low `ulimit -u`, which must leave room for the decoders."""
    limit = resource.getrlimit(resource.RLIMIT_NPROC)[0]
    return threads if limit == resource.RLIM_INFINITY else min(threads, limit // 8)


class Crew:
    """A bound on the helper threads of all the maps that share it, nested ones too."""

    def __init__(self, size: int) -> None:
        self._spare = threading.Semaphore(affordable(size))

    def start(self, work: Callable[[], None]) -> threading.Thread | None:
        """Run `work` in a new thread, or return None if the crew has no thread to spare."""

        def run() -> None:
            try:
                work()
            finally:
                self._spare.release()

        if not self._spare.acquire(blocking=False):
            return None
        if not (thread := start_thread(run)):
            self._spare.release()
        return thread


_everyone = Crew(_MOST_THREADS)
in_background = _everyone.start
"""Start optional work in a thread. The work is skipped if no thread can be spared."""


@overload
def parallel_map(
    work: Callable[[Item], Result], items: Sequence[Item], threads: int | Crew
) -> list[Result]: ...
@overload
def parallel_map(
    work: Callable[[Item], Result], items: Sequence[Item], *, seconds: float | None
) -> list[Result | None]: ...
def parallel_map(
    work: Callable[[Item], Result],
    items: Sequence[Item],
    threads: int | Crew = 1,
    *,
    seconds: float | None = None,
) -> list[Result] | list[Result | None]:
    """Call `work` on each item, begun in order. The first error abandons the rest, and is raised.

    The caller works too, and takes more `threads` only while there are some to spare. So
    calls may nest, and a medium on which threads hang slows the others but never stops them.

    With `seconds`, each item has its own thread, and an error abandons nothing. An item that takes
    longer keeps running, and its result is None.
    """
    crew, most = (threads, len(items)) if isinstance(threads, Crew) else (_everyone, threads)
    if seconds is None and min(most, len(items)) <= 1:
        return [work(item) for item in items]
    about_to_wait()
    pending, errand = deque(enumerate(items)), Errand()
    results: list[Result | None] = [None] * len(items)
    failures: list[BaseException] = []

    def take_turns() -> None:
        try:
            while pending and not errand.is_abandoned:
                try:
                    number, item = pending.popleft()
                except IndexError:
                    return
                results[number] = errand.run(work, item)
        except BaseException as error:
            failures.append(error)
            errand.is_abandoned = seconds is None

    start = crew.start if seconds is None else start_thread
    wanted = min(most, len(items)) - 1 if seconds is None else len(items)
    helpers = [*takewhile(bool, (start(take_turns) for _ in range(wanted) if pending))]
    if seconds is None or not helpers:
        take_turns()
    try:
        _join(filter(None, helpers), _LAST_SECONDS if errand.is_abandoned else seconds)
    except BaseException:
        errand.is_abandoned = True
        _join(filter(None, helpers), _LAST_SECONDS)
        raise
    if failures:
        raise max(failures, key=lambda error: isinstance(error, KeyboardInterrupt | SystemExit))
    return results.copy()


def _join(helpers: Iterable[threading.Thread], seconds: float | None) -> None:
    deadline = time.monotonic() + (seconds or 0)
    for helper in helpers:
        if seconds is None:
            wait_for(partial(_has_ended, helper), partial(getattr, helper, "ident"))
        else:
            helper.join(max(deadline - time.monotonic(), 0))


def _has_ended(thread: threading.Thread, seconds: float) -> bool:
    thread.join(seconds)
    return not thread.is_alive()


def in_batches(items: Sequence[Item], size: int) -> list[Sequence[Item]]:
    return [items[start : start + size] for start in range(0, len(items), size)]


def has_room_for_thread() -> bool:
    """Whether `ulimit -v` leaves room for another thread.

    Python waits for ever on a thread that gets its stack but then no memory to run in.
    """
    if resource.getrlimit(resource.RLIMIT_AS)[0] == resource.RLIM_INFINITY:
        return True
    try:
        require_memory(_THREAD_BYTES)
    except MemoryError:
        return False
    return True


def start_thread(work: Callable[[], object]) -> threading.Thread | None:
    """Run `work` in a new daemon thread, or return None if the system cannot start one."""
    if not has_room_for_thread():
        return None
    thread = threading.Thread(target=work, daemon=True)
    try:
        thread.start()
    except RuntimeError:
        return None
    return thread
