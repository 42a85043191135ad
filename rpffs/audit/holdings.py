"""Scans sources once, and sorts what they hold into frames, TOCs, currency files and images."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import NamedTuple

from rpffs.audit.findings import Findings
from rpffs.errors import FormatError, SourceError
from rpffs.formats.toc import VOLUME_FOLDERS, match_key
from rpffs.index.builder import Builder
from rpffs.index.caches import Caches
from rpffs.index.entries import Entry
from rpffs.index.scanning import Scanned
from rpffs.index.store import RecordStore
from rpffs.limits import MIB
from rpffs.options import Options
from rpffs.runtime.problems import Notice
from rpffs.sources.context import Context
from rpffs.sources.files import SourceFile
from rpffs.sources.folders import SourceFolder
from rpffs.sources.imagine import ImagineSource
from rpffs.sources.kinds import NO_CHARTS, Kind, is_toc_name, kind_by_name
from rpffs.sources.opening import open_sources

# Nothing is read twice, so the cache need only hold the frames that are being decoded.
_OPTIONS = Options(cache_size=96 * MIB, disk_cache_size=0)


class FrameList(NamedTuple):
    """A table of contents or a currency file."""

    folder: SourceFolder
    file: SourceFile


class Holdings:
    """The readable contents of the sources. What cannot be read is recorded in `findings`."""

    def __init__(self) -> None:
        self.findings = Findings()
        self.context = Context(_OPTIONS, self.findings)
        self.frames: list[Entry] = []
        self.unreadable_frames = 0
        self.tocs: list[FrameList] = []
        self.currency_files: list[FrameList] = []
        self.images: list[ImagineSource] = []
        self.under_toc: set[SourceFolder] = set()
        """The folders whose frames some readable TOC ought to list."""

    def gather(self, sources: Sequence[str]) -> None:
        usable = [source for source in sources if self._can_open(source)]
        caches = Caches(_OPTIONS, (), self.findings)
        for top in open_sources(usable, self.context) if usable else ():
            before = self._tally()
            scanned, _ = Builder([top], self.context, RecordStore(caches, [top])).scan()
            for each in scanned:
                self._take_folder(each)
            if self._tally() == before:
                self.findings.notice(top.label, Notice("nothing-found", NO_CHARTS, "error"))

    @contextmanager
    def reading(self, label: str, code: str = "unreadable") -> Iterator[None]:
        """Catch errors in the block, and record them as findings.

        A FormatError gets `code`. A SourceError gets "io-error", since a failing medium is not
        damage.
        """
        try:
            yield
        except (FormatError, SourceError) as error:
            code = code if isinstance(error, FormatError) else "io-error"
            self.findings.notice(error.file or label, Notice(code, error.cause, "error"))

    def close(self) -> None:
        self.context.pool.close()

    def _can_open(self, source: str) -> bool:
        with self.reading(source):
            return bool(open_sources([source], self.context))
        return False

    def _tally(self) -> int:
        lists = len(self.tocs) + len(self.currency_files)
        return len(self.frames) + lists + len(self.images) + self.findings.losses

    def _take_folder(self, scanned: Scanned) -> None:
        folder, table, unreadable, others, failures = scanned
        self.frames += table.entries(folder)
        for _, file, failure in unreadable:
            self.unreadable_frames += _is_likely_frame(file)
            with self.reading(file.label):
                raise failure.error(file.label)
        for error in failures.values():
            with self.reading(folder.label):
                raise error
        if folder.parent in self.under_toc and not folder.is_container:
            self.under_toc.add(folder)
        has_toc = any(is_toc_name(file.name) for file in (*others, *(u.file for u in unreadable)))
        if match_key(folder.name) in VOLUME_FOLDERS and not (has_toc or failures):
            message = "it has no A.TOC or TOC.xml, so missing frames cannot be told"
            self.findings.notice(folder.label, Notice("no-toc", message))
        for file in others:
            with self.reading(file.label):
                self._take_file(folder, file)

    def _take_file(self, folder: SourceFolder, file: SourceFile) -> None:
        kind = file.kind
        if kind in (Kind.TOC, Kind.CURRENCY):
            self._take_list(folder, file)
        elif kind is Kind.IMAGINE:
            self._take_image(folder, file)
        elif kind is Kind.OTHER and file.verdict.kind is Kind.NAMESAKE and folder.in_volume():
            message = "nothing but its name shows it to be a frame, so it is shown as stored"
            self.findings.notice(file.label, Notice("not-read", message))

    def _take_list(self, folder: SourceFolder, file: SourceFile) -> None:
        is_toc = file.kind is Kind.TOC
        with self.reading(file.label, "bad-toc" if is_toc else "bad-currency-file"):
            for notice in file.toc().notices:
                self.findings.notice(file.label, notice)
            (self.tocs if is_toc else self.currency_files).append(FrameList(folder, file))
            if is_toc:
                self.under_toc.add(folder)

    def _take_image(self, folder: SourceFolder, file: SourceFile) -> None:
        with self.reading(file.label):
            source = ImagineSource(folder, file)
            if source.is_picture:
                for notice in source.open().notices:
                    self.findings.notice(file.label, notice)
                self.images.append(source)


def _is_likely_frame(file: SourceFile) -> bool:
    return (file.known_kind or kind_by_name(file.key)) in (Kind.FRAME, Kind.NAMESAKE)
