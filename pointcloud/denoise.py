"""Find noise. Each test returns a mask."""

import cv2
import numpy as np

from control.compiled import compiled
from pointcloud.cells import flat_cells, grid_over
from pointcloud.shapes import components, tree_of
from pointcloud.sorting import groups

_NEIGHBOURS, _LINE_NEIGHBOURS = 8, 16
# No surface is this many times sparser than the rest.
_SPARSEST = 20
# In metres: how far noise is above all that is round it, and below the ground; and how far a wire is followed.
_HIGH, _LOW, _LINE_REACH = 5.0, 0.5, 8.0


def usual_gap(points: np.ndarray) -> float:
    """A distance that few points of a surface are from their neighbours."""
    sample = points[:: 1 + len(points) // 5000]
    return max(3 * float(np.percentile(tree_of(points).query(sample, k=[min(3, len(points))])[0], 90)), 1e-3)


def statistical(points: np.ndarray, deviations: float = 3.0) -> np.ndarray:
    """Far from its neighbours, against the usual distance and against theirs. So a sparse surface is kept."""
    distances, near = tree_of(points).query(points, k=list(range(1, min(_NEIGHBOURS + 1, len(points)) + 1)))
    mean = distances.mean(axis=1)
    usual = np.median(mean)
    is_far = mean > usual + deviations * 1.5 * np.median(np.abs(mean - usual))
    return is_far & (mean > np.minimum(2 * mean[near].min(axis=1), _SPARSEST * usual))


def lonely(points: np.ndarray, radius: float, least: int = 3) -> np.ndarray:
    """With fewer than `least` others within the radius."""
    return np.isinf(tree_of(points).query(points, k=[least + 1], distance_upper_bound=radius)[0][:, 0])


def isolated(points: np.ndarray, gap: float, least: int = 10) -> np.ndarray:
    """In clusters of fewer than `least` points, with a gap round them."""
    keys, around = _cubes(points, gap)
    first, cube_of, counts = groups(keys)
    cubes, few = keys[first], np.flatnonzero(counts < least)
    wanted = cubes[few, None] + around
    at = np.searchsorted(cubes, wanted).clip(max=len(cubes) - 1)
    touches = cubes[at] == wanted
    cluster = components(len(cubes), few[np.nonzero(touches)[0]], at[touches])
    return (np.bincount(cluster, counts) < least)[cluster][cube_of]


def repeated(points: np.ndarray) -> np.ndarray:
    """Every point but the first, where several are the same."""
    order, repeats = np.lexsort(points.T), np.zeros(len(points), bool)
    repeats[order[1:]] = (points[order[1:]] == points[order[:-1]]).all(axis=1)
    return repeats


def too_high(points: np.ndarray, spacing: float) -> np.ndarray:
    """Birds, cloud and haze: isolated, and above all that is near."""
    alone, grid = isolated(points, max(2.0, 3 * spacing), 30), grid_over(points, max(5.0, 2 * spacing))
    cells, tops = flat_cells(points, grid), np.full(grid.shape, -1e9, np.float32)
    np.maximum.at(tops.ravel(), cells[~alone], points[~alone, 2].astype(np.float32))
    around = cv2.dilate(tops, np.ones((3, 3), np.uint8)).flat[cells]
    return off_lines(points, alone & (points[:, 2] > around + _HIGH) & (around > -1e8))


def too_low(points: np.ndarray, above: np.ndarray, is_ground: np.ndarray, spacing: float) -> np.ndarray:
    """Below the terrain, and below all ground near it, which spares the foot of a wall."""
    grid = grid_over(points, max(1.0, spacing))
    cells, floor = flat_cells(points, grid), np.full(grid.shape, 1e9, np.float32)
    np.minimum.at(floor.ravel(), cells[is_ground], points[is_ground, 2].astype(np.float32))
    lowest = cv2.erode(floor, np.ones((5, 5), np.uint8)).flat[cells]
    return ~is_ground & (above < -_LOW) & (points[:, 2] < lowest - _LOW / 2)


def off_lines(points: np.ndarray, suspects: np.ndarray) -> np.ndarray:
    """The suspects, less those that stand in a row with three others, as on a wire or a pole."""
    rows, result = np.flatnonzero(suspects), suspects.copy()
    if len(rows) and len(points) > _LINE_NEIGHBOURS:
        # Far from every suspect a sample will do, and the tree is much smaller.
        keys, around = _cubes(points, _LINE_REACH)
        is_used = np.isin(keys, keys[rows, None] + around)
        is_used[:: 1 + len(points) // 50_000] = True
        others = points[is_used]
        near = tree_of(others).query(points[rows], k=_LINE_NEIGHBOURS + 1)[1]
        result[rows] = ~_in_a_row(others[near] - points[rows, None])
    return result


def _cubes(points: np.ndarray, side: float) -> tuple[np.ndarray, np.ndarray]:
    """The key of each point's cube, and the steps from a key to those of the 27 cubes at and round it."""
    keys, around = np.zeros(len(points), np.int64), np.zeros(1, np.int64)
    for axis in points.T:
        steps = np.floor(axis / side).astype(np.int64)
        steps -= steps.min() - 1
        width = steps.max() + 2
        keys, around = keys * width + steps, np.add.outer(around * width, (-1, 0, 1)).ravel()
    return keys, around


@compiled
def _in_a_row(offsets: np.ndarray) -> np.ndarray:
    found = np.zeros(len(offsets), np.bool_)
    for at, near in enumerate(offsets):
        squares = (near**2).sum(axis=1)
        for end in np.flatnonzero(squares > 0):
            along = (near * near[end]).sum(axis=1) / np.sqrt(squares[end])
            # A tolerance in proportion would let any far patch of ground pass for a row.
            row = np.sort(along[squares - along**2 < min(0.02 * squares[end], 0.25**2)])
            if len(row) >= 4 and (row[1:] - row[:-1]).max() < 0.6 * (row[-1] - row[0]):
                found[at] = True
                break
    return found
