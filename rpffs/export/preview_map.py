"""One mosaic as a small map: its pixels, frame outlines and names, coasts and a graticule."""

import math
from collections import defaultdict
from collections.abc import Iterator
from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np
from PIL import Image, ImageDraw, ImageFont

from rpffs.export.coastline import shores
from rpffs.mosaic.plan import MosaicPlan
from rpffs.raster import footprint
from rpffs.raster.arc import CIRCUMFERENCE
from rpffs.raster.base import Raster, Window
from rpffs.raster.georef import NORTH_POLAR, WGS84

WIDTH, HEIGHT = 500, 400
INK, FAINT_INK, PAPER = "#1c2733", "#5d6b7a", "#ffffff"

_GROUND, _COVERED, _OUTLINE = "#e9edf2", "#8fb4d9", (20, 40, 70, 190)
_GRATICULE, _PLATE = (70, 90, 115, 70), (255, 255, 255, 215)
_SEA, _LAND, _SHORE, _MARKER = "#dce8f3", "#f6f3ea", "#9aa9b8", (200, 50, 30, 255)
_FILL = 0.9
_FINEST_COAST = 0.04
"""The finest scale, in degrees a pixel, that gets a coastline. Closer in, its error would show."""
_OVERSAMPLING = 2
_SMALLEST_OUTLINED = 5
_MARKER_RADIUS = 3.5
_LARGEST_MARKED = 7
_STEPS = (0.001, 0.002, 0.005, 0.01, 0.02, 0.05, 0.1, 0.2, 0.5, 1, 2, 5, 10, 15, 30, 45, 60)
_VERTICES = 721

Box = tuple[float, float, float, float]


class Label(NamedTuple):
    """Text for the margin, placed in the map's own pixels with one of Pillow's anchors."""

    x: float
    y: float
    text: str
    anchor: str


@cache
def font(size: int) -> ImageFont.FreeTypeFont | ImageFont.ImageFont:
    return ImageFont.load_default(size)


def longitude_text(degrees: float) -> str:
    degrees = round(math.remainder(degrees, 360), 3)
    return f"{abs(degrees):g}°" + ("" if abs(degrees) in (0, 180) else "WE"[degrees > 0])


def latitude_text(degrees: float) -> str:
    degrees = round(degrees, 3)
    return f"{abs(degrees):g}°" + ("SN"[degrees > 0] if degrees else "")


class Map:
    def __init__(self, plan: MosaicPlan) -> None:
        georef, shape = plan.info.georef, plan.info.shape
        assert georef is not None
        self._plan, self._georef = plan, georef
        aspect = 1.0
        if georef.crs is WGS84:  # Distances are true at the middle latitude.
            middle = georef.top - shape.height * georef.pixel_height / 2
            aspect = georef.pixel_width * math.cos(math.radians(middle)) / georef.pixel_height
        self._down = _FILL * min(WIDTH / (shape.width * aspect), HEIGHT / shape.height)
        self._across = self._down * aspect
        self._left = (WIDTH - shape.width * self._across) / 2
        self._top = (HEIGHT - shape.height * self._down) / 2
        self.image = Image.new("RGB", (WIDTH, HEIGHT), _GROUND)
        self.labels: list[Label] = []

    def draw(self, raster: Raster | None) -> None:
        """Draw the map. If `raster` is None, the frames are drawn as plain boxes."""
        boxes = [self._box(*box) for box in self._plan.pieces.boxes.tolist()]
        self._draw_land()
        if raster:
            self._paste(raster)
        lines = Image.new("RGBA", (WIDTH * _OVERSAMPLING, HEIGHT * _OVERSAMPLING))
        pen = ImageDraw.Draw(lines)
        is_outlined = boxes[0][3] - boxes[0][1] >= _SMALLEST_OUTLINED
        if not raster or boxes[0][3] - boxes[0][1] < 2:
            for box in boxes:
                pen.rectangle(_oversampled(box), fill=_COVERED)
        for line in self._graticule():
            pen.line([(x * _OVERSAMPLING, y * _OVERSAMPLING) for x, y in line], _GRATICULE, 2)
        if is_outlined:
            weight = 2 if boxes[0][3] - boxes[0][1] > 40 else 1
            for box in boxes:
                left, top, right, bottom = _oversampled(box)
                corners = [(left, top), (right, top), (right, bottom), (left, bottom), (left, top)]
                pen.line(corners, _OUTLINE, weight)
        else:
            for spot in _specks(boxes):
                pen.ellipse(_oversampled(spot), _MARKER, PAPER, _OVERSAMPLING)
        lines = lines.reduce(_OVERSAMPLING)
        self.image.paste(lines, mask=lines)
        if is_outlined:
            self._name_frames(boxes)

    def _draw_land(self) -> None:
        crs = self._georef.crs
        assert crs is not None
        unit = 1 if crs is WGS84 else CIRCUMFERENCE / 360
        if self._georef.pixel_height / self._down < _FINEST_COAST * unit:
            return
        ground = Image.new("RGB", (WIDTH * _OVERSAMPLING, HEIGHT * _OVERSAMPLING), _GROUND)
        pen = ImageDraw.Draw(ground)
        if crs is WGS84:
            top, bottom = self._place(0, 90)[1], self._place(0, -90)[1]
            pen.rectangle(_oversampled((0, top, WIDTH, bottom)), _SEA)
        else:
            ground.paste(_SEA, (0, 0, *ground.size))
        for shore in shores(crs):
            points = [self._place(x, y) for x, y in shore]
            pen.polygon([(x * _OVERSAMPLING, y * _OVERSAMPLING) for x, y in points], _LAND, _SHORE)
        self.image = ground.reduce(_OVERSAMPLING)

    def _paste(self, raster: Raster) -> None:
        shape = raster.info.shape
        level = int(np.clip(-math.log2(self._down), 0, len(shape.overviews)))
        pixels = raster.read(Window(0, 0, *shape.levels[level]), level)
        left, top, right, bottom = map(round, self._box(0, 0, shape.width, shape.height))
        picture = Image.fromarray(np.ascontiguousarray(pixels)).convert("RGBA")
        picture = picture.resize(
            (max(right - left, 1), max(bottom - top, 1)),
            Image.Resampling.LANCZOS,
            (0, 0, shape.width / 2**level, shape.height / 2**level),
        )
        self.image.paste(picture, (left, top), picture)

    def _name_frames(self, boxes: list[Box]) -> None:
        pen = ImageDraw.Draw(self.image, "RGBA")
        taken: list[Box] = []
        for (left, top, right, _), stack in zip(boxes, self._plan.pieces.stacks, strict=True):
            name = ascii(stack[-1].name)[1:-1]
            plate = (left + 4, top + 4, left + 12 + font(11).getlength(name), top + 20)
            if plate[2] < right - 2 and not any(_overlap(plate, other) for other in taken):
                taken.append(plate)
                pen.rounded_rectangle(plate, 3, _PLATE)
                pen.text((left + 8, top + 12), name, INK, font(11), "lm")

    def _box(self, x: int, y: int, width: int, height: int) -> Box:
        left, top = self._left + x * self._across, self._top + y * self._down
        return left, top, left + width * self._across, top + height * self._down

    def _place(self, x: float, y: float) -> footprint.Point:
        """Convert a point from the mosaic's coordinate system to the map's pixels."""
        georef = self._georef
        return (
            self._left + (x - georef.left) / georef.pixel_width * self._across,
            self._top + (georef.top - y) / georef.pixel_height * self._down,
        )

    def _graticule(self) -> Iterator[list[footprint.Point]]:
        georef = self._georef
        width, height = georef.pixel_width / self._across, georef.pixel_height / self._down
        left, top = georef.left - self._left * width, georef.top + self._top * height
        if georef.crs is not WGS84:
            view = georef._replace(left=left, top=top, pixel_width=width, pixel_height=height)
            yield from self._polar_graticule(footprint.bounds(view, WIDTH, HEIGHT))
            return
        south, north = max(top - HEIGHT * height, -90), min(top, 90)
        for longitude in _ticks(left, left + WIDTH * width, 7):
            x = self._place(longitude, 0)[0]
            self._label(Label(x, HEIGHT + 6, longitude_text(longitude), "mt"))
            yield [self._place(longitude, north), self._place(longitude, south)]
        for latitude in _ticks(south, north, 7):
            y = self._place(0, latitude)[1]
            self._label(Label(-6, y, latitude_text(latitude), "rm"))
            yield [(0, y), (WIDTH, y)]

    def _polar_graticule(self, view: footprint.Bounds) -> Iterator[list[footprint.Point]]:
        crs = self._georef.crs
        assert crs is not None
        outward = np.linspace(view.north, view.south, _VERTICES)[:: 1 if crs is NORTH_POLAR else -1]
        around = np.linspace(view.west, view.west + view.span, _VERTICES)
        for longitude in _ticks(view.west, view.west + view.span, 12 if view.span > 180 else 7):
            line = [self._place(*footprint.project(crs, longitude, at)) for at in outward]
            if shown := [point for point in line if _is_inside(*point)]:
                x, y = shown[-1]
                if y > HEIGHT - 2:
                    self._label(Label(x, HEIGHT + 6, longitude_text(longitude), "mt"))
                elif x < 2:
                    self._label(Label(-6, y, longitude_text(longitude), "rm"))
                elif y < 2:
                    self._label(Label(x, 5, longitude_text(longitude), "mt"))
                else:
                    self._label(Label(WIDTH - 5, y, longitude_text(longitude), "rm"))
            yield line
        for latitude in _ticks(view.south, view.north, 6):
            line = [self._place(*footprint.project(crs, at, latitude)) for at in around]
            shown = [point for point in line if _is_inside(*point, margin=24)]
            if shown and abs(latitude) < 90:
                self._label(Label(*shown[len(shown) * 2 // 3], latitude_text(latitude), "mm"))
            yield line

    def _label(self, label: Label) -> None:
        if all(abs(label.x - x) > 44 or abs(label.y - y) > 14 for x, y, _, _ in self.labels):
            self.labels.append(label)


def _ticks(low: float, high: float, most: int) -> list[float]:
    step = next((step for step in _STEPS if (high - low) / step <= most), _STEPS[-1])
    return [step * count for count in range(math.ceil(low / step), math.floor(high / step) + 1)]


def _is_inside(x: float, y: float, margin: int = 0) -> bool:
    return margin <= x <= WIDTH - margin and margin <= y <= HEIGHT - margin


def _specks(boxes: list[Box]) -> Iterator[Box]:
    """A marker for each group of frames that is too small to be seen."""
    cells: dict[tuple[int, int], list[footprint.Point]] = defaultdict(list)
    for left, top, right, bottom in boxes:
        x, y = (left + right) / 2, (top + bottom) / 2
        cells[int(x // _LARGEST_MARKED), int(y // _LARGEST_MARKED)].append((x, y))
    frame_area = (boxes[0][2] - boxes[0][0]) * (boxes[0][3] - boxes[0][1])
    for (column, row), centres in cells.items():
        around = product(range(column - 1, column + 2), range(row - 1, row + 2))
        if sum(len(cells.get(cell, ())) for cell in around) * frame_area < _LARGEST_MARKED**2:
            x, y = np.mean(centres, axis=0).tolist()
            yield x - _MARKER_RADIUS, y - _MARKER_RADIUS, x + _MARKER_RADIUS, y + _MARKER_RADIUS


def _oversampled(box: Box) -> Box:
    left, top, right, bottom = (round(edge * _OVERSAMPLING) for edge in box)
    return left, top, right, bottom


def _overlap(one: Box, other: Box) -> bool:
    return one[0] < other[2] and other[0] < one[2] and one[1] < other[3] and other[1] < one[3]
