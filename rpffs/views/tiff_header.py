"""A TIFF's header and directories, without its pixels.

tifffile lays out every tag, for a stand-in picture of one small block. The values are then filled
in, with the size and the places of the block tables, which tifffile would have to hold whole.
"""

import io
import struct
from collections.abc import Mapping, Sequence
from functools import lru_cache
from html import escape
from itertools import starmap
from typing import Any, NamedTuple

import numpy as np
import tifffile

from rpffs.common.text import printable_ascii
from rpffs.raster.base import RasterInfo
from rpffs.raster.georef import Georef

PAGE = 4096

_WIDTH, _LENGTH, _ROWS_PER_STRIP, _TILE_WIDTH, _TILE_LENGTH = 256, 257, 278, 322, 323
_DESCRIPTION, _COLOR_MAP = 270, 320
_OFFSET_TAGS, _COUNT_TAGS = (273, 324), (279, 325)
_PIXEL_SCALE, _TIEPOINT, _TRANSFORMATION = 33550, 33922, 34264
_GEO_KEYS, _GEO_DOUBLES, _GEO_TEXT = 34735, 34736, 34737
_GDAL_METADATA, _GDAL_NODATA = 42112, 42113
_ASCII, _LONG, _LONG8 = 2, 4, 16
_PIXEL_IS_AREA = (1025, 1)
_PHOTOMETRIC = {
    "palette": "palette", "grey": "minisblack", "grey_alpha": "minisblack", "rgb": "rgb",
    "rgba": "rgb",
}  # fmt: skip
_STAND_IN = 16
_METADATA_END = b"</GDALMetadata>\0"
_ENTRY = {False: struct.Struct("<HHII"), True: struct.Struct("<HHQQ")}

Tag = tuple[int, str, bytes]
"""Code, `struct`'s letter for the type, and the value as it is stored."""


class Directory(NamedTuple):
    """The layout of one TIFF level. `offsets` and `counts` are where its block tables start or, if
    it has just one block, that block's offset and length."""

    width: int
    height: int
    block_width: int
    block_height: int
    blocks: int
    offsets: int
    counts: int


class _Form(NamedTuple):
    """Everything that decides a header's layout. A volume's frames share a few of these."""

    color: str
    bands: int
    dtype: str
    tiled: bool
    big: bool
    deflated: bool
    differenced: bool
    tags: tuple[tuple[tuple[int, str, int], ...], ...]
    """For each directory, the code, type and length in bytes of each tag."""


class _Field(NamedTuple):
    entry: int
    value: int


def make_header(
    info: RasterInfo,
    directories: Sequence[Directory],
    *,
    tiled: bool,
    big: bool,
    deflated: bool = False,
    differenced: bool = False,
    band_tags: Sequence[Mapping[str, str]] = (),
) -> bytes:
    shape = info.shape
    tags = [_tags(info, level) for level in range(len(directories))]
    if info.tags:
        # With band tags, only its entry is laid out here.
        tags[0].append((_GDAL_METADATA, "s", b"-\0" if band_tags else _items(info) + _METADATA_END))
    sizes = tuple(tuple((code, kind, len(data)) for code, kind, data in some) for some in tags)
    blank, fields = _blank_header(
        _Form(shape.color, shape.bands, shape.dtype, tiled, big, deflated, differenced, sizes)
    )
    header = bytearray(blank)
    for directory, its_tags, its_fields in zip(directories, tags, fields, strict=True):
        for code, _, data in its_tags:
            start = its_fields[code].value
            header[start : start + len(data)] = data
        for code, values in _layout_tags(directory, big).items():
            if code in its_fields:
                _ENTRY[big].pack_into(header, its_fields[code].entry, code, *values)
    if band_tags:
        start = len(header)
        header += _metadata_at(start, info, band_tags)
        entry = fields[0][_GDAL_METADATA].entry
        _ENTRY[big].pack_into(header, entry, _GDAL_METADATA, _ASCII, len(header) - start, start)
    return bytes(header)


def _items(info: RasterInfo) -> bytes:
    return "".join(["<GDALMetadata>", *starmap(_gdal_item, info.tags.items())]).encode()


def _metadata_at(start: int, info: RasterInfo, band_tags: Sequence[Mapping[str, str]]) -> bytes:
    """GDAL's metadata for the end of a header, with the band tags alone on its last page.

    The band tags are computed from pixels. If a failing disc makes that page unreadable, libtiff
    skips this one tag, and the picture still opens.
    """
    items = _items(info)
    padding = b" " * (-(start + len(items)) % PAGE)
    of_bands = "".join(
        _gdal_item(name, text, f' sample="{band}"')
        for band, facts in enumerate(band_tags)
        for name, text in facts.items()
    )
    return items + padding + of_bands.encode() + _METADATA_END


@lru_cache(maxsize=64)
def _blank_header(form: _Form) -> tuple[bytes, list[dict[int, _Field]]]:
    """A header with blank values, and where each tag lies in it. The result is cached, because
    tifffile takes as long over a header as numpy takes over a chart's pixels."""
    stand_in = (_STAND_IN, _STAND_IN) if form.tiled else (1, 1)
    pixels = np.zeros((*stand_in, form.bands)[: 3 if form.bands > 1 else 2], form.dtype)
    file = io.BytesIO()
    with tifffile.TiffWriter(file, bigtiff=form.big, byteorder="<") as writer:
        for level, tags in enumerate(form.tags):
            colors = [length // 6 for code, _, length in tags if code == _COLOR_MAP]
            texts = [length - 1 for code, _, length in tags if code == _DESCRIPTION]
            writer.write(
                pixels,
                tile=stand_in if form.tiled else None,
                compression="zlib" if form.deflated else None,
                predictor=form.differenced,
                photometric=_PHOTOMETRIC[form.color],
                planarconfig="contig" if form.bands > 1 else None,
                extrasamples=["unassalpha"] if form.color in ("rgba", "grey_alpha") else None,
                colormap=np.zeros((3, *colors), np.uint16) if colors else None,
                description="-" * texts[0] if texts else None,
                metadata=None,
                software=False,
                subfiletype=1 if level else 0,
                extratags=[
                    _blank_tag(*tag) for tag in tags if tag[0] not in (_COLOR_MAP, _DESCRIPTION)
                ],
            )
    return _without_pixels(file.getvalue(), form.big)


def _blank_tag(code: int, kind: str, length: int) -> tuple[int, str, int, Any, bool]:
    count = length // struct.calcsize(kind)
    return code, kind, count, "-" * (count - 1) if kind == "s" else (0,) * count, True


def _without_pixels(written: bytes, big: bool) -> tuple[bytes, list[dict[int, _Field]]]:
    """Strip the pixels from a TIFF, and return the header and where each tag's entry and value lie.

    The space reserved for the header cannot hold a stand-in picture or a colour map for every
    level. So the levels share one map, which TIFF discourages only for the sake of programs that
    edit a file in place.
    """
    number, pointer = (struct.Struct(form) for form in (("<Q", "<Q") if big else ("<H", "<I")))
    entry = _ENTRY[big]
    header = bytearray(written[: 2 * pointer.size])
    directories: list[dict[int, _Field]] = []
    link, shift = pointer.size, 0
    while start := pointer.unpack_from(written, link)[0]:
        pointer.pack_into(header, link + shift, len(header))
        first, shift = start + number.size, len(header) - start
        link = first + number.unpack_from(written, start)[0] * entry.size
        header += written[start : link + pointer.size]
        fields = {}
        for address in range(first + shift, link + shift, entry.size):
            code, kind, count, value = entry.unpack_from(header, address)
            length = count * struct.calcsize(tifffile.TIFF.DATA_FORMATS[kind])
            if length <= pointer.size:
                fields[code] = _Field(address, address + entry.size - pointer.size)
                continue
            if code == _COLOR_MAP and directories:
                place = directories[0][code].value
            else:
                place = len(header)
                header += written[value : value + length] + bytes(length % 2)  # Offsets are even.
            entry.pack_into(header, address, code, kind, count, place)
            fields[code] = _Field(address, place)
        directories.append(fields)
    return bytes(header), directories


def _layout_tags(directory: Directory, big: bool) -> dict[int, tuple[int, int, int]]:
    """The type, count and value of each tag that describes the level's size and blocks. Byte counts
    are as wide as offsets, so only a lone one is stored inline."""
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
    if info.shape.color == "palette" and info.palette is not None:
        colors = np.zeros((3, np.iinfo(info.shape.dtype).max + 1), "<u2")
        palette = info.palette[: colors.shape[1], :3]
        colors[:, : len(palette)] = palette.T * np.uint16(257)
        tags.append((_COLOR_MAP, "H", colors.tobytes()))
    if level == 0 and "SECURITY_MARKING" in info.tags:
        # The one text tag that every TIFF reader shows.
        parts = (info.tags.get(name) for name in ("SECURITY_MARKING", "PRODUCT", "FRAME_NAME"))
        tags.append(_text(_DESCRIPTION, printable_ascii(" ".join(filter(None, parts)))))
    if info.nodata is not None:
        whole = float(info.nodata).is_integer() and abs(info.nodata) < 2**53
        tags.append(_text(_GDAL_NODATA, str(int(info.nodata) if whole else float(info.nodata))))
    if level == 0 and info.georef:
        tags += _position_tags(info.georef)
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
            piece = printable_ascii(value) + "|"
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
    return tag, kind, struct.pack(f"<{len(values)}{kind}", *values)


def _text(tag: int, text: str) -> Tag:
    return tag, "s", text.encode("ascii") + b"\0"


@lru_cache(maxsize=256)
def _gdal_item(name: str, text: str, attributes: str = "") -> str:
    """One <Item> of GDAL's metadata. The text is escaped twice, because GDAL unescapes it once as
    XML and then once more itself."""
    value = escape(escape(printable_ascii(text), quote=False), quote=False)
    return f'<Item name="{escape(printable_ascii(name))}"{attributes}>{value}</Item>'
