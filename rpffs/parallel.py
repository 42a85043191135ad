"""Spreads work that mostly waits, for a medium or a worker process, over threads."""

import resource
import threading
import time
from collections import deque
from collections.abc import Callable, Sequence
from functools import partial
from typing import TypeVar

from rpffs.waiting import about_to_wait, join

Item = TypeVar("Item")
Result = TypeVar("Result")

_MOST_THREADS = 96


def affordable(threads: int) -> int:
    """Fewer under a low `ulimit -u`, which must leave room for the decoders."""
    limit = resource.getrlimit(resource.RLIMIT_NPROC)[0]
    return threads if limit == resource.RLIM_INFINITY else min(threads, limit // 8)


_spare_threads = threading.Semaphore(affordable(_MOST_THREADS))


def spread(work: Callable[[Item], Result], items: Sequence[Item], threads: int) -> list[Result]:
    """`work` for each item, begun in order. The first failure ends it.

    The caller works too, and takes more threads only while the process has some to spare. So calls
    may nest, and a medium on which threads hang slows the others but never stops them.
    """
    if min(threads, len(items)) <= 1:
        return [work(item) for item in items]
    about_to_wait()
    pending = deque(enumerate(items))
    results: dict[int, Result] = {}
    failures: list[BaseException] = []

    def take_turns() -> None:
        while not failures:
            try:
                number, item = pending.popleft()
            except IndexError:
                return
            try:
                results[number] = work(item)
            except Exception as error:
                failures.append(error)

    helpers: list[threading.Thread] = []
    while pending and len(helpers) + 1 < min(threads, len(items)):
        if not (helper := in_background(take_turns)):
            break
        helpers.append(helper)
    try:
        take_turns()
        for helper in helpers:
            join(helper)
    except KeyboardInterrupt as interruption:  # A helper gets a moment to finish with its files.
        failures.insert(0, interruption)
        deadline = time.monotonic() + 1
        for helper in helpers:
            helper.join(max(deadline - time.monotonic(), 0))
    if failures:
        raise failures[0]
    return [results[number] for number in range(len(items))]


def in_batches(items: Sequence[Item], size: int) -> list[Sequence[Item]]:
    return [items[start : start + size] for start in range(0, len(items), size)]


def in_background(work: Callable[[], None]) -> threading.Thread | None:
    """For work that can be done without: it is not begun if no thread can be spared."""

    def run() -> None:
        try:
            work()
        finally:
            _spare_threads.release()

    if not _spare_threads.acquire(blocking=False):
        return None
    if not (thread := start_thread(run)):
        _spare_threads.release()
    return thread


def start_thread(work: Callable[[], object]) -> threading.Thread | None:
    """None if the system has no more to give."""
    thread = threading.Thread(target=work, daemon=True)
    try:
        thread.start()
    except RuntimeError:
        return None
    return thread


def finished_within(
    seconds: float | None, jobs: Sequence[Callable[[], Result]]
) -> list[Result | None]:
    """Each job's result, or None for one that goes on in its thread after that time.

    A job that fails in time raises here. With no time limit or no thread, it runs in this one.
    """
    if seconds is None:
        return [job() for job in jobs]
    results: list[Result | None] = [None] * len(jobs)
    failures: list[Exception] = []

    def run(number: int) -> None:
        try:
            results[number] = jobs[number]()
        except Exception as error:
            failures.append(error)

    deadline = time.monotonic() + seconds
    threads = []
    for number in range(len(jobs)):
        if thread := start_thread(partial(run, number)):
            threads.append(thread)
        else:
            run(number)
    for thread in threads:
        thread.join(max(deadline - time.monotonic(), 0))
    if failures:
        raise failures[0]
    return results.copy()
