"""Finds a frame's components, even after a tool has rewrapped it and left the addresses stale."""

import struct

from rpffs.formats.binary import damaged
from rpffs.formats.nitf import Nitf, find_in_data_segments
from rpffs.formats.nitf_image import UNCOMPRESSED, Image
from rpffs.formats.rpf.sections import Component, HeaderSection, read_locations
from rpffs.media.base import Blob
from rpffs.runtime.problems import Notice

_IN_IMAGE_DATA = (131, 132, 133, 137, 138, 140)
_IN_DATA_SEGMENT = range(141, 148)
_CODEBOOK_BYTES = 65598
_CODEBOOK_SEARCH = 1024


def find_components(
    blob: Blob,
    header: HeaderSection | None,
    nitf: Nitf | None,
    image: Image | None,
    notices: list[Notice],
) -> tuple[str, dict[int, int]]:
    """The byte order, and the true address of each component."""
    order, table_address, components = _find_table(blob, header, image)
    stated = dict(components)
    if nitf and image:
        shift = table_address - _stated_table_address(header, stated)
        if shift and not _describes_image(blob, order, stated):
            _shift_all(blob, nitf, image, components, table_address - shift, shift)
    if not image or image.compression not in UNCOMPRESSED:
        _find_codebook(blob, order, image, components, notices)
    if components != stated and any(
        components[found] != stated[found] for found in stated if found != Component.CODEBOOK
    ):
        message = "its RPF addresses are stale, as after rewrapping; they were found from the NITF"
        notices.append(Notice("stale-addresses", message))
    return order, {found: address for found, address in components.items() if address >= 0}


def _find_table(
    blob: Blob, header: HeaderSection | None, image: Image | None
) -> tuple[str, int, dict[int, int]]:
    wrapper = image.extension("RPFIMG") if image else None
    addresses = [wrapper.address] if wrapper else []
    addresses += [header.location_address] if header else []
    for address in addresses:
        for order in header.order if header else "><":
            if components := read_locations(blob, address, order):
                return order, address, components
    if image and image.compression in UNCOMPRESSED:
        return ">", 0, {}
    raise damaged("its RPF location section cannot be found")


def _stated_table_address(header: HeaderSection | None, stated: dict[int, int]) -> int:
    if header:
        return header.location_address
    # With no header section, the first component is taken to follow the table at once.
    first = min((at for found, at in stated.items() if found > 129), default=0)
    return stated.get(129, first - 14 - 10 * len(stated))


def _describes_image(blob: Blob, order: str, components: dict[int, int]) -> bool:
    """Whether the addresses are right as they stand, and only the header's pointer is wrong."""
    colormap = components.get(Component.COLORMAP)
    return colormap is not None and blob.read(colormap, 6) == struct.pack(order + "IH", 6, 17)


def _shift_all(
    blob: Blob, nitf: Nitf, image: Image, components: dict[int, int], table: int, shift: int
) -> None:
    wrapper = image.extension("RPFIMG")
    end = table + (wrapper.length if wrapper else 0)
    inside = {found for found, address in components.items() if table <= address < end}
    later = [found for found in _IN_DATA_SEGMENT if found in components and found not in inside]
    for found in inside:
        components[found] += shift
    beside = image.extension("RPFDES")
    start = beside.address if beside else find_in_data_segments(blob, nitf, "RPFDES")
    if later and start is not None:
        _move_together(components, later, start)
    else:
        for found in later:
            components[found] += shift


def _find_codebook(
    blob: Blob, order: str, image: Image | None, components: dict[int, int], notices: list[Notice]
) -> None:
    if Component.CODEBOOK not in components:
        raise damaged("its location section lists no compression lookup table")
    signature = struct.pack(order + "IH", 6, 14)
    stated = components[Component.CODEBOOK]
    if image:
        moved = dict(components)
        group = [found for found in _IN_IMAGE_DATA if found in components]
        masked = image.compression == "M4" and Component.MASK in components
        _move_together(moved, group, image.data_start + (4 if masked else 0))
        found_there = blob.read(moved[Component.CODEBOOK], 6) == signature
        if found_there and blob.read(stated, 6) != signature:
            components.update(moved)
            return
    distance = blob.read(stated, _CODEBOOK_SEARCH).find(signature)
    if distance < 0 and image:
        offset = blob.read(image.data_start, _CODEBOOK_SEARCH).find(signature)
        distance = image.data_start + offset - stated if offset >= 0 else 0
    elif distance < 0:
        return
    if distance:
        start = components[Component.CODEBOOK] = stated + distance
        spatial = components.get(Component.SPATIAL_DATA, 0)
        # Either the pixels' address is as wrong as the table's, or it has been corrected.
        if spatial == stated + _CODEBOOK_BYTES or stated < spatial < start + _CODEBOOK_BYTES:
            components[Component.SPATIAL_DATA] += distance
        where = f"{abs(distance):,} bytes {'after' if distance > 0 else 'before'}"
        message = f"its compression lookup table starts {where} its stated address"
        notices.append(Notice("codebook-moved", message, "warning"))


def _move_together(components: dict[int, int], group: list[int], start: int) -> None:
    shift = start - min(components[found] for found in group)
    for found in group:
        components[found] += shift
