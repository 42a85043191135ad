"""Many boxes at once, as rows of left, top, right and bottom."""

import numpy as np

from rpffs.raster.base import Integers


def joined(edges: Integers) -> Integers:
    """Each run of boxes that follow and touch one another as one box: far fewer to go through."""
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
