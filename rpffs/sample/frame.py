"""Whole CADRG and CIB files: frames, overviews, legends and external colour tables."""

import zlib
from dataclasses import dataclass, field, replace

import numpy as np

from rpffs.errors import UsageError
from rpffs.sample import components, nitf, sections
from rpffs.sample.grid import Corners, wrapped
from rpffs.sample.pixels import COLOURS, TRANSPARENT, Bytes, Pixels, random_pixels
from rpffs.sample.sections import Addresses, Component, Coverage, FileIdentity, Packer, Piece
from rpffs.sample.spec import FrameSpec


@dataclass(frozen=True, eq=False)
class RpfFrame:
    """A written frame, and what a reader should find in it."""

    spec: FrameSpec
    pixels: Pixels = field(repr=False)
    data: bytes = field(repr=False)
    addresses: Addresses = field(repr=False)  # where each component really is

    @property
    def name(self) -> str:
        return self.spec.name

    def indices(self) -> Bytes:
        """Colour indices, with 216 where there is no data."""
        return _indices(self.spec, self.pixels)

    def rgba(self) -> Bytes:
        """The frame as an RGBA array of (rows, columns, 4), all zero where there is no data."""
        table = np.zeros((256, 4), np.uint8)
        table[:COLOURS, :3] = self.pixels.palette
        table[:COLOURS, 3] = 255
        return table.take(self.indices(), axis=0)

    def grey(self) -> Bytes:
        """The grey levels of imagery, with 0 where there is no data."""
        return components.padded(self.pixels.palette, 256 - COLOURS)[:, 0].take(self.indices())

    def record_address(self, component: int) -> int:
        """Where the location section lists a component: id u16, length u32, address u32."""
        start, order = self.addresses[Component.LOCATION], Packer(self.spec.little_endian).order
        count = int(np.frombuffer(self.data, f"{order}u2", 1, start + 6)[0])
        listed = np.frombuffer(self.data, f"{order}u2", 5 * count, start + 14)[::5]
        return start + 14 + 10 * list(listed).index(component)

    def patched(self, address: int, replacement: bytes) -> "RpfFrame":
        end = address + len(replacement)
        return replace(self, data=self.data[:address] + replacement + self.data[end:])


def rpf_frame(spec: FrameSpec, pixels: Pixels | None = None) -> RpfFrame:
    """Write a frame. Without `pixels` it holds noise that differs from name to name."""
    if spec.cell.product == "ECRG":
        raise UsageError("an ECRG cell needs ecrg_frame")
    if spec.mask_without_table and spec.absent:
        raise UsageError("absent subframes need a mask table")
    if spec.uncompressed and spec.container == "bare":
        raise UsageError("an uncompressed frame needs a NITF container")
    pixels = pixels or random_pixels(
        spec.seed << 32 | zlib.crc32(spec.name.encode()),
        grey=spec.cell.product == "CIB",
        transparent=spec.transparent,
        subframes=spec.subframes,
    )
    layout = _Layout(spec, pixels)
    if spec.container == "bare":
        pieces = sections.settled(layout.bare)
    else:
        pieces = sections.settled(layout.compressed)
        if spec.uncompressed:
            pieces = layout.rewrapped(sections.addresses_in(pieces))
    return RpfFrame(spec, pixels, sections.joined(pieces), sections.addresses_in(pieces))


def lut_file(frame: RpfFrame) -> bytes:
    """The external colour table that a frame names. No real file confirms this layout."""
    spec = frame.spec
    pack = Packer(spec.little_endian)
    identity = FileIdentity(spec.external_lut, spec.cell.product, spec.marking)
    body = components.colour(pack, frame.pixels.palette, np.zeros(COLOURS), spec.colours)
    return sections.joined(sections.settled(lambda at: _bare(pack, identity, body, at)))


def frame_coverage(spec: FrameSpec) -> Coverage:
    """What the coverage section holds. As in real frames, longitudes wrap at 180 degrees."""
    if spec.coverage:
        return spec.coverage
    if not spec.placed:
        return sections.NOWHERE
    return Coverage.of(spec.cell, Corners(*map(wrapped, spec.cell.corners)))


def _indices(spec: FrameSpec, pixels: Pixels) -> Bytes:
    indices = pixels.indices()
    for number in spec.absent:
        top, left = (256 * place for place in divmod(number, spec.subframes[0]))
        indices[top : top + 256, left : left + 256] = TRANSPARENT
    return indices


def _bare(pack: Packer, identity: FileIdentity, body: list[Piece], at: Addresses) -> list[Piece]:
    header = sections.header_section(pack, identity, at)
    return [header, sections.location_section(pack, body, at), *body]


def _tre(tag: str, pieces: list[Piece]) -> list[Piece]:
    return [Piece(None, nitf.tre_header(tag, sections.size(pieces))), *pieces]


class _Layout:
    """A frame's components, and the ways to arrange them in a file."""

    def __init__(self, spec: FrameSpec, pixels: Pixels) -> None:
        self.spec, self.pixels = spec, pixels
        self.pack = pack = Packer(spec.little_endian)
        indicator = 2 if spec.patch else int(spec.edition > 1)
        marking = spec.rpf_marking or spec.marking
        self.identity = FileIdentity(spec.name, spec.cell.product, marking, indicator)

        codes = components.stored_codes(spec, pixels)
        if spec.external_lut:
            colour = components.external_colour(spec.external_lut)
        else:
            counts = components.histogram(pixels, codes)
            colour = components.colour(pack, pixels.palette, counts, spec.colours)
        description, self.mask = components.description_and_mask(pack, spec)
        coverage = Piece(Component.COVERAGE, pack("12d", *frame_coverage(spec)))
        self.front = [coverage, *colour, description]
        compression = components.compression(pack, pixels)
        self.image = [*self.mask, *compression, components.spatial_data(codes)]
        self.metadata = components.metadata(pack, spec)
        self.body = [*self.front, *self.image, *self.metadata]

    def bare(self, at: Addresses) -> list[Piece]:
        return _bare(self.pack, self.identity, self.body, at)

    def compressed(self, at: Addresses) -> list[Piece]:
        if not self.mask:
            return self._in_nitf(self._image_header("C4"), self.image, at)
        to_codes = Piece(None, (4 + sections.size(self.image[:-1])).to_bytes(4))
        return self._in_nitf(self._image_header("M4"), [to_codes, *self.image], at)

    def rewrapped(self, stale: Addresses) -> list[Piece]:
        across, down = self.spec.subframes
        blocks = _indices(self.spec, self.pixels).reshape(down, 256, across, 256).swapaxes(1, 2)
        note = "Saved again without compression"
        header = replace(self._image_header("NC"), comments=(note,))
        return self._in_nitf(header, [Piece(None, blocks.tobytes())], stale, note.encode())

    def _in_nitf(
        self, header: nitf.ImageHeader, image: list[Piece], at: Addresses, note: bytes = b""
    ) -> list[Piece]:
        spec = self.spec
        rpf_header = sections.header_section(self.pack, self.identity, at)
        # GDAL notices stale addresses only when the header section is among those listed.
        listed = [rpf_header, *self.body] if spec.uncompressed else self.body
        tres = _tre("RPFIMG", [sections.location_section(self.pack, listed, at), *self.front])
        overflow = self.metadata
        if header.compression == "NC" and overflow:
            tres, overflow = tres + _tre("RPFDES", overflow), []
        fields = nitf.image_subheader(spec.container, header) + nitf.area_header(
            sections.size(tres)
        )
        return sections.in_nitf(
            spec.container,
            spec.name,
            spec.marking,
            rpf_header,
            subheader=[Piece(None, fields), *tres, Piece(None, nitf.area_header(0))],
            image=image,
            note=note,
            overflow=overflow,
        )

    def _image_header(self, compression: str) -> nitf.ImageHeader:
        spec = self.spec
        imagery = spec.cell.product == "CIB"
        palette = components.padded(self.pixels.palette, spec.colours - COLOURS)
        tables = () if spec.external_lut else tuple(channel.tobytes() for channel in palette.T)
        return nitf.ImageHeader(
            product=spec.cell.product,
            title=spec.name,
            marking=spec.image_marking or spec.marking,
            representation="MONO" if imagery else "RGB/LUT",
            category="VIS" if imagery else "MAP",
            corners=spec.cell.corners if spec.placed else None,
            compression=compression,
            rate="0.75",
            bands=(nitf.Band("M" if imagery else "LU", tables),),
            blocks=spec.subframes,
            block_side=256,
            magnification="1.0" if imagery else "0.67",
        )
