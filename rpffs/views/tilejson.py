"""What a web map must know of a pyramid of tiles, as TileJSON 3.0.0."""

from html import escape
from typing import Any

from rpffs.common.text import printable
from rpffs.mosaic.pyramid import Pyramid

_DECIMALS = 7


def tilejson(pyramid: Pyramid) -> dict[str, Any]:
    """The pyramid's TileJSON. The tile URL is relative, as only the web server
    knows its address."""
    atlas = pyramid.atlas
    return {
        "tilejson": "3.0.0",
        "name": atlas.name,
        "description": _as_html(atlas.info.tags.get("SCALE", atlas.name)),
        "attribution": _as_html(atlas.marking.text),
        "scheme": "xyz",
        "tiles": [atlas.name + "/{z}/{x}/{y}.png"],
        "minzoom": 0,
        "maxzoom": pyramid.max_zoom,
        "bounds": [round(side, _DECIMALS) for side in pyramid.bounds],
        "center": [round(number, _DECIMALS) for number in pyramid.center],
    }


def _as_html(text: str) -> str:
    """Escape text for HTML, because web maps insert these fields into the page unescaped."""
    return escape(printable(text), quote=False)
