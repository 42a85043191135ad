"""The bytes of one exported file, and how to tell that a file on disk already holds them."""

import os
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from itertools import pairwise

from rpffs.common.digests import short_digest
from rpffs.errors import Error, blaming
from rpffs.export.deflate import Run, batches, block_range, deflated_size, write_at, write_deflated
from rpffs.limits import KIB
from rpffs.options import Options
from rpffs.raster.cache import BlockCache
from rpffs.tree.derived import PictureNode
from rpffs.tree.nodes import FileNode
from rpffs.tree.sheets import SheetNode
from rpffs.tree.source_nodes import FrameNode, ImagineNode, frame_style
from rpffs.tree.tiles import TileNode
from rpffs.views.base import View
from rpffs.views.geotiff import GeoTiffView
from rpffs.views.png import PngView

RasterNode = FrameNode | ImagineNode | PictureNode | SheetNode | TileNode
Range = tuple[int, int]

_STEP = 6 * 64 * KIB  # A row of a chart's tiles, which stays in the processor's cache.


class UnreadableCopyError(Error):
    """A file in the export's folder cannot be read, so it is not known to differ."""


class Contents:
    def __init__(self, node: FileNode, options: Options, compress: bool) -> None:
        self.node = node
        self.is_deflated = compress and isinstance(node, RasterNode)
        self._options = options

    @property
    def recipe(self) -> str:
        """A digest of all that decides the bytes. The inode number stands for the sources."""
        node, options = self.node, self._options
        # Hard links must have the same recipe, so their paths are left out.
        origin = None if isinstance(node, PictureNode) else node.origin
        facts = (
            node.inode, node.mtime_ns, origin, self.is_deflated, options.presentation,
            options.follow_symlinks,
        )  # fmt: skip
        return short_digest(ascii(facts).encode(), 12).hex()

    def write(self, descriptor: int, run: Run, advance: Callable[[int], None]) -> None:
        def copy(ranges: list[Range]) -> list[bytes]:
            for offset, length in ranges:
                write_at(descriptor, view.read(offset, length), offset)
                advance(length)
            return []

        with self._reading():
            view = self._open()
            if self.is_deflated and isinstance(view, GeoTiffView):
                write_deflated(view, descriptor, run, advance)
            elif self.is_deflated and isinstance(view, PngView):
                write_at(descriptor, view.compressed(), 0)
            else:
                for _ in run(partial(copy, ranges) for ranges in self._pieces(view)):
                    pass

    def likely_size(self) -> int:
        """The likely size on disk. For a deflated GeoTIFF, this compresses some sample blocks."""
        if self.is_deflated and isinstance(view := self._open(), GeoTiffView):
            return deflated_size(view)
        return self.node.size

    def equals(self, descriptor: int, run: Run) -> bool:
        """Whether the open file holds exactly these bytes. Use it only
        for uncompressed contents."""

        def first_difference(ranges: list[Range]) -> list[bytes]:
            for offset, length in ranges:
                if (data := bytes(view.read(offset, length))) != _read(descriptor, offset, length):
                    return [data]
            return []

        with self._reading():
            view = self._open()
            return os.fstat(descriptor).st_size == view.size and not any(
                run(partial(first_difference, ranges) for ranges in self._pieces(view))
            )

    def _reading(self) -> AbstractContextManager[None]:
        return blaming(self.node.file.label) if isinstance(self.node, FrameNode) else nullcontext()

    def _open(self) -> View:
        node = self.node
        if not isinstance(node, FrameNode):
            return node.open()
        # A frame is read once, so it gets a cache of its own, whose memory serves the next frame.
        file, cache = node.file, BlockCache(self._options.cache_size)
        file.require_current()
        raster = file.raster_in(cache)
        raster.prepare()
        return frame_style(self._options).view(raster, cache, file)

    def _pieces(self, view: View) -> Iterator[list[Range]]:
        is_picture = isinstance(self.node, PictureNode)
        levels = view.layout.levels if is_picture and isinstance(view, GeoTiffView) else []
        end = levels[0].start if levels else view.size
        starts = [0, *range(min(view.pixels_start or _STEP, _STEP), end, _STEP), end]
        for offset, stop in pairwise(starts):
            yield [(offset, stop - offset)]
        for level in levels:
            for slots in batches(level):
                yield [block_range(level, slot) for slot in slots]


def are_alike(first: int, second: int) -> bool:
    size = os.fstat(first).st_size
    return os.fstat(second).st_size == size and all(
        _read(first, offset, _STEP) == _read(second, offset, _STEP)
        for offset in range(0, size, _STEP)
    )


def _read(descriptor: int, offset: int, length: int) -> bytes:
    try:
        return os.pread(descriptor, length, offset)
    except OSError as error:
        raise UnreadableCopyError(error.strerror or "") from None
