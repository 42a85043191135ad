"""The 2,048 bytes of data in each sector of a ripped disc: bin, img, mdf and nrg files.

The layout is found from where the volume descriptors lie, so no cue sheet is needed.
"""

from rpffs.media.archives.parts import Tracks
from rpffs.media.base import Blob, verify
from rpffs.media.discs.nero import nero_tracks
from rpffs.media.extents import Joined, section

SECTOR = 2048
FIRST_DESCRIPTOR = 16
SYNC = b"\0" + b"\xff" * 10 + b"\0"
_DATA_BY_MODE = {1: 16, 2: 24}
# Bytes to a sector, and where its data starts. The largest sizes hold subchannels too.
_LAYOUTS = (
    (SECTOR, 0), (2352, 16), (2352, 24), (2448, 16), (2448, 24), (2368, 16), (2368, 24),
    (2336, 8), (2056, 8),
)  # fmt: skip
_PREGAP = 150
_OPENERS = (b"\0CD001", b"\1CD001", b"\0BEA01")


class _RawSectors:
    def __init__(self, track: Blob, stride: int, data_start: int) -> None:
        self._track = track
        self._stride = stride
        self._data_start = data_start
        self.size = track.size // stride * SECTOR

    def read(self, offset: int, length: int) -> bytes:
        end = min(offset + length, self.size)
        if offset >= end:
            return b""
        first, skipped = divmod(offset, SECTOR)
        raw = self._track.read(first * self._stride, (-(-end // SECTOR) - first) * self._stride)
        sectors = []
        for at in range(0, len(raw), self._stride):
            # A later session may be in the other mode.
            mode = raw[at + 15] if raw.startswith(SYNC, at) else 0
            start = at + _DATA_BY_MODE.get(mode, self._data_start)
            sectors.append(raw[start : start + SECTOR])
        return b"".join(sectors)[skipped : skipped + end - offset]

    def verify(self) -> None:
        verify(self._track)


def data_sectors(blob: Blob) -> Blob | None:
    """The data sectors of every track that holds a file system, joined. None if no track does."""
    tracks = blob.blobs if isinstance(blob, Tracks) else nero_tracks(blob)
    found = [data for track in tracks if (data := _track_data(track))]
    return Joined(found) if found else _track_data(blob)


def _track_data(track: Blob) -> Blob | None:
    for pregap in (0, _PREGAP):
        for stride, start in _LAYOUTS:
            if track.read((pregap + FIRST_DESCRIPTOR) * stride + start, 6) in _OPENERS:
                rest = section(track, pregap * stride, track.size)
                return rest if stride == SECTOR else _RawSectors(rest, stride, start)
    return None
