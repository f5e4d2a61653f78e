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


def blank_cells(points: np.ndarray, found: np.ndarray, intensity: np.ndarray, grid: Grid) -> np.ndarray:
    """Cells that are water, or a gap in the cloud."""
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
        return every == 0
    few = 0.15 * np.median(every[every > 0])
    heights = total(is_ground, points[:, 2] - points[is_ground][0, 2]) / ground.clip(1)
    wide = np.ones((7, 7), np.uint8)
    relief = cv2.dilate(np.where(ground > 0, heights, -1e9), wide) - cv2.erode(np.where(ground > 0, heights, 1e9), wide)
    is_dark = total(is_ground, intensity) < 0.5 * np.median(intensity[is_ground]) * ground
    is_level = cv2.dilate((relief < ON_WATER).astype(np.uint8), wide) > 0
    blank = cv2.morphologyEx(
        ((every <= few) | (is_dark & is_level & (every == ground))).astype(np.uint8), cv2.MORPH_OPEN, square
    )
    unseen = (ground <= few) & (total(np.isin(found, (classes.BUILDING, classes.BRIDGE))) == 0)
    for _ in range(round(_UNDER_TREES / grid.cell)):
        blank |= cv2.dilate(blank, square) & unseen
    return blank > 0


def water_level(area: shapely.Geometry, ground: np.ndarray, cell: float) -> float | None:
    """The level of a blank area, if it lies in banks that are higher all round. `ground` is the ground near it."""
    inside = ground[shapely.contains_xy(area.buffer(-cell / 2), *ground.T[:2]), 2]
    outside = ground[~shapely.contains_xy(area, *ground.T[:2])]
    rim = outside[shapely.contains_xy(area.buffer(1.5 * cell), *outside.T[:2]), 2]
    if len(rim) < 20 or area.area < LEAST_AREA:
        return None
    is_seen = len(inside) >= 10 and np.ptp(np.percentile(inside, (10, 50))) < ON_WATER
    level = float(np.percentile(inside, 30) if is_seen else np.percentile(rim, 5))
    has_level_shore = is_seen or np.percentile(rim, 50) - level < 2 * ON_WATER
    lowest, usual = np.percentile(outside[:, 2], (5, 50))
    has_banks = lowest > level - ON_WATER and usual - (level if is_seen else np.median(rim)) > ON_WATER
    return level if has_level_shore and has_banks else None
