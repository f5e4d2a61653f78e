"""Find the bare ground in a matched surface, which unlike laser returns shows nothing under a crown.

The lowest point of each cell makes a surface. Openings of growing size take off what rises abruptly from it
(after Pingel et al. 2013). Ground then grows back wherever it continues smoothly, which restores hilltops and
banks. Last, small islands must lie near the large expanses: that drops gaps in a canopy, and false low points.
"""

import cv2
import numpy as np
from pydantic import BaseModel, ConfigDict, Field
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from control.geodesy.grid import Grid
from pointcloud.surfaces import heights_at, local_planes, nearest_filled, spline_filled

_SLOPE = 0.15
# However wide, whatever ends in a drop of this many metres is an object.
_STOREY = 2.0
_GROWTH_STEPS = 40
_STEEPEST_GROWTH = 1.0
# In square metres: smoothly connected ground of this size is trusted by itself.
_EXPANSE = 150.0
_SQUARE, _CROSS = (cv2.getStructuringElement(shape, (3, 3)) for shape in (cv2.MORPH_RECT, cv2.MORPH_CROSS))


class GroundOptions(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    cell: float | None = Field(
        default=None, gt=0, description="Cell size in metres; taken from the density when left out."
    )
    widest_object: float = Field(default=80.0, gt=0, description="Width of the widest building or wood, in metres.")
    tolerance: float = Field(
        default=0.3, gt=0, description="How far a ground point may lie from the terrain, in metres."
    )


def find_ground(points: np.ndarray, options: GroundOptions | None = None) -> np.ndarray:
    """A mask of the ground among points shaped (n, 3): east, north and height in metres."""
    options = options or GroundOptions()
    if len(points) == 0:
        return np.zeros(0, bool)
    (west, south), (east, north) = points[:, :2].min(axis=0), points[:, :2].max(axis=0)
    cell = options.cell or max(0.5, float(np.sqrt((east - west) * (north - south) / len(points))))
    grid = Grid.covering((west, south, east, north), cell).grown(1)
    lowest = np.full(grid.shape, np.nan)
    np.fmin.at(lowest, grid.cell_of(points), points[:, 2])
    base = np.nanmin(lowest)
    lowest -= base

    lowest[_pits(lowest, cell)] = np.nan
    drops = options.tolerance / 2, _STOREY + _SLOPE * cell + options.tolerance
    ground = np.isfinite(lowest) & ~raised_cells(nearest_filled(lowest), cell, options.widest_object, *drops)
    ground = _grown(lowest, ground, cell, options.tolerance)
    ground = _without_stray_islands(lowest, ground, cell, options.tolerance)
    if not ground.any():
        return np.zeros(len(points), bool)
    terrain = spline_filled(np.where(ground, lowest, np.nan), cell)
    rise = np.hypot(*np.gradient(terrain))[grid.cell_of(points)]
    # On a slope, a cell's lowest point lies up to half its rise below its centre.
    above = points[:, 2] - base - heights_at(terrain, grid, points) - 0.3 * rise
    return np.abs(above) <= options.tolerance + 0.75 * np.minimum(rise, 2 * cell)


def _pits(lowest: np.ndarray, cell: float) -> np.ndarray:
    """Cells far below nearly all of their wide neighbourhood."""
    surface = nearest_filled(lowest).astype(np.float32)
    floor = cv2.erode(cv2.medianBlur(cv2.morphologyEx(surface, cv2.MORPH_CLOSE, _SQUARE), 3), _SQUARE, iterations=4)
    deep = lowest < floor - _STOREY - cell
    # Under trees, lone low cells are the ground itself; they are told from noise by having company.
    company = cv2.blur(deep.astype(np.float32), (11, 11)) * 121
    return deep & (company < 5.5)


def raised_cells(surface: np.ndarray, cell: float, widest: float, least: float, most: float) -> np.ndarray:
    """Cells that one more step of an opening lowers by more than a slope allows, between `least` and `most` metres."""
    eroded = opened = surface.astype(np.float32)
    raised = np.zeros(surface.shape, bool)
    for radius in range(1, int(widest / 2 / cell) + 2):
        # Squares and crosses in turn add up to an octagon.
        eroded = cv2.erode(eroded, _CROSS if radius % 2 else _SQUARE)
        wider = cv2.dilate(eroded, _CROSS, iterations=(radius + 1) // 2)
        wider = cv2.dilate(wider, _SQUARE, iterations=radius // 2)
        raised |= opened - wider > min(least + _SLOPE * radius * cell, most)
        opened = wider
    return raised


def _grown(lowest: np.ndarray, ground: np.ndarray, cell: float, tolerance: float) -> np.ndarray:
    for _ in range(_GROWTH_STEPS):
        predicted, rise = local_planes(np.where(ground, lowest, np.nan), 2)
        joins = ~ground & (np.abs(lowest - predicted) < tolerance / 2 + 0.3 * rise) & (rise < _STEEPEST_GROWTH * cell)
        if not joins.any():
            break
        ground = ground | joins
    return ground


def _without_stray_islands(lowest: np.ndarray, ground: np.ndarray, cell: float, tolerance: float) -> np.ndarray:
    area = _connected_area(np.where(ground, lowest, np.nan), tolerance + 0.4 * cell) * cell**2
    trusted = ground & (area >= _EXPANSE)
    if trusted.sum() < 0.3 * ground.sum():
        return ground
    for _ in range(2):
        terrain = spline_filled(np.where(trusted, lowest, np.nan), cell)
        distance = cell * cv2.distanceTransform((~trusted).astype(np.uint8), cv2.DIST_L2, 5)
        above, allowed = lowest - terrain, tolerance + np.hypot(*np.gradient(terrain)) + 0.05 * distance
        trusted |= ground & (above < allowed) & (above > -1.5 * allowed)
    return trusted


def _connected_area(heights: np.ndarray, step: float) -> np.ndarray:
    """For each cell, how many cells it reaches by steps smaller than `step`. Single gaps are stepped over."""
    index = np.arange(heights.size).reshape(heights.shape)
    links = []
    for reach in (1, 2):
        for values, cells in ((heights, index), (heights.T, index.T)):
            joined = np.abs(values[reach:] - values[:-reach]) < step
            links.append(np.stack([cells[reach:][joined], cells[:-reach][joined]]))
    ends = np.hstack(links)
    graph = sparse.coo_array((np.ones(ends.shape[1], bool), ends), shape=(heights.size,) * 2)
    label = connected_components(graph, directed=False)[1]
    return np.bincount(label)[label].reshape(heights.shape)
