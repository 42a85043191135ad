"""Finds every frame of a library, and keeps the finding fresh."""

import time
from collections.abc import Sequence

from rpffs.catalog import remembered
from rpffs.catalog.context import TRUSTED_SECONDS, Context
from rpffs.catalog.editions import Catalog, Entry
from rpffs.catalog.files import Kind, SourceFile, is_passing
from rpffs.catalog.folders import SourceFolder
from rpffs.catalog.sightings import (
    Sighting,
    place_by_other_editions,
    presume,
    presume_all,
    sight,
    sight_or_presume,
)
from rpffs.catalog.walk import walk
from rpffs.errors import Error, SourceError
from rpffs.waiting import Lock, StalledError

HEADERS_READ_UP_TO = 5000
"""In a larger library, a daemon's mosaics place listed frames by name, and check them later."""

_LARGE_TRUSTED_SECONDS = 5.0


class Survey:
    def __init__(self, tops: Sequence[SourceFolder], context: Context) -> None:
        self._tops = tops
        self._context = context
        self._lock = Lock()
        self._checked = 0.0
        self._catalog: Catalog | None = None
        self._frames: dict[SourceFolder, list[SourceFile]] = {}
        self._trusted: list[bool] = []
        self._is_provisional = False
        self._is_large = False
        self._may_presume = True
        self._has_presumed = False

    def catalog(self, *, verified: bool = False, may_presume: bool = False) -> Catalog:
        """The same object for as long as no frame changes. `verified` asks the media now."""
        if self._may_presume and not may_presume:
            with self._lock:
                if self._has_presumed:
                    self._is_provisional, self._checked = True, 0.0
                self._may_presume = False
        if self._is_large:
            since = self._context.horizon(_LARGE_TRUSTED_SECONDS)
        else:
            since = self._context.horizon(0 if verified else TRUSTED_SECONDS)
        if self._catalog is None or self._checked < since:
            try:
                with self._lock:
                    if self._catalog is None or self._checked < since:
                        self._catalog = self._look(since)
                        self._checked = time.monotonic()
            except StalledError:  # The last finding still serves the volumes that answer.
                if self._catalog is None or (self._has_presumed and not may_presume):
                    raise
        return self._catalog

    def _look(self, since: float) -> Catalog:
        frames = self._find_frames(since)
        trusted = [folder.trusts_toc for folder in frames]
        is_same = (frames, trusted) == (self._frames, self._trusted) and not self._is_provisional
        if self._catalog and is_same and self._checked > self._context.reloaded_at:
            return self._catalog
        self._is_large = sum(map(len, frames.values())) > HEADERS_READ_UP_TO
        self._is_provisional = True  # Should this look fail, the next must not be skipped.
        setbacks = _setbacks(frames)
        entries = self._entries([(files, self._sightings(files)) for files in frames.values()])
        self._frames, self._trusted = frames, [folder.trusts_toc for folder in frames]
        catalog = Catalog(entries, self._context)
        self._has_presumed = self._is_large and self._may_presume
        self._is_provisional = _setbacks(frames) != setbacks
        return catalog

    def _find_frames(self, since: float) -> dict[SourceFolder, list[SourceFile]]:
        frames: dict[SourceFolder, list[SourceFile]] = {}
        unreachable: dict[SourceFolder, dict[SourceFolder, list[SourceFile]]] = {}

        def on_error(folder: SourceFolder, error: Error) -> None:
            self._context.problems.error(error, folder.label)
            if is_passing(error) and folder not in unreachable:
                known = {at: files for at, files in self._frames.items() if _lies_in(at, folder)}
                unreachable[folder] = known
                frames.update(known)  # Now, since the order decides between equal editions.

        for folder, files in walk(self._tops, since, on_error):
            if found := [file for file in files if file.listed or file.kind is Kind.FRAME]:
                frames[folder] = found
        # A disc that is away keeps its place, where reads fail. Leaving it out would draw a gap.
        for folder, known in unreachable.items():
            if not known and self._catalog is None:
                raise SourceError(
                    "cannot be read, so the mosaics and catalog would lack its frames; "
                    "check the medium, or leave it out",
                    file=folder.label,
                )
            frames.update(known)
        return frames

    def _sightings(self, files: list[SourceFile]) -> list[Sighting | None]:
        sightings = self._presumed(files) if self._is_large and self._may_presume else None
        return self._read(files) if sightings is None else sightings

    def _entries(
        self, folders: list[tuple[list[SourceFile], list[Sighting | None]]]
    ) -> list[Entry]:
        files = [file for its_files, _ in folders for file in its_files]
        sightings = [sighting for _, its_sightings in folders for sighting in its_sightings]
        place_by_other_editions(files, sightings)
        options = self._context.options
        is_filtered = options.bbox or options.series
        return [
            Entry(file, sighting)
            for file, sighting in zip(files, sightings, strict=True)
            if sighting
            and (sighting.family.across or sighting.off_grid)
            and (not is_filtered or sighting.passes(options))
        ]

    def _presumed(self, files: list[SourceFile]) -> list[Sighting | None] | None:
        """One header is read, to see that the folder's names can be believed."""
        folder = files[0].folder
        first = next((file for file in files if file.listed and presume(file)), None)
        sample = sight_or_presume(first) if first else None
        if first and first.sighting and presume(first, sample) != sample:
            folder.trusts_toc = False
        if not folder.trusts_toc:
            return None
        presumed = zip(files, presume_all(files, sample), strict=True)
        return [guess if guess and file.listed else self._sight(file) for file, guess in presumed]

    def _read(self, files: list[SourceFile]) -> list[Sighting | None]:
        cache = self._context.disk_cache
        if any(file.sighting is None for file in files):
            remembered.recall(files, cache)
        unknown = [file for file in files if file.sighting is None]
        sightings = [self._sight(file) for file in files]
        if any(file.sighting and file.sighting.marking.is_plain for file in unknown):
            remembered.remember(files, cache)
        like = next(
            (file.sighting for file in files if file.sighting and file.sighting.family.across), None
        )
        return [
            sighting if file.sighting else presume(file, like)
            for file, sighting in zip(files, sightings, strict=True)
        ]

    def _sight(self, file: SourceFile) -> Sighting | None:
        try:
            return sight(file)
        except Error as error:
            self._context.problems.error(error, file.label)
            presumed = presume(file)
            if is_passing(error) and presumed is None:
                raise
            return presumed


def _setbacks(frames: dict[SourceFolder, list[SourceFile]]) -> int:
    return sum([file.setbacks for files in frames.values() for file in files])


def _lies_in(folder: SourceFolder | None, outer: SourceFolder) -> bool:
    while folder and folder is not outer:
        folder = folder.parent
    return folder is outer
