"""A progress bar, shown only on a terminal."""

import sys
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")


@contextmanager
def progress_bar(label: str, total: int) -> Iterator[Callable[[int], None]]:
    """Yields a function that advances the bar, from any thread."""
    if not sys.stderr.isatty():
        yield lambda steps: None
        return
    from rich.console import Console
    from rich.progress import Progress

    with Progress(console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task(label, total=total)
        yield lambda steps: bar.advance(task, steps)


def map_with_progress(
    label: str, work: Callable[[Item], Result], items: Sequence[Item], workers: int
) -> list[Result]:
    """In threads, which an interruption does not wait for."""
    results, threads = [], ThreadPoolExecutor(workers)
    try:
        with progress_bar(label, len(items)) as advance:
            for result in threads.map(work, items):
                results.append(result)
                advance(1)
    finally:
        threads.shutdown(wait=False, cancel_futures=True)
    return results
