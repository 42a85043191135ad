"""The bytes of one exported file, and how to tell that a file on disk already holds them."""

import hashlib
import os
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import partial

from rpffs.limits import MIB
from rpffs.options import Options
from rpffs.tree.derived import MosaicNode
from rpffs.tree.nodes import FileNode
from rpffs.tree.source_nodes import FrameNode, ImagineNode
from rpffs.version import VERSION
from rpffs.views.base import Bytes, View
from rpffs.views.compressed import Run, Tiff, batches, block_range, write_at, write_deflated
from rpffs.views.tiff_layout import Layout

RasterNode = FrameNode | ImagineNode | MosaicNode
Range = tuple[int, int]

_STEP = 4 * MIB
_STAMP = "user.rpffs.export"


class Contents:
    def __init__(self, node: FileNode, options: Options, compress: bool) -> None:
        self.node = node
        self.is_deflated = compress and isinstance(node, RasterNode)
        self._options = options

    def write(self, descriptor: int, run: Run, advance: Callable[[int], None]) -> None:
        view = self._open()
        if self.is_deflated:
            write_deflated(self._tiff(view), descriptor, run, advance)
        else:

            def copy(ranges: list[Range]) -> list[bytes]:
                for offset, length in ranges:
                    write_at(descriptor, view.read(offset, length), offset)
                    advance(length)
                return []

            for _ in run(partial(copy, ranges) for ranges in self._pieces(view)):
                pass
        with suppress(OSError):  # Some filesystems keep no times, and many no attributes.
            os.utime(descriptor, ns=(self.node.mtime_ns, self.node.mtime_ns))
            os.setxattr(descriptor, _STAMP, self._stamp(descriptor))

    def is_stamped(self, descriptor: int) -> bool:
        """Whether we wrote that file from this very source, and nobody has changed it since."""
        try:
            return os.getxattr(descriptor, _STAMP) == self._stamp(descriptor)
        except OSError:
            return False

    def equals(self, descriptor: int) -> bool:
        """For files that are not deflated."""
        size = self.node.size
        return os.fstat(descriptor).st_size == size and holds(descriptor, size, self._open().read)

    def _stamp(self, descriptor: int) -> bytes:
        state, options = os.fstat(descriptor), self._options
        facts = (
            VERSION, self.node.inode, self.node.origin, self.is_deflated, state.st_size,
            state.st_mtime_ns, options.case, options.format, options.layout, options.color,
            options.bbox, sorted(options.series or ()), options.strict, options.follow_symlinks,
        )  # fmt: skip
        return hashlib.blake2b(ascii(facts).encode(), digest_size=12).hexdigest().encode()

    def _open(self) -> View:
        view = self.node.open()
        if isinstance(self.node, FrameNode):
            with self.node.file.reading():
                self.node.file.raster().prepare()
        return view

    def _tiff(self, view: View) -> Tiff:
        node = self.node
        assert isinstance(node, RasterNode)
        info = node.raster().info
        coverage = node.plan.coverage if isinstance(node, MosaicNode) else None
        return Tiff(view, info, Layout(info.shape, self._options.layout == "strips", coverage))

    def _pieces(self, view: View) -> Iterator[list[Range]]:
        levels = self._tiff(view).layout.levels if isinstance(self.node, MosaicNode) else []
        end = levels[0].start if levels else view.size
        for offset in range(0, end, _STEP):
            yield [(offset, min(_STEP, end - offset))]
        for level in levels:
            for slots in batches(level):
                yield [block_range(level, slot) for slot in slots]


def holds(descriptor: int, size: int, read: Callable[[int, int], Bytes]) -> bool:
    return all(
        os.pread(descriptor, _STEP, offset) == bytes(read(offset, _STEP))
        for offset in range(0, size, _STEP)
    )


def are_alike(first: int, second: int) -> bool:
    size = os.fstat(first).st_size
    return os.fstat(second).st_size == size and holds(
        first, size, lambda offset, length: os.pread(second, length, offset)
    )
