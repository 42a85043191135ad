"""An atlas's tiles as one MBTiles 1.3 file, which is what tablets take."""

import os
import stat
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from itertools import islice

from rpffs.common.digests import short_digest
from rpffs.common.text import printable
from rpffs.errors import Error, SetupError
from rpffs.export.attributes import where_supported
from rpffs.export.guard import Guard, frame_folders
from rpffs.export.permissions import TOO_OPEN
from rpffs.export.shortfalls import Shortfalls, no_atlas
from rpffs.export.space import compressed_tile_bytes, require_room
from rpffs.export.stamps import Standing, stamp, standing
from rpffs.export.target import REMEDY, Target
from rpffs.media.access import Access
from rpffs.mosaic.pyramid import Address, Pyramid
from rpffs.runtime.parallel import parallel_map
from rpffs.runtime.problems import log
from rpffs.runtime.waiting import about_to_wait
from rpffs.tree.library import Library
from rpffs.tree.nodes import FolderNode, Node, made_time
from rpffs.tree.tiles import tile_view
from rpffs.views.tilejson import tilejson

Row = tuple[int, int, int, bytes]

_TILES_A_THREAD = 32
# With no journal and nothing to sort, SQLite puts no pixel into any other file.
_SCHEMA = """
PRAGMA journal_mode = OFF;
PRAGMA synchronous = OFF;
PRAGMA temp_store = MEMORY;
PRAGMA application_id = 0x4d504258;
CREATE TABLE metadata (name TEXT, value TEXT);
CREATE TABLE tiles (zoom_level INTEGER, tile_column INTEGER, tile_row INTEGER, tile_data BLOB);
CREATE UNIQUE INDEX tile_index ON tiles (zoom_level, tile_column, tile_row);
"""


class _MbtilesNode(Node):
    """A node for the MBTiles file, which is in no tree, so that `Target` can write it."""

    def __init__(self, root: FolderNode, name: str, pyramid: Pyramid, facts: object) -> None:
        super().__init__(root, name)
        self._atlas = pyramid.atlas
        self._facts = facts

    @property
    def mtime_ns(self) -> int:
        return made_time(self._atlas.mtime_ns, self._facts)

    @property
    def access(self) -> Access:
        return self._atlas.access


@contextmanager
def _writable(descriptor: int) -> Iterator[None]:
    """Make the file writable for a while: SQLite opens it by name, and a umask may have
    made it read-only."""
    mode = stat.S_IMODE(os.fstat(descriptor).st_mode)
    with where_supported():
        os.fchmod(descriptor, mode | 0o600)
    yield
    with where_supported():
        os.fchmod(descriptor, mode)


class MbtilesExport:
    """One MBTiles export. The constructor checks the sources and the destination; `run` writes."""

    def __init__(self, library: Library, path: str, max_zoom: int, *, force: bool) -> None:
        self._library = library
        self._path = path
        self._shortfalls = Shortfalls(library)
        options, snapshot = library.context.options, library.index.snapshot()
        if not (atlases := library.mosaics.atlases_of(snapshot)):
            raise (self.failures or [no_atlas(library)])[0]
        self._left_out = atlases[1:]
        self._pyramid = pyramid = Pyramid(atlases[0], options.bbox, library.renderer, max_zoom)
        self.count = pyramid.count()
        if not self.count:
            raise no_atlas(library)
        facts = (pyramid.atlas.version, pyramid.max_zoom)
        self._recipe = short_digest(ascii(facts).encode(), 12).hex()
        folder, name = os.path.split(path)
        self._node = _MbtilesNode(library.root, name, pyramid, facts)
        guard = Guard(library, frame_folders(library))
        self._target = Target(folder or ".", library.root, guard, options.umask or 0)
        try:
            self._is_taken = self._target.is_taken(self._node)
            self.is_there_already = self._is_taken and not force and self._is_finished()
            self.needed = 0
            if not self.is_there_already:
                self.needed = self.count * compressed_tile_bytes(pyramid, library.context.cache)
                require_room(self._target, self.needed, is_estimate=True, has_tiles=True)
        except BaseException as error:
            self.close()
            if isinstance(error, OSError):
                raise self._unwritten(error.strerror) from None
            if isinstance(error, Error):
                error.file = error.file or path
            raise

    @property
    def failures(self) -> list[Error]:
        """The sources that could not be read."""
        return self._shortfalls.all()

    def close(self) -> None:
        self._target.close()

    def run(self, advance: Callable[[int], None]) -> None:
        """Write the file. `advance` is called with the number of tiles in each finished batch."""
        for imagery in self._left_out:
            codes = ":".join(imagery.info.tags.get("SERIES", "").split())
            advice = f"export the imagery to another file with -o series={codes}"
            log.warning("%s: holds the charts only; %s", printable(self._path), printable(advice))
        target, node = self._target, self._node
        try:
            with target.draft(node) as draft:
                with _writable(draft.descriptor):
                    self._fill(os.path.abspath(os.path.join(target.path, draft.name)), advance)
                stamp(draft.descriptor, node.mtime_ns, None if self.failures else self._recipe)
                os.fsync(draft.descriptor)  # Its card may be pulled out at once.
                target.publish(draft, node, replace=self._is_taken)
        except OSError as error:
            raise self._unwritten(error.strerror) from None
        if target.is_too_open:
            log.warning("%s: %s", printable(self._path), TOO_OPEN)

    def _is_finished(self) -> bool:
        """Whether the existing file is this export, complete. Raises if it may not be replaced."""
        with self._target.existing(self._node) as found:
            known = Standing.FOREIGN if found is None else standing(found, self._recipe, range(0))
            if found is not None and known is not Standing.FOREIGN:
                self._target.narrow(found, self._node)
        if known in (Standing.FOREIGN, Standing.PROTECTED):
            raise Error(f"exists already; {REMEDY}")
        return known is Standing.FINISHED

    def _fill(self, path: str, advance: Callable[[int], None]) -> None:
        try:
            import sqlite3
        except ImportError:
            raise SetupError("this Python was built without sqlite3; use --tiles instead") from None
        try:
            with closing(sqlite3.connect(path)) as database:
                database.executescript(_SCHEMA)
                database.executemany("INSERT INTO metadata VALUES (?, ?)", self._metadata().items())
                for rows in self._batches():
                    database.executemany("INSERT INTO tiles VALUES (?, ?, ?, ?)", rows)
                    advance(len(rows))
                database.commit()
        except sqlite3.Error as error:
            raise self._unwritten(str(error)) from None

    def _metadata(self) -> dict[str, str]:
        known, marking = tilejson(self._pyramid), self._pyramid.atlas.marking
        texts = {name: str(known[name]) for name in ("name", "attribution", "minzoom", "maxzoom")}
        return {
            **texts,
            "description": f"{known['attribution']}: {known['description']}",
            "format": "png",
            "type": "baselayer",
            "version": "1",
            **{name: ",".join(map(str, known[name])) for name in ("bounds", "center")},
            **{name: printable(text) for name, text in marking.tags().items()},
        }

    def _batches(self) -> Iterator[list[Row]]:
        addresses, threads = self._pyramid.addresses(), self._library.context.options.workers
        while batch := list(islice(addresses, _TILES_A_THREAD * threads)):
            yield [*filter(None, parallel_map(self._row, batch, threads))]

    def _row(self, address: Address) -> Row | None:
        about_to_wait()
        if (tile := self._pyramid.tile(address)) is None:
            return None
        png = tile_view(self._pyramid, tile, self._library.context.cache).compressed()
        # MBTiles counts rows from the south.
        return address.zoom, address.x, (1 << address.zoom) - 1 - address.y, png

    def _unwritten(self, cause: str | None) -> Error:
        return Error(
            f"cannot be written: {cause}; make room, or name another file", file=self._path
        )
