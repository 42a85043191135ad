"""The whole presented tree over some sources: what the mount, `export` and the API all use."""

import dataclasses
import os
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import partial
from typing import Any

from rpffs.catalog.context import EARLY_WORKERS, Context
from rpffs.catalog.files import SourceFile
from rpffs.catalog.folders import SourceFolder
from rpffs.catalog.sources import open_sources
from rpffs.catalog.survey import Survey
from rpffs.errors import Error, SetupError
from rpffs.formats.names import parse_name
from rpffs.formats.toc import VOLUME_FOLDERS, match_key
from rpffs.media.access import EVERYONE, Access
from rpffs.media.containers import container_stem
from rpffs.options import Options
from rpffs.tree import names, offers
from rpffs.tree.derived import CatalogFolder, MosaicsFolder, PathOf
from rpffs.tree.mirror import MirrorNode
from rpffs.tree.nodes import FolderNode, Node

_NAMES_GLANCED_AT = 50


class _Shelf(FolderNode):
    """The root over several sources."""

    def __init__(self) -> None:
        super().__init__(None, "")
        self.nodes: list[Node] = []
        self.extras: Sequence[Node] = ()

    @property
    def mtime_ns(self) -> int:
        return 0

    @property
    def access(self) -> Access:
        return Access(os.geteuid(), os.getegid(), EVERYONE)

    def children(self) -> Iterator[Node]:
        return iter([*self.nodes, *self.extras])


class Library:
    def __init__(
        self, sources: Sequence[str], options: Options, mountpoint: str | None = None
    ) -> None:
        self.sources = [os.path.abspath(source) for source in sources]
        self.context = Context(options)
        self.tops = open_sources(self.sources, self.context, mountpoint)
        self.context.disk_cache.stay_out_of(map(os.path.realpath, self.sources))
        self.survey = Survey(self.tops, self.context)
        self.root: MirrorNode | _Shelf
        if len(self.tops) == 1:
            self.tops[0].contents(self.context.horizon())  # A damaged image is refused now.
            self.root = MirrorNode(None, "", self.tops[0])
            self._mirrors = [self.root]
        else:
            self.root = _Shelf()
            named = [self._offer(top) for top in sorted(self.tops, key=lambda top: top.label)]
            self.root.nodes = offers.settle(named, reserved=("mosaics", "catalog"))
            self._mirrors = [node for node in self.root.nodes if isinstance(node, MirrorNode)]
        self.mosaics = MosaicsFolder(self.root, "mosaics", self.survey, self.context)
        self.catalog = CatalogFolder(self.root, self.survey, self.context, self.frame_paths)
        self.root.extras = (self.catalog, self.mosaics)

    def _offer(self, top: SourceFolder) -> offers.Offer:
        stem = (top.is_container and container_stem(top.name)) or top.name or "root"
        stem = names.folder_name(stem, match_key(stem) in VOLUME_FOLDERS, self.context.options.case)
        return offers.Offer(top.label, stem, "", partial(MirrorNode, self.root, source=top), {})

    def frame_paths(self) -> PathOf:
        """Tells where each frame is presented, from the root."""
        finders = {mirror.source: (mirror, mirror.frame_paths()) for mirror in self._mirrors}

        def path_of(file: SourceFile) -> str | None:
            top = file.folder
            while top not in finders and top.parent:
                top = top.parent
            mirror, frame_path = finders[top]
            path = frame_path(file.folder, file.name)
            return path and f"{mirror.name}/{path}".lstrip("/")

        return path_of

    def warm_up(self) -> None:
        """For a daemon: have the JPEG 2000 workers up if ECRG is in plain sight."""
        self.context.is_daemon = True
        if any(map(self._shows_ecrg, self.tops)):
            try:
                self.context.pool.start(EARLY_WORKERS, wait=True)
            except SetupError as error:
                self.context.problems.error(error, self.sources[0])

    def _shows_ecrg(self, top: SourceFolder) -> bool:
        with suppress(Error):
            if not top.is_container or len(self.tops) == 1:
                contents = top.contents(self.context.horizon())
                keys = [*map(match_key, [top.name, *contents.folders, *contents.tocs])]
                frames = (
                    parse_name(match_key(name)) for name in contents.files[:_NAMES_GLANCED_AT]
                )
                return bool({"EPF", "TOC.XML"} & {*keys}) or any(f and f.is_ecrg for f in frames)
        return False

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
            "problems": [dataclasses.asdict(problem) for problem in self.context.problems.all()],
        }

    def close(self) -> None:
        self.context.pool.close()
