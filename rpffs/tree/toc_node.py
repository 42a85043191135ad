"""toc.json and currency.json."""

import hashlib
from collections.abc import Callable, Iterator

from rpffs.errors import Error
from rpffs.runtime.turns import turn
from rpffs.sources.contents import Contents
from rpffs.sources.files import SourceFile
from rpffs.sources.folders import SourceFolder
from rpffs.sources.kinds import Kind
from rpffs.tree.nodes import FolderNode
from rpffs.tree.source_nodes import SourceNode
from rpffs.views.base import View
from rpffs.views.json_text import json_with_list
from rpffs.views.records import (
    SCHEMA_VERSION,
    JsonObject,
    Located,
    locate_frames,
    toc_frame_record,
    warning_records,
    with_imagery_told,
)
from rpffs.views.stored import DocumentView

FramePath = Callable[[SourceFolder, str], str | None]


class TocNode(SourceNode):
    """A toc.json or currency.json. A toc.json says which frames are present, so the node also
    changes when the folders below it do."""

    __slots__ = ("_below", "_document", "_folder", "_frame_paths")

    def __init__(
        self,
        parent: FolderNode,
        folder: SourceFolder,
        file: SourceFile,
        below: list[Contents],
        frame_paths: Callable[[], FramePath],
        name: str,
    ) -> None:
        self._folder = folder
        self._frame_paths = frame_paths
        self._document: DocumentView | None = None
        self._below = below
        digest = hashlib.sha256()
        for contents in self._below:
            names = "/".join([*contents.folders, "", *contents.files, ""])
            digest.update(names.encode(errors="surrogatepass"))
        super().__init__(parent, name, file, digest.hexdigest(), file.context.options.presentation)

    def is_unchanged(self) -> bool:
        return self._below == contents_below(self._folder)

    def view(self) -> View:
        if self._document is None:
            cache = self.file.context.cache
            with turn(self):
                self._document = self._document or DocumentView(self._pieces(), cache)
        return self._document

    def _pieces(self) -> Iterator[bytes]:
        toc = self.file.toc()
        frame_path = self._frame_paths()
        warnings = warning_records(toc.notices)

        def listed_frames() -> Iterator[JsonObject]:
            missing = 0
            for located in with_imagery_told(locate_frames(self._folder, self.file)):
                missing += located.folder is None
                path = frame_path(located.folder, located.stored_name) if located.folder else None
                yield toc_frame_record(located, path)
            if missing:
                warnings.append(f"{missing:,} of its frames are not on this medium")

        def current_frames() -> Iterator[JsonObject]:
            for frame in toc.frames():
                record = toc_frame_record(Located(frame, None, ""), None)
                yield {key: value for key, value in record.items() if key not in _ONLY_IN_A_TOC}

        head = {
            "schema_version": SCHEMA_VERSION,
            "format": toc.format,
            "security": toc.marking.record(),
            **toc.document(),
        }
        frames = listed_frames() if self.file.kind is Kind.TOC else current_frames()
        return json_with_list(head, "frames", frames, {"warnings": warnings})


_ONLY_IN_A_TOC = ("path", "frame_path", "source_list", "product_title", "disc")


def contents_below(top: SourceFolder) -> list[Contents]:
    found, pending = [], [top]
    while pending:
        folder = pending.pop()
        try:
            found.append(folder.contents())
            pending += map(folder.folder, found[-1].folders)
        except Error as error:
            if error.is_transient and not error.is_absence:
                raise
    return found
