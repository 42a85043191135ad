"""An IMAGINE file as a raster."""

from collections.abc import Sequence
from html import escape
from typing import Any

import numpy as np
from numpy.typing import NDArray

from rpffs import limits
from rpffs.errors import FormatError, blaming
from rpffs.formats.hfa import too_large
from rpffs.formats.hfa.blocks import has_blocks
from rpffs.formats.hfa.companions import Companions, Sibling
from rpffs.formats.hfa.layer import Layer, layer_size
from rpffs.formats.hfa.metadata import describe
from rpffs.formats.hfa.nodes import Node, read_tree
from rpffs.formats.hfa.overviews import Overviews
from rpffs.formats.hfa.placement import read_georef
from rpffs.formats.hfa.sidecar import Sidecar, read_sidecar
from rpffs.formats.hfa.tables import has_palette, read_palette, read_tags
from rpffs.media.base import Blob
from rpffs.raster.base import Color, Pixels, RasterInfo, Shape, Window
from rpffs.runtime.problems import Notice

LAYER_NAMES: dict[Color, tuple[str, ...]] = {
    "grey_alpha": ("Grey", "Alpha"),
    "rgb": ("Red", "Green", "Blue"),
    "rgba": ("Red", "Green", "Blue", "Alpha"),
}
"""The layer names that mark each colour model.

The format gives layers no meaning, so only their names tell opacity from data.
"""

_NODE_MEMORY = 600
_TAG_ROOM = 8 * limits.KIB
_TAG_OVERHEAD = 32
_MARKING = "SECURITY_MARKING"


def has_layers(blob: Blob) -> bool:
    """Whether the file has an image of its own, unlike an .rrd or .aux.

    Raises FormatError if the file is damaged.
    """
    return _is_image(read_tree(blob))


def open_imagine(blob: Blob, name: str, sibling: Sibling) -> "ImagineFile":
    """Open an IMAGINE file. `sibling` opens a file beside it by base name, ignoring case."""
    with blaming(name):
        return ImagineFile(read_tree(blob), name, Companions(name, sibling))


class ImagineFile:
    def __init__(self, root: Node, name: str, folder: Companions) -> None:
        self._root = root
        self._name = name
        notices: list[Notice] = []
        bands = _bands(root, folder, notices)
        self._levels = [bands, *Overviews(root, folder, notices).levels(bands)]
        dtype = _common_type(bands, notices)
        palette = _palette(bands, notices)
        shape = Shape(
            *bands[0].size,
            bands=len(bands),
            dtype=dtype,
            color=_color(bands, dtype) if palette is None else "palette",
            overviews=tuple(level[0].size for level in self._levels[1:]),
        )
        if shape.pixel_bytes > limits.IMAGINE_PIXEL_BYTES:
            raise too_large(f"the file has {shape.bands} layers of {dtype}")
        sidecar = read_sidecar(folder.sidecar(), notices)
        georef = read_georef(root, bands[0].node, sidecar, notices)
        self.info = RasterInfo(
            shape, georef, palette, _nodata(bands, sidecar, notices), _tags(root, notices)
        )
        self.notices = tuple(dict.fromkeys(notices))
        self.nbytes = (
            _NODE_MEMORY * root.count()
            + sum(layer.nbytes for level in self._levels for layer in level)
            + sum(map(len, self.info.tags.values()))
            + (0 if palette is None else palette.nbytes)
        )

    def read(self, window: Window, level: int = 0) -> Pixels:
        shape = self.info.shape
        pixels = np.empty((window.height, window.width, shape.bands), shape.dtype)
        with blaming(self._name), np.errstate(invalid="ignore"):  # Widening a signalling NaN.
            for band, layer in enumerate(self._levels[level]):
                layer.read_into(pixels[:, :, band], window)
        return pixels

    def metadata(self) -> dict[str, Any]:
        """The root node: `name`, `type`, and any of `data`, `values`, `omitted` and `children`."""
        with blaming(self._name):
            return describe(self._root)


def _is_image(root: Node) -> bool:
    layers = root.of_type("Eimg_Layer")
    return any(map(has_blocks, layers)) or (bool(layers) and not root.child("DependentFile"))


def _bands(root: Node, folder: Companions, notices: list[Notice]) -> tuple[Layer, ...]:
    if not _is_image(root):
        raise FormatError("it has no image of its own; open the .img file that it belongs to")
    nodes = root.of_type("Eimg_Layer")
    if len(nodes) > limits.IMAGINE_PIXEL_BYTES:
        raise too_large(f"the file has {len(nodes)} layers")
    bands = [Layer(nodes[0], folder)]
    for node in nodes[1:]:
        if layer_size(node) != bands[0].size:
            message = f"layer {node.name} differs in size; it and later layers are left out"
            notices.append(Notice("layer-size-differs", message, "warning"))
            break
        bands.append(Layer(node, folder))
    return tuple(bands)


def _common_type(bands: Sequence[Layer], notices: list[Notice]) -> str:
    types = {band.kind.dtype for band in bands}
    common = np.result_type(*types).name
    if common == "int64":  # Few programs read that, and a double holds every 32-bit integer.
        common = "float64"
    if len(types) > 1:
        message = f"the layers differ in pixel type; all are shown as {common}"
        notices.append(Notice("layer-type-differs", message))
    return common


def _color(bands: Sequence[Layer], dtype: str) -> Color:
    names = tuple(band.node.name for band in bands)
    if dtype == "uint8":
        for color, expected in LAYER_NAMES.items():
            if names == expected or (color == "rgb" and len(names) == 3):
                return color
    return "grey"


def _palette(bands: Sequence[Layer], notices: list[Notice]) -> NDArray[np.uint8] | None:
    dtype = bands[0].kind.dtype
    if len(bands) == 1 and dtype.name in ("uint8", "uint16"):
        return read_palette(bands[0].node, 1 << 8 * dtype.itemsize)
    if any(has_palette(band.node) for band in bands):
        message = (
            "the palette is left out: GeoTIFF has one only for one unsigned band of 8 or 16 bits"
        )
        notices.append(Notice("palette-left-out", message))
    return None


def _nodata(bands: Sequence[Layer], sidecar: Sidecar, notices: list[Notice]) -> float | None:
    stated = dict(sidecar.nodata)
    values = [
        stated.get(number) if band.nodata is None else band.nodata
        for number, band in enumerate(bands, 1)
    ]
    if len(set(map(repr, values))) == 1:  # By repr, so that NaN equals NaN.
        return values[0]
    message = "the layers differ in no-data value and GeoTIFF has one for all, so none is set"
    notices.append(Notice("nodata-differs", message, "warning"))
    return None


def _tags(root: Node, notices: list[Notice]) -> dict[str, str]:
    """The file's tags that fit in a view's header. The marking is kept whatever its length."""
    tags, room = {}, _TAG_ROOM
    for name, value in read_tags(root).items():
        # A TIFF holds them in ASCII, and escaped twice as XML.
        size = len(escape(escape(ascii(name + value), quote=False), quote=False)) + _TAG_OVERHEAD
        if name == _MARKING or size <= room:
            tags[name] = value
            room -= size
        else:
            message = "some tags are too long for a header; -o metadata shows them"
            notices.append(Notice("tags-left-out", message))
    return tags
