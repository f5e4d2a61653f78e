"""Find still water. A laser gets few returns from it, and those are dark and level."""

import cv2
import numpy as np
import shapely

from control.geodesy.grid import Grid
from pointcloud import classes
from pointcloud.cells import flat_cells

# In metres, or square metres.
LEAST_AREA, BANK, ON_WATER = 100.0, 5.0, 0.15
_UNDER_TREES = 4.0


def blank_cells(
    points: np.ndarray, found: np.ndarray, intensity: np.ndarray, grid: Grid
) -> tuple[np.ndarray, np.ndarray]:
    """Cells with next to no returns; and those together with the dark and level ones."""
    cells, size = flat_cells(points, grid), grid.rows * grid.columns

    def total(rows: np.ndarray, values: np.ndarray | None = None) -> np.ndarray:
        return (
            np.bincount(cells[rows], None if values is None else values[rows], size)
            .reshape(grid.shape)
            .astype(np.float32)
        )

    is_ground, square = np.isin(found, (*classes.TERRAIN, classes.WATER)), np.ones((3, 3), np.uint8)
    every, ground = total(~np.isin(found, classes.NOISE)), total(is_ground)
    if not is_ground.any():
        return every == 0, every == 0
    few = 0.15 * np.median(every[every > 0])
    heights = total(is_ground, points[:, 2] - points[is_ground][0, 2]) / ground.clip(1)
    wide = np.ones((7, 7), np.uint8)
    relief = cv2.dilate(np.where(ground > 0, heights, -1e9), wide) - cv2.erode(np.where(ground > 0, heights, 1e9), wide)
    is_dark = total(is_ground, intensity) < 0.3 * np.median(intensity[is_ground]) * ground
    is_level = cv2.dilate((relief < ON_WATER).astype(np.uint8), wide) > 0
    unseen = (ground <= few) & (total(np.isin(found, (classes.BUILDING, classes.BRIDGE))) == 0)

    def widened(cells: np.ndarray) -> np.ndarray:
        blank = cv2.morphologyEx(cells.view(np.uint8), cv2.MORPH_OPEN, square)
        for _ in range(round(_UNDER_TREES / grid.cell)):
            blank |= cv2.dilate(blank, square) & unseen
        return blank > 0

    return widened(every <= few), widened((every <= few) | (is_dark & is_level & (every == ground)))


def water_level(area: shapely.Geometry, ground: np.ndarray, cell: float) -> float | None:
    """The level of a blank area, if its lowest returns are level from end to end, with higher banks all round."""
    is_near = shapely.contains_xy(area.buffer(1.5 * cell, 2), *ground.T[:2])
    shore, banks = ground[is_near], ground[~is_near, 2]
    if min(len(shore), len(banks)) < 20 or area.area < LEAST_AREA:
        return None
    inside = shore[shapely.contains_xy(area.buffer(-cell, 2), *shore.T[:2]), 2]
    lowest = shore[np.abs(shore[:, 2] - np.percentile(shore[:, 2], 3)) < ON_WATER]
    level = float(np.median(inside) if len(inside) > len(lowest) / 2 else np.median(lowest[:, 2]))
    is_long = np.hypot(*np.ptp(lowest[:, :2], axis=0)) > 0.5 * np.hypot(*np.ptp(shore[:, :2], axis=0))
    is_level = len(inside) < 0.3 * area.area / cell**2 or np.ptp(np.percentile(inside, (5, 90))) < ON_WATER
    return level if is_long and is_level and np.percentile(banks, 10) > level + ON_WATER / 2 else None
