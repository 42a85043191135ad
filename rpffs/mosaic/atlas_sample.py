"""Which frames the far overviews of an atlas may read. It follows from their places alone."""

from collections.abc import Mapping

import numpy as np

from rpffs.index.columns import Mask
from rpffs.mosaic.plan import MosaicPlan
from rpffs.raster.base import Integers

MOST_FRAMES = 2000
_LEAST_OF_A_SERIES = 50
_STIPPLE = 4
_GRID_BITS = 10
_DITHER_BITS = 8

Ground = tuple[Integers, Integers]
"""Some pieces of a mosaic, and the left, top, right and bottom of each in the atlas."""


def sample(ground: Mapping[MosaicPlan, Ground], width: int, height: int) -> dict[MosaicPlan, Mask]:
    """`ground` runs from the coarsest series. Frames that no coarser one hides come first, and
    the rest, which show only through absent pixels, get what room is left."""
    if sum(len(pieces) for pieces, _ in ground.values()) <= MOST_FRAMES:
        return {plan: np.ones(len(plan.pieces.boxes), bool) for plan in ground}
    chosen = {plan: np.zeros(len(plan.pieces.boxes), bool) for plan in ground}
    shift = max(max(width, height).bit_length() - _GRID_BITS, 0)
    gaps = np.ones((-(-height >> shift), -(-width >> shift)), bool)
    exposed, hidden = {}, {}
    for plan, (pieces, edges) in ground.items():
        is_exposed = touch(gaps, np.hstack([edges[:, :2] >> shift, -(-edges[:, 2:] >> shift)]))
        exposed[plan], hidden[plan] = pieces[is_exposed], pieces[~is_exposed]
        if is_exposed.any():
            gaps &= ~_painted((edges[is_exposed] + (1 << shift >> 1)) >> shift, *gaps.shape)
    room = MOST_FRAMES
    least = min(_LEAST_OF_A_SERIES, room // len(ground))
    reserved = sum(min(len(pieces), least) for pieces in exposed.values())
    for plan, pieces in exposed.items():
        reserved -= min(len(pieces), least)
        room -= _choose(plan, pieces, room - reserved, chosen[plan])
    for plan, pieces in hidden.items():
        room -= _choose(plan, pieces, room, chosen[plan])
    return chosen


def touch(gaps: Mask, places: Integers) -> Mask:
    """For each box, whether a gap lies in it."""
    if gaps.all():
        return np.ones(len(places), bool)
    counts = np.pad(gaps.cumsum(0, np.int32).cumsum(1, np.int32), ((1, 0), (1, 0)))
    left, top, right, bottom = places.T
    inside = counts[bottom, right] - counts[bottom, left] - counts[top, right] + counts[top, left]
    return np.asarray(inside > 0)


def _painted(boxes: Integers, height: int, width: int) -> Mask:
    left, top, right, bottom = boxes.T
    steps = np.zeros((height + 1, width + 1), np.int32)
    for rows, columns, step in (
        (top, left, 1),
        (top, right, -1),
        (bottom, left, -1),
        (bottom, right, 1),
    ):
        np.add.at(steps, (rows, columns), np.int32(step))
    return np.asarray(steps.cumsum(0, np.int32).cumsum(1, np.int32)[:-1, :-1] > 0)


def _choose(plan: MosaicPlan, pieces: Integers, most: int, chosen: Mask) -> int:
    """In the order of a printer's dither, so that any number of them is evenly spread. It tells
    how much of the room they use up."""
    if 0 < most < len(pieces):
        columns = plan.pieces.own_x[pieces] // plan.family.width
        rows = (plan.pieces.boxes[pieces, 1] + plan.pieces.top) // plan.family.height
        rank = np.zeros(len(pieces), np.int64)
        for bit in range(_DITHER_BITS):
            rank = rank << 2 | ((columns ^ rows) >> bit & 1) << 1 | rows >> bit & 1
        pieces = pieces[np.argsort(rank, kind="stable")]
    # What can only be a stipple shows its ground as well with half the frames.
    is_stipple = len(pieces) > _STIPPLE * MOST_FRAMES
    chosen[pieces[: min(most, MOST_FRAMES // 2) if is_stipple else most]] = True
    return len(pieces[:most])
