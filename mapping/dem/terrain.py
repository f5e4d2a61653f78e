"""A DEM from ground points, and what it says of the terrain."""

import cv2
import numpy as np

from control.geodesy.grid import Grid
from pointcloud.surfaces import heights_at, local_planes, spline_filled

_SQUARE = 8


def terrain_model(ground: np.ndarray, others: np.ndarray, grid: Grid) -> tuple[np.ndarray, np.ndarray]:
    """The height at each cell's centre, and a mask of the cells that were measured and not interpolated."""
    measured = _means(ground, ground[:, 2], grid)
    # Matching rounds off the foot of a wall or a crown, so cells that touch an object are not believed.
    is_covered = (_sums(others, grid) > _sums(ground, grid)).astype(np.uint8)
    is_object = cv2.morphologyEx(is_covered, cv2.MORPH_OPEN, np.ones((2, 2), np.uint8))
    clear = np.where(cv2.dilate(is_object, np.ones((3, 3), np.uint8)) > 0, np.nan, measured)
    measured = clear if np.isfinite(clear).any() else measured
    # The points of a cell are seldom centred in it; their offsets from a smooth surface are.
    smooth, _ = local_planes(measured, 2)
    centred = smooth + _means(ground, ground[:, 2] - heights_at(smooth, grid, ground), grid)
    measured = np.where(np.isfinite(measured) & np.isfinite(centred), centred, measured)
    return spline_filled(measured, grid.cell).astype(np.float32), np.isfinite(measured)


def typical_slope(heights: np.ndarray, cell: float, length: float) -> float | None:
    """The median slope in degrees, taken over about `length` metres so that kerbs and ripples do not count."""
    _, rise = local_planes(heights, int(np.clip(round(length / cell / 2), 1, 20)))
    rise = rise[np.isfinite(heights) & np.isfinite(rise)]
    return float(np.degrees(np.arctan(np.median(rise) / cell))) if len(rise) else None


def roughness(heights: np.ndarray) -> np.ndarray:
    """The RMS distance of heights from their local planes, for each square of cells that is well filled."""
    residuals = heights - local_planes(heights, 4)[0]
    rows, columns = (size // _SQUARE for size in heights.shape)
    squares = residuals[: rows * _SQUARE, : columns * _SQUARE].reshape(rows, _SQUARE, columns, _SQUARE).swapaxes(1, 2)
    squares = squares.reshape(-1, _SQUARE**2)
    return np.sqrt(np.nanmean(squares[np.isfinite(squares).mean(axis=1) > 0.5] ** 2, axis=1))


def hillshade(heights: np.ndarray, cell: float) -> np.ndarray:
    """Brightness from 0 to 1, lit from the north-west at 45°."""
    southward, eastward = np.gradient(heights, cell)
    return ((0.5 * (eastward + southward) + 0.5**0.5) / np.sqrt(1 + eastward**2 + southward**2)).clip(0, 1)


def _means(points: np.ndarray, values: np.ndarray, grid: Grid) -> np.ndarray:
    with np.errstate(invalid="ignore"):
        return _sums(points, grid, values) / _sums(points, grid)


def _sums(points: np.ndarray, grid: Grid, values: np.ndarray | float = 1.0) -> np.ndarray:
    cells, weights = np.ravel_multi_index(grid.cell_of(points), grid.shape), np.where(grid.contains(points), values, 0)
    return np.bincount(cells, weights, grid.rows * grid.columns).reshape(grid.shape)
