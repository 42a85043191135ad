"""Uses some files as a mount's readers would. Only a refusal may stop that, file by file."""

import json
import tempfile
import warnings
import zlib
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from rpffs.errors import FormatError
from rpffs.mosaic.pyramid import Address
from rpffs.raster.base import Window
from rpffs.raster.tiles import TILE, tiles_under
from rpffs.sample.volume import write_files
from rpffs.tree.derived import MosaicNode, PictureNode
from rpffs.tree.nodes import FileNode
from rpffs.tree.tiles import PyramidFolder
from rpffs.workers.pool import WorkerPool
from tests.presented import presented

_STYLES = (
    "color=native,tiles",
    "color=rgba,layout=strips,sheets",
    "format=img,sheets",
    "color=rgb,bbox=-179:-89:179:89,tiles",
)
_PIECE = 4096
_MOSAIC_LEVELS = (0, 2, 5)


class BlackDecoder(WorkerPool):
    """Stands in for OpenJPEG, which is not ours and runs in processes of its own."""

    def __init__(self):
        super().__init__(1)

    def decode(self, job):
        parts = {
            (column, row): job.window.overlap(Window(column * TILE, row * TILE, TILE, TILE))
            for column, row in tiles_under(job.window)
        }
        bands = job.codestream.bands
        return {at: np.zeros((each.height, each.width, bands), "u1") for at, each in parts.items()}


@contextmanager
def on_disk(files):
    with tempfile.TemporaryDirectory(prefix="rpffs-") as folder:
        write_files(Path(folder), files)
        yield Path(folder)


def use(files, derived=True):
    """The paths that could be read. The bytes pick the options, so that a finding repeats."""
    style = _STYLES[sum(map(zlib.crc32, files.values())) % len(_STYLES)]
    with on_disk(files) as folder:
        return use_source(folder, style, derived)[0]


def use_source(source, options="", derived=True, refused_by=FormatError):
    """The paths that could be read, and the refusals."""
    read, refusals = [], []
    options += ",metadata,worldfiles,disk_cache_size=0"
    with warnings.catch_warnings(action="error"), presented(source, options=options) as tree:
        tree.library.context.pool = BlackDecoder()
        root = tree.library.root
        tops = []

        def enter(folder):
            tops.extend([folder] * isinstance(folder, PyramidFolder))
            return folder not in tops and (derived or folder not in root.extras)

        nodes = [*root.walk(lambda _, error: refusals.append(error), enter)]
        for top in tops:
            pyramid = top.pyramid()
            nodes += top.tiles_at(pyramid, [Address(0, 0, 0), *pyramid.sample(2)])
        for node in nodes:
            if isinstance(node, FileNode):
                try:
                    _read(node)
                    read.append(node.path)
                except refused_by as error:
                    error.file = error.file or node.origin
                    refusals.append(error)
    assert all(isinstance(error, refused_by) and str(error).isprintable() for error in refusals)
    return read, refusals


def _read(node):
    view = node.open()
    if node.name.endswith("json") and view.size < 1 << 24:
        _check_json(json.loads(bytes(view.read(0, view.size)), parse_constant=_not_json))
    offsets = [0] if isinstance(node, PictureNode) else [0, view.size // 2, view.size - _PIECE]
    for offset in (max(0, offset) for offset in offsets):
        assert len(view.read(offset, _PIECE)) == min(_PIECE, view.size - offset)
    if isinstance(node, MosaicNode) and not node.plan.spans_zones:
        _read_levels(node.raster())


def _read_levels(raster):
    shape = raster.info.shape
    for level in {min(level, len(shape.overviews)) for level in _MOSAIC_LEVELS}:
        width, height = shape.levels[level]
        window = Window(max(0, width - 40), max(0, height - 30), min(width, 40), min(height, 30))
        assert raster.read(window, level).shape == (window.height, window.width, shape.bands)


def _not_json(constant):
    raise AssertionError(f"{constant} is not JSON")


def check_bounds(bounds):
    if bounds:
        west, south, east, north = bounds
        assert -90 <= south <= north <= 90 and max(abs(west), abs(east)) <= 180 + 1e-6, bounds


def _check_json(document):
    """Whatever is said to be a place lies on Earth."""
    for record in (document, *document.get("frames", ())):
        check_bounds(record.get("bounds"))
    for feature in document.get("features", ()):
        geometry = feature["geometry"]
        parts = geometry["coordinates"]
        for (ring,) in parts if geometry["type"] == "MultiPolygon" else [parts]:
            assert (np.abs(ring) <= (180 + 1e-6, 90)).all(), ring
