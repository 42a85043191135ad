"""Where a vector-quantised frame keeps its codebook and each subframe's codes."""

import math
import struct
from collections.abc import Mapping
from typing import NamedTuple

from rpffs.errors import FormatError
from rpffs.formats.binary import damaged, read_exactly, require_within, unpack_at
from rpffs.formats.nitf_image import NULL_OFFSET, Image, check_size
from rpffs.formats.rpf.sections import Component
from rpffs.media.base import Blob
from rpffs.runtime.problems import Notice

SUBFRAME_SIDE = 256
SUBFRAME_BYTES = 6144
KERNELS = 4096
KERNEL_SIDE = 4
TABLE_BYTES = KERNELS * KERNEL_SIDE
_OFFSET_BYTES = 40  # A Python integer and its place in a tuple.


class Subframes(NamedTuple):
    across: int
    down: int
    addresses: list[int | None]
    """The file address of each subframe, row by row, or None where the subframe is absent."""
    table_addresses: list[int]
    """The addresses of the four lookup tables, one for each row of the 4 x 4 kernels."""
    transparent_code: int | None


class Packed(NamedTuple):
    """The tables and codes as the file holds them, and the offset of each in those bytes."""

    data: bytes
    tables: tuple[int, ...]
    subframes: tuple[int | None, ...]
    across: int

    @property
    def nbytes(self) -> int:
        return len(self.data) + _OFFSET_BYTES * len(self.subframes)


def read_packed(blob: Blob, subframes: Subframes) -> Packed:
    addresses, tables = subframes.addresses, subframes.table_addresses
    stored = [at for at in addresses if at is not None]
    if not stored:  # Such a frame need have no tables, so a blank one stands in.
        return Packed(bytes(TABLE_BYTES), (0,) * KERNEL_SIDE, tuple(addresses), subframes.across)
    first = min(stored + tables)
    end = max(max(stored) + SUBFRAME_BYTES, max(tables) + TABLE_BYTES)
    return Packed(
        read_exactly(blob, first, end - first, "pixels"),
        tuple([at - first for at in tables]),
        tuple([None if at is None else at - first for at in addresses]),
        subframes.across,
    )


def locate_subframes(
    blob: Blob,
    order: str,
    components: Mapping[int, int],
    image: Image | None,
    notices: list[Notice],
) -> Subframes:
    across, down, mask_offset = _description(blob, order, components, image)
    check_size(across * SUBFRAME_SIDE, down * SUBFRAME_SIDE, blob.size)
    count = across * down
    mask = components.get(Component.MASK)
    if mask is None and image and image.compression == "M4":
        mask = image.data_start + 4
    offsets: tuple[int, ...] | range = range(0, count * SUBFRAME_BYTES, SUBFRAME_BYTES)
    code = None
    if mask is not None:
        entry_bytes, _, code_bits = unpack_at(blob, mask, order + "HHH", "mask subsection")
        if entry_bytes not in (0, 4) or code_bits > 8:
            raise damaged("its mask subsection is not where its location section says")
        if code_bits:
            (code,) = unpack_at(blob, mask + 6, "B", "mask subsection")
        if entry_bytes:
            table = mask + (6 + bool(code_bits) if mask_offset == NULL_OFFSET else mask_offset)
            offsets = unpack_at(blob, table, f"{order}{count}I", "subframe mask")
    elif mask_offset not in (NULL_OFFSET, 0):
        raise damaged("it has a subframe mask that its location section does not list")
    addresses: list[int | None] = [None] * count
    tables: list[int] = []
    if stored := [offset for offset in offsets if offset != NULL_OFFSET]:
        if Component.SPATIAL_DATA not in components:
            raise damaged("its location section lists no pixels")
        if math.gcd(*stored) % SUBFRAME_BYTES:
            raise damaged("its subframe mask points into the middle of a subframe")
        tables = _tables(blob, order, components)
        length = max(stored) + SUBFRAME_BYTES
        start = _pixels_start(components[Component.SPATIAL_DATA], length, tables, image, notices)
        require_within(blob, start + max(stored), SUBFRAME_BYTES, "pixels")
        addresses = [None if offset == NULL_OFFSET else start + offset for offset in offsets]
    return Subframes(across, down, addresses, tables, code)


def _pixels_start(
    stated: int, length: int, tables: list[int], image: Image | None, notices: list[Notice]
) -> int:
    """The true address of the pixel codes, which may differ from the `stated` one.

    Any bytes decode to some picture, so the address is judged by what lies around it.
    """
    after_tables = max(tables) + TABLE_BYTES
    if stated == after_tables:
        return stated
    if image and after_tables + length == image.data_start + image.data_length:
        message = f"its pixels start at byte {after_tables:,}, not at the stated {stated:,}"
        notices.append(Notice("pixels-moved", message, "warning"))
        return after_tables
    if min(tables) - length < stated < after_tables:
        raise damaged("the address of its pixels lies in its compression lookup table")
    return stated


def _description(
    blob: Blob, order: str, components: Mapping[int, int], image: Image | None
) -> tuple[int, int, int]:
    """Subframes across and down, and the offset of the mask table."""
    address = components.get(Component.IMAGE_DESCRIPTION)
    if address and address + 24 <= blob.size:
        across, down, *size, mask = unpack_at(blob, address, order + "8xHHIII", "image description")
        if size == [SUBFRAME_SIDE] * 2:
            if image and (across, down) != (image.blocks_across, image.blocks_down):
                raise damaged("its NITF and RPF headers give different sizes")
            return across, down, mask
    if image and (image.block_width, image.block_height) == (SUBFRAME_SIDE,) * 2:
        return image.blocks_across, image.blocks_down, NULL_OFFSET
    raise damaged("it does not describe subframes of 256 x 256 pixels")


def _tables(blob: Blob, order: str, components: Mapping[int, int]) -> list[int]:
    start = components[Component.CODEBOOK]
    what = "compression lookup table"
    offset, record_bytes = unpack_at(blob, start, order + "IH", what)
    if not (6 <= offset <= 1024 and 14 <= record_bytes <= 256):
        raise damaged(f"its {what} cannot be found")
    data = read_exactly(blob, start + offset, KERNEL_SIDE * record_bytes, what)
    records = sorted(
        struct.unpack_from(order + "HIHHI", data, row * record_bytes) for row in range(KERNEL_SIDE)
    )
    if [record[:4] for record in records] != [(row, KERNELS, 4, 8) for row in (1, 2, 3, 4)]:
        raise FormatError(f"its {what} is not the four of CADRG and CIB; check that it is either")
    addresses = [start + record[4] for record in records]
    require_within(blob, max(addresses), TABLE_BYTES, what)
    return addresses
