"""The comments and text segments of an ECRG frame. All is free text, so each keeps its wording."""

import re
from collections.abc import Sequence
from typing import Any

from rpffs.formats.dates import parse_datetime

_PADDING = " \0\t\r\n"
_DPI = re.compile(r"([0-9]{1,5})(?:\.0*)? *(?:DPI)?", re.IGNORECASE)
_INTERVAL = re.compile(r"([0-9]{1,9}(?:\.[0-9]{1,9})?) *([A-Za-z]*)")
# Real frames join lists with nothing between them, so a record may start in mid-line.
_REVISION = re.compile(
    r"([0-9A-Z]{14}\.[0-9A-Z]{3})[ \t,]+([0-9]{14}|[0-9]{8})(?![0-9])", re.IGNORECASE | re.ASCII
)


def decode_comments(comments: Sequence[str]) -> dict[str, Any]:
    """The four standard image comments. One that is absent or unreadable gives None."""
    texts = [comment.strip(_PADDING) for comment in comments]
    produced, dpi, producer, contours = [*texts, "", "", "", ""][:4]
    dots = _DPI.fullmatch(dpi)
    return {
        "production_date": parse_datetime(produced),
        "dpi": int(dots[1]) if dots else None,
        "producer": producer or None,
        "contour_intervals": _contour_intervals(contours),
        "text": texts,
    }


def _contour_intervals(text: str) -> list[dict[str, Any]] | None:
    # A comma between digits belongs to a number, which then has two readings.
    parts = re.split(r";|,(?![0-9])|(?<![0-9]),", text)
    matches = [_INTERVAL.fullmatch(part.strip()) for part in parts if part.strip()]
    intervals = [{"value": float(match[1]), "unit": match[2]} for match in matches if match]
    return intervals if intervals and len(intervals) == len(matches) else None


def decode_text(text_id: str, text: str) -> dict[str, Any]:
    """A text segment's `id` and `text`; for FRMREVI, its `revisions` too."""
    text_id, text = text_id.strip(_PADDING), text.strip(_PADDING)
    record: dict[str, Any] = {"id": text_id, "text": text}
    if text_id.upper() == "FRMREVI":
        parts = _REVISION.split(text)
        record["revisions"] = [
            {
                "name": name.upper(),
                "date": parse_datetime(date),
                "reason": why.strip(_PADDING + ","),
            }
            for name, date, why in zip(parts[1::3], parts[2::3], parts[3::3], strict=True)
        ]
    return record
