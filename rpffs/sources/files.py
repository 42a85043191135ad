"""One version of one file in a source: what it is, and the parsed thing that it holds."""

import zlib
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, suppress
from functools import lru_cache
from typing import NamedTuple, Protocol, cast

from rpffs import limits
from rpffs.errors import Error, FormatError, SourceChangedError, SourceError, UnsupportedError
from rpffs.formats.binary import HEAD_BYTES, HeadBlob
from rpffs.formats.detect import open_frame
from rpffs.formats.ecrg.frame import USUAL_SHAPE, EcrgFrame
from rpffs.formats.frame import Decoding, Frame, FrameRaster, Setting
from rpffs.formats.marking import Marking, highest
from rpffs.formats.names import PICTURE_KINDS
from rpffs.formats.rpf.frame import LISTED_SHAPE
from rpffs.formats.rpf.toc import RpfToc
from rpffs.formats.toc import Listed, Toc, bare_name, match_key
from rpffs.formats.toc_remains import TocRemains, remains_of
from rpffs.media.access import Access, admits_no_fewer, strictest
from rpffs.media.base import Blob, Directory, Stat
from rpffs.media.host.files import FileBlob
from rpffs.media.host.pace import Pace
from rpffs.raster.arc import Placement
from rpffs.raster.base import Shape
from rpffs.raster.cache import BlockCache
from rpffs.raster.georef import Georef
from rpffs.runtime.turns import turn
from rpffs.sources.context import Context
from rpffs.sources.kinds import (
    KIND_BY_NAME,
    Kind,
    Verdict,
    examine,
    verdict_on_damaged,
    verdict_without_reading,
)
from rpffs.sources.lasting import LastingBlob
from rpffs.sources.parts import Parts
from rpffs.sources.revalidation import NEVER
from rpffs.sources.versions import Proof, Version, frame_digest, outside_of
from rpffs.sources.volumes import ColorFile, Volume
from rpffs.workers.pool import WorkerPool


class Cached(NamedTuple):
    """Wraps a parsed object with its rough size, so that the block cache can hold it."""

    thing: object
    nbytes: int = 16 << 10


class Neighbours(Protocol):
    def has_file(self, name: str) -> bool: ...

    def has_frames_of(self, series: str) -> bool: ...


class Home(NamedTuple):
    """What the files of one folder share."""

    context: Context
    label: str
    directory: Directory
    container: "SourceFile | None"
    """The version of the container, if any, that `directory` belongs to."""
    pace: Pace
    volume: Volume
    neighbours: Neighbours
    is_litter: bool
    file_now: "Callable[[str], SourceFile]"


@lru_cache(maxsize=64)
def _shared(shape: Shape) -> Shape:
    return shape


class SourceFile:
    """One version of a file. A changed file gets a new object, which keys its cached blocks."""

    __slots__ = (
        "_color_file", "_header", "_outside", "_shape", "_toc", "_verdict", "access", "home",
        "indexed", "key", "listed", "name", "parts", "seen", "stat",
    )  # fmt: skip

    def __init__(
        self,
        home: Home,
        name: str,
        stat: Stat,
        access: Access,
        listed: Listed | None,
        parts: Parts | None,
    ) -> None:
        self.home = home
        self.name = name
        key = match_key(name)
        self.key = name if key == name else key  # One string fewer for each of 100,000 frames.
        self.stat = stat
        self.access = access
        self.listed = listed
        self.parts = parts
        self.seen = NEVER
        """When its folder last found it unchanged."""
        self.indexed: Proof | None = None
        """What the index recorded of the frame's header, which this process may not have read."""
        self._header: tuple[int, Marking, Placement | Georef | None] | None = None
        self._outside: tuple[int, ...] | None = None
        self._verdict = verdict_without_reading(key, listed is not None, home.label)
        self._color_file: ColorFile | None = None
        self._shape: Shape | None = None
        self._toc: Toc | None = None

    @property
    def context(self) -> Context:
        return self.home.context

    @property
    def label(self) -> str:
        return f"{self.home.label.rstrip('/')}/{self.name}"

    @property
    def blob(self) -> Blob:
        return self.home.directory.open(self.name, self.stat)

    @property
    def lasting_blob(self) -> Blob:
        """The frame's bytes, which stay readable if only its change time moves."""
        return LastingBlob(self.blob, self._successor)

    def _successor(self) -> Blob | None:
        proof = self._proof_as(self.version) if self._header else self.indexed
        if proof is None:
            return None
        if (now := self.home.file_now(self.name)) is self or not now.is_current():
            self.context.revalidation.invalidate()
            now = self.home.file_now(self.name)
        return now.blob if now.continues(self.version, proof) else None

    def continues(self, old: Version, proof: Proof) -> bool:
        """Whether this is still the frame that `old` and `proof` describe.

        Only its change times may differ, and its access may only have widened.
        """
        new = self.version
        if (new.size, new.mtime_ns, new.outside[0]) != (old.size, old.mtime_ns, old.outside[0]):
            return False
        if not admits_no_fewer(new.access, old.access):
            return False
        with suppress(FormatError):
            if self._header is None:
                self.read_frame(blob=self.blob)
            digest, marking, place = self._proof_as(old)
            return (digest, place) == (proof.digest, proof.place) and proof.marking.covers(marking)
        return False

    def _proof_as(self, version: Version) -> Proof:
        """The Proof that this frame's header would give if the files had the times of `version`."""
        assert self._header is not None
        checksum, marking, place = self._header
        facts = self._facts_at(version.outside[1:])
        return Proof(frame_digest(self.key, version[:3], facts, checksum), marking, place)

    @property
    def version(self) -> Version:
        if self._outside is None:
            outermost, tables = self.home.container, self.home.volume.color_files
            while outermost and outermost.home.container:
                outermost = outermost.home.container
            timeless = self._facts_at([0] * len(tables)), outermost and outermost.whole_stat[:2]
            self._outside = outside_of(timeless, *(table.stat.change_ns for table in tables))
        return Version(*self.stat[:3], self.access, self._outside)

    @property
    def whole_blob(self) -> Blob:
        """The file's bytes, joined with the other parts if it leads a split container."""
        return self.parts.blob if self.parts and self.parts.stats else self.blob

    @property
    def whole_stat(self) -> Stat:
        if not (self.parts and self.parts.stats):
            return self.stat._replace(access=self.access)
        stat = self.parts.stat
        return stat._replace(access=strictest(stat.access, self.access))

    @property
    def toc_marking(self) -> Marking | None:
        """The marking that the TOCs above the file give to it and to its whole volume."""
        own, of_volume = self.listed and self.listed.marking, self.home.volume.marking
        return highest((own, of_volume)) if own and of_volume else own or of_volume

    @property
    def setting(self) -> Setting:
        """The frame's Setting, without the colour file, which no other process could open."""
        return Setting(bare_name(self.name), self.listed and self.listed.scale, self.toc_marking)

    @property
    def outside_facts(self) -> tuple[object, ...]:
        """All but its own bytes that a frame's picture and tags depend on, as plain values."""
        return self._facts_at([table.stat.change_ns for table in self.home.volume.color_files])

    def _facts_at(self, change_times: Sequence[int]) -> tuple[object, ...]:
        marking, colors = self.toc_marking, self.home.volume.color_files
        scale = self.listed and self.listed.scale
        timed = zip(colors, change_times, strict=True)
        tables = tuple((table.key, (*table.stat[:2], at)) for table, at in timed) if colors else ()
        return scale and scale.text, marking and tuple(marking), tables

    def is_current(self) -> bool:
        """Whether the file is unchanged, asking the medium now however recent the last look."""
        if self.home.container:
            return self.home.container.is_current()
        if (table := self._color_file) and table.directory.stat_file(table.name) != table.stat:
            return False
        if self.parts and not self.parts.is_current():
            return False
        blob = self.blob
        if isinstance(blob, FileBlob) and blob.is_known_unchanged():
            return True
        return self.home.directory.stat_file(self.name) == self.stat

    def require_current(self) -> None:
        if not self.is_current():
            self.context.revalidation.invalidate()
            raise SourceChangedError("has been replaced; open it again", file=self.label)

    def attempt(self, *work: object) -> AbstractContextManager[None]:
        """A context manager for one kind of work on this file, which remembers a failure."""
        return self.context.problems.attempt((self, *work), self.label)

    @property
    def kind(self) -> Kind:
        """The file's type, using the frames beside it to settle doubt.

        It raises SourceError while the file cannot be read, for then it may be anything.
        """
        kind = self.verdict.kind
        if kind is Kind.NAMESAKE:
            return Kind.FRAME if self.home.neighbours.has_frames_of(self.key[-3:-1]) else Kind.OTHER
        return kind

    def kind_or_error(self) -> Kind | SourceError:
        try:
            return self.kind
        except SourceError as error:
            return error

    @property
    def verdict(self) -> Verdict:
        """The file's type, judged without the frames beside it. The file is examined only once."""
        if self._verdict is None:
            with self.attempt("verdict"):
                try:
                    verdict = self.examine()
                except FormatError as error:
                    verdict = verdict_on_damaged(self.key, error)
            if verdict.notice and not self.home.is_litter:
                self.context.problems.notice(self.label, verdict.notice)
            self._verdict = verdict
        return self._verdict

    @property
    def known_kind(self) -> Kind | None:
        """The kind in `verdict`, or None if the file would have to be read to tell."""
        return self._verdict and self._verdict.kind

    @property
    def may_be_frame(self) -> bool:
        """False only for a file that is known to be something else."""
        if self.known_kind is Kind.NAMESAKE:
            with suppress(SourceError):
                return self.kind is Kind.FRAME
        return self.known_kind in (None, Kind.FRAME, Kind.NAMESAKE)

    def examine(self) -> Verdict:
        """Read the file to tell its type, without keeping or reporting the verdict."""
        head = HeadBlob(self.blob)
        verdict = examine(self.key, head, self.parts, self.home.neighbours.has_file)
        if verdict.kind is Kind.FRAME:
            try:
                self.frame(head)
            except FormatError as error:
                return verdict._replace(is_unsupported=isinstance(error, UnsupportedError))
        return verdict

    @property
    def header_failure(self) -> Error | None:
        """Why its header could not be read, if that is not worth trying again now."""
        return self.context.problems.held((self, "header"))

    @property
    def shape(self) -> Shape:
        """A frame's shape, from its TOC if that settles it. A damaged frame has the usual one."""
        if self._shape is None:
            if self.listed and self.listed.format == "RPF" and self.key[-4:] not in PICTURE_KINDS:
                return LISTED_SHAPE
            try:
                return self.frame().header.shape
            except FormatError:
                return USUAL_SHAPE if len(self.key) > 12 else LISTED_SHAPE
        return self._shape

    def frame(self, head: HeadBlob | None = None) -> Frame:
        cached = self.context.cache.get((self, "frame"), lambda: self._open_frame(head))
        return cast(Frame, cached.thing)

    @property
    def has_frame_at_hand(self) -> bool:
        return (self, "frame") in self.context.cache

    def _open_frame(self, head: HeadBlob | None) -> Cached:
        frame = self.read_frame(head)
        self._shape = _shared(frame.header.shape)
        if self.context.is_daemon and isinstance(frame, EcrgFrame):
            self.context.pool.expect_decodes()
        return Cached(frame)

    def read_frame(self, head: HeadBlob | None = None, blob: Blob | None = None) -> Frame:
        """Parse the frame without caching it, as suits a pass over many frames."""
        with self.attempt("header"):
            blob = blob or self.lasting_blob
            head = head or HeadBlob(blob)
            frame = open_frame(blob, self.setting._replace(color_file=self._open_colors), head)
        header = frame.header
        self._header = zlib.crc32(head.head), header.marking, header.placement or header.georef
        return frame

    def _open_colors(self, name: str) -> Blob | None:
        tables = self.home.volume.color_files
        table = self._color_file = next((t for t in tables if t.key == match_key(name)), None)
        return table.lasting_blob if table else None

    def raster(self) -> FrameRaster:
        cache = self.context.cache
        cached = cache.get((self, "raster"), lambda: Cached(self.raster_in(cache)))
        return cast(FrameRaster, cached.thing)

    def raster_in(
        self, cache: BlockCache, pool: WorkerPool | None = None, frame: Frame | None = None
    ) -> FrameRaster:
        frame = frame or self.frame()
        for notice in frame.header.notices:
            if notice.severity != "note":
                self.context.problems.notice(self.label, notice)
        with self.attempt("raster"):
            return frame.raster(Decoding(cache, pool or self.context.pool, self.attempt), self)

    def toc(self) -> Toc:
        """A TOC's or currency file's contents."""
        if self._toc is None:
            with turn(self, "toc"), self.attempt("toc"):
                self._toc = self._toc or self._parse_toc()
        return self._toc

    def toc_or_remains(self) -> Toc | TocRemains:
        try:
            return self.toc()
        except FormatError:
            return self.context.cache.get((self, "remains"), self._read_remains)

    def _read_remains(self) -> TocRemains:
        length = self.stat.size if self.stat.size <= limits.TOC_BYTES else HEAD_BYTES
        try:
            return remains_of(self.blob.read(0, length), is_xml=self.key != "A.TOC")
        except FormatError:
            return TocRemains()

    def _parse_toc(self) -> Toc:
        if self.stat.size > limits.TOC_BYTES:
            raise FormatError(f"is larger than any TOC ({limits.TOC_BYTES:,} bytes); check it")
        data = self.blob.read(0, self.stat.size)
        if self.key == "A.TOC":
            return RpfToc(data)
        from rpffs.formats.ecrg import xml_lists  # lxml is slow to load.
        from rpffs.formats.ecrg.toc import EcrgToc

        is_toc = KIND_BY_NAME[self.key] is Kind.TOC
        parse = xml_lists.parse_toc if is_toc else xml_lists.parse_currency
        return EcrgToc(parse(data))
