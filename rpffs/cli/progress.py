"""A progress bar, shown only on a terminal."""

import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, TypeVar

from rpffs.daemon.summary import work_line
from rpffs.runtime.parallel import parallel_map
from rpffs.runtime.progress import under_way

if TYPE_CHECKING:
    from rich.live import Live
    from rich.progress import Progress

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

    bar = Progress(console=Console(stderr=True), transient=True)
    with _shown(bar):
        task = bar.add_task(label, total=total)
        yield lambda steps: bar.advance(task, steps)


@contextmanager
def showing_work() -> Iterator[None]:
    """A bar for each long work that the layers below begin."""
    if not sys.stderr.isatty():
        yield
        return
    from rich.console import Console, Group
    from rich.live import Live
    from rich.progress_bar import ProgressBar

    def bars() -> Group:
        shown = [(work_line(w), ProgressBar(w["total"], w["done"], 40), "") for w in under_way()]
        return Group(*(part for parts in shown for part in parts))

    with _shown(Live(console=Console(stderr=True), transient=True, get_renderable=bars)):
        yield


def map_with_progress(
    label: str, work: Callable[[Item], Result], items: Sequence[Item], workers: int
) -> list[Result]:
    with progress_bar(label, len(items)) as advance:

        def step(item: Item) -> Result:
            result = work(item)
            advance(1)
            return result

        return parallel_map(step, items, workers)


@contextmanager
def _shown(display: "Live | Progress") -> Iterator[None]:
    with suppress(RuntimeError):  # With no thread to refresh it, it stands still.
        display.start()
    try:
        yield
    finally:
        display.stop()
