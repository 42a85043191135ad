"""Chart scales and image resolutions, however they are spelt."""

import re
import unicodedata
from fractions import Fraction
from functools import lru_cache
from typing import NamedTuple

_LONGEST_TEXT = 48
_LARGEST_DENOMINATOR = 999_999_999
# No chart is drawn larger than 1:1,000 and no pixel is a kilometre wide.
_SMALLEST_BARE_DENOMINATOR = 1000

_SPELLING = re.compile(
    r"(?:scale:? ?)?(?P<ratio>1 ?(?:[:/\u2236\u2044]|to) ?)?"
    r"(?P<number>[0-9.,][0-9.,' _]*?(?:e\+?[0-9]{1,2})?) ?(?P<unit>[a-z]*)\.?",
    re.IGNORECASE,
)
_PLAIN = re.compile(r"[0-9]+(?:[.,][0-9]+)?(?:e\+?[0-9]+)?|[.,][0-9]+", re.IGNORECASE)
# Groups of three, or India's groups of two, then perhaps decimals after another mark.
_GROUPED = re.compile(
    r"(?P<whole>[1-9][0-9]{0,2}(?P<mark>[.,' _])(?:[0-9]{2,3}(?P=mark))*[0-9]{3})"
    r"(?:(?!(?P=mark))[.,](?P<decimals>[0-9]+))?"
)
_MULTIPLIERS = {"": 1, "k": 1000} | dict.fromkeys(("m", "mil", "mio", "million"), 1_000_000)
_METRES = {"cm": Fraction(1, 100), "mm": Fraction(1, 1000)} | dict.fromkeys(
    ("", "m", "meter", "meters", "metre", "metres"), Fraction(1)
)


class Scale(NamedTuple):
    """A chart's scale or an image's ground resolution. Exactly one is set."""

    denominator: int | None = None
    metres: Fraction | None = None

    @property
    def text(self) -> str:
        """The scale as shown to people: `1:500,000` or `10 m`."""
        if self.metres is None:
            return f"1:{self.denominator:,}"
        return f"{float(self.metres):g} m"

    @property
    def label(self) -> str:
        """The scale for file names, without dots: `1M`, `500K`, `12500`; `50CM` for imagery."""
        if self.metres is None:
            amount, units = self.denominator or 0, ((1_000_000, "M"), (1000, "K"), (1, ""))
        else:
            amount, units = round(self.metres * 1000), ((1000, "M"), (10, "CM"), (1, "MM"))
        return next(f"{amount // size}{unit}" for size, unit in units if amount % size == 0)


@lru_cache(maxsize=1024)
def parse_scale(text: str, imagery: bool = False) -> Scale | None:
    """Parse a scale such as `1:500K` or `10 m`.

    None if it is unreadable or ambiguous. `10M` means ten metres if `imagery` is set, and otherwise
    1:10,000,000.
    """
    text = " ".join(unicodedata.normalize("NFKC", text).replace("\0", " ").split())
    match = len(text) <= _LONGEST_TEXT and _SPELLING.fullmatch(text.replace("\u2019", "'"))
    if not match:
        return None
    readings, unit = _readings(match["number"]), match["unit"].lower()
    if match["ratio"]:
        return _chart_scale(readings, unit, smallest=1)
    if not imagery and (unit == "" or match["unit"] == "M"):
        return _chart_scale(readings, unit, _SMALLEST_BARE_DENOMINATOR)
    if unit not in _METRES or (unit == "" and min(readings, default=0) >= 1000):
        return _chart_scale(readings, unit, _SMALLEST_BARE_DENOMINATOR)
    return _resolution(readings, unit)


def _readings(number: str) -> list[Fraction]:
    """What `number` may mean: `1.500` is one and a half in London and 1500 in Berlin."""
    readings = []
    if grouped := _GROUPED.fullmatch(number):
        whole = grouped["whole"].replace(grouped["mark"], "")
        readings.append(Fraction(f"{whole}.{grouped['decimals'] or 0}"))
    # Nobody writes three zero decimals.
    if _PLAIN.fullmatch(number) and not (grouped and number.endswith("000")):
        readings.append(Fraction(number.replace(",", ".")))
    return readings


def _chart_scale(readings: list[Fraction], unit: str, smallest: int) -> Scale | None:
    values = [reading * _MULTIPLIERS.get(unit, 0) for reading in readings]
    whole = [int(v) for v in values if v.denominator == 1 and smallest <= v <= _LARGEST_DENOMINATOR]
    return Scale(denominator=whole[0]) if len(whole) == 1 else None


def _resolution(readings: list[Fraction], unit: str) -> Scale | None:
    if len(readings) != 1:
        return None
    metres = readings[0] * _METRES[unit]
    whole_millimetres = (metres * 1000).denominator == 1
    return Scale(metres=metres) if whole_millimetres and 0 < metres < 1000 else None
