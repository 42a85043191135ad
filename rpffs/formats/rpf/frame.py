"""A CADRG or CIB frame, overview or legend."""

import struct
from collections.abc import Hashable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from rpffs.errors import FormatError, UnsupportedError
from rpffs.formats.binary import damaged
from rpffs.formats.dates import parse_date
from rpffs.formats.evidence import Evidence
from rpffs.formats.frame import (
    Decoding,
    FrameHeader,
    FrameRaster,
    Patch,
    Setting,
    VqLayout,
    frame_names,
)
from rpffs.formats.marking import highest
from rpffs.formats.names import PICTURE_KINDS
from rpffs.formats.nearby import NearbyBlob
from rpffs.formats.nitf import Nitf, segment_markings
from rpffs.formats.nitf_image import (
    UNCOMPRESSED,
    Image,
    PlainPixels,
    check_size,
    locate_plain_pixels,
)
from rpffs.formats.nitf_record import nitf_record, salvage
from rpffs.formats.plain import PlainRaster
from rpffs.formats.position import locate
from rpffs.formats.rpf import attributes, history
from rpffs.formats.rpf.addresses import find_components
from rpffs.formats.rpf.colors import Colors, external_table_name, find_table
from rpffs.formats.rpf.coverage import COVERAGE_BYTES, Coverage
from rpffs.formats.rpf.sections import Component, read_header_section
from rpffs.formats.rpf.subframes import SUBFRAME_SIDE, Subframes, locate_subframes
from rpffs.formats.rpf.vq import VqRaster
from rpffs.media.base import Blob, Verified
from rpffs.raster.arc import RPF_SIDE
from rpffs.raster.base import Pixels, RasterInfo, Shape, Window
from rpffs.runtime.problems import Notice

LISTED_SHAPE = Shape(RPF_SIDE, RPF_SIDE, color="palette")
"""The shape assumed for any frame that an A.TOC lists, so a view's size needs no read."""

_PATCH, _USER_UPDATE = 2, 3
_SUBFRAME_BITS = 63  # A frame has 36.
_EVERY_GREY = np.arange(256, dtype=np.uint8)[:, None]


class RpfFrame:
    def __init__(
        self, blob: Blob, head: Blob, nitf: Nitf | None, image: Image | None, setting: Setting
    ) -> None:
        """`head` is `blob` with its first bytes already in memory. It is not kept."""
        notices: list[Notice] = []
        self._blob, self._nitf, self._image = blob, nitf, image
        self._pixels = Verified(blob)
        self._section = read_header_section(head, nitf)
        self._order, self._components = find_components(head, self._section, nitf, image, notices)
        self._coverage = self._read_coverage(head)
        self._storage: Subframes | PlainPixels
        if image and image.compression in UNCOMPRESSED:
            check_size(image.width, image.height, blob.size)
            if image.bands != 1:
                raise UnsupportedError("was rewritten with several bands; use the original frame")
            self._storage = locate_plain_pixels(head, image)
            width, height, code = image.width, image.height, self._storage.pad_code
            notices.append(Notice("uncompressed", "its pixels have been rewritten uncompressed"))
        elif image and image.compression not in ("C4", "M4"):
            raise UnsupportedError(
                f"was recompressed as '{image.compression}'; use the original frame"
            )
        else:
            self._storage = locate_subframes(head, self._order, self._components, image, notices)
            width, height = (n * SUBFRAME_SIDE for n in (self._storage.across, self._storage.down))
            code = self._storage.transparent_code
        self._colors = Colors(self._color_table(head, setting, notices), code)
        if None in self._storage.addresses and self._colors.nodata is None:
            raise damaged("it has absent subframes, but no value is left to mark them")
        shape = Shape(width, height, color="grey" if self._colors.is_grey else "palette")
        self.header = self._make_header(shape, setting, notices)

    def _read_coverage(self, head: Blob) -> Coverage | None:
        address = self._components.get(Component.COVERAGE)
        data = head.read(address, COVERAGE_BYTES) if address else b""
        if len(data) < COVERAGE_BYTES:
            return None
        return Coverage(*struct.unpack(self._order + "12d", data))

    def _color_table(self, head: Blob, setting: Setting, notices: list[Notice]) -> Pixels:
        image = self._image
        is_plain = isinstance(self._storage, PlainPixels)
        if is_plain and image and image.representation == "MONO" and not image.lookup_tables:
            return _EVERY_GREY  # The tool that dropped the table has applied it.
        return find_table(head, self._order, self._components, image, setting.color_file, notices)

    def _make_header(self, shape: Shape, setting: Setting, notices: list[Notice]) -> FrameHeader:
        parts = [part for part in (self._nitf, self._image, self._section, setting) if part]
        markings = segment_markings(self._blob, self._nitf) if self._nitf else []
        marking = highest([*markings, *(part.marking for part in parts if part.marking)])
        embedded = [self._section.file_name] if self._section else []
        embedded += [part.title for part in (self._image, self._nitf) if part]
        product = "CIB" if self._colors.is_grey else "CADRG"
        for name in (setting.file_name, *embedded):
            if kind := PICTURE_KINDS.get(name[-4:].upper()):
                return FrameHeader(product, kind, name.upper(), shape, marking, notices=(*notices,))
        corners = self._coverage.corners if self._coverage else None
        position = locate(
            Evidence(
                shape.width,
                shape.height,
                names=frame_names(setting.file_name, embedded, self._colors.is_grey),
                scales=[setting.scale],
                corners=corners,
                origin=corners.upper_left if corners else None,
                intervals=self._coverage.intervals if self._coverage else None,
                rough_corners=self._image.rough_corners if self._image else tuple,
            )
        )
        indicator = self._section.update_indicator if self._section else None
        if indicator == _USER_UPDATE:
            message = (
                "a user's system has changed it; the producer's frame of its edition wins over it"
            )
            notices.append(Notice("user-update", message))
        header = FrameHeader.placed(
            product, shape, marking, position, setting, notices, is_patch=indicator == _PATCH
        )
        return replace(header, is_user_update=True) if indicator == _USER_UPDATE else header

    def layout(self) -> VqLayout | None:
        if not isinstance(stored := self._storage, Subframes):
            return None
        table = self._colors.table
        return VqLayout(
            stored.across, stored.down, tuple(stored.addresses), tuple(stored.table_addresses),
            stored.transparent_code, table.shape[1], table.tobytes(),
        )  # fmt: skip

    def dates(self) -> dict[str, str]:
        dates: dict[str, str] = {}
        with suppress(FormatError):
            dates = attributes.read_dates(NearbyBlob(self._blob), self._order, self._components)
        if "production" not in dates and self._nitf and (date := parse_date(self._nitf.date)):
            dates["production"] = date
        return dates

    def raster(self, decoding: Decoding, key: Hashable) -> FrameRaster:
        colors, header = self._colors, self.header
        palette = None if colors.is_grey else colors.with_alpha
        tags = header.tags(self.dates())
        info = RasterInfo(header.shape, header.georef, palette, colors.nodata, tags)
        if isinstance(self._storage, Subframes):
            return VqRaster(info, self._pixels, self._storage, colors, decoding.cache, key)
        return PlainRaster(
            info,
            partial(self._read_plain, self._storage),
            lambda pixels, _: colors.with_alpha.take(pixels[..., 0], axis=0),
            decoding.cache,
            key,
        )

    def _read_plain(self, storage: PlainPixels, window: Window) -> Pixels:
        absent = int(np.argmin(self._colors.is_ink))
        return self._colors.translate(storage.read(self._pixels, absent, window))

    def stored_windows(self) -> list[Window]:
        storage = self._storage
        if isinstance(storage, Subframes):
            across, width, height = storage.across, SUBFRAME_SIDE, SUBFRAME_SIDE
        else:
            image = storage.image
            across, width, height = image.blocks_across, image.block_width, image.block_height
        return [
            Window(index % across * width, index // across * height, width, height)
            for index, address in enumerate(storage.addresses)
            if address is not None
        ]

    def absent_subframes(self) -> int:
        addresses = self._storage.addresses
        if None not in addresses or len(addresses) > _SUBFRAME_BITS:
            return 0
        return sum(1 << index for index, address in enumerate(addresses) if address is None)

    def patch(self) -> Patch | None:
        if not self.header.is_patch:
            return None
        records: list[history.Replacement] = []
        with suppress(FormatError):
            records = history.read_history(self._blob, self._order, self._components)
        return history.patch_from(records, self.header.edition, self._colors.is_grey)

    def metadata(self, notices: list[Notice]) -> dict[str, Any]:
        source = (NearbyBlob(self._blob), self._order, self._components)
        replacements = salvage("replace/update history", notices, history.read_history, *source)
        return {
            "nitf": nitf_record(self._nitf, self._image) if self._nitf and self._image else None,
            "header": self._section and self._section.record(),
            "coverage": self._coverage and self._coverage.record(),
            "colors": len(self._colors.table),
            "external_color_file": external_table_name(self._blob, self._components) or None,
            "transparent_code": self._colors.transparent_code,
            "absent_subframes": [i for i, at in enumerate(self._storage.addresses) if at is None],
            "attributes": salvage("attributes", notices, attributes.read_attributes, *source) or [],
            "areas": salvage("source polygons", notices, attributes.read_areas, *source) or [],
            "history": [record._asdict() for record in replacements or []],
            "related_images": (
                salvage("related images", notices, history.read_related_images, *source) or []
            ),
        }
