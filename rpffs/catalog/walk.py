"""Goes through every folder and container of a library."""

from collections.abc import Callable, Iterable, Iterator

from rpffs.catalog.files import Kind, SourceFile
from rpffs.catalog.folders import SourceFolder
from rpffs.errors import Error


def walk(
    tops: Iterable[SourceFolder],
    since: float,
    on_error: Callable[[SourceFolder, Error], None],
) -> Iterator[tuple[SourceFolder, list[SourceFile]]]:
    """Each folder with its files, parents first. `on_error` hears of what cannot be seen."""
    pending = list(tops)[::-1]
    while pending:
        folder = pending.pop()
        try:
            below = [folder.folder(name) for name in folder.contents(since).folders]
            files, failures = folder.files(since)
        except Error as error:
            on_error(folder, error)
            continue
        for failure in failures:
            on_error(folder, failure)
        yield folder, files
        below += [
            folder.inside(file) for file in files if not file.listed and file.kind is Kind.CONTAINER
        ]
        pending += reversed(below)
