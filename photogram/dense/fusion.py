"""Fuse the points of several stereo pairs into one height for each cell."""

from collections.abc import Iterable

import cv2
import numpy as np
from numpy import float32

from control.compiled import compiled
from control.geodesy.grid import Grid
from photogram.dense.pair import MatchedPair
from photogram.dense.patches import clear_specks

# Heights agree within this many pixels of disparity.
_AGREEMENT = float32(1.25)
# A cell hears the first pairs only, which are the best.
_MOST_VOTES = 10
# Roof edges come out a few cells too wide in some pairs. A higher layer counts only where it is wider than this.
_FRINGE = np.ones((5, 5), np.uint8)
# It must also be this many specks large: repeated marks, such as a road's dashes, match at a false height.
_CROWN = 5


def fuse(pairs: Iterable[MatchedPair], grid: Grid, *, sure: float, speck: int) -> np.ndarray:
    """A height needs two pairs that agree, or one with a correlation of `sure`, and `speck` cells joined to it."""
    west, _, _, north = grid.bounds
    cells, steps = grid.rows * grid.columns, []
    # For each cell, the height, correlation and height per pixel that each pair gave; and how many pairs did.
    votes, counts = np.empty((_MOST_VOTES, cells, 3), float32), np.zeros(cells, np.uint8)
    tops = np.zeros((cells, 4), float32)
    to_cells = np.array([1 / grid.cell, -1 / grid.cell, 1])
    for pair in pairs:
        origin = (pair.origin - (west, north, 0)) * to_cells
        cell_from_pixel = np.column_stack([pair.world_from_pixel * to_cells[:, None], origin]).astype(float32)
        steps.append(float32(pair.height_per_pixel))
        _add_votes(pair.disparity, pair.correlation, cell_from_pixel, steps[-1], *grid.shape, tops, votes, counts)
    if not steps:
        return np.full(grid.shape, np.nan, float32)
    step = max(float(np.median(steps)), 2 * grid.cell)
    best, highest = _vote(votes, counts, float32(sure)).reshape(2, *grid.shape)
    _, sizes = (clear_specks(layer, 2 * step, speck) for layer in (best, highest))
    # Slanting views see the ground under a crown, and may outvote those that see the crown itself.
    is_over = (highest > best + 3 * step) & (sizes > _CROWN * speck)
    overhangs = cv2.morphologyEx(is_over.astype(np.uint8), cv2.MORPH_OPEN, _FRINGE)
    return np.asarray(np.where((overhangs > 0) | np.isnan(best), highest, best))


@compiled
def _add_votes(
    disparity: np.ndarray,
    correlation: np.ndarray,
    cell_from_pixel: np.ndarray,
    step: float32,
    rows: int,
    columns: int,
    tops: np.ndarray,
    votes: np.ndarray,
    counts: np.ndarray,
) -> None:
    """The mean height and correlation of the points near the top of each cell: a wall must not lower its roof.

    `tops` is room for each cell's top, its two sums and their count. The counts are zero before and after.
    """
    width, m, reach = disparity.shape[1], cell_from_pixel, _AGREEMENT * step
    places, heights = np.empty(width, np.int32), np.empty(width, float32)
    first, last = rows * columns, 0
    for row in range(len(disparity)):
        down = float32(row)
        for column in range(width):
            across, scale = float32(column), float32(1) / disparity[row, column]
            x = (m[0, 0] * across + m[0, 1] * down + m[0, 2]) * scale + m[0, 3]
            y = (m[1, 0] * across + m[1, 1] * down + m[1, 2]) * scale + m[1, 3]
            heights[column] = (m[2, 0] * across + m[2, 1] * down + m[2, 2]) * scale + m[2, 3]
            is_inside = (x >= 0) & (x < float32(columns)) & (y >= 0) & (y < float32(rows))
            places[column] = np.int32(y) * np.int32(columns) + np.int32(x) if is_inside else -1
        for column in range(width):
            if places[column] >= 0:
                at, height = np.uint32(places[column]), heights[column]
                first, last = min(first, places[column]), max(last, places[column])
                if tops[at, 3] == 0 or height > tops[at, 0] + reach:
                    tops[at, 0], tops[at, 1], tops[at, 2], tops[at, 3] = height, height, correlation[row, column], 1
                elif height > tops[at, 0] - reach:
                    tops[at, 0] = max(tops[at, 0], height)
                    tops[at, 1] += height
                    tops[at, 2] += correlation[row, column]
                    tops[at, 3] += float32(1)
    for cell in range(first, last + 1):
        at = np.uint32(cell)
        if tops[at, 3] and counts[at] < _MOST_VOTES:
            vote, share = (counts[at], at), float32(1) / tops[at, 3]
            votes[(*vote, 0)], votes[(*vote, 1)], votes[(*vote, 2)] = share * tops[at, 1], share * tops[at, 2], step
            counts[at] += 1
        tops[at, 3] = 0


@compiled
def _vote(votes: np.ndarray, counts: np.ndarray, sure: float32) -> np.ndarray:
    """In each cell, the weighted mean of the best-supported cluster of heights, and of the highest that is sound."""
    fused = np.full((2, len(counts)), np.nan, float32)
    zero, entry = float32(0), float32(0.2)
    for cell in range(len(counts)):
        best = zero
        for one in range(counts[cell]):
            members, support, total, weights = 0, zero, zero, zero
            for other in range(counts[cell]):
                height, step = votes[other, cell, 0], votes[other, cell, 2]
                if abs(height - votes[one, cell, 0]) <= _AGREEMENT * max(votes[one, cell, 2], step):
                    trust = max(votes[other, cell, 1], float32(0.05))
                    members, support = members + 1, support + entry + trust
                    weight = trust * trust / step
                    total, weights = total + weight * height, weights + weight
            if support >= (1 if members > 1 else entry + sure):
                if support > best:
                    best, fused[0, cell] = support, total / weights
                if not fused[1, cell] > total / weights:
                    fused[1, cell] = total / weights
    return fused
