"""An ERDAS IMAGINE file of a source, with the companion files that it draws on."""

from functools import reduce
from typing import TYPE_CHECKING, cast

from rpffs.errors import FormatError
from rpffs.formats.toc import match_key
from rpffs.media.access import strictest
from rpffs.media.base import Blob
from rpffs.raster.base import Raster, Shape
from rpffs.raster.tiles import CachedRaster
from rpffs.sources.files import Cached, SourceFile
from rpffs.sources.folders import SourceFolder

if TYPE_CHECKING:
    from rpffs.formats.hfa.reader import ImagineFile


class ImagineSource:
    def __init__(self, folder: SourceFolder, file: SourceFile) -> None:
        self._neighbours = folder.neighbours
        self.file = file
        self._companions: dict[str, SourceFile | None] = {}
        self.shape = Shape(1, 1)
        self.is_picture = True
        """False for the .rrd and .aux files that only serve another."""
        from rpffs.formats.hfa.reader import has_layers  # Most libraries never need it.

        codes = []
        try:
            self.is_picture = has_layers(file.blob)
            if self.is_picture:
                opened = self.open()
                self.shape, codes = opened.info.shape, [notice.code for notice in opened.notices]
        except FormatError:
            self.is_picture = not file.key.endswith((".RRD", ".AUX"))
        self.files = [file, *filter(None, self._companions.values())]
        unused = (".AUX.XML",) if "sidecar-unreadable" in codes else ()
        used = (part for part in self.files if not part.key.endswith(unused))
        self.access = reduce(strictest, (part.access for part in used), file.access)

    def is_unchanged(self) -> bool:
        return all(self._find(name) is file for name, file in self._companions.items())

    def open(self) -> "ImagineFile":
        return cast("ImagineFile", self.file.context.cache.get(self, self._open).thing)

    def raster(self) -> Raster:
        context, opened = self.file.context, self.open()
        for notice in opened.notices:
            context.problems.notice(self.file.label, notice)
        return CachedRaster(opened, context.cache, self)

    def _open(self) -> Cached:
        from rpffs.formats.hfa.reader import open_imagine

        try:
            opened = open_imagine(self.file.blob, self.file.name, self._companion)
        except FormatError as error:
            error.file = self.file.label
            raise
        return Cached(opened, opened.nbytes)

    def _companion(self, name: str) -> Blob | None:
        if name not in self._companions:
            self._companions[name] = self._find(name)
        file = self._companions[name]
        return file.blob if file else None

    def _find(self, name: str) -> SourceFile | None:
        found = self._neighbours.find((), match_key(name))
        return found and found[0].file(found[1])
