"""The compiled loops of vector quantisation. Each fills `out` with the interpreter lock released.

`tables` are the offsets in `data` of the four tables of kernel rows. `subframes` are those of each
subframe's codes, in rows of `across`, with None for an absent one. `inks` holds `bands` bytes for
each of the 256 colour indices: one value, grey and alpha, or RGBA. Only level 0 may have one band.

Buffers must be contiguous. A length or a number that does not fit raises ValueError.
"""

from rpffs.raster.base import Pixels

def codebook(
    data: bytes,
    tables: tuple[int, ...],
    inks: bytes | Pixels,
    level: int,
    bands: int,
    out: Pixels,
    /,
) -> None:
    """Colour the 4,096 kernels at level 0, 1 or 2, by code, row, column and band."""

def expand(
    data: bytes,
    subframes: tuple[int | None, ...],
    across: int,
    codebook: Pixels,
    level: int,
    bands: int,
    absent: int,
    area: tuple[int, int, int, int],
    out: Pixels,
    /,
) -> None:
    """Draw an area at level 0, 1 or 2. Every byte of an absent subframe is `absent`.

    The area is left, top, width and height. It is measured across in groups of four codes, and
    down in codes.
    """

def reduce(
    data: bytes,
    tables: tuple[int, ...],
    subframes: tuple[int | None, ...],
    across: int,
    inks: bytes | Pixels,
    level: int,
    bands: int,
    out: Pixels,
    /,
) -> None:
    """Draw the whole frame at level 3, 4 or 5. Absent subframes are zero."""
