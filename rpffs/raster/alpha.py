"""Pixels whose last band says whether they exist: 255 or 0. Absent pixels are all zero."""

import numpy as np

from rpffs.raster.base import Pixels


def as_words(pixels: Pixels) -> Pixels:
    """View each pixel as one integer, which numpy moves several times faster
    than separate bytes."""
    return pixels.view(f"<u{pixels.shape[-1]}")[..., 0]


def as_bytes(words: Pixels) -> Pixels:
    return words[..., None].view(np.uint8)


def opaque(rgb: Pixels) -> Pixels:
    height, width, _ = rgb.shape
    count = height * width
    source = np.ascontiguousarray(rgb).reshape(-1)
    words = np.empty(count, "<u4")
    # Overlapping 32-bit loads fetch each pixel with one stray byte, which alpha then covers.
    loads = np.ndarray((count - 1,), "<u4", source, strides=(3,))
    np.bitwise_or(loads, 0xFF000000, out=words[:-1])
    words[-1] = int.from_bytes(source[-3:].tobytes() + b"\xff", "little")
    return as_bytes(words.reshape(height, width))


def spread(pixels: Pixels) -> Pixels:
    """Widen each band to 16 bits and pack each pixel into one integer, so that up to 256 pixels can
    be added without overflow."""
    return pixels.astype("<u2").view(f"<u{2 * pixels.shape[-1]}")[..., 0]


def sum_quads(sums: Pixels) -> Pixels:
    """Add each 2 x 2 block of the first two axes."""
    rows = sums[0::2] + sums[1::2]
    quads: Pixels = rows[:, 0::2] + rows[:, 1::2]
    return quads


def bands_of(sums: Pixels) -> Pixels:
    return np.ascontiguousarray(sums)[..., None].view("<u2")


def average(band_sums: Pixels) -> Pixels:
    """The mean colour of the pixels that exist, from the sums of every band."""
    weight = band_sums[..., -1:].astype(np.float32)
    means = band_sums * (np.float32(255) / np.maximum(weight, 1)) + np.float32(0.5)
    result: Pixels = means.astype(np.uint8)
    return result


def halve(pixels: Pixels) -> Pixels:
    """Average 2 x 2 blocks, leaving absent pixels out."""
    height, width, _ = pixels.shape
    if height % 2 or width % 2:
        pixels = np.pad(pixels, ((0, height % 2), (0, width % 2), (0, 0)))
    return average(bands_of(sum_quads(spread(pixels))))


def lay_over(target: Pixels, source: Pixels) -> None:
    np.copyto(as_words(target), as_words(source), where=source[..., -1] != 0)


def reduced(length: int, level: int) -> int:
    """The length of a side after `level` halvings, rounded up."""
    return -(-length >> level)
