"""Fuse the points of several stereo pairs into one height for each cell."""

from collections.abc import Iterable

import cv2
import numpy as np

from control.compiled import compiled
from control.geodesy.grid import Grid
from photogram.dense.pair import PairPoints
from photogram.dense.stereo import in_patches

# Heights agree within this many pixels of disparity.
_AGREEMENT = 1.25
# Roof edges come out a few cells too wide in some pairs. A higher layer counts only where it is wider than this.
_FRINGE = np.ones((5, 5), np.uint8)


def fuse(pairs: Iterable[PairPoints], grid: Grid, *, sure: float, speck: int) -> np.ndarray:
    """A height needs two pairs that agree, or one with a correlation of `sure`, and `speck` cells joined to it."""
    west, _, _, north = grid.bounds
    layers, steps = [], []
    for pair in pairs:
        corner = np.array([west, north, 0]) - pair.origin
        layers.append(
            _top_of_cells(pair.points, pair.correlation, corner, grid.cell, *grid.shape, pair.height_per_pixel)
        )
        steps.append(pair.height_per_pixel)
    if not layers:
        return np.full(grid.shape, np.nan, np.float32)
    heights, correlations = np.stack(layers, axis=-1)
    step = max(float(np.median(steps)), 2 * grid.cell)
    best, highest = (
        _without_specks(layer, step, speck) for layer in _vote(heights, correlations, np.array(steps), sure)
    )
    # Slanting views see the ground under a crown, and may outvote those that see the crown itself.
    overhangs = cv2.morphologyEx((highest > best + 3 * step).astype(np.uint8), cv2.MORPH_OPEN, _FRINGE)
    return np.where((overhangs > 0) | np.isnan(best), highest, best)


def _without_specks(heights: np.ndarray, step: float, speck: int) -> np.ndarray:
    if np.isnan(heights).all():
        return heights
    return np.where(in_patches(heights - np.nanmedian(heights), 2 * step, speck), heights, np.float32(np.nan))


@compiled
def _top_of_cells(
    points: np.ndarray, correlation: np.ndarray, corner: np.ndarray, cell: float, rows: int, columns: int, step: float
) -> np.ndarray:
    """The mean height and correlation of the points near the top of each cell: a wall must not lower its roof."""
    top = np.full((rows, columns), -np.inf, np.float32)
    sums = np.zeros((3, rows, columns), np.float32)
    for is_summing in (False, True):
        for at in range(len(points)):
            row, column = (corner[1] - points[at, 1]) / cell, (points[at, 0] - corner[0]) / cell
            if 0 <= row < rows and 0 <= column < columns:
                r, c, height = int(row), int(column), points[at, 2] - corner[2]
                if not is_summing:
                    top[r, c] = max(top[r, c], height)
                elif height > top[r, c] - _AGREEMENT * step:
                    sums[0, r, c] += height
                    sums[1, r, c] += correlation[at]
                    sums[2, r, c] += 1
    for r in range(rows):
        for c in range(columns):
            sums[0, r, c] /= sums[2, r, c]
            sums[1, r, c] /= sums[2, r, c]
    return sums[:2]


@compiled
def _vote(heights: np.ndarray, correlations: np.ndarray, steps: np.ndarray, sure: float) -> np.ndarray:
    """In each cell, the weighted mean of the best-supported cluster of heights, and of the highest that is sound."""
    rows, columns, pairs = heights.shape
    fused = np.full((2, rows, columns), np.nan, np.float32)
    for row in range(rows):
        for column in range(columns):
            height, correlation, best = heights[row, column], correlations[row, column], 0.0
            for one in range(pairs):
                if np.isnan(height[one]):
                    continue
                members, support, total, weights = 0, 0.0, 0.0, 0.0
                for other in range(pairs):
                    if abs(height[other] - height[one]) <= _AGREEMENT * max(steps[one], steps[other]):
                        trust = max(correlation[other], 0.05)
                        members, support = members + 1, support + 0.2 + trust
                        weight = trust * trust / steps[other]
                        total, weights = total + weight * height[other], weights + weight
                if support >= (1.0 if members > 1 else 0.2 + sure):
                    if support > best:
                        best, fused[0, row, column] = support, total / weights
                    if not fused[1, row, column] > total / weights:
                        fused[1, row, column] = total / weights
    return fused
