"""Where the tracks of a Nero image (nrg) lie. A chain of chunks at its end lists them."""

import struct

from rpffs import limits
from rpffs.media.base import Blob
from rpffs.media.extents import section
from rpffs.media.index import past_limit

_CHAIN_BYTES = 256 * limits.KIB
_DISC_AT_ONCE_HEADER = 22
# Of each track: its start and end if the disc was written at once, or else its start and length.
_AT_ONCE = {b"DAOX": struct.Struct(">26xQQ"), b"DAOI": struct.Struct(">22xII")}
_BY_TRACK = {b"ETN2": struct.Struct(">QQ16x"), b"ETNF": struct.Struct(">II12x")}


def nero_tracks(blob: Blob) -> list[Blob]:
    """The tracks of a Nero image, or an empty list if the blob does not end as one does."""
    footer = blob.read(max(blob.size - 12, 0), 12)
    if footer.startswith(b"NER5"):
        start = int.from_bytes(footer[4:])
    elif footer.startswith(b"NERO", 4):
        start = int.from_bytes(footer[8:])
    else:
        return []
    chain = blob.read(min(start, blob.size), _CHAIN_BYTES)
    ranges: list[tuple[int, int]] = []
    at = 0
    while at + 8 <= len(chain) and (name := chain[at : at + 4]) != b"END!":
        end = at + 8 + int.from_bytes(chain[at + 4 : at + 8])
        if name in _AT_ONCE:
            ranges += _records(_AT_ONCE[name], chain[at + 8 + _DISC_AT_ONCE_HEADER : end])
        elif name in _BY_TRACK:
            records = _records(_BY_TRACK[name], chain[at + 8 : end])
            ranges += [(first, first + length) for first, length in records]
        at = end
    if len(ranges) > limits.DISC_TRACKS:
        raise past_limit(f"it has more than {limits.DISC_TRACKS} tracks")
    return [section(blob, *each) for each in ranges]


def _records(layout: struct.Struct, data: bytes) -> list[tuple[int, int]]:
    return list(layout.iter_unpack(data[: len(data) - len(data) % layout.size]))
