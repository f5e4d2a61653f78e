"""Gather points by cell."""

import numpy as np

from control.compiled import compiled
from control.geodesy.grid import Grid
from pointcloud.sorting import groups


def cell_keys(points: np.ndarray, cell: float) -> np.ndarray:
    """One number for each square, or for each cube if the points have three coordinates."""
    steps = np.floor(points / cell).astype(np.int64)
    keys = np.zeros(len(points), np.int64)
    for column in steps.T if len(points) else ():
        low = column.min()
        keys = keys * (column.max() - low + 1) + (column - low)
    return keys


def cell_means(points: np.ndarray, keys: np.ndarray) -> np.ndarray:
    first, group, counts = groups(keys)
    offsets = points - points.take(first[group], axis=0)
    return (
        points[first] + np.column_stack([np.bincount(group, axis, len(first)) for axis in offsets.T]) / counts[:, None]
    )


def one_per_cube(points: np.ndarray, side: float) -> np.ndarray:
    """Rows of the first point in each. Choosing by position would select noise, and so move surfaces."""
    return np.sort(groups(cell_keys(points, side)).first)


def grid_over(points: np.ndarray, cell: float) -> Grid:
    return Grid.covering(plan_bounds(points), cell).grown(1)


def flat_cells(points: np.ndarray, grid: Grid) -> np.ndarray:
    """The index of each point's cell in a flattened raster; that of the nearest cell for a point outside."""
    return _flat_cells(points, grid.cell, grid.left, grid.top, grid.columns, grid.rows)


def lowest_in_cells(cells: np.ndarray, values: np.ndarray, grid: Grid) -> np.ndarray:
    """For each cell, the row of its least value, or -1."""
    return _lowest(cells, np.ascontiguousarray(values), grid.rows * grid.columns).reshape(grid.shape)


def point_spacing(points: np.ndarray) -> float:
    """The side of the square that each point has to itself, where there are points."""
    west, south, east, north = bounds = plan_bounds(points)
    spacing = max(float(np.sqrt((east - west) * (north - south) / len(points))), 1e-3)
    for _ in range(3):
        grid = Grid.covering(bounds, 5 * spacing).grown(1)
        if grid.rows * grid.columns > 20 * len(points) + 100:
            break
        counts = np.bincount(flat_cells(points, grid))
        spacing = grid.cell / float(np.sqrt(np.median(counts[counts > 0])))
    return spacing


@compiled
def plan_bounds(points: np.ndarray) -> tuple[float, float, float, float]:
    """Of one point or more."""
    west, south, east, north = np.inf, np.inf, -np.inf, -np.inf
    for at in range(len(points)):
        west, east = min(west, points[at, 0]), max(east, points[at, 0])
        south, north = min(south, points[at, 1]), max(north, points[at, 1])
    if west > east:
        raise ValueError("There are no points.")
    return west, south, east, north


@compiled
def _flat_cells(points: np.ndarray, cell: float, left: int, top: int, columns: int, rows: int) -> np.ndarray:
    cells = np.empty(len(points), np.int64)
    for at in range(len(points)):
        row, column = top - 1 - int(np.floor(points[at, 1] / cell)), int(np.floor(points[at, 0] / cell)) - left
        cells[at] = min(max(row, 0), rows - 1) * columns + min(max(column, 0), columns - 1)
    return cells


@compiled
def _lowest(cells: np.ndarray, values: np.ndarray, size: int) -> np.ndarray:
    best = np.full(size, -1, np.int64)
    for at in range(len(cells)):
        if best[cells[at]] < 0 or values[at] < values[best[cells[at]]]:
            best[cells[at]] = at
    return best
