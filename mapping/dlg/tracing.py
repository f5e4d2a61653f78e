"""Turn masks into lines and areas. Those of neighbouring tiles join exactly."""

from collections.abc import Iterable

import numpy as np
import rasterio.features
import shapely
from scipy.ndimage import gaussian_filter1d
from skimage.morphology import skeletonize

from control.geodesy.grid import Grid
from mapping.rasters import transform_of


def areas_of(mask: np.ndarray, grid: Grid) -> shapely.Geometry:
    shapes = rasterio.features.shapes(np.ascontiguousarray(mask, np.uint8), mask > 0, transform=transform_of(grid))
    parts = [shapely.Polygon(shape["coordinates"][0], shape["coordinates"][1:]) for shape, _ in shapes]
    return shapely.transform(shapely.MultiPolygon(parts), lambda plan: plan.round(4))


def joined_areas(tiles: Iterable[shapely.Geometry]) -> list[shapely.Geometry]:
    parts = shapely.get_parts(list(tiles))
    return list(shapely.get_parts(shapely.disjoint_subset_union_all(parts))) if len(parts) else []


def centre_lines(mask: np.ndarray, grid: Grid, tile: Grid | None = None) -> np.ndarray:
    """Steps from cell to cell along the middle of a mask, shaped (n, 2, 2). With a tile, those that start in it."""
    thin, steps = np.pad(skeletonize(mask > 0), 1), []
    rows, columns = np.nonzero(thin)
    for down, across in ((0, 1), (1, 0), (1, 1), (1, -1)):
        joins = thin[rows + down, columns + across]
        if down and across:
            joins &= ~thin[rows + down, columns] & ~thin[rows, columns + across]
        ends = [
            (grid.eastings[columns[joins] - 1 + n * across], grid.northings[rows[joins] - 1 + n * down]) for n in (0, 1)
        ]
        steps.append(np.transpose(ends, (2, 0, 1)))
    found = np.vstack(steps).round(4)
    return found if tile is None else found[tile.contains(found[:, 0])]


def joined_lines(steps: np.ndarray, shortest: float) -> list[shapely.Geometry]:
    """Lines from their steps, without the short spurs that thinning leaves."""
    lines = shapely.linestrings(steps) if len(steps) else np.zeros(0, object)
    for _ in range(2):
        lines = shapely.get_parts(shapely.line_merge(shapely.multilinestrings(lines))) if len(lines) else lines
        ends = shapely.get_coordinates(shapely.get_point(lines[:, None], [0, -1])) @ (1, 1j)
        _, node, meeting = np.unique(ends, return_inverse=True, return_counts=True)
        is_loose = (meeting[node] == 1).reshape(-1, 2)
        lines = lines[(is_loose[:, 0] == is_loose[:, 1]) | (shapely.length(lines) > shortest / 3)]
    lines = shapely.get_parts(shapely.line_merge(shapely.multilinestrings(lines))) if len(lines) else lines
    return [line for line in lines if line.length >= shortest]


def points_along(line: shapely.Geometry, distances: np.ndarray) -> np.ndarray:
    """Shapely's own walks from the start for each point."""
    vertices = shapely.get_coordinates(line)
    along = np.r_[0, np.hypot(*np.diff(vertices, axis=0).T).cumsum()]
    return np.column_stack([np.interp(distances, along, axis) for axis in vertices.T])


def smoothed(line: shapely.Geometry, length: float) -> shapely.Geometry:
    """Without the steps of its cells. Its ends stay."""
    count = max(int(3 * line.length / length), 8)
    points = points_along(line, np.linspace(0, line.length, count))
    if line.is_closed:
        ring = gaussian_filter1d(points[:-1], 3, axis=0, mode="wrap")
        return shapely.LineString([*ring, ring[0]]).simplify(length / 10)
    chord = np.linspace(points[0], points[-1], count)
    bends = gaussian_filter1d(np.pad(points - chord, ((12, 12), (0, 0)), "reflect", reflect_type="odd"), 3, axis=0)[
        12:-12
    ]
    return shapely.LineString([points[0], *(chord + bends)[1:-1], points[-1]]).simplify(length / 10)


def rounded(area: shapely.Geometry, length: float) -> shapely.Geometry:
    """An area with smooth edges, and no holes narrower than a few times `length`."""
    shell, *holes = (smoothed(ring, length).coords for ring in shapely.get_rings(area))
    holes = [hole for hole in holes if len(hole) > 3 and shapely.Polygon(hole).area > 25 * length**2]
    shape = shapely.Polygon(shell, holes) if len(shell) > 3 else area
    return shape if shape.is_valid else area.simplify(length / 2)
