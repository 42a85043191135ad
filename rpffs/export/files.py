"""The bytes of one exported file, and how to tell that a file on disk already holds them."""

import os
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, nullcontext, suppress
from functools import partial
from itertools import pairwise

from rpffs.digests import short_digest
from rpffs.errors import Error, blaming
from rpffs.export.deflate import Run, batches, block_range, deflated_size, write_at, write_deflated
from rpffs.limits import KIB
from rpffs.options import Options
from rpffs.raster.cache import BlockCache
from rpffs.tree.derived import PictureNode
from rpffs.tree.nodes import FileNode
from rpffs.tree.source_nodes import FrameNode, ImagineNode, frame_style
from rpffs.version import VERSION
from rpffs.views.base import Bytes, View
from rpffs.views.geotiff import GeoTiffView

RasterNode = FrameNode | ImagineNode | PictureNode
Range = tuple[int, int]

_STEP = 6 * 64 * KIB  # A row of a chart's tiles, which stays in the processor's cache.
_STAMP = "user.rpffs.export"
_STAMP_VERSION = b"2:"  # The first stamps were a bare digest.
_BEST_USUAL_RATIO = 10
_NEAR_IN_TIME_NS = 3602 * 10**9  # As far as `made_time` moves a time.


class Contents:
    def __init__(self, node: FileNode, options: Options, compress: bool) -> None:
        self.node = node
        self.is_deflated = compress and isinstance(node, RasterNode)
        self._options = options

    def write(self, descriptor: int, run: Run, advance: Callable[[int], None]) -> None:
        with self._reading():
            self._write(descriptor, run, advance)
        with suppress(OSError):  # Some filesystems keep no times, and many no attributes.
            os.utime(descriptor, ns=(self.node.mtime_ns, self.node.mtime_ns))
            os.setxattr(descriptor, _STAMP, self._stamp(descriptor))

    def _write(self, descriptor: int, run: Run, advance: Callable[[int], None]) -> None:
        view = self._open()
        if self.is_deflated and isinstance(view, GeoTiffView):
            write_deflated(view, descriptor, run, advance)
        else:

            def copy(ranges: list[Range]) -> list[bytes]:
                for offset, length in ranges:
                    write_at(descriptor, view.read(offset, length), offset)
                    advance(length)
                return []

            for _ in run(partial(copy, ranges) for ranges in self._pieces(view)):
                pass

    def is_stamped(self, descriptor: int) -> bool:
        """Whether we wrote that file from this very source, and nobody has changed it since."""
        try:
            return os.getxattr(descriptor, _STAMP) == self._stamp(descriptor)
        except OSError:
            return False

    def is_outdated(self, descriptor: int) -> bool:
        """Whether the first release wrote that file, from a source of this age, and it is unedited.

        Its digest cannot be made again. But writing gives a file equal modification and change
        times, and an export sets the former to its source's.
        """
        state = os.fstat(descriptor)
        with suppress(OSError):
            return (
                not os.getxattr(descriptor, _STAMP).startswith(_STAMP_VERSION)
                and state.st_mtime_ns != state.st_ctime_ns
                and abs(state.st_mtime_ns - self.node.mtime_ns) <= _NEAR_IN_TIME_NS
            )
        return False

    def likely_size(self) -> int:
        if not self.is_deflated:
            return self.node.size
        if isinstance(self.node, PictureNode):
            with suppress(Error):  # Writing it will tell.
                if isinstance(view := self._open(), GeoTiffView):
                    return deflated_size(view)
        return self.node.size // _BEST_USUAL_RATIO

    def equals(self, descriptor: int) -> bool:
        """For files that are not deflated."""
        size = self.node.size
        if os.fstat(descriptor).st_size != size:
            return False
        with self._reading():
            return _holds(descriptor, size, self._open().read)

    def _stamp(self, descriptor: int) -> bytes:
        state, options = os.fstat(descriptor), self._options
        origin = None if isinstance(self.node, PictureNode) else self.node.origin  # Links share it.
        facts = (
            VERSION, self.node.inode, origin, self.is_deflated, state.st_size,
            state.st_mtime_ns, options.case, options.format, options.layout, options.color,
            options.bbox, sorted(options.series or ()), options.strict, options.follow_symlinks,
        )  # fmt: skip
        return _STAMP_VERSION + short_digest(ascii(facts).encode(), 12).hex().encode()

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


def _holds(descriptor: int, size: int, read: Callable[[int, int], Bytes]) -> bool:
    return all(
        os.pread(descriptor, _STEP, offset) == bytes(read(offset, _STEP))
        for offset in range(0, size, _STEP)
    )


def are_alike(first: int, second: int) -> bool:
    size = os.fstat(first).st_size
    return os.fstat(second).st_size == size and _holds(
        first, size, lambda offset, length: os.pread(second, length, offset)
    )
