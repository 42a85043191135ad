"""Warns when a mount shows no chart, as far as that can be told without indexing
a large library."""

from collections.abc import Iterable, Iterator
from contextlib import suppress

from rpffs.errors import Error
from rpffs.formats.names import parse_name
from rpffs.formats.toc import VOLUME_FOLDERS, match_key
from rpffs.index.editions import Snapshot
from rpffs.index.freshness import Index
from rpffs.media.containers import container_stem
from rpffs.runtime.problems import Notice
from rpffs.sources.context import Context
from rpffs.sources.folders import SourceFolder
from rpffs.sources.kinds import NO_CHARTS, Kind, kind_by_name
from rpffs.sources.presence import Sources

NONE_PASSES = "no frame passes series= and bbox=; `rpffs info` lists what the sources hold"

_MOST_NAMES = 3000  # About a disc's.


class Emptiness:
    def __init__(self, tops: Sources, context: Context, index: Index) -> None:
        self._tops = tops
        self._context = context
        self._index = index
        self._is_filtered = bool(context.options.series or context.options.bbox)
        self._told: list[tuple[str, Notice]] = []

    def glance(self) -> None:
        """Index the library now if it is small and may well show nothing."""
        with suppress(Error):  # The error is reported when the source is really used.
            if self._told or self._may_filter_out_all() or not self._seems_to_hold_charts():
                self.judge(self._index.snapshot())

    def recheck(self) -> None:
        if self._told:
            self.glance()

    def judge(self, snapshot: Snapshot) -> None:
        now = []
        if not (snapshot.entries or any(source.is_absent for source in self._tops.each)):
            with suppress(Error):
                if self._is_filtered or not self._seems_to_hold_charts():
                    cause = NONE_PASSES if self._is_filtered else NO_CHARTS
                    now = [
                        (top.label, Notice("nothing-found", cause, "warning")) for top in self._tops
                    ]
        self._context.problems.restate(self._told, now)
        self._told = now

    def _may_filter_out_all(self) -> bool:
        """False for a large library, and once a frame's name has a series that is asked for."""
        options = self._context.options
        wanted = () if options.bbox else options.series or ()
        for count, name in enumerate(_names(self._tops) if self._is_filtered else ()):
            frame = parse_name(match_key(name)) if wanted else None
            if count > _MOST_NAMES or (frame and frame.series in wanted):
                return False
        return self._is_filtered

    def _seems_to_hold_charts(self) -> bool:
        """Guess from names alone whether the sources hold charts. With very many
        names, assume so."""
        names = enumerate(_names(self._tops))
        return any(count > _MOST_NAMES or _is_promising(match_key(name)) for count, name in names)


def _is_promising(key: str) -> bool:
    return key in VOLUME_FOLDERS or bool(container_stem(key)) or kind_by_name(key) is not Kind.OTHER


def _names(folders: Iterable[SourceFolder]) -> Iterator[str]:
    pending = [*folders]
    while pending:
        folder = pending.pop()
        contents = folder.contents()
        yield from (*contents.files, *contents.folders)
        pending += map(folder.folder, contents.folders)
