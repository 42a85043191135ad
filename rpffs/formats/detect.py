"""Recognises a frame by its content, and opens it."""

import re
from contextlib import suppress
from dataclasses import replace

from rpffs import limits
from rpffs.errors import FormatError, UnsupportedError
from rpffs.formats.binary import RECOPY, HeadBlob
from rpffs.formats.ecrg.frame import EcrgFrame
from rpffs.formats.ecrg.imagery import calls_itself_a_frame, has_ecrg_wrapping
from rpffs.formats.frame import Frame, Setting
from rpffs.formats.names import is_elevation_name
from rpffs.formats.nitf import SIGNATURES, Nitf, read_nitf
from rpffs.formats.nitf_image import image_identifier, read_image
from rpffs.formats.rpf.frame import RpfFrame
from rpffs.formats.rpf.sections import Component, looks_bare, read_header_section, read_locations
from rpffs.media.base import Blob
from rpffs.runtime.problems import Notice

RPF_PRODUCTS = ("CADRG", "CIB")
_EXTENSION = re.compile(rb"(?:RPFHDR|RPFIMG|GEOLOB)\d{5}")


def is_frame(head: HeadBlob) -> bool:
    """Whether the file claims to be a frame, sound or not."""
    try:
        if head.head.startswith(SIGNATURES):
            return _product(head, read_nitf(head), is_expected=False) is not None
        section = read_header_section(head, None) if looks_bare(head.head) else None
        components = (
            read_locations(head, section.location_address, section.order) if section else None
        )
    except FormatError:
        return False
    return components is not None and Component.CODEBOOK in components


def has_frame_marks(start: bytes) -> bool:
    """Whether a file's first bytes hold marks that only frame headers have, even if damaged."""
    return looks_bare(start) or (b"\0" in start and _EXTENSION.search(start) is not None)


def is_sound_nitf(head: HeadBlob) -> bool:
    try:
        return head.head.startswith(SIGNATURES) and bool(read_image(head, read_nitf(head)))
    except FormatError:
        return False


def is_elevation(head: HeadBlob, file_name: str) -> bool:
    """Whether the file is CDTED, which has the format of a frame but holds heights."""
    if not head.head.startswith(SIGNATURES):
        return is_elevation_name(file_name) and looks_bare(head.head)
    is_named = is_elevation_name(file_name)
    if is_named or b"DTED" in head.head[:2048]:
        with suppress(FormatError):
            identifier = image_identifier(head, read_nitf(head)).upper()
            return "DTED" in identifier or (is_named and identifier not in (*RPF_PRODUCTS, "ECRG"))
    return False


def open_frame(blob: Blob, setting: Setting, head: HeadBlob | None = None) -> Frame:
    if blob.size > limits.FRAME_BYTES:
        raise FormatError(f"is larger than any frame ({limits.FRAME_BYTES:,} bytes); check it")
    head = head or HeadBlob(blob)
    if is_elevation(head, setting.file_name):
        raise UnsupportedError("is CDTED elevation data, which rpffs does not read")
    if looks_bare(head.head):
        return RpfFrame(blob, head, None, None, setting)
    if not head.head.startswith(SIGNATURES):
        state = "does not begin as a frame does" if blob.size else "is empty"
        raise FormatError(f"{state}; {RECOPY}")
    nitf = read_nitf(head)
    product = _product(head, nitf, is_expected=True)
    if product is None:
        raise FormatError("is NITF, but not a CADRG, CIB or ECRG frame; check where it came from")
    image = read_image(head, nitf)
    frame = (EcrgFrame if product == "ECRG" else RpfFrame)(blob, head, nitf, image, setting)
    if blob.size < nitf.stated_length < 10**12 - 1:
        missing = f"it is {nitf.stated_length - blob.size:,} bytes shorter than its header says"
        notice = Notice("truncated", f"{missing}, though the picture is whole", "warning")
        frame.header = replace(frame.header, notices=(*frame.header.notices, notice))
    return frame


def _product(head: Blob, nitf: Nitf, is_expected: bool) -> str | None:
    """The kind of frame that a NITF file holds: "RPF", "ECRG", or None if it is no frame.

    `is_expected` means that a TOC or the file's name has already said that it is a frame.
    """
    if not nitf.segments["image"]:
        return None
    identifier = image_identifier(head, nitf).upper()
    if identifier == "ECRG":
        return "ECRG"
    if identifier in RPF_PRODUCTS or any(found.tag == "RPFHDR" for found in nitf.extensions):
        return "RPF"
    try:
        image = read_image(head, nitf)
    except FormatError:
        return None
    if image.extension("RPFIMG"):
        return "RPF"
    is_frame = is_expected or calls_itself_a_frame(nitf, image)
    return "ECRG" if is_frame and has_ecrg_wrapping(image) else None
