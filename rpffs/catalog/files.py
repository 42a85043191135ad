"""One version of one file in a source: what it is, and the parsed thing that it holds."""

import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from enum import Enum
from functools import lru_cache
from typing import TYPE_CHECKING, NamedTuple, cast

from rpffs import limits
from rpffs.errors import Error, FormatError, SourceChangedError, SourceError
from rpffs.formats.binary import HeadBlob
from rpffs.formats.detect import is_frame, open_frame
from rpffs.formats.ecrg.frame import USUAL_SHAPE
from rpffs.formats.frame import Decoding, Frame, FrameRaster, Setting
from rpffs.formats.hfa import is_imagine
from rpffs.formats.names import PICTURE_KINDS, can_only_be_a_frame
from rpffs.formats.nitf import SIGNATURES
from rpffs.formats.rpf.frame import LISTED_SHAPE
from rpffs.formats.rpf.toc import RpfToc
from rpffs.formats.toc import Listed, Toc, bare_name, match_key
from rpffs.media.access import Access
from rpffs.media.base import Blob, Stat
from rpffs.media.containers import container_stem, is_container
from rpffs.media.files import FileBlob
from rpffs.raster.base import Shape
from rpffs.raster.cache import BlockCache

if TYPE_CHECKING:
    from rpffs.catalog.folders import SourceFolder
    from rpffs.catalog.sightings import Sighting


class Kind(Enum):
    FRAME = "frame"
    TOC = "toc"
    CURRENCY = "currency"
    IMAGINE = "imagine"
    CONTAINER = "container"
    OTHER = "other"


KIND_BY_NAME = {
    "A.TOC": Kind.TOC,
    "TOC.XML": Kind.TOC,
    "CURRENCY.XML": Kind.CURRENCY,
    "FRAMECURRENCY.XML": Kind.CURRENCY,
}


class Cached(NamedTuple):
    """Lets a parsed thing, of roughly known weight, live in the block cache."""

    thing: object
    nbytes: int = 16 << 10


def is_passing(error: Error) -> bool:
    """Nothing may be concluded from such an error. A denial lasts until the file changes."""
    return isinstance(error, SourceError) and not error.is_denial


@lru_cache(maxsize=64)
def _shared(shape: Shape) -> Shape:
    return shape


class SourceFile:
    """A changed file is a new object, so the object itself is the key to its cached blocks."""

    __slots__ = (
        "_container", "_directory", "_failure", "_kind", "_shape", "_toc", "access", "checked",
        "color_file", "folder", "key", "listed", "name", "revision", "setbacks", "sighting", "stat",
    )  # fmt: skip

    def __init__(
        self, folder: "SourceFolder", name: str, stat: Stat, access: Access, listed: Listed | None
    ) -> None:
        self.folder = folder
        self.name = name
        key = match_key(name)
        self.key = name if key == name else key  # One string fewer for each of 100,000 frames.
        self.stat = stat
        self.access = access
        self.listed = listed
        self.checked = 0.0
        self.setbacks = 0
        """How often its header could not be read, for a reason that may pass."""
        self.color_file: SourceFile | None = None
        self.revision = 0
        """How often the external colour table that it names has been replaced."""
        self._container = folder.opened_from
        self._directory = folder.directory
        self.sighting: Sighting | None = None
        self._kind = Kind.FRAME if listed else None
        self._shape: Shape | None = None
        self._toc: Toc | None = None
        self._failure: tuple[float, str] | None = None

    @property
    def label(self) -> str:
        return f"{self.folder.label.rstrip('/')}/{self.name}"

    @property
    def blob(self) -> Blob:
        return self._directory.open(self.name, self.stat)

    def is_current(self) -> bool:
        """Ask the medium now, whatever was seen a moment ago."""
        if self.color_file and not self.color_file.is_current():
            return False
        if self._container:
            return self._container.is_current()
        blob = self.blob
        if isinstance(blob, FileBlob) and blob.is_known_unchanged():
            return True
        return self._directory.stat_file(self.name) == self.stat

    def require_current(self) -> None:
        if not self.is_current():
            self.folder.context.distrust_sources()
            raise SourceChangedError("has been replaced; open it again", file=self.label)

    @property
    def kind(self) -> Kind:
        if self._kind is None:
            try:
                self._kind = KIND_BY_NAME.get(self.key) or self._sniff()
            except Error as error:
                guess = Kind.FRAME if can_only_be_a_frame(self.key) else Kind.OTHER
                if isinstance(error, SourceError):
                    return Kind.CONTAINER if container_stem(self.name) else guess
                self._kind = guess
        return self._kind

    def _sniff(self) -> Kind:
        head = HeadBlob(self.blob)
        if is_frame(head) or can_only_be_a_frame(self.key, head.head.startswith(SIGNATURES)):
            with suppress(FormatError):  # It is remembered, and reported when the frame is opened.
                self.frame(head)
            return Kind.FRAME
        if is_imagine(head.head):
            return Kind.IMAGINE
        return Kind.CONTAINER if container_stem(self.name) and is_container(head) else Kind.OTHER

    @property
    def has_failed(self) -> bool:
        return self._failure is not None and self._failure[0] > self.folder.context.reloaded_at

    @contextmanager
    def reading(self) -> Iterator[None]:
        """Name this file in errors, and remember damage: reading it again would not help."""
        if self._failure and self.has_failed:
            raise FormatError(self._failure[1], file=self.label)
        try:
            yield
        except Error as error:
            error.file = error.file or self.label
            if isinstance(error, FormatError):
                self._failure = (time.monotonic(), error.cause)
            raise

    @property
    def shape(self) -> Shape:
        """A frame's shape, from its TOC if that settles it. A damaged frame has the usual one."""
        if self._shape is None:
            if self.listed and self.listed.format == "RPF" and self.key[-4:] not in PICTURE_KINDS:
                return LISTED_SHAPE
            try:
                return self.frame().header.shape
            except Error as error:
                if is_passing(error):
                    raise
                return USUAL_SHAPE if len(self.key) > 12 else LISTED_SHAPE
        return self._shape

    def frame(self, head: HeadBlob | None = None) -> Frame:
        try:
            cached = self.folder.context.cache.get((self, "frame"), lambda: self._open_frame(head))
        except SourceError as error:
            self.setbacks += is_passing(error)
            raise
        return cast(Frame, cached.thing)

    def _open_frame(self, head: HeadBlob | None) -> Cached:
        scale, marking = self.listed[1:] if self.listed else (None, None)
        setting = Setting(bare_name(self.name), scale, marking, self._open_color_file)
        with self.reading():
            frame = open_frame(self.blob, setting, head)
        self._shape = _shared(frame.header.shape)
        if frame.header.product == "ECRG":
            self.folder.context.expect_ecrg()
        return Cached(frame)

    def _open_color_file(self, name: str) -> Blob | None:
        found = self.folder.color_file(name)
        if found is None or found is self or found.color_file:  # So that no chain can loop.
            return None
        self.color_file = found
        return found.blob

    def raster(self) -> FrameRaster:
        cache = self.folder.context.cache
        cached = cache.get((self, "raster"), lambda: Cached(self.raster_in(cache)))
        return cast(FrameRaster, cached.thing)

    def raster_in(self, cache: BlockCache) -> FrameRaster:
        context, frame = self.folder.context, self.frame()
        for notice in frame.header.notices:
            if notice.severity != "note":
                context.problems.notice(self.label, notice)
        with self.reading():
            return frame.raster(Decoding(cache, context.pool), self)

    def toc(self) -> Toc:
        """A TOC's or currency file's contents."""
        if self._toc is None:
            with self.folder.context.cache.turn((self, "toc")), self.reading():
                self._toc = self._toc or self._parse_toc()
        return self._toc

    def _parse_toc(self) -> Toc:
        if self.stat.size > limits.TOC_BYTES:
            raise FormatError(f"is larger than any TOC ({limits.TOC_BYTES:,} bytes); check it")
        data = self.blob.read(0, self.stat.size)
        if self.key == "A.TOC":
            return RpfToc(data)
        from rpffs.formats.ecrg import xml_lists  # lxml is slow to load.
        from rpffs.formats.ecrg.toc import EcrgToc

        parse = xml_lists.parse_toc if self.kind is Kind.TOC else xml_lists.parse_currency
        return EcrgToc(parse(data))
