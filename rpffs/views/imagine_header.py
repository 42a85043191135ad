"""Everything in a virtual IMAGINE file but its pixels: the dictionary and the node tree."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from rpffs.errors import FormatError
from rpffs.formats.hfa import SIGNATURE, projections
from rpffs.formats.hfa.dictionary import STANDARD, STANDARD_TEXT, row_type
from rpffs.formats.hfa.encode import Values, encode
from rpffs.formats.hfa.nodes import ENTRY_BYTES, HEADER_BYTES, TAG_BYTES
from rpffs.formats.hfa.reader import LAYER_NAMES
from rpffs.formats.hfa.tables import PALETTE_COLUMNS, PALETTE_TABLE, TAG_TABLE
from rpffs.raster.base import RasterInfo
from rpffs.raster.georef import NORTH_POLAR, SOUTH_POLAR, SPHERE_RADIUS, WGS84, Crs, Georef

BLOCK_SIDE = 64
BLOCK_BYTES = BLOCK_SIDE * BLOCK_SIDE
BLOCK_ROW = np.dtype(row_type(STANDARD.layout("Edms_VirtualBlockInfo")))

_LONGEST_NAME = 63
_BIN_FUNCTION = "#Bin_Function#"


class _Node(NamedTuple):
    name: str
    type: str
    values: Values | None = None
    children: Sequence["_Node"] = ()


class _System(NamedTuple):
    name: str
    units: str
    projection: Values
    datum: Values


def _spheroid(name: str, major: float, minor: float) -> Values:
    squared = 1 - (minor / major) ** 2
    return {"sphereName": name, "a": major, "b": minor, "eSquared": squared, "radius": major}


def _polar(latitude: float) -> _System:
    parameters = [0.0] * projections.PARAMETER_COUNT
    parameters[projections.ORIGIN["latitude"]] = math.radians(latitude)
    projection = {
        "proNumber": projections.AZIMUTHAL_EQUIDISTANT,
        "proParams": parameters,
        "proSpheroid": _spheroid("ARC sphere", SPHERE_RADIUS, SPHERE_RADIUS),
    }
    # Even a shift of zero would have readers move latitudes from the sphere to the ellipsoid.
    datum = {"datumname": "ARC sphere", "type": "EPRJ_DATUM_NONE"}
    return _System("Azimuthal Equidistant", "meters", projection, datum)


_SYSTEMS: Mapping[Crs | None, _System] = {
    WGS84: _System(
        "Geographic (Lat/Lon)",
        "dd",
        {
            "proNumber": projections.GEOGRAPHIC,
            "proParams": [0.0] * projections.PARAMETER_COUNT,
            "proSpheroid": _spheroid("WGS 84", 6378137.0, 6378137.0 * (1 - 1 / 298.257223563)),
        },
        {"datumname": "WGS 84", "type": "EPRJ_DATUM_PARAMETRIC", "params": [0.0] * 7},
    ),
    NORTH_POLAR: _polar(90),
    SOUTH_POLAR: _polar(-90),
    None: _System("Unknown", "meters", {}, {}),
}


def imagine_header(info: RasterInfo, block_offsets: NDArray[np.int64]) -> bytes:
    """Build the file's header. `block_offsets` has, for each layer, a row of
    its blocks' offsets."""
    return _Header(info).build(block_offsets)


class _Header:
    def __init__(self, info: RasterInfo) -> None:
        self._info = info
        self._data = bytearray(TAG_BYTES + HEADER_BYTES)

    def build(self, block_offsets: NDArray[np.int64]) -> bytes:
        shape = self._info.shape
        dictionary = self._append(STANDARD_TEXT.encode() + b"\0")
        names = LAYER_NAMES.get(shape.color) or [f"Layer_{n + 1}" for n in range(shape.bands)]
        used = {"spaceUsedForRasterData": block_offsets.size * BLOCK_BYTES}
        nodes = [
            _Node("IMGFormatInfo", "ImgFormatInfo831", used),
            *(self._layer(*layer) for layer in zip(names, block_offsets, strict=True)),
        ]
        if self._info.tags:
            nodes.append(self._tags(self._info.tags))
        root = self._write([_Node("root", "root", None, nodes)], parent=0)
        tag = {"label": SIGNATURE.decode(), "headerPtr": TAG_BYTES}
        header = {
            "version": 1,
            "rootEntryPtr": root,
            "entryHeaderLength": ENTRY_BYTES,
            "dictionaryPtr": dictionary,
        }
        self._place("Ehfa_HeaderTag", tag, 0)
        self._place("Ehfa_File", header, TAG_BYTES)
        return bytes(self._data)

    def _layer(self, name: str, offsets: NDArray[np.int64]) -> _Node:
        info = self._info
        blocks = np.zeros(len(offsets), BLOCK_ROW)
        blocks["offset"], blocks["size"], blocks["logvalid"] = offsets, BLOCK_BYTES, 1
        state = {
            "numvirtualblocks": len(blocks),
            "numobjectsperblock": BLOCK_BYTES,
            "nextobjectnum": len(blocks) * BLOCK_BYTES,
            "blockinfo": blocks,
        }
        definition = self._append(f"{{{BLOCK_BYTES}:cdata,}}RasterDMS,.\0".encode())
        children = [
            _Node("RasterDMS", "Edms_State", state),
            _Node("Ehfa_Layer", "Ehfa_Layer", {"type": "raster", "dictionaryPtr": definition}),
        ]
        if info.nodata is not None:
            kind = "Eimg_NonInitializedValue"
            children.append(_Node(kind, kind, {"valueBD": info.nodata}))
        if info.palette is not None:
            children.append(self._palette(info.palette))
        if info.georef is not None:
            children += self._position(info.georef)
        layer = {
            "width": info.shape.width,
            "height": info.shape.height,
            "layerType": "athematic" if info.palette is None else "thematic",
            "pixelType": "u8",
            "blockWidth": BLOCK_SIDE,
            "blockHeight": BLOCK_SIDE,
        }
        return _Node(name, "Eimg_Layer", layer, children)

    def _position(self, georef: Georef) -> list[_Node]:
        system = _SYSTEMS.get(georef.crs)
        if system is None or georef.x_per_row or georef.y_per_column:
            raise FormatError("only ARC frames can be placed in an IMAGINE file; use format=tif")

        def center(column: int, row: int) -> Values:
            return {
                "x": georef.left + (column + 0.5) * georef.pixel_width,
                "y": georef.top - (row + 0.5) * georef.pixel_height,
            }

        map_info = {
            "proName": system.name,
            "upperLeftCenter": center(0, 0),
            "lowerRightCenter": center(self._info.shape.width - 1, self._info.shape.height - 1),
            "pixelSize": {"width": abs(georef.pixel_width), "height": abs(georef.pixel_height)},
            "units": system.units,
        }
        nodes = [_Node("Map_Info", "Eprj_MapInfo", map_info)]
        if georef.crs is not None:
            projection = {"proName": system.name, **system.projection}
            datum = _Node("Datum", "Eprj_Datum", system.datum)
            nodes.append(_Node("Projection", "Eprj_ProParameters", projection, [datum]))
        return nodes

    def _palette(self, palette: NDArray[np.uint8]) -> _Node:
        columns = [
            self._column(name, len(palette), "real", (channel / 255).astype("<f8").tobytes())
            for name, channel in zip(PALETTE_COLUMNS, palette.T, strict=True)
        ]
        return _table(PALETTE_TABLE, len(palette), columns)

    def _tags(self, tags: Mapping[str, str]) -> _Node:
        columns = []
        for name, value in tags.items():
            storable = name.isprintable() and value.isprintable() and not name.startswith("#")
            if not (storable and 0 < len(name.encode()) <= _LONGEST_NAME):
                raise FormatError(f"an IMAGINE file cannot hold the tag {name}; use format=tif")
            columns.append(self._column(name, 1, "string", value.encode() + b"\0"))
        return _table(TAG_TABLE, 1, columns)

    def _column(self, name: str, rows: int, kind: str, cells: bytes) -> _Node:
        column = {
            "numRows": rows,
            "columnDataPtr": self._append(cells),
            "dataType": kind,
            "maxNumChars": len(cells) if kind == "string" else 0,
        }
        return _Node(name, "Edsc_Column", column)

    def _write(self, siblings: Sequence[_Node], parent: int) -> int:
        """Write sibling nodes and their children. Returns the first one's offset, or 0 if none."""
        offsets = [self._append(bytes(ENTRY_BYTES)) for _ in siblings]
        chain = [0, *offsets, 0]
        for position, node in enumerate(siblings, 1):
            data = b"" if node.values is None else encode(node.type, node.values, len(self._data))
            entry = {
                "name": node.name,
                "type": node.type,
                "parent": parent,
                "prev": chain[position - 1],
                "next": chain[position + 1],
                "data": self._append(data) if data else 0,
                "dataSize": len(data),
                "child": self._write(node.children, chain[position]),
            }
            self._place("Ehfa_Entry", entry, chain[position])
        return chain[1]

    def _append(self, data: bytes) -> int:
        self._data += data
        return len(self._data) - len(data)

    def _place(self, type_name: str, values: Values, offset: int) -> None:
        data = encode(type_name, values, offset)
        self._data[offset : offset + len(data)] = data


def _table(name: str, rows: int, columns: Sequence[_Node]) -> _Node:
    bins = {"numBins": rows, "binFunctionType": "direct", "maxLimit": rows - 1}
    function = _Node(_BIN_FUNCTION, "Edsc_BinFunction", bins)
    return _Node(name, "Edsc_Table", {"numrows": rows}, [function, *columns])
