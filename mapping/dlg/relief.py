"""Contours and spot heights from a DEM."""

from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass

import contourpy
import cv2
import numpy as np
import shapely

from control.geodesy.grid import Grid

MARGIN = 8
_INDEX_EVERY = 5
# Smoothing may move the surface by no more than this share of the interval.
_SMOOTHING = 0.1
# In millimetres on the map: shorter lines and smaller rings cannot be drawn legibly.
_SHORTEST = 6.0


@dataclass(frozen=True)
class Contour:
    height: float
    is_index: bool
    line: np.ndarray
    """East and north of its vertices. Higher ground lies to its left."""


@dataclass(frozen=True)
class Relief:
    contours: tuple[Contour, ...]
    spot_heights: np.ndarray


def trace_tile(heights: np.ndarray, tile: Grid, interval: float) -> list[tuple[int, np.ndarray]]:
    """Pieces of contours, by their number of intervals. `heights` covers the tile with its margin."""
    known = np.isfinite(heights)
    values, weight = np.nan_to_num(heights).astype(float), known.astype(float)
    smooth = cv2.GaussianBlur(values, (9, 9), 1.2) / np.maximum(cv2.GaussianBlur(weight, (9, 9), 1.2), 1e-9)
    # Rounding, and the small offset that keeps nodes off the levels, make neighbouring tiles meet exactly.
    surface = np.round(values + (smooth - values).clip(-_SMOOTHING * interval, _SMOOTHING * interval), 5) + 1e-6
    nodes = Grid(tile.cell, tile.left, tile.top, tile.columns + 1, tile.rows + 1)
    surface = np.ma.array(surface, mask=~known)[tile.grown(MARGIN).slices(nodes)]
    if surface.count() == 0:
        return []
    tracer = contourpy.contour_generator(nodes.eastings, nodes.northings[::-1], surface[::-1], line_type="Separate")
    steps = range(int(np.ceil(surface.min() / interval)), int(np.floor(surface.max() / interval)) + 1)
    return [(step, np.asarray(line).round(4)) for step in steps for line in tracer.lines(step * interval)]


def join_contours(pieces: Iterable[tuple[int, np.ndarray]], interval: float, scale: int) -> tuple[Contour, ...]:
    by_step = defaultdict(list)
    for step, line in pieces:
        by_step[step].append(line)
    millimetre = scale / 1000
    return tuple(
        Contour(round(step * interval, 6), step % _INDEX_EVERY == 0, shapely.get_coordinates(line))
        for step in sorted(by_step)
        for line in shapely.get_parts(shapely.line_merge(shapely.MultiLineString(by_step[step]), directed=True))
        if line.length >= _SHORTEST * millimetre
    )


def spot_heights(heights: np.ndarray, measured: np.ndarray, tile: Grid, spacing: float, interval: float) -> np.ndarray:
    """One point in each square of `spacing` metres: its summit or hollow, or else the ground nearest its middle.

    The arrays cover the tile with a margin of one square. Only measured ground is used.
    """
    side = max(1, round(spacing / tile.cell))
    grid = tile.grown((heights.shape[0] - tile.rows) // 2)
    window = np.ones((side | 1, side | 1), np.uint8)
    highest = cv2.dilate(np.nan_to_num(heights, nan=1e9), window)
    lowest = cv2.erode(np.nan_to_num(heights, nan=-1e9), window)
    is_extreme = ((heights == highest) | (heights == lowest)) & (highest - lowest > interval / 2)
    sound = cv2.erode(measured.astype(np.uint8), np.ones((3, 3), np.uint8)) > 0
    rows, columns = np.nonzero(sound & np.isfinite(heights))
    north, east = grid.top - rows - 1, grid.left + columns
    square = (north // side - north.min(initial=0) // side) * (1 << 31) + east // side
    from_middle = np.hypot(north % side - side / 2, east % side - side / 2)
    order = np.lexsort((from_middle, ~is_extreme[rows, columns], square))
    best = order[np.unique(square[order], return_index=True)[1]]
    points = np.column_stack(
        [grid.eastings[columns[best]], grid.northings[rows[best]], heights[rows[best], columns[best]]]
    )
    return points[tile.contains(points)]
