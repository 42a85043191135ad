"""The components of a CADRG or CIB frame, each as bytes."""

from itertools import accumulate

import numpy as np
from numpy.typing import NDArray

from rpffs.sample.nitf import text
from rpffs.sample.pixels import COLOURS, KERNELS, LUMINANCE, TRANSPARENT, Bytes, Pixels, nearest
from rpffs.sample.sections import NULL, Component, Packer, Piece, path_record
from rpffs.sample.spec import FrameSpec

SUBFRAME_BYTES = 6144
_REDUCED_TABLES = (32, 16)


def stored_codes(spec: FrameSpec, pixels: Pixels) -> NDArray[np.uint16]:
    """The codes of the subframes that are present, one subframe after another."""
    across, down = spec.subframes
    subframes = pixels.codes.reshape(down, 64, across, 64).swapaxes(1, 2).reshape(-1, 64 * 64)
    return subframes[spec.present].ravel()


def spatial_data(codes: NDArray[np.uint16]) -> Piece:
    first, second = codes[0::2], codes[1::2]
    triples = np.stack([first >> 4, first << 4 | second >> 8, second], axis=1)
    return Piece(Component.SPATIAL_DATA, triples.astype(np.uint8).tobytes())


def compression(pack: Packer, pixels: Pixels) -> list[Piece]:
    records = [pack("HIHHI", row + 1, KERNELS, 4, 8, 62 + row * 4 * KERNELS) for row in range(4)]
    tables = pixels.codebook.swapaxes(0, 1).tobytes()
    return [
        Piece(Component.DISPLAY_PARAMETERS, pack("IIB", 64, 64, 12)),
        Piece(Component.COMPRESSION, pack("HHH", 1, 4, 0)),
        Piece(Component.CODEBOOK, pack("IH", 6, 14) + b"".join(records) + tables),
    ]


def description_and_mask(pack: Packer, spec: FrameSpec) -> tuple[Piece, list[Piece]]:
    across, down = spec.subframes
    masked = bool(spec.absent) or spec.transparent or spec.spare_byte or spec.mask_without_table
    tabled = masked and not spec.mask_without_table
    mask = pack("HHH", 4 * tabled, 0, 8 * spec.transparent)
    mask += bytes([TRANSPARENT]) * spec.transparent + bytes(spec.spare_byte)
    table_offset = len(mask) if tabled else NULL
    if tabled:
        offsets = {number: SUBFRAME_BYTES * rank for rank, number in enumerate(spec.present)}
        mask += b"".join(pack("I", offsets.get(number, NULL)) for number in range(across * down))
    fields = pack("6H4I", 1, len(spec.present), 1, 1, across, down, 256, 256, table_offset, NULL)
    masks = [Piece(Component.MASK, mask)] if masked else []
    return Piece(Component.IMAGE_DESCRIPTION, fields), masks


def histogram(pixels: Pixels, codes: NDArray[np.uint16]) -> NDArray[np.float64]:
    uses = np.bincount(codes, minlength=KERNELS).repeat(16)
    return np.bincount(pixels.codebook.ravel(), uses, 256)[:COLOURS].astype(np.float64)


def padded(palette: Bytes, spare_entries: int) -> Bytes:
    return np.concatenate([palette, np.zeros((spare_entries, palette.shape[1]), np.uint8)])


def colour(pack: Packer, palette: Bytes, counts: NDArray[np.float64], colours: int) -> list[Piece]:
    """The colour section. A chart has two reduced tables too, and converters that lead to them."""
    grey = palette.shape[1] == 1
    spare = colours - COLOURS
    commonest = palette[np.argsort(-counts, kind="stable")]
    reduced = [] if grey else [commonest[:entries] for entries in _REDUCED_TABLES]
    converters = [nearest(palette, table) for table in reduced]

    tables = [padded(table, spare) for table in (palette, *reduced)]
    if not grey:
        tables = [np.c_[table, (table @ LUMINANCE).round().astype(np.uint8)] for table in tables]
    bodies = [table.tobytes() for table in tables]
    for table, converter in zip(tables, (np.arange(COLOURS), *converters), strict=True):
        bodies.append(
            np.bincount(converter, counts, len(table)).astype(f"{pack.order}u4").tobytes()
        )
    offsets = list(accumulate(map(len, bodies), initial=6 + 17 * len(tables)))
    records = [
        pack("HIBHII", 3 if grey else 2, *table.shape, 4, offsets[n], offsets[len(tables) + n])
        for n, table in enumerate(tables)
    ]
    pieces = [
        Piece(Component.COLOUR_SUBHEADER, pack("BB", len(tables), len(reduced)) + text("", 12)),
        Piece(Component.COLOURMAP, b"".join([pack("IH", 6, 17), *records, *bodies])),
    ]
    if reduced:
        records = [pack("HIIII", 5, colours, 44 + 4 * colours * n, 6, 23 + 17 * n) for n in (0, 1)]
        bodies = [
            pack(f"{colours}I", *converter.tolist(), *[entries] * spare)
            for converter, entries in zip(converters, _REDUCED_TABLES, strict=True)
        ]
        data = b"".join([pack("IHH", 8, 18, 4), *records, *bodies])
        pieces.append(Piece(Component.COLOUR_CONVERTER, data))
    return pieces


def external_colour(name: str) -> list[Piece]:
    return [Piece(Component.COLOUR_SUBHEADER, bytes(2) + text(name, 12))]


def metadata(pack: Packer, spec: FrameSpec) -> list[Piece]:
    return [*_attributes(pack, spec), *_related(pack, spec), *_history(pack, spec)]


def _attributes(pack: Packer, spec: FrameSpec) -> list[Piece]:
    if not (spec.attributes or spec.areas):
        return []
    values = [
        value.encode("latin-1") if isinstance(value, str) else pack(layout, value)
        for _, _, value, layout, _ in spec.attributes
    ]
    offsets = accumulate(map(len, values), initial=8 * len(values))
    records = [
        pack("HBBI", attribute.id, attribute.parameter, attribute.area, offset)
        for attribute, offset in zip(spec.attributes, offsets, strict=False)
    ]
    pieces = [
        Piece(Component.ATTRIBUTE_SUBHEADER, pack("HHIH", len(values), len(spec.areas), 0, 8)),
        Piece(Component.ATTRIBUTES, b"".join(records + values)),
    ]
    if spec.areas:
        length = 2 + 16 * max(map(len, spec.areas))
        rings = [
            (pack("H", len(ring)) + b"".join(pack("dd", *at) for at in ring)).ljust(length, b"\0")
            for ring in spec.areas
        ]
        pieces.append(Piece(Component.AREAS, pack("IHH", 8, length, 16) + b"".join(rings)))
    return pieces


def _related(pack: Packer, spec: FrameSpec) -> list[Piece]:
    if not spec.related:
        return []
    paths = [path_record(pack, image.path) for image in spec.related]
    offsets = accumulate(map(len, paths), initial=20 * len(paths))
    # No real frame confirms this order of the fields.
    records = [
        pack("I", offset) + text(image.name, 12) + pack("I", image.relationship)
        for image, offset in zip(spec.related, offsets, strict=False)
    ]
    return [
        Piece(Component.RELATED_SUBHEADER, pack("IHH", 0, len(records), 20)),
        Piece(Component.RELATED_IMAGES, b"".join(records + paths)),
    ]


def _history(pack: Packer, spec: FrameSpec) -> list[Piece]:
    if not spec.history:
        return []
    records = [text(new, 12) + text(old, 12) + bytes([status]) for new, old, status in spec.history]
    return [
        Piece(Component.HISTORY_SUBHEADER, pack("IHH", 0, len(records), 25)),
        Piece(Component.HISTORY, b"".join(records)),
    ]
