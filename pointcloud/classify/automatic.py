"""Give airborne returns all their classes but water, which takes a wider view."""

import numpy as np

from pointcloud import classes, denoise
from pointcloud.cells import flat_cells, grid_over, lowest_in_cells
from pointcloud.classify.learning import Forest, describe
from pointcloud.classify.objects import classify_objects
from pointcloud.classify.terrain import find_terrain

# In metres: the surroundings that the classes of objects need. The ground needs as much as the widest roof.
MARGIN = 15.0


def classify(
    points: np.ndarray,
    is_pierced: np.ndarray | None = None,
    *,
    widest: float = 80.0,
    wanted: np.ndarray | None = None,
) -> np.ndarray:
    """ASPRS classes for points in metres. `is_pierced` marks the returns that a later one of their pulse followed.

    `widest` is the width of the widest roof or wood. With `wanted`, only those rows are classified.
    """
    return _by_rules(points, is_pierced, widest, wanted)[0] if len(points) else np.zeros(0, np.uint8)


def features(
    points: np.ndarray, is_pierced: np.ndarray, intensity: np.ndarray, widest: float, wanted: np.ndarray
) -> np.ndarray:
    """What a forest learns from, and later judges by."""
    found, above, spacing = _by_rules(points, is_pierced, widest, wanted)
    return describe(points[wanted], above, found, is_pierced[wanted], intensity[wanted], spacing)


def classify_as_taught(forest: Forest, described: np.ndarray) -> np.ndarray:
    """Noise is rare in anyone's labels, so the rules still find it."""
    by_rules = described[:, 0].astype(np.uint8)
    return np.where(np.isin(by_rules, classes.NOISE), by_rules, forest(described))


def _by_rules(
    points: np.ndarray, is_pierced: np.ndarray | None, widest: float, wanted: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray, float]:
    is_pierced = np.zeros(len(points), bool) if is_pierced is None else is_pierced
    terrain = find_terrain(points, widest, wanted)
    if wanted is not None:
        points, is_pierced = points[wanted], is_pierced[wanted]
    found = np.select([terrain.is_ground, terrain.is_deck], [classes.GROUND, classes.BRIDGE], 0).astype(np.uint8)
    found[denoise.too_high(points, terrain.spacing)] = classes.HIGH_NOISE
    found[denoise.too_low(points, terrain.above, terrain.is_ground, terrain.spacing)] = classes.LOW_NOISE
    grid = grid_over(points, max(0.5, 1.5 * terrain.spacing))
    cells, rest = flat_cells(points, grid), found == 0
    is_clear = points[:, 2] - points[lowest_in_cells(cells, points[:, 2], grid).flat[cells], 2] > 2
    found[rest] = classify_objects(points[rest], terrain.above[rest], is_pierced[rest], is_clear[rest], terrain.spacing)
    return found, terrain.above, terrain.spacing
