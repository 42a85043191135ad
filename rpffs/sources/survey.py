"""Finds the TOCs and colour tables that speak for the files of a folder."""

import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from rpffs.common.digests import digest64
from rpffs.errors import Error, SourceChangedError, SourceError
from rpffs.formats.toc import FolderPath, Toc, match_key
from rpffs.formats.toc_remains import TocRemains
from rpffs.runtime.problems import Notice
from rpffs.sources.above import TocsOnly
from rpffs.sources.kinds import Kind, is_toc_name
from rpffs.sources.volumes import COLOR_FOLDER, ColorFile

if TYPE_CHECKING:
    from rpffs.sources.folders import SourceFolder

_SKIPPED_TOC = Notice(
    "unreadable",
    "is a link that is not followed, so markings may be too low; copy it here",
    "error",
)


def tocs_above(
    folder: "SourceFolder", path: FolderPath = ()
) -> Iterator[tuple[Toc | TocRemains, FolderPath]]:
    """The TOCs in and above a folder, nearest first, each with its path down to that folder."""
    with passing_over_what_lasts():
        for name in folder.contents().tocs:
            try:
                toc = _toc(folder, name, path)
            except SourceChangedError:
                folder.context.revalidation.invalidate()
                toc = _toc(folder, name, path)
            yield from [(toc, path)] if toc else ()
        for name in filter(is_toc_name, folder.skipped_links):
            folder.context.problems.notice(os.path.join(folder.label, name), _SKIPPED_TOC)
            yield TocRemains(), path
    if folder.parent and not folder.is_container:
        yield from tocs_above(folder.parent, (match_key(folder.name), *path))
    for outer, own in folder.outers:
        yield from tocs_above(outer, (*own, *path))


def _toc(folder: "SourceFolder", name: str, path: FolderPath) -> Toc | TocRemains | None:
    """The TOC `name` in `folder`, or None if it does not apply to `path`.

    A damaged or forbidden TOC gives TocRemains, which leaves the marking unconfirmed. A transient
    failure is raised, so the frames are not served until the TOC can be read.
    """
    is_ours = _is_ours(folder)
    try:
        file = folder.file_or_last_seen(name)
        if file.kind is Kind.TOC and (is_ours or not file.verdict.is_by_name_alone):
            toc = file.toc_or_remains()
            return toc if is_ours or isinstance(toc, TocRemains) or toc.listed_in(path) else None
    except SourceError as error:
        if error.is_denial:
            return TocRemains()
        if not error.is_absence:
            raise
    return None


def _is_ours(folder: "SourceFolder") -> bool:
    return not (isinstance(folder.directory, TocsOnly) and folder.directory.may_be_a_strangers)


def color_files(folder: "SourceFolder") -> Iterator[ColorFile]:
    yield from _own_color_files(folder)
    if folder.parent and not folder.parent.lone_path:
        yield from color_files(folder.parent)


def _own_color_files(folder: "SourceFolder") -> Iterator[ColorFile]:
    lookups = map(folder.folder, folder.contents().folders_by_key.get(COLOR_FOLDER, ()))
    for place in (*lookups, folder):
        with passing_over_what_lasts():
            for name in place.contents().color_files:
                file = place.file_or_last_seen(name)
                yield ColorFile(file.key, file.stat, name, file.home.directory)


def stamp_of(folder: "SourceFolder", above: int | None, *, is_bare: bool = False) -> int | None:
    """A digest that changes whenever a TOC or colour table that applies to the folder does.

    None of those files is read for it, and it is None if one cannot be seen. `above` is the
    parent's stamp, or 0. `is_bare` says that the folder has no such files, so it need not be
    listed.
    """
    try:
        outers = [(stamp_of(outer, 0), path) for outer, path in folder.outers]
        own = [] if is_bare else [*_describing_files(folder)]
    except Error:
        return None
    if above is None or any(stamp is None for stamp, _ in outers):
        return None
    return digest64((above, folder.name, outers, own))


def _describing_files(folder: "SourceFolder") -> Iterator[object]:
    for name in folder.contents().tocs:
        yield name, folder.file(name).stat[:3], _is_ours(folder)
    yield from sorted(filter(is_toc_name, folder.skipped_links))
    yield from ((table.name, table.stat[:3]) for table in _own_color_files(folder))


@contextmanager
def passing_over_what_lasts() -> Iterator[None]:
    """Suppress errors for what is forbidden, damaged or gone, but raise transient ones."""
    try:
        yield
    except Error as error:
        if error.is_transient and not error.is_absence:
            raise
