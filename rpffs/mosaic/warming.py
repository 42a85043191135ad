"""Draws the overviews before anybody asks for them."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from rpffs.errors import FormatError, SourceError
from rpffs.formats.frame import BLEND_LEVELS
from rpffs.index.editions import Snapshot
from rpffs.mosaic.drawing import MosaicRaster, Renderer
from rpffs.mosaic.plan import MosaicPlan, plan_mosaics
from rpffs.mosaic.store import FIRST_DISK_LEVEL, TileStore, tiles_over
from rpffs.raster.base import Window
from rpffs.raster.tiles import TILE
from rpffs.runtime.parallel import parallel_map
from rpffs.runtime.progress import tracking

_PACKED_SHARE = 0.5
_ENTRY_WASTE = 2048
_LABEL_BYTES_A_FRAME = 16
_USABLE_SHARE = 0.8


class _Tile(NamedTuple):
    raster: MosaicRaster
    level: int
    window: Window

    def draw(self) -> None:
        if not self.raster.store.has(self.window, self.level):
            self.raster.tile(self.level, self.window.x // TILE, self.window.y // TILE)


class Warming:
    """It draws every level from `first_level` on: the finest with which all should fit."""

    def __init__(self, snapshot: Snapshot, renderer: Renderer) -> None:
        self._renderer = renderer
        named = plan_mosaics(snapshot, renderer.context.options.bbox)
        plans = list({plan.version: plan for plan in named}.values())
        deepest = max((len(plan.info.shape.levels) for plan in plans), default=0)
        places: dict[int, list[tuple[MosaicPlan, list[Window]]]] = {}
        room = renderer.caches.capacity * _USABLE_SHARE
        for level in reversed(range(FIRST_DISK_LEVEL, deepest)):
            at_level = [(p, _windows(p, level)) for p in plans if level < len(p.info.shape.levels)]
            room -= sum(_packed_size(plan, level, len(windows)) for plan, windows in at_level)
            if room < 0 and places:
                break
            places[level] = at_level
        self.first_level = min(places, default=FIRST_DISK_LEVEL)
        store = partial(
            TileStore, caches=renderer.caches, first_kept=self.first_level, must_keep=True
        )
        rasters = {
            plan: MosaicRaster(plan, renderer, store(plan), [BLEND_LEVELS]) for plan in plans
        }
        self._levels = [
            [
                _Tile(rasters[plan], level, window)
                for plan, windows in places[level]
                for window in windows
                if rasters[plan].store.admits(window, level)
            ]
            for level in sorted(places)
        ]
        self.tiles = sum(map(len, self._levels))

    def run(self, may_go_on: Callable[[], bool] = lambda: True) -> bool:
        """False if a medium failed. A failed write ends the run with its error.

        What is on disk is not drawn again, so the next run resumes.
        """
        passing: list[bool] = []
        renderer = self._renderer
        rounds = self._levels
        if self.first_level < BLEND_LEVELS and len(rounds) > 1:  # Both from one read of the frames.
            rounds = [sorted(rounds[0] + rounds[1], key=_beside_its_parent), *rounds[2:]]

        def attempt(work: Callable[[], object]) -> None:
            try:
                if may_go_on():
                    work()
            except (FormatError, SourceError) as error:
                renderer.context.problems.error(error)
                passing.append(error.is_transient)

        with tracking("drawing overviews", self.tiles, "tiles") as advance:

            def draw(tile: _Tile) -> None:
                attempt(tile.draw)
                advance(1)

            for tiles in rounds:
                parallel_map(draw, tiles, 2 * renderer.pool.size)
        for raster in dict.fromkeys(tile.raster for tiles in rounds for tile in tiles):
            attempt(raster.statistics)
        return not any(passing)


def _windows(plan: MosaicPlan, level: int) -> list[Window]:
    """In Z order, so that the frames which two tiles share are still in memory for the second."""
    windows = tiles_over(plan, level, plan.coverage(level))
    return sorted(windows, key=lambda window: _z_order(window.x // TILE, window.y // TILE))


def _z_order(column: int, row: int) -> int:
    return int(f"{column:b}", 4) + 2 * int(f"{row:b}", 4)


def _beside_its_parent(tile: _Tile) -> tuple[int, int, int]:
    side = TILE << (BLEND_LEVELS - tile.level)
    return id(tile.raster), _z_order(tile.window.x // side, tile.window.y // side), tile.level


def _packed_size(plan: MosaicPlan, level: int, tiles: int) -> float:
    pixels = plan.pieces.boxes[:, 2:].prod(axis=1).sum() / 4**level
    extra = tiles * _ENTRY_WASTE + len(plan.pieces.stacks) * _LABEL_BYTES_A_FRAME
    return float(pixels * plan.family.bands * _PACKED_SHARE + extra)
