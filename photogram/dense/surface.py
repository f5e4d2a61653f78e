"""The measured surface of one ground tile.

A rough pass searches all plausible heights. It narrows the search of the fine pass, and stands in for it on
foliage, whose leaves look different in every photo although the crown as a whole does not.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import cv2
import numpy as np
from scipy.spatial import cKDTree

from control.geodesy.grid import Grid
from photogram.block import View
from photogram.dense.fusion import fuse
from photogram.dense.pair import MatchedPair, match_pair
from photogram.dense.selection import choose_pairs
from photogram.pictures import GreyPicture

_ROUGH = 4
# In rough cells: the margin of each pass, and the side of the squares for which pairs are chosen.
_ROUGH_MARGIN, _FINE_MARGIN, _SQUARE = 16, 6, 12
_ROUGH_PAIRS, _FINE_PAIRS = 6, 4
# In fine cells: how wide the rough pass blurs an edge, both sides together, and the least height of a crown.
_BLUR, _CROWN = 51, 30


@dataclass(frozen=True)
class _Squares:
    """Squares of ground, each with the heights to search there."""

    grid: Grid
    lowest: np.ndarray
    highest: np.ndarray
    usual: np.ndarray


def match_tile(
    views: Sequence[View], pictures: Sequence[GreyPicture], tile: Grid, ties: np.ndarray, ground_pixel: float
) -> np.ndarray:
    """Heights of a tile's cells, NaN where nothing was matched. `ties` are tie points in and round it."""

    def pairs(squares: _Squares, area: Grid, times: int, pixel: float) -> Iterator[MatchedPair]:
        plan = squares.grid.centres().reshape(-1, 2)
        corners = plan[:, None] + squares.grid.cell / 2 * np.array([(-1, -1), (-1, 1), (1, -1), (1, 1)])
        corners = corners.clip(area.bounds[:2], area.bounds[2:])
        volumes = np.concatenate(
            [np.dstack([corners, level.reshape(-1, 1).repeat(4, 1)]) for level in (squares.lowest, squares.highest)],
            axis=1,
        )
        for a, b, needed in choose_pairs(views, np.column_stack([plan, squares.usual.ravel()]), times):
            needed = cv2.dilate(needed.reshape(squares.grid.shape).astype(np.uint8), None).ravel() > 0
            if found := match_pair(
                (views[a], views[b]), (pictures[a], pictures[b]), volumes[needed].reshape(-1, 3), pixel
            ):
                yield found

    rough_grid = Grid.covering(tile.bounds, _ROUGH * tile.cell).grown(_ROUGH_MARGIN)
    wide = _from_ties(
        Grid.covering(rough_grid.bounds, _SQUARE * rough_grid.cell), ties, min(v.centre[2] for v in views)
    )
    rough_pairs = list(pairs(wide, rough_grid, _ROUGH_PAIRS, _ROUGH * ground_pixel))
    rough, doubtful = (fuse(rough_pairs, rough_grid, sure=sure, speck=speck) for sure, speck in ((0.55, 16), (0.3, 48)))

    grid = tile.grown(_ROUGH * _FINE_MARGIN)
    # A crown that only one pair sees is not believed yet, but the fine pass must look there.
    narrow = _narrowed(wide, np.where(np.isnan(rough), doubtful, rough), rough_grid)
    fine = fuse(pairs(narrow, grid, _FINE_PAIRS, ground_pixel), grid, sure=0.75, speck=80)
    return _with_foliage(fine, rough, grid, rough_grid)[grid.slices(tile)]


def _from_ties(grid: Grid, ties: np.ndarray, cameras: float) -> _Squares:
    """Beyond the tie points there may be pits, and masts or crowns that gave none."""
    lowest, highest = np.sort(ties[:, 2])[[len(ties) // 300, -1 - len(ties) // 300]]
    flying = cameras - np.median(ties[:, 2])
    lowest -= min(0.08 * flying, 25)
    highest = min(highest + min(0.3 * flying, 120), cameras - 0.3 * flying)
    nearest = cKDTree(ties[:, :2]).query(grid.centres(), k=min(15, len(ties)))[1]
    return _Squares(
        grid, np.full(grid.shape, lowest), np.full(grid.shape, highest), np.percentile(ties[nearest, 2], 25, axis=-1)
    )


def _narrowed(wide: _Squares, rough: np.ndarray, rough_grid: Grid) -> _Squares:
    """Each square's range from the rough heights in and beside it; the usual height where there are none."""
    lowest, highest = wide.usual.copy(), wide.usual.copy()
    known = np.isfinite(rough)
    cells = wide.grid.cell_of(rough_grid.centres()[known])
    np.minimum.at(lowest, cells, rough[known])
    np.maximum.at(highest, cells, rough[known])
    slack = 6 * rough_grid.cell
    return _Squares(wide.grid, lowest - slack, np.minimum(highest + slack, wide.highest), wide.usual)


def _with_foliage(fine: np.ndarray, rough: np.ndarray, grid: Grid, rough_grid: Grid) -> np.ndarray:
    """Take rough heights where the fine ones are missing or lie far under them."""
    known = np.isfinite(rough)
    floor = cv2.erode(np.where(known, rough, np.float32(np.inf)), np.ones((5, 5), np.uint8))
    smooth = cv2.medianBlur(np.where(known, rough, floor), 3)
    smooth[np.isinf(smooth) | (cv2.blur(known.astype(np.float32), (7, 7)) < 0.4)] = np.nan
    enlarged = Grid.covering(rough_grid.bounds, grid.cell).slices(grid)
    nearest, linear = (
        cv2.resize(smooth, None, fx=_ROUGH, fy=_ROUGH, interpolation=way)[enlarged]
        for way in (cv2.INTER_NEAREST, cv2.INTER_LINEAR)
    )
    smooth = np.where(np.abs(linear - nearest) < rough_grid.cell, linear, nearest)

    # Beside a well-matched roof or ground, rough heights are only its blurred edge.
    is_solid = cv2.blur(np.isfinite(fine).astype(np.float32), (9, 9)) > 0.9
    beside = cv2.dilate(
        np.where(is_solid & np.isfinite(fine), fine, np.float32(-np.inf)), np.ones((_BLUR, _BLUR), np.uint8)
    )
    is_raised = (smooth > beside + _CROWN * grid.cell).astype(np.uint8)
    # A sliver is the last of such an edge, and would spread through the hidden ground round it.
    is_foliage = cv2.morphologyEx(is_raised, cv2.MORPH_OPEN, np.ones((2 * _ROUGH + 1,) * 2, np.uint8)) > 0
    return np.where(is_foliage & ~(fine > smooth - _CROWN * grid.cell), smooth, fine)
