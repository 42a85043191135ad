"""Uses one frame in memory, with no folder or tree around it, which is what makes it quick."""

import json
import warnings
import zlib

from rpffs.errors import FormatError
from rpffs.formats.binary import HEAD_BYTES
from rpffs.formats.detect import open_frame
from rpffs.formats.frame import Decoding, Setting
from rpffs.index.parsing import parse_headers
from rpffs.index.record_json import from_reply
from rpffs.index.records import record_of
from rpffs.limits import MIB
from rpffs.media.base import BytesBlob
from rpffs.raster.alpha import reduced
from rpffs.raster.base import Window
from rpffs.raster.cache import BlockCache
from rpffs.views.choice import Style
from tests.fuzz.using import BlackDecoder, check_bounds

_DECODER = BlackDecoder()


def use_frame(data, name):
    """Its header, or nothing if it is refused. The bytes pick one use, so a finding repeats."""
    with warnings.catch_warnings(action="error"):
        try:
            frame = open_frame(BytesBlob(data), Setting(name))
            check_bounds(frame.header.bounds)
            _USES[zlib.crc32(data) % len(_USES)](frame, data, name)
        except FormatError as error:
            assert str(error).isprintable()
            return []
    return [frame.header]


def _raster(frame):
    return frame.raster(Decoding(BlockCache(8 * MIB), _DECODER), "frame")


def _place(frame, data, name):
    record = record_of(frame, name)
    check_bounds(record.bounds)


def _index(frame, data, name):
    """What a worker makes of the two ends is the same record, or none."""
    wanted = (Setting(name), len(data), 0, True)
    (reply,) = parse_headers([data[:HEAD_BYTES], data[-8192:]], [wanted])
    assert list(from_reply(reply)) in ([None], [record_of(frame, name)])


def _metadata(frame, data, name):
    json.dumps(frame.metadata([]), allow_nan=False)


def _tiff_header(frame, data, name):
    style = Style("tif", "tiles", "native")
    view = style.view(_raster(frame), BlockCache(0), name)
    assert view.size == style.size(frame.header.shape) and len(view.read(0, 512)) == 512


def _pixels(frame, data, name):
    shape, level = frame.header.shape, zlib.adler32(data) % 2 * 3
    corner = Window(reduced(shape.width, level) - 1, reduced(shape.height, level) - 1, 1, 1)
    raster = _raster(frame)
    assert (raster.blend(corner, level) if level else raster.read(corner)).shape[:2] == (1, 1)


def _thumbnail(frame, data, name):
    """A mosaic takes it for a picture of the record's shape."""
    family = record_of(frame, name).family
    width, height = reduced(family.width, 5), reduced(family.height, 5)
    if frame.header.product != "ECRG":
        picture = _raster(frame).blend(Window(0, 0, width, height), 5)
        assert picture.shape == (height, width, family.bands)


_USES = (*[_place] * 10, _index, _metadata, _metadata, _tiff_header, _pixels, _thumbnail)
