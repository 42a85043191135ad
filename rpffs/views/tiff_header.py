"""A TIFF's header and directories, without its pixels.

tifffile encodes every tag, for a stand-in picture of one small block. The tags that state the
size and point to the block tables, which tifffile would have to hold whole, are then filled in.
"""

import io
import struct
from collections.abc import Sequence
from typing import Any, NamedTuple
from xml.sax.saxutils import escape, quoteattr

import numpy as np
import tifffile

from rpffs.raster.base import RasterInfo
from rpffs.raster.georef import Georef
from rpffs.text import printable

_WIDTH, _LENGTH, _ROWS_PER_STRIP, _TILE_WIDTH, _TILE_LENGTH = 256, 257, 278, 322, 323
_OFFSET_TAGS, _COUNT_TAGS = (273, 324), (279, 325)
_PIXEL_SCALE, _TIEPOINT, _TRANSFORMATION = 33550, 33922, 34264
_GEO_KEYS, _GEO_DOUBLES, _GEO_TEXT = 34735, 34736, 34737
_GDAL_METADATA, _GDAL_NODATA = 42112, 42113
_LONG, _LONG8 = 4, 16
_PIXEL_IS_AREA = (1025, 1)
_PHOTOMETRIC = {
    "palette": "palette", "grey": "minisblack", "grey_alpha": "minisblack", "rgb": "rgb",
    "rgba": "rgb",
}  # fmt: skip
_STAND_IN = 16

Tag = tuple[int, str, int, Any, bool]


class Directory(NamedTuple):
    """With one block, `offsets` and `counts` are its own; otherwise where their tables start."""

    width: int
    height: int
    block_width: int
    block_height: int
    blocks: int
    offsets: int
    counts: int


def _tifffile_arguments(info: RasterInfo, level: int) -> dict[str, Any]:
    """All that tifffile needs to describe the raster, whatever the layout and compression."""
    shape = info.shape
    arguments: dict[str, Any] = {
        "photometric": _PHOTOMETRIC[shape.color],
        "planarconfig": "contig" if shape.bands > 1 else None,
        "extrasamples": ["unassalpha"] if shape.color in ("rgba", "grey_alpha") else None,
        "metadata": None,
        "software": False,
        "subfiletype": 1 if level else 0,
        "extratags": _tags(info, level),
    }
    if shape.color == "palette" and info.palette is not None:
        colors = np.zeros((3, np.iinfo(shape.dtype).max + 1), np.uint16)
        palette = info.palette[: colors.shape[1], :3]
        colors[:, : len(palette)] = palette.T * np.uint16(257)
        arguments["colormap"] = colors
    if not level and "SECURITY_MARKING" in info.tags:
        # The one text tag that every TIFF reader shows.
        parts = (info.tags.get(name) for name in ("SECURITY_MARKING", "PRODUCT", "FRAME_NAME"))
        arguments["description"] = _ascii(" ".join(filter(None, parts)))
    return arguments


def make_header(
    info: RasterInfo,
    directories: Sequence[Directory],
    *,
    tiled: bool,
    big: bool,
    deflated: bool = False,
    differenced: bool = False,
) -> bytes:
    shape = info.shape
    stand_in = (_STAND_IN, _STAND_IN) if tiled else (1, 1)
    file = io.BytesIO()
    with tifffile.TiffWriter(file, bigtiff=big, byteorder="<") as writer:
        for level in range(len(directories)):
            pixels = np.zeros((*stand_in, shape.bands)[: 3 if shape.bands > 1 else 2], shape.dtype)
            writer.write(
                pixels,
                tile=stand_in if tiled else None,
                compression="zlib" if deflated else None,
                predictor=differenced,
                **_tifffile_arguments(info, level),
            )
    header = bytearray(file.getbuffer())
    number, pointer = (
        (struct.Struct("<Q"),) * 2 if big else (struct.Struct("<H"), struct.Struct("<I"))
    )
    entry = struct.Struct("<HHQQ" if big else "<HHII")
    link = 8 if big else 4
    for directory in directories:
        (start,) = pointer.unpack_from(header, link)
        first = start + number.size
        link = first + number.unpack_from(header, start)[0] * entry.size
        values = _layout_tags(directory, big)
        for address in range(first, link, entry.size):
            tag = entry.unpack_from(header, address)[0]
            if tag in values:
                entry.pack_into(header, address, tag, *values[tag])
    return bytes(header)


def _layout_tags(directory: Directory, big: bool) -> dict[int, tuple[int, int, int]]:
    """Type, count and value. Byte counts are as wide as offsets, so only a lone one is inline."""
    wide = _LONG8 if big else _LONG
    return {
        _WIDTH: (_LONG, 1, directory.width),
        _LENGTH: (_LONG, 1, directory.height),
        _TILE_WIDTH: (_LONG, 1, directory.block_width),
        _TILE_LENGTH: (_LONG, 1, directory.block_height),
        _ROWS_PER_STRIP: (_LONG, 1, directory.block_height),
        **dict.fromkeys(_OFFSET_TAGS, (wide, directory.blocks, directory.offsets)),
        **dict.fromkeys(_COUNT_TAGS, (wide, directory.blocks, directory.counts)),
    }


def _tags(info: RasterInfo, level: int) -> list[Tag]:
    tags = []
    if info.nodata is not None:
        whole = float(info.nodata).is_integer() and abs(info.nodata) < 2**53
        tags.append(_text(_GDAL_NODATA, str(int(info.nodata) if whole else float(info.nodata))))
    if level == 0 and info.georef:
        tags += _position_tags(info.georef)
    if level == 0 and info.tags:
        items = "".join(
            f"<Item name={quoteattr(_ascii(name))}>{_gdal_text(value)}</Item>"
            for name, value in info.tags.items()
        )
        tags.append(_text(_GDAL_METADATA, f"<GDALMetadata>{items}</GDALMetadata>"))
    return tags


def _position_tags(georef: Georef) -> list[Tag]:
    crs, left, top, width, height, x_per_row, y_per_column = georef
    if x_per_row or y_per_column or width <= 0 or height <= 0:
        matrix = (width, x_per_row, 0, left, y_per_column, -height, 0, top, *[0] * 7, 1)
        tags = [_numbers(_TRANSFORMATION, "d", matrix)]
    else:
        tags = [
            _numbers(_PIXEL_SCALE, "d", (width, height, 0)),
            _numbers(_TIEPOINT, "d", (0, 0, 0, left, top, 0)),
        ]
    if crs is None:
        return tags
    keys = sorted(dict((*crs.keys, _PIXEL_IS_AREA)).items())
    directory: list[float] = [1, 1, 0, len(keys)]
    doubles: list[float] = []
    text = ""
    for key, value in keys:
        if isinstance(value, str):
            piece = _ascii(value) + "|"
            directory += [key, _GEO_TEXT, len(piece), len(text)]
            text += piece
        elif isinstance(value, float | tuple):
            numbers = value if isinstance(value, tuple) else (value,)
            directory += [key, _GEO_DOUBLES, len(numbers), len(doubles)]
            doubles += numbers
        else:
            directory += [key, 0, 1, value]
    tags.append(_numbers(_GEO_KEYS, "H", directory))
    tags += [_numbers(_GEO_DOUBLES, "d", doubles)] if doubles else []
    return tags + ([_text(_GEO_TEXT, text)] if text else [])


def _numbers(tag: int, kind: str, values: Sequence[float]) -> Tag:
    return tag, kind, len(values), tuple(values), True


def _text(tag: int, text: str) -> Tag:
    return tag, "s", 0, text, True


def _ascii(text: str) -> str:
    return printable(text).encode("ascii", "backslashreplace").decode()


def _gdal_text(text: str) -> str:
    """GDAL unescapes an item twice: once as XML, and once more itself."""
    return escape(escape(_ascii(text)))
