"""The measured surface of one ground tile: several pairs vote on the height of every cell."""

from collections.abc import Sequence

import cv2
import numpy as np

from control.compiled import compiled
from control.geodesy.grid import Grid
from photogram.block import View
from photogram.dense.pair import match_pair
from photogram.dense.selection import choose_pairs
from photogram.pictures import Picture

MARGIN = 24
_PAIRS_PER_CELL = 5
_SAMPLES = 12
# Heights agree within this many pixels of disparity.
_AGREEMENT = 1.25
# A height stands on the word of one pair only at this correlation.
_SURE = 0.75
# Islands of fewer cells than this, cut off by steps in height, are mismatches.
_SPECK = 80


def match_tile(
    views: Sequence[View], pictures: Sequence[Picture], tile: Grid, ties: np.ndarray, ground_pixel: float
) -> np.ndarray:
    """Heights of a tile's cells, NaN where nothing was matched. `ties` are tie points in and round it."""
    grid = tile.grown(MARGIN)
    west, south, east, north = grid.bounds
    plan = np.stack(np.meshgrid(np.linspace(west, east, _SAMPLES), np.linspace(south, north, _SAMPLES)), -1).reshape(-1, 2)
    nearest = np.linalg.norm(plan[:, None] - ties[:, :2], axis=2).argsort(axis=1)[:, :15]
    ground = np.column_stack([plan, np.percentile(ties[nearest, 2], 25, axis=1)])
    reach = np.array([east - west, north - south]) / (_SAMPLES - 1)

    heights, correlations, steps = [], [], []
    for first, second, needed in choose_pairs(views, ground, _PAIRS_PER_CELL):
        lowest, highest = _search_heights(ties[:, 2], min(views[first].centre[2], views[second].centre[2]))
        box = np.array(
            [
                [*np.maximum(plan[needed].min(axis=0) - reach, (west, south)), lowest],
                [*np.minimum(plan[needed].max(axis=0) + reach, (east, north)), highest],
            ]
        )
        found = match_pair((views[first], views[second]), (pictures[first], pictures[second]), box, ground_pixel)
        if found is not None:
            corner = np.array([west, north, 0]) - found.origin
            layers = _top_of_cells(found.points, found.correlation, corner, grid.cell, *grid.shape, found.height_per_pixel)
            heights.append(layers[0])
            correlations.append(layers[1])
            steps.append(found.height_per_pixel)
    if not heights:
        return np.full(tile.shape, np.nan, np.float32)
    fused = _vote(np.stack(heights, axis=-1), np.stack(correlations, axis=-1), np.array(steps))
    return _without_specks(fused, max(float(np.median(steps)), 2 * grid.cell))[grid.slices(tile)]


def _search_heights(ties: np.ndarray, cameras: float) -> tuple[float, float]:
    """Beyond the tie points there may be pits, and masts or crowns that gave none."""
    lowest, highest = np.sort(ties)[[len(ties) // 300, -1 - len(ties) // 300]]
    flying = cameras - np.median(ties)
    return lowest - min(0.08 * flying, 25), min(highest + min(0.2 * flying, 60), cameras - 0.25 * flying)


def _without_specks(heights: np.ndarray, step: float) -> np.ndarray:
    if np.isnan(heights).all():
        return heights
    missing = np.iinfo(np.int16).min
    levels = np.nan_to_num(((heights - np.nanmedian(heights)) * (4 / step)).clip(-32000, 32000), nan=missing).astype(np.int16)
    cv2.filterSpeckles(levels, missing, _SPECK, 6)
    return np.where(levels == missing, np.float32(np.nan), heights)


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
    return sums


@compiled
def _vote(heights: np.ndarray, correlations: np.ndarray, steps: np.ndarray) -> np.ndarray:
    """The weighted mean of the best-supported cluster of heights in each cell."""
    rows, columns, pairs = heights.shape
    fused = np.full((rows, columns), np.nan, np.float32)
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
                if support > best and support >= (1.0 if members > 1 else 0.2 + _SURE):
                    best, fused[row, column] = support, total / weights
    return fused
