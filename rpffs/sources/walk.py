"""Goes through every folder and container of a library, and passes its litter by."""

from collections.abc import Sequence
from typing import NamedTuple

from rpffs.errors import Error
from rpffs.media.containers import container_stem
from rpffs.runtime.parallel import parallel_map
from rpffs.sources.files import SourceFile
from rpffs.sources.folders import SourceFolder
from rpffs.sources.kinds import Kind
from rpffs.sources.litter import is_litter_file


class Visit(NamedTuple):
    folder: SourceFolder
    files: list[SourceFile]
    errors: list[Error]
    """What kept the folder, or some of its files, from being seen."""
    names: Sequence[str] | None = None
    """Of all its files, seen or not. None if it could not be listed."""


def walk(folders: Sequence[SourceFolder], readers: int = 1) -> list[Visit]:
    """Parents first, and in the order of the names however many readers there are."""
    return [visit for below in parallel_map(_visit, folders, readers) for visit in below]


def _visit(folder: SourceFolder) -> list[Visit]:
    try:
        contents = folder.contents()
        below = [folder.folder(name) for name in contents.folders]
        files, errors = folder.files()
        readers = folder.pace.readers
    except Error as error:
        return [Visit(folder, [], [error])]
    below = [each for each in below if not each.is_litter]
    files = [file for file in files if file.name[0] != "." or not is_litter_file(file.name)]
    named = [file for file in files if not file.listed and container_stem(file.name)]
    for file, kind in zip(
        named, parallel_map(SourceFile.kind_or_error, named, readers), strict=True
    ):
        if isinstance(kind, Error):
            files.remove(file)
            errors.append(kind)
        elif kind is Kind.CONTAINER:
            below.append(folder.inside(file))
    return [Visit(folder, files, errors, contents.files), *walk(below, readers)]
