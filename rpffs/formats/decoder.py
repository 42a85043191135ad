"""What an ECRG frame asks of a JPEG 2000 decoder, which the layers above supply."""

from collections.abc import Hashable
from typing import NamedTuple, Protocol

from rpffs.errors import SourceError
from rpffs.raster.base import Pixels, Window

Tiles = dict[tuple[int, int], Pixels]


class DecoderHungError(SourceError):
    pause_seconds = 30.0  # The kernel asks again page by page, and each try would hang.


class Codestream(NamedTuple):
    data: bytes
    levels: int
    is_one_tile: bool
    bands: int
    table_bytes: int
    """An upper bound on the memory that a decoder needs for its tile, packet and block tables."""

    @property
    def nbytes(self) -> int:
        return len(self.data)


class Job(NamedTuple):
    """A request to decode. `window` is in pixels of `level`, and starts at a tile's corner."""

    key: Hashable
    codestream: Codestream
    window: Window
    level: int
    keep_codec: bool


class Decoder(Protocol):
    def decode(self, job: Job) -> Tiles: ...
