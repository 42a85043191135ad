"""Chooses the frames that an atlas's far (most zoomed-out) levels read, from
their positions alone."""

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
"""The indices of some pieces of a mosaic, and the left, top, right and bottom of each
in the atlas."""


def sample(ground: Mapping[MosaicPlan, Ground], width: int, height: int) -> dict[MosaicPlan, Mask]:
    """Choose up to MOST_FRAMES pieces, as a mask for each mosaic. `ground` lists
    the coarsest first.

    Frames that no coarser series hides are chosen first. The rest, which show only through absent
    pixels, get what room is left.
    """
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
    """Mark up to `most` of the pieces in `chosen`, and return how much of that allowance is spent.

    They are taken in ordered-dither order, so that any number of them is evenly spread.
    """
    if 0 < most < len(pieces):
        columns = plan.pieces.own_x[pieces] // plan.family.width
        rows = (plan.pieces.boxes[pieces, 1] + plan.pieces.top) // plan.family.height
        rank = np.zeros(len(pieces), np.int64)
        for bit in range(_DITHER_BITS):
            rank = rank << 2 | ((columns ^ rows) >> bit & 1) << 1 | rows >> bit & 1
        pieces = pieces[np.argsort(rank, kind="stable")]
    # A series this large shows only as scattered dots, and half as many dots outline it as well.
    is_stipple = len(pieces) > _STIPPLE * MOST_FRAMES
    chosen[pieces[: min(most, MOST_FRAMES // 2) if is_stipple else most]] = True
    return len(pieces[:most])
