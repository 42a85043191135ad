"""Draws the overviews before anybody asks for them."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from rpffs.errors import FormatError, SourceError
from rpffs.formats.frame import BLEND_LEVELS
from rpffs.index.editions import Snapshot
from rpffs.mosaic.atlas import AtlasRaster
from rpffs.mosaic.atlas_plan import AtlasPlan, plan_atlases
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

    def draw(self) -> bool:
        """Draw and store the tile. Returns False, without drawing, if the disk cache
        already has it."""
        if self.raster.store.has(self.window, self.level):
            return False
        self.raster.tile(self.level, self.window.x // TILE, self.window.y // TILE)
        return True


class _AtlasTile(NamedTuple):
    raster: AtlasRaster
    level: int
    window: Window
    is_rewritten: bool
    """Whether to rewrite a stored tile, so that a shared cache gets its frames' current access."""

    def draw(self) -> bool:
        stored = self.raster.store.get(self.window, self.level)
        if stored is None:
            pixels, is_whole = self.raster.draw(self.window, self.level)
        else:
            pixels, is_whole = stored, self.is_rewritten
        if is_whole:
            self.raster.store.put(self.window, self.level, pixels)
        return stored is None


class Warming:
    """One pass that fills the disk cache: first each atlas's far overviews, and then as many of the
    mosaics' overviews as should fit."""

    def __init__(self, snapshot: Snapshot, renderer: Renderer) -> None:
        self._renderer = renderer
        caches, bbox = renderer.caches, renderer.context.options.bbox
        named = plan_mosaics(snapshot, bbox)
        atlases = plan_atlases(named, bbox)
        room = caches.capacity * _USABLE_SHARE
        self._far, taken = _far_rounds(atlases, renderer, room / 2)
        room -= taken
        plans = list({plan.version: plan for plan in named}.values())
        wanted = _by_need(plans, {atlas.mosaics[-1].version for atlas in atlases})
        places: dict[MosaicPlan, dict[int, list[Window]]] = {}
        self.is_cut_short = False
        """Whether finer tiles are left out for lack of room."""
        for plan, level in wanted:
            windows = _windows(plan, level)
            room -= _packed_size(plan, level, len(windows))
            if room < 0 and places:
                self.is_cut_short = True
                break
            places.setdefault(plan, {})[level] = windows
        self._rasters = [
            MosaicRaster(
                plan, renderer, TileStore(plan, caches, min(levels), must_keep=True), [BLEND_LEVELS]
            )
            for plan, levels in places.items()
        ]
        self._rounds: list[list[_Tile]] = []
        for raster, levels in zip(self._rasters, places.values(), strict=True):
            self._rounds += _rounds_of(raster, levels)
        self.tiles = sum(map(len, self._far)) + sum(map(len, self._rounds))
        self.drawn = self.found = 0
        """How many tiles have been drawn, and how many were already on disk."""

    def run(self, may_go_on: Callable[[], bool] = lambda: True) -> bool:
        """Draw the planned tiles, and return False if a medium failed. A failed write
        raises its error.

        What is on disk is not drawn again, so the next run resumes.
        """
        passing: list[bool] = []
        renderer = self._renderer

        def attempt(work: Callable[[], object]) -> bool | None:
            try:
                return bool(work()) if may_go_on() else None
            except (FormatError, SourceError) as error:
                renderer.context.problems.error(error)
                passing.append(error.is_transient)
                return None

        with tracking("drawing overviews", self.tiles, "tiles") as advance:

            def draw(tile: _Tile | _AtlasTile) -> bool | None:
                is_new = attempt(tile.draw)
                advance(1)
                return is_new

            def draw_all(rounds: Sequence[Sequence[_Tile | _AtlasTile]]) -> None:
                for tiles in rounds:
                    are_new = parallel_map(draw, tiles, 2 * renderer.pool.size)
                    self.drawn += are_new.count(True)
                    self.found += are_new.count(False)

            draw_all(self._far)
            # A mosaic's tile that the atlas left in memory would not be written in its own turn.
            renderer.cache.clear()
            draw_all(self._rounds)
        used = {tile.raster for tiles in self._rounds for tile in tiles}
        for raster in filter(used.__contains__, self._rasters):
            attempt(raster.statistics)
        return not any(passing)


def _far_rounds(
    atlases: list[AtlasPlan], renderer: Renderer, room: float
) -> tuple[list[list[_AtlasTile]], float]:
    """Plan the atlases' far tiles as one list for each level, coarsest first, while they fit in
    `room` bytes. Also return their estimated size."""
    rounds, taken, is_shared = [], 0.0, bool(renderer.caches.writer)
    for plan in atlases:
        raster = AtlasRaster(plan, renderer, keeps=False)
        for level in reversed(raster.store.levels):
            windows = [each for each in _windows(plan, level) if raster.store.admits(each, level)]
            pixels = sum(window.width * window.height for window in windows)
            size = pixels * plan.info.shape.bands * _PACKED_SHARE + len(windows) * _ENTRY_WASTE
            if taken + size > room:
                break
            taken += size
            rounds.append([_AtlasTile(raster, level, window, is_shared) for window in windows])
    return rounds, taken


def _by_need(plans: list[MosaicPlan], coarsest: set[bytes]) -> list[tuple[MosaicPlan, int]]:
    """Every (mosaic, level) to warm, most needed first.

    Each atlas's coarsest series leads, as it is the only one that the atlas's other overviews
    reduce much. Then come the other series, and last the single-zone mosaics. Among equals, the
    coarser level goes first.
    """

    def need(wanted: tuple[MosaicPlan, int]) -> tuple[int, float, float]:
        plan, level = wanted
        if plan.version in coarsest:
            return 0, plan.family.down / 2**level, 0
        return 1 if plan.is_whole_series else 2, -level, plan.family.down

    depths = {plan: len(plan.info.shape.levels) for plan in plans}
    return sorted(((p, at) for p in plans for at in range(FIRST_DISK_LEVEL, depths[p])), key=need)


def _rounds_of(raster: MosaicRaster, places: dict[int, list[Window]]) -> list[list[_Tile]]:
    rounds = [
        [_Tile(raster, level, each) for each in places[level] if raster.store.admits(each, level)]
        for level in sorted(places)
    ]
    if min(places) < BLEND_LEVELS and len(rounds) > 1:  # Two levels from one read of the frames.
        return [sorted(rounds[0] + rounds[1], key=_beside_its_parent), *rounds[2:]]
    return rounds


def _windows(plan: MosaicPlan | AtlasPlan, level: int) -> list[Window]:
    """The level's tiles in Z order, so that frames shared by two tiles are still in memory
    for the second."""
    windows = tiles_over(plan, level, plan.coverage(level))
    return sorted(windows, key=lambda window: _z_order(window.x // TILE, window.y // TILE))


def _z_order(column: int, row: int) -> int:
    return int(f"{column:b}", 4) + 2 * int(f"{row:b}", 4)


def _beside_its_parent(tile: _Tile) -> tuple[int, int]:
    side = TILE << (BLEND_LEVELS - tile.level)
    return _z_order(tile.window.x // side, tile.window.y // side), tile.level


def _packed_size(plan: MosaicPlan, level: int, tiles: int) -> float:
    pixels = plan.pieces.boxes[:, 2:].prod(axis=1).sum() / 4**level
    extra = tiles * _ENTRY_WASTE + len(plan.pieces.stacks) * _LABEL_BYTES_A_FRAME
    return float(pixels * plan.family.bands * _PACKED_SHARE + extra)
