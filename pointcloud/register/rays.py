"""What follows from a scan having one viewpoint, at its origin: mixed pixels, and the space that it saw to be empty."""

import cv2
import numpy as np

from control.compiled import compiled

_DEGREE = np.pi / 180
# In metres: a difference of range that noise may explain, and how far short of a surface a point must be to conflict.
_NOISE, _CLEARANCE = 0.008, 0.15


def mixed_pixels(points: np.ndarray) -> np.ndarray:
    """Returns that hang between a nearer and a farther surface, with too few beside them at their own range."""
    counts = np.bincount(_cells(points, 2 * _DEGREE)[0])
    step = max(2 * _DEGREE / np.sqrt(np.median(counts[counts > 0])), 4e-4)
    cells, ranges = _cells(points, 1.3 * step)
    order, mixed = np.argsort(cells), np.empty(len(points), bool)
    mixed[order] = _hanging(cells[order], ranges[order], _columns(1.3 * step), step)
    return mixed


def free_ranges(points: np.ndarray) -> np.ndarray:
    """For each square degree, the range up to which all is empty. Zero where nothing came back."""
    cells, ranges = _cells(points, _DEGREE)
    nearest = np.full((181, _columns(_DEGREE)), 1e9, np.float32)
    np.minimum.at(nearest.ravel(), cells, ranges.astype(np.float32))
    around = cv2.erode(np.pad(nearest, ((0, 0), (1, 1)), "wrap"), np.ones((3, 3), np.uint8))[:, 1:-1]
    return np.where(nearest < 1e9, around, 0)


def in_free_space(points: np.ndarray, free: np.ndarray) -> np.ndarray:
    cells, ranges = _cells(points, _DEGREE)
    return 1.02 * ranges + _CLEARANCE < free.ravel()[cells]


@compiled
def _columns(cell: float) -> int:
    return int(np.ceil(2 * np.pi / cell - 1e-9))


@compiled
def _cells(points: np.ndarray, cell: float) -> tuple[np.ndarray, np.ndarray]:
    cells, ranges, columns = np.empty(len(points), np.int64), np.empty(len(points)), _columns(cell)
    for at in range(len(points)):
        x, y, z = points[at, 0], points[at, 1], points[at, 2]
        level = np.sqrt(x * x + y * y)
        ranges[at] = np.sqrt(level * level + z * z)
        cells[at] = int(np.arctan2(level, z) / cell) * columns + int((np.arctan2(y, x) + np.pi) / cell) % columns
    return cells, ranges


@compiled
def _hanging(cells: np.ndarray, ranges: np.ndarray, columns: int, step: float) -> np.ndarray:
    hanging, firsts = np.zeros(len(cells), np.bool_), np.zeros(3, np.int64)
    for at in range(len(cells)):
        tolerance, nearer, farther, beside = _NOISE + 2.5 * step * ranges[at], False, False, -1
        for row in range(3):
            middle = cells[at] + (row - 1) * columns
            while firsts[row] < len(cells) and cells[firsts[row]] < middle - 1:
                firsts[row] += 1
            other = firsts[row]
            while other < len(cells) and cells[other] <= middle + 1 and beside < 2:
                difference = ranges[other] - ranges[at]
                nearer, farther = nearer or difference < -tolerance, farther or difference > tolerance
                beside += abs(difference) <= tolerance
                other += 1
        hanging[at] = nearer and farther and beside < 2
    return hanging
