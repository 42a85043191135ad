"""The folders and files of one ISO 9660 tree: plain, Joliet or Rock Ridge.

`PyCdlib.open` is not used. It reads every tree on the disc, keeps them all, and refuses the image
for one fault in any of them.
"""

from collections.abc import Iterator

from rpffs.errors import FormatError
from rpffs.media.base import Blob
from rpffs.media.discs.iso_records import NAME_AT, SECTOR, Decoder, IsoRecord, Kind
from rpffs.media.extents import Extent, read_exactly
from rpffs.media.index import Index, IndexedFolder

_MOST_EMPTY_SECTORS = 64


def read_iso(blob: Blob, descriptor: bytes) -> Index:
    """The tree of a primary volume descriptor, or of Joliet's supplementary one."""
    return _Tree(blob, descriptor).read()


class _Tree:
    def __init__(self, blob: Blob, descriptor: bytes) -> None:
        self._blob = blob
        self._index = Index(blob)
        self._decoder = Decoder(blob, descriptor)
        self._sectors_seen: set[int] = set()

    def read(self) -> Index:
        root = self._decoder.root
        if self._blob.read(root.extent.offset + 32, 2) != b"\1\0":
            raise FormatError("its root folder cannot be read")
        if self._decoder.volume_size > self._blob.size:
            self._index.cut_short(faults=0)  # Each file that is lost will count.
        self._walk(root, self._index.root)
        return self._index

    def _walk(self, directory: IsoRecord, folder: IndexedFolder) -> bool:
        """Add a directory's tree to `folder`, and return whether `folder` should be hidden.

        It should if it held only the folders that Rock Ridge moves here from deep in the tree.
        """
        folder.set_time(directory.mtime_ns)
        parts: list[IsoRecord] = []
        relocated = False
        for record in self._records(directory, folder):
            if parts and record.identifier != parts[0].identifier:
                self._drop(folder, parts)
            if record.kind is Kind.RELOCATED:
                relocated = True
            elif record.kind is Kind.FOLDER:
                if self._walk(record, self._index.add_folder(folder, record.name)):
                    folder.folders.pop(record.name, None)
            elif record.kind is Kind.FILE:
                parts.append(record)
                if not record.continues:
                    self._add_file(folder, parts)
            else:
                self._index.skip(f"{folder.path}/{record.name}", record.kind.value)
        if parts:
            self._drop(folder, parts)
        return relocated and not folder.files and not folder.folders

    def _add_file(self, folder: IndexedFolder, parts: list[IsoRecord]) -> None:
        first = parts[0]
        extents = [part.extent for part in parts]
        size = sum(extent.length for extent in extents)
        if first.unsupported:
            place = self._index.unsupported(f"{folder.path}/{first.name}", first.unsupported)
        else:
            place = self._index.place_of(extents)
        self._index.add_file(folder, first.name, size, first.mtime_ns, place)
        parts.clear()

    def _drop(self, folder: IndexedFolder, parts: list[IsoRecord]) -> None:
        message = "it is left out: its last extent is missing"
        self._index.damaged(f"{folder.path}/{parts[0].name}", message)
        parts.clear()

    def _records(self, directory: IsoRecord, folder: IndexedFolder) -> Iterator[IsoRecord]:
        """The readable records of a directory, without `.` and `..`."""
        lost = None
        for raw in self._raw_records(directory.extent, folder):
            if raw[32:34] in (b"\1\0", b"\1\1"):
                continue
            try:
                record = self._decoder.decode(raw)
            except FormatError as error:
                self._index.damaged(folder.path, f"a member is left out: {error.cause}")
                lost = raw[NAME_AT : NAME_AT + raw[32]]
                continue
            if record.doubt:
                self._index.doubt(folder.path, record.doubt)
            if record.identifier != lost:  # The other extents of a file are useless without one.
                yield record

    def _raw_records(self, extent: Extent, folder: IndexedFolder) -> Iterator[bytes]:
        empty = 0
        try:
            for sector in self._sectors(extent):
                empty += not sector[0]
                if empty > _MOST_EMPTY_SECTORS:
                    break
                yield from _split(sector)
        except FormatError as error:
            self._index.damaged(folder.path, f"this folder cannot be read in full: {error.cause}")
        if empty:
            self._index.doubt(folder.path, "part of this folder is blank; members may be missing")

    def _sectors(self, extent: Extent) -> Iterator[bytes]:
        start, size = extent
        for offset in range(start, start + max(size, 1), SECTOR):
            if offset in self._sectors_seen:
                raise FormatError("it leads back to another folder")
            self._sectors_seen.add(offset)
            sector = read_exactly(self._blob, offset, min(SECTOR, start + size - offset))
            if offset == start and sector[32:34] != b"\1\0":
                raise FormatError("no folder is stored where its record points")
            yield sector


def _split(sector: bytes) -> Iterator[bytes]:
    at = 0
    while at < len(sector) and sector[at]:
        raw = sector[at : at + sector[at]]
        if len(raw) < sector[at] or len(raw) <= NAME_AT or len(raw) < NAME_AT + raw[32]:
            raise FormatError("one of its records has a wrong length")
        yield raw
        at += len(raw)
    if sector[at:].strip(b"\0"):
        raise FormatError("one of its records has no length")
