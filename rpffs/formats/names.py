"""What a frame's file name says: number, edition, producer, series and zone."""

import re
from typing import NamedTuple

from rpffs.formats.series import grid_for, registered_series, series_scale

_DIGITS = "0123456789ABCDEFGHJKLMNPQRSTUVWXYZ"
_TO_PYTHON_DIGITS = str.maketrans(_DIGITS + "IO", "0123456789abcdefghijklmnopqrstuvwx??")
_PATTERN = re.compile(r"([0-9A-Z]{8}|[0-9A-Z]{14})\.([0-9A-Z]{2})([1-9A-HJ])")
_LEGEND_AND_WRAPPERS = ("LGD", "NTF", "NSF")
# These read as a registered series in a southern zone, but are far likelier to be what they say.
_EVERYDAY_EXTENSIONS = ("IMG", "PDF", "PNG")

_ELEVATION_SERIES = ("D1", "D2")

PICTURE_KINDS = {".OVR": "overview", ".LGD": "legend"}


class FrameName(NamedTuple):
    text: str
    series: str
    zone: str
    number: int | None
    edition: int | None
    """None, like `number`, when the stem is not written in base 34."""

    @property
    def is_ecrg(self) -> bool:
        return len(self.text) > 12


def base34(digits: str) -> int | None:
    try:
        return int(digits.upper().translate(_TO_PYTHON_DIGITS), 34)
    except ValueError:
        return None


def parse_name(text: str, imagery: bool | None = None) -> FrameName | None:
    """Parse a frame's file name, or return None if it is not one.

    CIB names have one more digit in the frame number. If `imagery` is None, the series decides
    whether this is such a name.
    """
    text = text.upper()
    match = _PATTERN.fullmatch(text)
    if not match or text.endswith(_LEGEND_AND_WRAPPERS):
        return None
    stem, series, zone = match.groups()
    if imagery is None:
        known = registered_series().get(series)
        imagery = known is not None and known.is_imagery
    digits = 10 if len(stem) == 14 else 6 if imagery else 5
    both = base34(stem[:-1])
    if both is None:
        return FrameName(text, series, zone, None, None)
    return FrameName(text, series, zone, *divmod(both, 34 ** (len(stem) - 1 - digits)))


def is_elevation_name(text: str) -> bool:
    return text[-3:-1].upper() in _ELEVATION_SERIES and parse_name(text) is not None


def can_only_be_a_frame(text: str, has_frame_content: bool = False) -> bool:
    """Whether `text` is a frame's name, and unlikely to be anything else's.

    Unless `has_frame_content`, its number must also be a cell of its series' grid.
    """
    name = parse_name(text)
    if not name or name.number is None or name.text.endswith(_EVERYDAY_EXTENSIONS):
        return False
    grid = grid_for(series_scale(name.series), name.zone)
    return has_frame_content or (grid is not None and grid.place(name.number) is not None)
