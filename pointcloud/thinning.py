"""Thin clouds. Each function returns a mask of the points to keep."""

import numpy as np

from pointcloud.cells import cell_keys
from pointcloud.tin import Tin

# In metres: key points are never further apart than about this.
_FARTHEST = 20.0


def by_spacing(points: np.ndarray, spacing: float) -> np.ndarray:
    """The point nearest to the middle of each cube."""
    return _best(cell_keys(points, spacing), np.abs(points / spacing % 1 - 0.5).sum(axis=1))


def key_points(ground: np.ndarray, tolerance: float) -> np.ndarray:
    """Few points whose TIN is within the tolerance of all the others."""
    kept, cell = _best(cell_keys(ground[:, :2], _FARTHEST), ground[:, 2]), _FARTHEST
    while (
        wrong := ~kept & (np.abs(misses := Tin.of(ground[kept]).heights_or_nearest(ground) - ground[:, 2]) > tolerance)
    ).any():
        kept[wrong] = _best(cell_keys(ground[wrong, :2], cell), -np.abs(misses[wrong]))
        cell = max(0.7 * cell, 0.5)
    return kept


def _best(keys: np.ndarray, costs: np.ndarray) -> np.ndarray:
    order, kept = np.lexsort((costs, keys)), np.zeros(len(keys), bool)
    kept[order[np.diff(keys[order], prepend=-1) != 0]] = True
    return kept
