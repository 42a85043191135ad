"""Many boxes at once, as rows of left, top, right and bottom."""

import numpy as np

from rpffs.raster.base import Integers


def joined(edges: Integers) -> Integers:
    """Merge each run of consecutive boxes that touch in the same row, to leave far fewer boxes."""
    left, top, right, bottom = edges.T
    follows = (top[1:] == top[:-1]) & (bottom[1:] == bottom[:-1]) & (left[1:] >= left[:-1])
    firsts = np.flatnonzero(np.concatenate([[True], ~(follows & (left[1:] <= right[:-1]))]))
    runs = edges[firsts]
    runs[:, 2] = np.maximum.reduceat(right, firsts)
    return runs


def boxes_at(edges: Integers, level: int) -> Integers:
    """Rows of x, y, width and height at an overview level, rounded outward."""
    near = edges[:, :2] >> level
    return np.hstack([near, -(-edges[:, 2:] >> level) - near])
