"""Band statistics for a mosaic's header. Without them, QGIS reads every frame to make its own."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from rpffs.formats.detect import RPF_PRODUCTS
from rpffs.mosaic.plan import MosaicPlan
from rpffs.raster.base import Pixels, Shape, Window
from rpffs.raster.boxes import boxes_at

_SAMPLED_FRAMES = 3
_SIDE = 128
_JPEG2000_LEVEL = 4
_LOWEST, _HIGHEST = 0, 255


class Statistics(NamedTuple):
    """The mean and standard deviation of an 8-bit band. The defaults suit
    a uniform distribution."""

    mean: float = 127.5
    deviation: float = 73.9

    def tags(self) -> dict[str, str]:
        """The statistics as GDAL's tags, whose length never varies. The range is always 0 to 255,
        since a sample cannot bound the pixels outside it."""
        return {
            "STATISTICS_MINIMUM": str(_LOWEST),
            "STATISTICS_MAXIMUM": str(_HIGHEST),
            "STATISTICS_MEAN": f"{self.mean:05.1f}",
            "STATISTICS_STDDEV": f"{self.deviation:05.1f}",
            "STATISTICS_APPROXIMATE": "YES",
        }


def sample_level(plan: MosaicPlan) -> int:
    """The level at which to sample: full size for RPF, and up to 1:16 for JPEG 2000, where even the
    smallest full-size window takes four times as long as the whole frame at 1:16."""
    is_quick = plan.family.product in RPF_PRODUCTS
    return 0 if is_quick else min(_JPEG2000_LEVEL, len(plan.info.shape.overviews))


def sample_windows(plan: MosaicPlan) -> list[Window]:
    """The middles of a few evenly spaced frames, less those that will stay unreadable."""
    level = sample_level(plan)
    frames, pieces, windows = plan.edges(), plan.pieces, []
    count = 1 if level else _SAMPLED_FRAMES
    picked = {(2 * at + 1) * len(frames) // (2 * count) for at in range(count)}
    for x, y, width, height in boxes_at(frames[sorted(picked)], level).tolist():
        middle = Window(x + (width - _SIDE) // 2, y + (height - _SIDE) // 2, _SIDE, _SIDE)
        if window := middle.overlap(Window(x, y, width, height)):
            stacks = (pieces.stacks[hit] for hit in pieces.under(window, level))
            failures = [entry.failure for stack in stacks for entry in stack if entry.failure]
            if all(failure.is_transient for failure in failures):
                windows.append(window)
    return windows


def statistics_of(samples: Sequence[Pixels], count: int) -> list[Statistics]:
    """The statistics of each of `count` bands. Absent pixels count only in the last band, alpha."""
    rows = [np.empty((0, count), np.uint8), *(sample.reshape(-1, count) for sample in samples)]
    *colors, opacity = np.concatenate(rows).T
    return [
        Statistics(float(band.mean()), float(band.std())) if len(band) else Statistics()
        for band in (*(color[opacity != 0] for color in colors), opacity)
    ]


def for_shape(statistics: list[Statistics], shape: Shape) -> list[Statistics]:
    """Adapt a mosaic's statistics to a file that shows grey as RGB, or that has no alpha."""
    *colors, opacity = statistics
    if len(colors) == 1 and shape.bands > 2:
        colors *= 3
    return [*colors, opacity][: shape.bands]
