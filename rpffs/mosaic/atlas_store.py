"""An atlas's far overviews in the disk caches, so that a view of all of it reads no frame."""

import zlib
from contextlib import suppress

from rpffs.index.caches import Caches, Keys
from rpffs.index.entry_files import Key
from rpffs.index.stacks import Stacks
from rpffs.mosaic.atlas_plan import AtlasPlan
from rpffs.mosaic.store import FIRST_DISK_LEVEL, pack_tile, unpack_tile
from rpffs.raster.base import Pixels, Window

# The eviction rank, meant to be below these tiles' own levels, since a change to any one of their
# frames outdates them all.
_RANK = 8
_MARGIN = 4


class AtlasStore:
    def __init__(self, plan: AtlasPlan, caches: Caches) -> None:
        self._plan = plan
        self._caches = caches
        self.levels = [level for level in plan.far_levels if level >= FIRST_DISK_LEVEL]

    def admits(self, window: Window, level: int) -> bool:
        stacks = self._stacks(window, level) if level in self.levels else []
        return bool(stacks) and all(some.are_all(self._caches.admits).all() for some in stacks)

    def get(self, window: Window, level: int) -> Pixels | None:
        if level not in self.levels:
            return None
        key, bands = self._key(window, level), self._plan.info.shape.bands
        for payload in self._caches.find(Keys([key] if self.admits(window, level) else [], [key])):
            with suppress(ValueError, zlib.error):
                return unpack_tile(payload, (window.height, window.width, bands))
        return None

    def put(self, window: Window, level: int, pixels: Pixels) -> None:
        """Raises NotKeptError if the write fails."""
        if self._caches.capacity and self.admits(window, level):
            key = self._key(window, level)
            frames = [e for some in self._stacks(window, level) for stack in some for e in stack]
            self._caches.keep(Keys([key], [key]), pack_tile(pixels), frames)

    def _key(self, window: Window, level: int) -> Key:
        return Key.of(b"atlas" + ascii((level, window)).encode() + self._plan.far_version, _RANK)

    def _stacks(self, window: Window, level: int) -> list[Stacks]:
        """The stacks that may contribute to a tile. The search has a margin, because a series'
        pixel may reach over the tile's edge."""
        found = []
        for layer in self._plan.far_layers:
            reach = _MARGIN + (int(max(layer.x.step, layer.y.step)) >> level)
            x, y, width, height = window
            near = layer.under(
                Window(x - reach, y - reach, width + 2 * reach, height + 2 * reach), level
            )
            found += [layer.plan.pieces.stacks.taking(near)] if len(near) else []
        return found
