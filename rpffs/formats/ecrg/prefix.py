"""Reads only the part of a codestream that a reduced level needs: 13 KB of 797 at 1:32.

ECRG orders its packets by resolution, and lists their lengths. Empty packets stand in for the
rest, so that the decoder sees a whole codestream and gives the same pixels.
"""

import struct
from functools import lru_cache

import numpy as np

from rpffs.media.base import Blob, read_parts

_HEAD_BYTES = 8192
_START, _END = b"\xff\x4f", b"\xff\xd9"
_SIZE, _CODING_STYLE, _TILE_PART, _PACKETS, _PACKET_LENGTHS = 0x51, 0x52, 0x90, 0x93, 0x58
_QUANTISATION, _BAND_QUANTISATION, _TILE_LENGTHS, _COMMENT = 0x5C, 0x5D, 0x55, 0x64
_KEPT = (_SIZE, _CODING_STYLE, _QUANTISATION, _BAND_QUANTISATION)
_BY_RESOLUTION = (1, 2)  # The progressions RLCP and RPCL.
_HAS_PRECINCTS, _HAS_SOP, _HAS_EPH = 1, 2, 4


def read_prefix(blob: Blob, start: int, length: int, level: int) -> bytes | None:
    """A shortened codestream that decodes to the same pixels at `level`.

    None if the layout is unusual or looks damaged. The caller must then read the whole codestream.
    """
    if length <= _HEAD_BYTES:
        return None
    head, tail = read_parts(blob, [(start, _HEAD_BYTES), (start + length - 4, 4)])
    try:
        segments, body = _segments(head)
        (size,), (style,), (tile_part,) = (segments[m] for m in (_SIZE, _CODING_STYLE, _TILE_PART))
        ends = _packet_ends(
            b"".join(part[5:] for part in sorted(segments[_PACKET_LENGTHS], key=_z))
        )
        counts = _packets_by_resolution(size, style)
    except (ValueError, LookupError, struct.error):
        return None
    is_whole = tail.endswith(_END) and not tail.startswith(b"\0\0") and head.startswith(_START)
    if not (is_whole and len(ends) == sum(counts) and body + ends[-1] + len(_END) == length):
        return None
    needed = sum(counts[: max(1, len(counts) - level)])
    stop = body + int(ends[needed - 1])
    packets = head[body:stop] + blob.read(start + len(head), max(0, stop - len(head)))
    if packets.endswith(b"\0\0"):
        return None
    packets += _empty_packets(needed, len(ends), style[4])
    header = b"".join(part for marker in _KEPT for part in segments.get(marker, ()))
    tile_part = tile_part[:6] + struct.pack(">I", len(tile_part) + 2 + len(packets)) + b"\0\1"
    return b"".join([_START, header, tile_part, bytes([0xFF, _PACKETS]), packets, _END])


def _z(segment: bytes) -> int:
    return segment[4]


def _segments(head: bytes) -> tuple[dict[int, list[bytes]], int]:
    """The marker segments up to the first packet, and where that starts."""
    found: dict[int, list[bytes]] = {}
    offset = len(_START)
    while True:
        escape, marker, length = struct.unpack_from(">BBH", head, offset)
        if (escape, marker) == (0xFF, _PACKETS):
            return found, offset + 2
        usual = (_PACKET_LENGTHS,) if _TILE_PART in found else (*_KEPT, _TILE_LENGTHS, _TILE_PART)
        if escape != 0xFF or marker not in (*usual, _COMMENT):
            raise ValueError
        found.setdefault(marker, []).append(head[offset : offset + 2 + length])
        offset += 2 + length


def _packet_ends(table: bytes) -> np.ndarray:
    """Where each packet ends, counted from the first, given a PLT table of their lengths.

    Each byte holds seven bits of a length, and its top bit is set if more follow.
    """
    values = np.frombuffer(table, np.uint8).astype(np.int64)
    places, lasts = np.arange(len(values)), np.flatnonzero(values < 0x80)
    following = lasts[lasts.searchsorted(places)] - places
    if following.max() > 3:
        raise ValueError
    ends: np.ndarray = ((values & 0x7F) << 7 * following).cumsum()[lasts]
    return ends


def _packets_by_resolution(size: bytes, style: bytes) -> list[int]:
    """The number of packets at each resolution, coarsest first, from the SIZ and COD segments."""
    width, height, _, _, tile_width, tile_height, _, _, bands = struct.unpack_from(">8IH", size, 6)
    flags, order, layers, _, levels = struct.unpack_from(">BBHBB", style, 4)
    if order not in _BY_RESOLUTION or tile_width < width or tile_height < height or not layers:
        raise ValueError
    counts = []
    for resolution in range(levels + 1):
        precinct = style[14 + resolution] if flags & _HAS_PRECINCTS else 0xFF
        across = -(-width >> (levels - resolution + (precinct & 15)))
        down = -(-height >> (levels - resolution + (precinct >> 4)))
        counts.append(across * down * bands * layers)
    return counts


@lru_cache(maxsize=16)
def _empty_packets(first: int, stop: int, flags: int) -> bytes:
    end = b"\0\xff\x92" if flags & _HAS_EPH else b"\0"
    if not flags & _HAS_SOP:
        return end * (stop - first)
    return b"".join(struct.pack(">HHH", 0xFF91, 4, n & 0xFFFF) + end for n in range(first, stop))
