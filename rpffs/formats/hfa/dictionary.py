"""The data dictionary: the text in which an HFA file defines the layout of its own objects."""

import re
from collections.abc import Mapping
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from rpffs import limits
from rpffs.formats.hfa import damaged
from rpffs.formats.hfa.pixels import PIXEL_TYPES

STANDARD_TEXT = (
    "{1:lversion,1:LfreeList,1:LrootEntryPtr,1:sentryHeaderLength,1:LdictionaryPtr,}Ehfa_File,"
    "{1:Lnext,1:Lprev,1:Lparent,1:Lchild,1:Ldata,1:ldataSize,64:cname,32:ctype,1:tmodTime,}"
    "Ehfa_Entry,"
    "{16:clabel,1:LheaderPtr,}Ehfa_HeaderTag,"
    "{1:LfreeList,1:lfreeSize,}Ehfa_FreeListNode,"
    "{1:lsize,1:Lptr,}Ehfa_Data,"
    "{1:LspaceUsedForRasterData,}ImgFormatInfo831,"
    "{1:lwidth,1:lheight,1:e3:thematic,athematic,fft of real-valued data,layerType,"
    f"1:e13:{','.join(kind.name for kind in PIXEL_TYPES)},pixelType,"
    "1:lblockWidth,1:lblockHeight,}Eimg_Layer,"
    "{1:e2:raster,vector,type,1:LdictionaryPtr,}Ehfa_Layer,"
    "{1:sfileCode,1:Loffset,1:lsize,1:e2:false,true,logvalid,"
    "1:e2:no compression,ESRI GRID compression,compressionType,}Edms_VirtualBlockInfo,"
    "{1:lmin,1:lmax,}Edms_FreeIDList,"
    "{1:lnumvirtualblocks,1:lnumobjectsperblock,1:lnextobjectnum,"
    "1:e2:no compression,RLC compression,compressionType,0:poEdms_VirtualBlockInfo,blockinfo,"
    "0:poEdms_FreeIDList,freelist,1:tmodTime,}Edms_State,"
    "{1:lnumrows,1:lnumcolumns,"
    f"1:e13:{','.join(f'EGDA_TYPE_{kind.name.upper()}' for kind in PIXEL_TYPES)},datatype,"
    "1:e4:EGDA_SCALAR_OBJECT,EGDA_TABLE_OBJECT,EGDA_MATRIX_OBJECT,EGDA_RASTER_OBJECT,objecttype,}"
    "Egda_BaseData,"
    "{1:*bvalueBD,}Eimg_NonInitializedValue,"
    "{1:lnumrows,}Edsc_Table,"
    "{1:lnumBins,1:e4:direct,linear,logarithmic,explicit,binFunctionType,"
    "1:dminLimit,1:dmaxLimit,1:*bbinLimits,}Edsc_BinFunction,"
    "{1:lnumRows,1:LcolumnDataPtr,1:e4:integer,real,complex,string,dataType,1:lmaxNumChars,}"
    "Edsc_Column,"
    "{1:dx,1:dy,}Eprj_Coordinate,"
    "{1:dwidth,1:dheight,}Eprj_Size,"
    "{0:pcproName,1:*oEprj_Coordinate,upperLeftCenter,1:*oEprj_Coordinate,lowerRightCenter,"
    "1:*oEprj_Size,pixelSize,0:pcunits,}Eprj_MapInfo,"
    "{0:pcdatumname,1:e5:EPRJ_DATUM_PARAMETRIC,EPRJ_DATUM_GRID,EPRJ_DATUM_REGRESSION,"
    "EPRJ_DATUM_SURFACE,EPRJ_DATUM_NONE,type,0:pdparams,0:pcgridname,}Eprj_Datum,"
    "{0:pcsphereName,1:da,1:db,1:deSquared,1:dradius,}Eprj_Spheroid,"
    "{1:e2:EPRJ_INTERNAL,EPRJ_EXTERNAL,proType,1:lproNumber,0:pcproExeName,0:pcproName,"
    "1:lproZone,0:pdproParams,1:*oEprj_Spheroid,proSpheroid,}Eprj_ProParameters,"
    "."
)
"""The dictionary that rpffs writes.

It also serves to read a file's header, and any object that the file's own dictionary omits.
"""

NUMBER_TYPES: Mapping[str, np.dtype[Any]] = {
    code: np.dtype(dtype)
    for code, dtype in {
        "c": "u1",
        "C": "i1",
        "e": "<u2",
        "s": "<u2",
        "S": "<i2",
        "t": "<u4",
        "l": "<u4",
        "L": "<i4",
        "f": "<f4",
        "d": "<f8",
        "m": "<c8",
        "M": "<c16",
    }.items()
}

_ITEM = re.compile(r"([0-9]{1,9}):([*p]?)([124cCesStlLfdmMbox])")
_CHOICE_COUNT = re.compile(r"([0-9]{1,5}):")
_NAME = re.compile(r"([^,]*),")


class Item(NamedTuple):
    name: str
    code: str
    """The item type's letter. An object is `o`, whether named or defined in place."""
    length: int
    pointer: str
    """Empty, `*` or `p`. With either of those, a count and an offset precede the data."""
    choices: tuple[str, ...] = ()
    target: "str | Layout" = ""


Layout = tuple[Item, ...]


class Dictionary:
    def __init__(self, text: str) -> None:
        self._layouts = _Parser(text).definitions()

    def __contains__(self, name: str) -> bool:
        return name in self._layouts or name in STANDARD._layouts

    def layout(self, target: str | Layout) -> Layout:
        if not isinstance(target, str):
            return target
        if target not in self:
            raise damaged(f"the dictionary does not define {target}")
        return self._layouts.get(target, STANDARD._layouts.get(target, ()))


def row_type(layout: Layout) -> np.dtype[Any] | None:
    """The numpy type of an object made only of single numbers; None for any other."""
    plain = all(
        item.code in NUMBER_TYPES and item.length == 1 and not item.pointer for item in layout
    )
    names = {item.name for item in layout if item.name}
    if not (plain and 0 < len(layout) == len(names)):
        return None
    return np.dtype([(item.name, NUMBER_TYPES[item.code]) for item in layout])


@lru_cache(maxsize=8)
def parse_dictionary(text: str) -> Dictionary:
    """Parse a dictionary. The result is cached, since one producer's files share a dictionary."""
    return Dictionary(text)


class _Parser:
    def __init__(self, text: str) -> None:
        self._text = text
        self._at = 0

    def definitions(self) -> dict[str, Layout]:
        layouts: dict[str, Layout] = {}
        while self._at < len(self._text) and not self._skip("."):
            name, layout = self._definition(0)
            layouts.setdefault(name, layout)
        return layouts

    def _definition(self, depth: int) -> tuple[str, Layout]:
        if depth > limits.IMAGINE_DEPTH or not self._skip("{"):
            raise self._malformed()
        items = []
        while not self._skip("}"):
            items.append(self._item(depth))
        return self._name(), tuple(items)

    def _item(self, depth: int) -> Item:
        length, pointer, code = self._match(_ITEM).groups()
        choices: tuple[str, ...] = ()
        target: str | Layout = ""
        if code == "e":
            choices = tuple(self._name() for _ in range(int(self._match(_CHOICE_COUNT)[1])))
        elif code == "o":
            target = self._name()
        elif code == "x":
            code, target = "o", self._definition(depth + 1)[1]
        return Item(self._name(), code, int(length), pointer, choices, target)

    def _name(self) -> str:
        return self._match(_NAME)[1]

    def _skip(self, mark: str) -> bool:
        found = self._text.startswith(mark, self._at)
        self._at += found
        return found

    def _match(self, pattern: re.Pattern[str]) -> re.Match[str]:
        match = pattern.match(self._text, self._at)
        if not match:
            raise self._malformed()
        self._at = match.end()
        return match

    def _malformed(self) -> Exception:
        return damaged(f"the dictionary is malformed at character {self._at}")


STANDARD = Dictionary(STANDARD_TEXT)
