"""Moves a real frame to another cell, so that benchmarks can fill a library with real pixels."""

import re
import struct

import numpy as np

from rpffs.errors import UsageError
from rpffs.sample import ecrg, nitf
from rpffs.sample.frame import frame_coverage
from rpffs.sample.grid import Cell, Point, wrapped
from rpffs.sample.sections import Component
from rpffs.sample.spec import FrameSpec

# Polygons are the only runs of four or more signed coordinate pairs in a subheader.
_POLYGON = re.compile(rb"(?:[+-][\d.]{14}[+-][\d.]{14}){4,}")


def relocate(frame: bytes, cell: Cell, edition: int = 1) -> bytes:
    """The same pixels under the name and position of `cell`. Attributes stay as they were."""
    start = int(frame[354:360]) if frame[:4] == b"NITF" and frame[354:360].isdigit() else 0
    found = frame[start : start + 12], frame[start + 341 : start + 349], frame[start + 371 :][:1]
    if found != (b"IM" + nitf.text(cell.product, 10), nitf.number(cell.side, 8), b"G"):
        raise UsageError(f"this is not a plain {cell.product} frame of {cell.side} pixels a side")
    end = start + int(frame[363:369])
    pixels_end = end + int(frame[369:379])

    name = cell.name(edition).encode()
    old_name = frame[start + 43 : start + 43 + len(name)]
    headers = bytearray(frame[:end].replace(old_name, name))
    headers[start + 372 : start + 432] = nitf.corner_field(cell.corners)
    if cell.product == "ECRG":
        _move_extensions(headers, cell)
    else:
        _move_coverage(headers, cell)
    return b"".join([headers, frame[end:pixels_end], frame[pixels_end:].replace(old_name, name)])


def shifted(frame: bytes, down: int, right: int) -> bytes:
    """Roll a CADRG frame's picture `down` and `right` by that many 4 x 4 kernels, wrapping at the
    edges. The frame must have all 36 subframes."""
    start = _address(frame, Component.SPATIAL_DATA)
    end = start + 36 * 64 * 64 * 3 // 2
    if end > len(frame):
        raise UsageError("this frame lacks some of its subframes")
    # A code is three nibbles.
    packed = np.frombuffer(frame[start:end], np.uint8)
    subframes = np.stack([packed >> 4, packed & 15], axis=1).reshape(6, 6, 64, 64 * 3)
    picture = subframes.swapaxes(1, 2).reshape(6 * 64, 6 * 64 * 3)
    rolled = np.roll(picture, (down, 3 * right), axis=(0, 1))
    pairs = rolled.reshape(6, 64, 6, 64 * 3).swapaxes(1, 2).reshape(-1, 2)
    return b"".join([frame[:start], (pairs[:, 0] << 4 | pairs[:, 1]).tobytes(), frame[end:]])


def _address(frame: bytes | bytearray, component: Component) -> int:
    section = frame.index(b"RPFIMG") + 11
    offset, count, length = struct.unpack_from(">IHH", frame, section + 2)
    for record in range(count):
        key, _, address = struct.unpack_from(">HII", frame, section + offset + record * length)
        if key == component:
            return int(address)
    raise UsageError(f"this frame has no {component.name} component")


def _move_coverage(headers: bytearray, cell: Cell) -> None:
    address = _address(headers, Component.COVERAGE)
    struct.pack_into(">12d", headers, address, *frame_coverage(FrameSpec(cell)))


def _move_extensions(headers: bytearray, cell: Cell) -> None:
    grid = headers.index(b"GEOLOB") + 11
    across, down = int(headers[grid : grid + 9]), int(headers[grid + 9 : grid + 18])
    west, north = float(headers[grid + 18 : grid + 33]), float(headers[grid + 33 : grid + 48])

    def moved(pair: bytes) -> Point:
        east = (float(pair[:15]) - west + 180) % 360 - 180
        return wrapped(cell.point_at(east * across / 360, (north - float(pair[15:])) * down / 360))

    for match in _POLYGON.finditer(bytes(headers), grid):
        ring = [moved(match[0][at : at + 30]) for at in range(0, len(match[0]), 30)]
        headers[match.start() : match.end()] = ecrg.coordinates(ring)
    for tre in ecrg.geolob(cell), ecrg.bndplb(cell):
        at = headers.index(tre[:11])
        headers[at : at + len(tre)] = tre
    scale = headers.index(b"SOURCB") + 11
    headers[scale : scale + 9] = nitf.number(round(cell.scale), 9)
