"""A library's coverage as one labelled picture, with a panel for each series and scale."""

import math
import textwrap
from collections import Counter
from typing import NamedTuple

from PIL import Image, ImageDraw

from rpffs.common.text import counted
from rpffs.errors import UsageError
from rpffs.export.preview_map import (
    FAINT_INK,
    HEIGHT,
    INK,
    PAPER,
    WIDTH,
    Map,
    font,
    latitude_text,
    longitude_text,
)
from rpffs.formats.detect import RPF_PRODUCTS
from rpffs.formats.marking import Marking, highest
from rpffs.index.editions import Snapshot
from rpffs.media.access import strictest_of
from rpffs.mosaic.drawing import Renderer
from rpffs.mosaic.plan import MosaicPlan, plan_mosaics
from rpffs.raster import footprint
from rpffs.raster.arc import POLAR_ZONES

DECODING_BUDGET = 1200
"""How much a preview may decode, counted in CADRG frames. Panels beyond it show plain boxes."""

_ECRG_COST = 10
_MOST_PANELS = 60
_PAGE, _EDGE = "#f3f5f8", "#d3dae2"
_BANNERS = {"U": "#007a33", "R": "#502b85", "C": "#0033a0", "S": "#c8102e", "T": "#d96b00"}
_GAP, _HEADING, _BANNER_LINE = 20, 78, 20
_MAP_LEFT, _MAP_TOP = 62, 66
_CARD_WIDTH, _CARD_HEIGHT = _MAP_LEFT + WIDTH + 20, _MAP_TOP + HEIGHT + 56


class Panel(NamedTuple):
    plan: MosaicPlan
    shows_pixels: bool

    @property
    def title(self) -> str:
        family = self.plan.family
        pole = {"9": "north polar", "J": "south polar"}.get(family.zone or "")
        parts = (family.product, family.series, family.scale and family.scale.text, pole)
        return "  ·  ".join(filter(None, parts))

    @property
    def subtitle(self) -> str:
        tags = self.plan.info.tags
        zones = f"zone{'s' * (' ' in tags['ZONE'])} {tags['ZONE']}"
        parts = (tags.get("SERIES_NAME"), counted(int(tags["FRAME_COUNT"]), "frame"), zones)
        return "  ·  ".join(filter(None, parts))

    @property
    def caption(self) -> str:
        bounds = self.plan.bounds
        west, east = (longitude_text(round(edge, 2)) for edge in (bounds.west, bounds.east))
        south, north = (latitude_text(round(edge, 2)) for edge in (bounds.south, bounds.north))
        across = "all longitudes" if bounds.span >= 360 else f"{west} to {east}"
        note = "" if self.shows_pixels else "  ·  coverage only"
        return f"{south} to {north}, {across}{note}"


class Preview:
    def __init__(self, snapshot: Snapshot, title: str) -> None:
        for entry in snapshot.entries:
            if entry.failure and entry.failure.is_transient:  # Its marking may be the highest.
                raise entry.failure.error(entry.label)
        plans = [
            plan
            for plan in plan_mosaics(snapshot, _narrowest_box(snapshot))
            if plan.is_whole_series
        ]
        if not plans:
            raise UsageError("holds no frame on an ARC grid to draw; try `rpffs info`", file=title)
        self.title = title
        self.panels = _choose_panels(plans)
        # The summary counts frames that no panel draws.
        markings = snapshot.entries.markings
        self.marking = highest([*markings, *(plan.marking for plan in plans)])
        self.access = strictest_of([snapshot.entries, *plans])
        self.summary = _summary(snapshot, len(plans) - len(self.panels))

    def draw_map(self, panel: Panel, renderer: Renderer) -> Map:
        made = Map(panel.plan)
        made.draw(renderer.raster(panel.plan) if panel.shows_pixels else None)
        return made

    def page(self, maps: list[Map], unread: int) -> Image.Image:
        """Lay out the whole picture. `unread` is the number of files that failed,
        which it states."""
        lack = f"INCOMPLETE: {counted(unread, 'file')} could not be read  ·  " if unread else ""
        columns = math.ceil(math.sqrt(len(maps))) if len(maps) != 3 else 3
        width = _GAP + columns * (_CARD_WIDTH + _GAP)
        # No letter is wider than the font's size, so a marking is never cut.
        lines = textwrap.wrap(_plain(self.marking.text), (width - 2 * _GAP) // 14)
        banner = len(lines) * _BANNER_LINE + 8
        top = banner + _HEADING
        height = top + math.ceil(len(maps) / columns) * (_CARD_HEIGHT + _GAP) + banner
        page = Image.new("RGB", (width, height), _PAGE)
        pen = ImageDraw.Draw(page)
        for y in (0, height - banner):
            _draw_banner(pen, (0, y, width, y + banner - 1), lines, self.marking)
        _write(pen, (_GAP + 2, banner + 40), self.title, 26, INK, width - 2 * _GAP)
        _write(pen, (_GAP + 2, banner + 62), lack + self.summary, 14, FAINT_INK, width - 2 * _GAP)
        for number, (panel, drawn) in enumerate(zip(self.panels, maps, strict=True)):
            row, column = divmod(number, columns)
            x, y = _GAP + column * (_CARD_WIDTH + _GAP), top + row * (_CARD_HEIGHT + _GAP)
            _draw_card(page, x, y, panel, drawn)
        return page


def _choose_panels(plans: list[MosaicPlan]) -> list[Panel]:
    """Give the largest mosaics a panel, and show pixels in the cheapest of those,
    within the budget."""
    shown = sorted(plans, key=lambda plan: -len(plan.pieces.stacks))[:_MOST_PANELS]
    spent, decoded = 0, set()
    for plan in sorted(shown, key=_cost):
        spent += _cost(plan)
        if spent <= DECODING_BUDGET:
            decoded.add(plan)
    return [Panel(plan, plan in decoded) for plan in plans if plan in shown]


def _cost(plan: MosaicPlan) -> int:
    return len(plan.pieces.stacks) * (1 if plan.family.product in RPF_PRODUCTS else _ECRG_COST)


def _summary(snapshot: Snapshot, panels_left_out: int) -> str:
    products = Counter(entry.record.family.product for entry in snapshot.entries)
    kinds = ", ".join(f"{count:,} {product}" for product, count in sorted(products.items()))
    others = {
        "superseded or repeated": int((~snapshot.are_current(snapshot.entries)).sum()),
        "off the grid, not drawn": sum(not e.record.family.across for e in snapshot.entries),
        "smaller series not drawn": panels_left_out,
    }
    notes = (f"{count:,} {note}" for note, count in others.items() if count)
    return "  ·  ".join([f"{counted(len(snapshot.entries), 'frame')}: {kinds}", *notes])


def _draw_banner(
    pen: ImageDraw.ImageDraw, box: tuple[int, int, int, int], lines: list[str], marking: Marking
) -> None:
    pen.rectangle(box, _BANNERS.get(marking.classification, INK))
    for number, line in enumerate(lines):
        middle = (box[2] / 2, box[1] + 4 + (number + 0.5) * _BANNER_LINE)
        pen.text(middle, line, PAPER, font(14), "mm", stroke_width=0.3)


def _draw_card(page: Image.Image, x: int, y: int, panel: Panel, drawn: Map) -> None:
    pen = ImageDraw.Draw(page)
    pen.rounded_rectangle((x, y, x + _CARD_WIDTH, y + _CARD_HEIGHT), 8, PAPER, _EDGE)
    left, top = x + _MAP_LEFT, y + _MAP_TOP
    _write(pen, (left, y + 32), panel.title, 19, INK, WIDTH)
    _write(pen, (left, y + 53), panel.subtitle, 13, FAINT_INK, WIDTH)
    _write(pen, (left, top + HEIGHT + 41), panel.caption, 13, FAINT_INK, WIDTH)
    page.paste(drawn.image, (left, top))
    pen.rectangle((left - 1, top - 1, left + WIDTH, top + HEIGHT), outline=_EDGE)
    for label in drawn.labels:
        place = (left + label.x, top + label.y)
        pen.text(
            place, label.text, FAINT_INK, font(11), label.anchor, stroke_width=2, stroke_fill=PAPER
        )


def _write(
    pen: ImageDraw.ImageDraw, start: tuple[int, int], text: str, size: int, color: str, room: int
) -> None:
    text = _plain(text)[:room]
    while font(size).getlength(text) > room:
        text = text[:-4] + "..."
    pen.text(start, text, color, font(size), "ls")


def _plain(text: str) -> str:
    """Escape the characters that Pillow's built-in font lacks."""
    return "".join(
        char if " " <= char <= "~" or char in "°·" else ascii(char)[1:-1] for char in text
    )


def _narrowest_box(snapshot: Snapshot) -> footprint.Bounds | None:
    """The narrowest box around the non-polar frames. For the Pacific it crosses 180 degrees, so
    that the two halves meet in the picture."""
    records = (entry.record for entry in snapshot.entries)
    boxes = (record.bounds for record in records if record.family.zone not in POLAR_ZONES)
    return footprint.union(filter(None, boxes))
