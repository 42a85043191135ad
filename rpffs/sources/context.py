"""What everything in one library shares."""

from typing import Any

from rpffs.options import Options
from rpffs.raster.cache import BlockCache
from rpffs.runtime.problems import Problems
from rpffs.sources.revalidation import Revalidation
from rpffs.workers.pool import WorkerPool

# The codec takes long to load, so workers get it only once it is needed.
_USUAL_JOBS = ("rpffs.index.parsing",)


class Context:
    def __init__(self, options: Options, problems: Problems, *, is_daemon: bool = False) -> None:
        self.options = options
        self.problems = problems
        self.is_daemon = is_daemon
        self.heeds_acls = options.allow_other or not is_daemon  # A private mount has one reader.
        self.cache = BlockCache(options.cache_size)
        self.pool = self.make_pool()
        self.revalidation = Revalidation()
        self.folders_above: dict[tuple[str, int], Any] = {}
        """The folders above sources and link targets, read only for TOCs. See `outers_along`."""

    def make_pool(self, *, is_idle: bool = False) -> WorkerPool:
        return WorkerPool(self.options.workers, _USUAL_JOBS, is_idle=is_idle)

    def reload(self) -> bool:
        """Look at every source afresh, and forget every failure.

        Returns whether any failure was damage. If so the block cache is cleared, since pictures in
        it may have holes that the damage left.
        """
        self.revalidation.reload()
        if had_damage := self.problems.forget_failures():
            self.cache.clear()
        return had_damage
