"""Walks every folder and container of a library, and finds the files that no
valid row describes."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

from rpffs.common.digests import digest64
from rpffs.errors import Error
from rpffs.index.table import NO_FRAMES, Seal, Table
from rpffs.media.access import EVERYONE, strictest
from rpffs.media.base import Stat
from rpffs.media.containers import container_stem
from rpffs.runtime.parallel import parallel_map
from rpffs.runtime.progress import Advance
from rpffs.sources.files import SourceFile
from rpffs.sources.folders import SourceFolder
from rpffs.sources.kinds import Kind
from rpffs.sources.litter import is_litter_file
from rpffs.sources.survey import stamp_of


class Visit(NamedTuple):
    folder: SourceFolder
    known: Table
    """The folder's table from the last time it was seen."""
    holding: Sequence[int] = ()
    """The numbers of the rows in `known` that are still valid."""
    unknown: Sequence[str] = ()
    """The folder's other files, less litter and containers."""
    seal: Seal = Seal()
    """The seal for the folder's new table. The scan weakens it if the unknown files need that."""
    failures: Sequence[tuple[str | None, Error]] = ()
    """The error for each file that could not be examined. The name None means the folder itself."""
    is_presumed: bool = False
    """Whether the rows were believed without a look at their files."""


@dataclass(frozen=True)
class Walk:
    known: Callable[[SourceFolder], Table]
    may_presume: bool
    """Whether to skip checking a folder's files if its own times and its TOCs are unchanged."""
    advance: Advance

    def through(
        self, folders: Sequence[SourceFolder], readers: int = 1, above: int | None = 0
    ) -> list[Visit]:
        """Visit these folders and all below them. The result has parents first and is in name
        order, however many `readers` work in parallel."""
        found = parallel_map(partial(self._below, above), folders, readers)
        return [visit for visits in found for visit in visits]

    def _below(self, above: int | None, folder: SourceFolder) -> list[Visit]:
        try:
            visit, below = self._visit(folder, above)
            readers = folder.pace.readers if below else 1
        except Error as error:
            return [Visit(folder, NO_FRAMES, failures=[(None, error)])]
        finally:
            self.advance(1)
        return [visit, *self.through(below, readers, visit.seal.stamp)]

    def _visit(self, folder: SourceFolder, above: int | None) -> tuple[Visit, list[SourceFolder]]:
        state, is_settled = folder.settled_state()
        known, heeds_acls = self.known(folder), folder.context.heeds_acls
        old, digest = known.seal, digest64(state)
        is_unmoved = self.may_presume and old.state == digest and old.heeds_acls >= heeds_acls
        if is_unmoved and old.is_bare and _is_same(old, stamp_of(folder, above, is_bare=True)):
            return Visit(folder, known, range(len(known)), seal=old, is_presumed=True), []

        contents = folder.contents()
        # Try twice, since one transient failure would leave every folder below without a seal.
        stamp = stamp_of(folder, above) or stamp_of(folder, above)
        names = known.stored_names() if _is_same(old, stamp) else []
        is_presumed = is_unmoved and bool(names)
        present = set(contents.files)
        holding = [row for row, name in enumerate(names) if name in present]
        if holding and not is_presumed:
            holding = _unchanged(folder, known, names, holding)
        others = sorted(present.difference(names[row] for row in holding))
        others = [name for name in others if name[0] != "." or not is_litter_file(name)]
        containers, failures = _containers(folder, others)
        apart = {*containers, *(name for name, _ in failures)}
        subfolders = [each for each in map(folder.folder, contents.folders) if not each.is_litter]
        has_links = bool(folder.routes or folder.skipped_links)
        seal = Seal(
            stamp,
            digest if is_settled and not has_links else None,
            not (contents.folders or contents.tocs or contents.color_files or apart),
            heeds_acls,
        )
        unknown = [name for name in others if name not in apart]
        if not unknown:
            folder.let_go()
        visit = Visit(folder, known, holding, unknown, seal, failures, is_presumed)
        return visit, [*subfolders, *containers.values()]


def _is_same(seal: Seal, stamp: int | None) -> bool:
    return stamp is not None and stamp == seal.stamp


def _unchanged(folder: SourceFolder, table: Table, names: list[str], rows: list[int]) -> list[int]:
    """The `rows` whose files have the same size, times and access as before. A file that is in use
    has also been checked against its TOCs, and must pass that check too."""
    stats, above = folder.stats([names[row] for row in rows]), folder.state().access
    if above.readers != EVERYONE:
        stats = {n: Stat(*stat[:3], strictest(stat.access, above)) for n, stat in stats.items()}
    facts = table.rows[["size", "mtime_ns", "change_ns", "common"]].tolist()
    unchanged = []
    for row in rows:
        size, mtime_ns, change_ns, common = facts[row]
        name, (_, _, access, outside) = names[row], table.common[common]
        if stats.get(name) == (version := (size, mtime_ns, change_ns, access)):
            file = folder.last_seen(name)
            if file is None or file.version == (*version, outside):
                unchanged.append(row)
    return unchanged


def _containers(
    folder: SourceFolder, names: Sequence[str]
) -> tuple[dict[str, SourceFolder], list[tuple[str | None, Error]]]:
    containers: dict[str, SourceFolder] = {}
    failures: list[tuple[str | None, Error]] = []
    if named := [*filter(container_stem, names)]:
        files, unseen = folder.files(named)
        failures += unseen.items()
        files = [file for file in files if not file.listed]
        kinds = parallel_map(SourceFile.kind_or_error, files, folder.pace.readers)
        for file, kind in zip(files, kinds, strict=True):
            if isinstance(kind, Error):
                failures.append((file.name, kind))
            elif kind is Kind.CONTAINER:
                containers[file.name] = folder.inside(file)
    return containers, failures
