"""Vector-quantised pixels: made up at random, or fitted to a picture."""

import heapq
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Bytes = NDArray[np.uint8]
Floats = NDArray[np.float32]
Positions = NDArray[np.intp]

COLOURS = 216
TRANSPARENT = 216
KERNELS = 4096
LUMINANCE = np.array([0.299, 0.587, 0.114], np.float32)
GREY_TABLE: Bytes = np.linspace(1, 255, COLOURS).round().astype(np.uint8)


@dataclass(frozen=True, eq=False)
class Pixels:
    codebook: Bytes  # (4096, 4, 4) colour indices
    codes: NDArray[np.uint16]  # one for each 4 x 4 pixels
    palette: Bytes  # (216, 3) for a chart, (216, 1) for imagery

    def indices(self) -> Bytes:
        rows, columns = self.codes.shape
        return self.codebook[self.codes].swapaxes(1, 2).reshape(4 * rows, 4 * columns)


def random_pixels(
    seed: int, *, grey: bool = False, transparent: bool = False, subframes: tuple[int, int] = (6, 6)
) -> Pixels:
    """Noise that uses every kernel. `transparent` adds wholly and partly transparent ones."""
    random = np.random.default_rng(seed)
    codebook = random.integers(COLOURS, size=(KERNELS, 4, 4), dtype=np.uint8)
    across, down = subframes
    codes = random.integers(KERNELS, size=(64 * down, 64 * across), dtype=np.uint16)
    palette = random.integers(256, size=(COLOURS, 3), dtype=np.uint8)
    if transparent:
        codebook[-1] = codebook[-64:, :2, 1:] = TRANSPARENT
        codes[16:48, 16:48] = KERNELS - 1
    return Pixels(codebook, codes, GREY_TABLE[:, None] if grey else palette)


def quantised(picture: Bytes) -> Pixels:
    """Fit a codebook to a (rows, columns, 3) chart or to (rows, columns) grey imagery."""
    rows, columns = picture.shape[0] // 4, picture.shape[1] // 4
    blocks = picture.reshape(rows, 4, columns, 4, -1).swapaxes(1, 2).reshape(rows * columns, -1)
    # Flat tints repeat the same block endlessly, so only distinct ones are clustered.
    words = blocks.view(np.uint64)
    mixers = np.random.default_rng(0).integers(2**63, size=words.shape[1], dtype=np.uint64) | 1
    _, first, repeats = np.unique(words @ mixers, return_index=True, return_inverse=True)
    vectors = blocks[first].astype(np.float32)
    uses = np.bincount(repeats).astype(np.float32)

    kernels = np.zeros((KERNELS, blocks.shape[1]), np.float32)
    codes = np.empty(len(vectors), np.uint16)
    for code, members in enumerate(_clusters(vectors, KERNELS)):
        kernels[code] = _weighted_sum(uses[members], vectors[members]) / uses[members].sum()
        codes[members] = code

    samples = kernels.reshape(KERNELS * 16, -1)
    palette = GREY_TABLE[:, None] if picture.ndim == 2 else _palette(samples[::3].copy())
    codebook = nearest(samples, palette).astype(np.uint8).reshape(KERNELS, 4, 4)
    return Pixels(codebook, codes[repeats].reshape(rows, columns), palette)


def nearest(colours: Floats | Bytes, palette: Bytes) -> Positions:
    """For each colour, the closest entry of the palette."""
    entries = palette.astype(np.float32)
    closeness = np.rint(colours).astype(np.float32) @ (2 * entries.T)
    closeness -= (entries * entries).sum(axis=1)
    return np.asarray(closeness.argmax(axis=1))


def _palette(samples: Floats) -> Bytes:
    palette = np.zeros((COLOURS, 3), np.uint8)
    for index, members in enumerate(_clusters(samples, COLOURS)):
        palette[index] = samples[members].mean(axis=0).round()
    return palette


def _along(vectors: Floats, axis: Floats) -> Floats:
    # Not `@`: BLAS rounds differently with each number of threads, and the demo must not vary.
    return np.asarray(np.einsum("ij,j->i", vectors, axis))


def _weighted_sum(weights: Floats, vectors: Floats) -> Floats:
    return np.asarray(np.einsum("i,ij->j", weights, vectors))


def _clusters(vectors: Floats, limit: int) -> list[Positions]:
    """Split the vectors into at most `limit` clusters, always splitting the one with the
    largest squared error."""
    heap: list[tuple[float, int, Positions, Floats]] = []
    whole: list[Positions] = []

    def keep(members: Positions) -> None:
        offsets = vectors.take(members, axis=0)
        offsets -= np.einsum("ij->j", offsets) / len(members)
        error = float(np.einsum("ij,ij->", offsets, offsets))
        heapq.heappush(heap, (-error, int(members[0]), members, offsets))

    keep(np.arange(len(vectors)))
    while heap and len(heap) + len(whole) < limit:
        _, _, members, offsets = heapq.heappop(heap)
        # A few members suffice to find the main axis: the farthest, then one power iteration.
        some = offsets[:: 1 + len(members) // 200]
        farthest = some[np.einsum("ij,ij->i", some, some).argmax()]
        beyond = _along(offsets, _weighted_sum(_along(some, farthest), some)) > 0
        if 0 < np.count_nonzero(beyond) < len(members):
            keep(members[beyond])
            keep(members[~beyond])
        else:
            whole.append(members)
    return whole + [members for _, _, members, _ in heap]
