"""The whole presented tree over some sources: what the mount, `export` and the API all use."""

import dataclasses
import os
from collections.abc import Callable, Sequence
from functools import partial
from importlib import import_module
from operator import call
from typing import Any, TypeVar

from rpffs.common.text import kept_out_line
from rpffs.errors import Error, SetupError
from rpffs.formats.names import parse_name
from rpffs.formats.toc import match_key
from rpffs.index.caches import Caches
from rpffs.index.columns import Frames
from rpffs.index.editions import Snapshot
from rpffs.index.freshness import Index
from rpffs.limits import LAST_ZOOM
from rpffs.mosaic.background import BackgroundWarming
from rpffs.mosaic.drawing import Renderer
from rpffs.mosaic.purging import Purging
from rpffs.options import Options
from rpffs.runtime.parallel import parallel_map
from rpffs.runtime.problems import Problems, log
from rpffs.runtime.progress import under_way
from rpffs.runtime.waiting import ABSENT_AFTER_SECONDS
from rpffs.sources.context import Context
from rpffs.sources.folders import SourceFolder
from rpffs.sources.presence import Source, Sources
from rpffs.tree import names
from rpffs.tree.atlas import AtlasFolder
from rpffs.tree.catalog import CatalogFolder, FramePaths
from rpffs.tree.derived import MosaicsFolder
from rpffs.tree.emptiness import Emptiness
from rpffs.tree.mirror import MirrorNode
from rpffs.tree.nodes import Extras, FolderNode, Node
from rpffs.tree.sheets import SheetsFolder
from rpffs.tree.tiles import TilesFolder
from rpffs.tree.tops import Shelf, TopNode

Folder = TypeVar("Folder", bound=FolderNode)

_NAMES_GLANCED_AT = 50
_START_SECONDS = 30.0  # Well within the 90 that systemd gives an fstab line.
_RECHECK_SECONDS = 1.0
_GLANCE_SECONDS = 2.0


class Library:
    def __init__(
        self,
        sources: Sequence[str],
        options: Options,
        mountpoint: str | None = None,
        warms_into: str | None = None,
        max_zoom: int = LAST_ZOOM,
    ) -> None:
        self._max_zoom = max_zoom
        self.sources = [os.path.abspath(source) for source in sources]
        self.context = Context(options, Problems(), is_daemon=mountpoint is not None)
        self.tops = Sources(self.sources, self.context, mountpoint)
        self.caches = Caches(options, self.tops.real_paths, self.context.problems, warms_into)
        self.index = Index(self.tops, self.context, self.caches)
        self._purging = Purging(self.tops, self.context, self.caches)
        self._emptiness = Emptiness(self.tops, self.context, self.index)
        self._has_told_of_marked = False
        self.index.on_change = self._on_change
        self.renderer = Renderer(self.context, self.caches)
        self.background = BackgroundWarming(self.index, self.renderer)
        self.root: TopNode | Shelf
        if len(self.tops) == 1:
            if not self.context.is_daemon:
                self.tops.each[0].folder().contents()  # A damaged image is refused now.
            self.root = TopNode(None, "", self.tops.each[0], self._derived_folders)
            self._top_nodes = [self.root]
        else:
            self.root = Shelf(self.tops.each, self._derived_folders)
            self._top_nodes = [node for node in self.root.nodes if isinstance(node, TopNode)]

    def _on_change(self, snapshot: Snapshot) -> None:
        self._purging.begin(snapshot)
        self.background.wake()
        if self.context.is_daemon:
            self._emptiness.judge(snapshot)
        count = self.caches.kept_out(snapshot) if self.context.is_daemon else 0
        if count and not self._has_told_of_marked:
            self._has_told_of_marked = True
            log.warning("%s", kept_out_line(count))

    def _derived_folders(self, root: FolderNode) -> Extras:
        options, index = self.context.options, self.index
        self.mosaics = mosaics = MosaicsFolder(root, index, self.renderer)
        sheets = partial(self.shown, SheetsFolder)
        self.catalog = CatalogFolder(root, index, self.context, self.frame_paths, sheets)
        makers: dict[str, Callable[[str], Node]] = {}
        if options.mosaics != "none":
            makers["atlas"] = lambda name: AtlasFolder(root, name, index, mosaics)
        if options.sheets:
            makers["sheets"] = lambda name: SheetsFolder(root, name, mosaics)
        if options.tiles:
            makers["tiles"] = lambda name: TilesFolder(root, name, mosaics, self._max_zoom)
        yielding = [
            [make(names.fitted(stem, "", stem, collisions)) for collisions in range(3)]
            for stem, make in makers.items()
        ]
        reserved = [self.catalog] if options.mosaics == "none" else [self.catalog, mosaics]
        return Extras(reserved, yielding)

    def shown(self, kind: type[Folder]) -> Folder | None:
        """The root's folder of that class, or None. It may have been renamed to avoid
        a source's name."""
        ours = (n for each in self.root.extras.yielding for n in each if isinstance(n, kind))
        return next((folder for folder in ours if self.root.child(folder.name) is folder), None)

    def frame_paths(self, frames: Frames) -> FramePaths:
        tops = [node.now() for node in self._top_nodes]
        by_source = {top.source: top for top in tops}

        def mirror_of(folder: SourceFolder) -> MirrorNode | None:
            top = folder
            while top not in by_source and top.parent:
                top = top.parent
            return by_source[top].mirror_of(folder) if top in by_source else None

        return FramePaths(frames, mirror_of, self.context.options)

    def warm_up(self) -> None:
        """Prepare a daemon: refuse a damaged image, start the decoders if a source seems to hold
        ECRG, and warn if there is nothing to show.

        Slow work, such as unpacking an archive, continues in the background once mounted.
        """
        waits = self.context.options.wait_for_sources
        seconds = ABSENT_AFTER_SECONDS if waits else _START_SECONDS
        if any(parallel_map(self._shows_ecrg, self.tops.each, seconds=seconds)):
            self.context.pool.expect_decodes()
            import_module("rpffs.formats.ecrg.xml_lists")  # While the workers start.
            try:
                self.context.pool.load_codec()
            except SetupError as error:
                self.context.problems.error(error, self.sources[0])
        parallel_map(call, [self._emptiness.glance], seconds=_GLANCE_SECONDS)

    def _shows_ecrg(self, source: Source) -> bool:
        top, is_alone = source.last_seen, len(self.tops) == 1
        if top.is_container and not is_alone:
            return False
        try:
            contents = top.contents()
        except Error as error:
            if is_alone and not self.context.options.wait_for_sources:
                raise
            self.context.problems.error(error)
            return False
        keys = [*map(match_key, [top.name, *contents.folders, *contents.tocs])]
        frames = (parse_name(match_key(name)) for name in contents.files[:_NAMES_GLANCED_AT])
        return bool({"EPF", "TOC.XML"} & {*keys}) or any(f and f.is_ecrg for f in frames)

    def recheck(self) -> None:
        """Bring the problems up to date. A medium that is slow to answer is not waited for."""
        looks = [source.folder for source in self.tops.each]
        rechecks = [self.context.problems.recheck, self._emptiness.recheck]
        parallel_map(call, [*looks, *rechecks], seconds=_RECHECK_SECONDS)

    def look_for_absent(self) -> None:
        """Check whether absent sources have come back. Unlike `recheck`, this leaves the other
        sources alone, so it keeps no disc spinning and no automount alive."""
        parallel_map(Source.folder, self.absent, seconds=_RECHECK_SECONDS)

    @property
    def absent(self) -> list[Source]:
        return [source for source in self.tops.each if source.is_absent]

    def reload(self) -> bool:
        """Forget all failures, and restart the check of every file and the warming. Returns whether
        any of the failures was damage, as `Context.reload` does."""
        had_damage = self.context.reload()
        self.index.start_look()
        self.background.wake()
        return had_damage

    def status(self) -> dict[str, Any]:
        cache = self.context.cache
        asked = cache.hits + cache.misses
        return {
            "sources": self.sources,
            "cache": {
                "size": cache.capacity,
                "used": cache.used,
                "hits": cache.hits,
                "misses": cache.misses,
                "hit_rate": cache.hits / asked if asked else 0.0,
            },
            "frames_kept_out": self.caches.kept_out(self.index.latest),
            "last_look": self.index.checked_at,
            "work": under_way(),
            "problems": [dataclasses.asdict(problem) for problem in self.context.problems.all()],
        }

    def close(self) -> None:
        self.index.close()
        self.renderer.lookahead.abandon()
        self.background.close()
        self._purging.close()
        self.context.pool.close()
