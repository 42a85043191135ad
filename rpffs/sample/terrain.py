"""Invented land for the demo: heights in feet, their shading, and a view from above."""

import numpy as np
from numpy.typing import NDArray
from PIL import Image

from rpffs.sample.pixels import Bytes

Field = NDArray[np.float32]


def noise(seed: int, shape: tuple[int, int], *, smoothness: float, waves: float) -> Field:
    """Fractal noise of unit variance, with about `waves` of its largest features down the field."""
    rows, columns = shape
    down, across = np.fft.fftfreq(rows)[:, None], np.fft.rfftfreq(columns)
    squared = (down * down + across * across).astype(np.float32) * rows**2
    spectrum = np.random.default_rng(seed).standard_normal((*squared.shape, 2), np.float32)
    amplitude = (squared + waves**2) ** (-smoothness / 2)
    field = np.fft.irfft2(spectrum.view(np.complex64)[..., 0] * amplitude, shape)
    return np.asarray((field - field.mean()) / field.std(), np.float32)


def islands(seed: int, shape: tuple[int, int]) -> Field:
    """Mountainous land in the middle, falling away to open sea at the edges."""
    y, x = (np.linspace(-1, 1, count, dtype=np.float32) for count in shape)
    from_centre = (x + 0.2 * y[:, None]) ** 2 + 1.15 * y[:, None] ** 2
    land = 1.15 - 2.5 * from_centre + 0.72 * noise(seed, shape, smoothness=2.25, waves=4)
    ridges = np.exp(-1.1 * np.abs(noise(seed + 1, shape, smoothness=2.2, waves=8)))
    inland = np.maximum(land, 0)
    return np.asarray(np.minimum(land, 0) * 2400 + inland * (700 + 1500 * ridges * np.sqrt(inland)))


def shading(heights: Field, steepness: float) -> Field:
    """Hill shading, from -1 in shadow to 1 facing a sun in the north-west. The sea is flat."""
    down, across = np.gradient(np.maximum(heights, 0))
    return np.asarray(np.tanh((down + across) * steepness))


def resized(
    field: Field, size: tuple[int, int], box: tuple[float, float, float, float] | None = None
) -> Field:
    return np.asarray(Image.fromarray(field).resize(size, Image.Resampling.BICUBIC, box))


def photograph(heights: Field, seed: int, size: tuple[int, int]) -> Bytes:
    """A grey picture of a coast: dark water, surf, wooded hills and bare heights."""
    shape = heights.shape[0], heights.shape[1]
    woods = np.tanh(3 * noise(seed, shape, smoothness=1.35, waves=12))
    grain = noise(seed + 1, shape, smoothness=0.6, waves=30)
    land = 118 + heights / 40 + 55 * shading(heights, 1 / 14) - 13 * woods + 5 * grain
    shore = np.exp(-np.abs(heights) / 8)
    sea = 30 + 42 * np.exp(np.minimum(heights, 0) / 200) + 1.5 * grain
    grey = np.where(heights > 0, land, sea) * (1 - shore) + 205 * shore
    return resized(grey.astype(np.float32), size).clip(0, 255).astype(np.uint8)
