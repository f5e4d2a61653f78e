"""Profiles, volumes and draped lines on a model of heights."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import shapely

from control.geodesy.grid import Grid

Heights = Callable[[np.ndarray], np.ndarray]
"""From east and north to heights, with NaN where there is none."""
_STATIONS, _CELLS_ACROSS = 400, 500


@dataclass(frozen=True)
class Volume:
    """What must be cut and filled to bring an area to a level, in cubic metres."""

    level: float
    cut: float
    fill: float
    area_without_heights: float


def profile(line: shapely.Geometry, heights: Heights) -> np.ndarray:
    """Distance along the line and height, at even steps."""
    along = np.linspace(0, line.length, _STATIONS)
    return np.column_stack([along, heights(shapely.get_coordinates(shapely.line_interpolate_point(line, along)))])


def volume(area: shapely.Geometry, heights: Heights, level: float | None = None) -> Volume:
    """The level is the mean height of the area's edge, unless it is given."""
    if level is None:
        edge = profile(area.boundary, heights)[:, 1]
        level = float(np.nanmean(edge)) if np.isfinite(edge).any() else np.nan
    west, south, east, north = area.bounds
    cells = Grid.covering(area.bounds, max(east - west, north - south) / _CELLS_ACROSS).centres().reshape(-1, 2)
    rises = heights(cells[shapely.contains_xy(area, *cells.T)]) - level
    share = area.area / max(len(rises), 1)
    return Volume(level, rises[rises > 0].sum() * share, -rises[rises < 0].sum() * share, np.isnan(rises).sum() * share)


def draped(shape: shapely.Geometry, heights: Heights) -> shapely.Geometry:
    """With the model's height at every vertex, to a millimetre."""
    plan = shapely.get_coordinates(shape)
    return shapely.set_coordinates(shapely.force_3d(shape), np.column_stack([plan, heights(plan).round(3)]))
