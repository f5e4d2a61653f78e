"""Find the ground among laser returns.

The lowest return of each cell is a candidate. Those that no opening takes off are seeds (after Pingel et al. 2013).
Ground then grows wherever a candidate continues the ground on at least one side, which restores ridges and the
edges of terraces. What it grew onto is given back if it falls away on two opposite sides: a bridge or a roof.
"""

from dataclasses import dataclass

import cv2
import numpy as np
from scipy.ndimage import percentile_filter
from scipy.spatial import cKDTree

from control.compiled import compiled
from pointcloud.cells import flat_cells, grid_over, lowest_in_cells, point_spacing
from pointcloud.classify.ground import raised_cells
from pointcloud.surfaces import nearest_filled
from pointcloud.tin import Tin

# Lengths are in metres.
_SLOPE, _STOREY = 0.15, 2.5
_NEIGHBOURS, _REACH, _GROWTH_STEPS = 10, 12, 30
# A candidate may stand this far off the ground's plane, and more by a bend that grows with the slope.
_STEP, _BEND, _BEND_BY_SLOPE, _STEEPEST = 0.3, 0.15, 0.3, 2.0
# It continues one side if it is this near that side's plane.
_ON_SIDE, _FAN = 0.25, 0.05
_SHEER, _WIDEST_SPAN = 2.0, 30.0
_ROOF_AREAS, _WALLED = (100.0, 100_000.0), 0.65
_PIT, _COMPANY = 3.0, 8
# A return is ground within this of the surface, or less where the ground is smooth.
_THICKEST = 0.4


@dataclass(frozen=True)
class Terrain:
    is_ground: np.ndarray
    above: np.ndarray
    """Each point's height over the ground."""
    is_deck: np.ndarray
    """On a span that continues the ground."""
    spacing: float


def find_terrain(points: np.ndarray, widest: float = 80.0, wanted: np.ndarray | None = None) -> Terrain:
    """Results are for the rows `wanted`. The other points only give the surroundings."""
    spacing = point_spacing(points)
    unit, grid = max(1.0, spacing), grid_over(points, max(1.0, round(1.2 * spacing) / 2))
    lowest = lowest_in_cells(flat_cells(points, grid), points[:, 2], grid).ravel()
    low = points[lowest[lowest >= 0]]
    low = low[~_pits(low, unit)]
    # A rim of empty cells saves testing the bounds.
    reach = int(_REACH * unit / grid.cell)
    wide = grid.grown(reach)
    cells, spiral = flat_cells(low, wide), _spiral(reach, wide.columns)

    def raster(rows: np.ndarray) -> np.ndarray:
        index = np.full(wide.rows * wide.columns, -1, np.int32)
        index[cells[rows]] = np.flatnonzero(rows)
        return index

    def surface(rows: np.ndarray) -> np.ndarray:
        index = raster(rows).reshape(wide.shape)[wide.slices(grid)]
        return np.where(index >= 0, low[index, 2] - low[0, 2], np.nan).astype(np.float32)

    def without_spikes(ground: np.ndarray) -> np.ndarray:
        for _ in range(2):
            ground = ground & ~_spikes(low, cells, raster(ground), spiral)[0]
        return ground

    inner = flat_cells(low, grid)
    filled = nearest_filled(surface(cells >= 0))
    raised = raised_cells(filled, grid.cell, widest, 0, _STOREY + _SLOPE * grid.cell)
    raised = _by_expanse(raised, filled, grid.cell, unit, widest)
    seeds = without_spikes(~raised.flat[inner])
    grown = _grown(low, cells, raster(seeds), spiral, unit)
    spans = _spans(surface(grown), grid.cell).flat[inner] & grown & ~seeds
    ground = without_spikes(grown & ~spans)
    ground = ground if ground.any() else low[:, 2] == low[:, 2].min()

    points = points if wanted is None else points[wanted]
    above = points[:, 2] - Tin.of(low[ground & _near(low, points, widest / 2)]).heights_or_nearest(points)
    above = np.where(np.isnan(above), points[:, 2] - low[ground, 2].mean(), above)
    roughness = float(np.median(np.abs(_spikes(low, cells, raster(ground), spiral)[1][ground])))
    # Where points are dense, a thick layer would be undergrowth and not relief.
    thickness = float(np.clip(0.06 + 5 * roughness, 0.12, min(0.12 + 0.35 * spacing, _THICKEST)))
    own = flat_cells(points, wide)
    is_ground = _on_ground(points, above, own, low, raster(ground), spiral, thickness, spacing)
    deck = cv2.dilate(np.nan_to_num(surface(spans), nan=-1e9), np.ones((3, 3), np.uint8)).flat[flat_cells(points, grid)]
    return Terrain(is_ground, above, ~is_ground & (np.abs(points[:, 2] - low[0, 2] - deck) < _STEP), spacing)


def _near(low: np.ndarray, points: np.ndarray, reach: float) -> np.ndarray:
    west, south, east, north = grid_over(points, 1.0).grown(int(reach)).bounds
    return (low[:, 0] > west) & (low[:, 0] < east) & (low[:, 1] > south) & (low[:, 1] < north)


def _pits(low: np.ndarray, unit: float) -> np.ndarray:
    """Candidates that lie far below those round them, with few others near their level."""
    grid = grid_over(low, 4 * unit)
    cells = flat_cells(low, grid)
    rows = lowest_in_cells(cells, low[:, 2], grid)
    floor = percentile_filter(nearest_filled(np.where(rows >= 0, low[rows, 2], np.nan)), 25, 7)
    pits = low[:, 2] < floor.flat[cells] - _PIT
    if pits.any():
        places = low * (1, 1, 2)
        tree = cKDTree(places, balanced_tree=False, compact_nodes=False)
        pits[pits] = tree.query_ball_point(places[pits], 4 * unit, return_length=True) < _COMPANY
    return pits


def _by_expanse(raised: np.ndarray, surface: np.ndarray, cell: float, unit: float, widest: float) -> np.ndarray:
    """Add the roofs that are too wide for the openings, and take off the long terraces that are too narrow.

    A roof ends in a wall on most sides. A terrace does so on one, and runs off the cloud or into a slope.
    """
    around = np.ones((2 * round(3 * unit / cell) + 1,) * 2, np.uint8)
    is_smooth = surface - cv2.erode(surface, np.ones((3, 3), np.uint8)) < _STEP + 0.6 * unit
    ends_in_wall = surface - cv2.erode(surface, around) > max(_STOREY, 1.5 * unit)
    count, labels, sizes, _ = cv2.connectedComponentsWithStats(is_smooth.astype(np.uint8), connectivity=4)
    roofs, raised = np.zeros(surface.shape, np.uint8), raised.copy()
    for label, (left, top, width, height, area) in enumerate(sizes[1:count].tolist(), 1):
        if _ROOF_AREAS[0] < area * cell**2 < _ROOF_AREAS[1]:
            window = np.s_[top : top + height, left : left + width]
            own = (labels[window] == label).astype(np.uint8)
            columns, rows = cv2.findContours(own, cv2.RETR_EXTERNAL, cv2.CHAIN_APPROX_NONE)[0][0][:, 0].T
            walled = ends_in_wall[window][rows, columns].mean()
            if walled > _WALLED:
                roofs[window] |= own
            elif walled < 0.5 and max(width, height) * cell > 1.5 * widest and raised[window][own > 0].mean() > 0.8:
                raised[window] &= own == 0
    return raised | (cv2.dilate(roofs, around) > 0)


def _spiral(reach: int, columns: int) -> np.ndarray:
    """Steps to the cells round one in a flattened raster, the nearest first."""
    down, across = np.mgrid[-reach : reach + 1, -reach : reach + 1].reshape(2, -1)
    order = np.argsort(np.hypot(down, across), kind="stable")[: int(np.pi * reach**2)]
    return (down * columns + across)[order]


@compiled
def _gather(
    point: np.ndarray, cell: int, low: np.ndarray, index: np.ndarray, spiral: np.ndarray, near: np.ndarray
) -> int:
    """Fill `near` with the offsets of the nearest ground, their closeness, and room for a weight. Returns how many."""
    count = 0
    for step in spiral:
        other = index[cell + step]
        if other >= 0:
            for axis in range(3):
                near[count, axis] = low[other, axis] - point[axis]
            near[count, 3] = 1 / (near[count, 0] ** 2 + near[count, 1] ** 2 + 0.25)
            count += 1
            if count == len(near):
                break
    return count


@compiled
def _plane(near: np.ndarray, count: int, weights: int) -> tuple[float, float, float]:
    """Its height at the origin, and its slopes. `weights` is a column."""
    total = u = v = z = uu = uv = vv = uz = vz = 0.0
    for at in range(count):
        w, a, b, c = near[at, weights], near[at, 0], near[at, 1], near[at, 2]
        total, u, v, z = total + w, u + w * a, v + w * b, z + w * c
        uu, uv, vv, uz, vz = uu + w * a * a, uv + w * a * b, vv + w * b * b, uz + w * a * c, vz + w * b * c
    u, v, z = u / total, v / total, z / total
    uu, uv, vv = uu / total - u * u, uv / total - u * v, vv / total - v * v
    uz, vz, damping = uz / total - u * z, vz / total - v * z, 0.01 * (uu + vv) + 1e-9
    uu, vv = uu + damping, vv + damping
    east, north = (uz * vv - vz * uv) / (uu * vv - uv * uv), (vz * uu - uz * uv) / (uu * vv - uv * uv)
    return z - east * u - north * v, east, north


@compiled
def _fit(near: np.ndarray, count: int) -> tuple[float, float, float]:
    """How far the point is above the plane of the ground round it, that plane's slope, and the nearest ground."""
    height, east, north = _plane(near, count, 3)
    return -height, min(np.sqrt(east**2 + north**2), _STEEPEST), np.sqrt(max(1 / near[:count, 3].max() - 0.25, 0))


@compiled
def _continues(near: np.ndarray, count: int, tolerance: float) -> bool:
    """Whether the point lies on a plane that starts from one of its nearest neighbours and fits four or more."""
    for anchor in range(min(4, count)):
        if abs(near[anchor, 2]) > tolerance + np.sqrt(1 / near[anchor, 3]):
            continue
        height, east, north, support = near[anchor, 2], 0.0, 0.0, 0
        for fan in (0.4, _FAN, _FAN):
            support = 0
            for n in range(count):
                miss = near[n, 2] - height - east * near[n, 0] - north * near[n, 1]
                reach = np.sqrt((near[n, 0] - near[anchor, 0]) ** 2 + (near[n, 1] - near[anchor, 1]) ** 2)
                fits = abs(miss) < _ON_SIDE + fan * reach
                near[n, 4] = near[n, 3] * (fits or n == anchor)
                support += fits
            height, east, north = _plane(near, count, 4)
        if support >= 4 and abs(height) < tolerance:
            return True
    return False


@compiled
def _spikes(low: np.ndarray, cells: np.ndarray, index: np.ndarray, spiral: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Ground that its neighbours contradict, and each one's miss."""
    spikes, misses, near = np.zeros(len(low), np.bool_), np.zeros(len(low)), np.empty((_NEIGHBOURS, 5))
    for at in range(len(low)):
        count = _gather(low[at], cells[at], low, index, spiral[1:], near) if index[cells[at]] >= 0 else 0
        if count > 2:
            misses[at], slope, distance = _fit(near, count)
            allowed = _STEP + (_BEND + _BEND_BY_SLOPE * slope) * distance
            if not -1 - 2 * allowed < misses[at] < allowed:
                spikes[at] = not _continues(near, count, _ON_SIDE + _FAN * distance)
    return spikes, misses


@compiled
def _grown(low: np.ndarray, cells: np.ndarray, index: np.ndarray, spiral: np.ndarray, unit: float) -> np.ndarray:
    """Each round is judged on the last one's ground, so the order of the points has no say."""
    near, is_stirred = np.empty((_NEIGHBOURS, 5)), np.ones(len(index), np.bool_)
    for _ in range(_GROWTH_STEPS):
        joining = []
        for at in range(len(low)):
            if index[cells[at]] >= 0 or not is_stirred[cells[at]]:
                continue
            count = _gather(low[at], cells[at], low, index, spiral, near)
            if count:
                miss, slope, distance = _fit(near, count)
                allowed = _STEP + (_BEND + _BEND_BY_SLOPE * slope) * min(distance, 3 * unit)
                if (distance < 6 * unit and -2 * allowed < miss < allowed) or (
                    distance < 2.5 * unit and _continues(near, count, _ON_SIDE + _FAN * distance)
                ):
                    joining.append(at)
        is_stirred[:] = False
        for at in joining:
            index[cells[at]] = at
            for step in spiral[: len(spiral) // 9]:
                is_stirred[cells[at] + step] = True
    return index[cells] >= 0


@compiled
def _on_ground(
    points: np.ndarray,
    above: np.ndarray,
    cells: np.ndarray,
    low: np.ndarray,
    index: np.ndarray,
    spiral: np.ndarray,
    thickness: float,
    spacing: float,
) -> np.ndarray:
    is_ground, near, unit = np.abs(above) < thickness, np.empty((_NEIGHBOURS, 5)), max(spacing, 1.0)
    for at in np.flatnonzero(~is_ground & (np.abs(above) < 3 + 3 * unit)):
        count = _gather(points[at], cells[at], low, index, spiral[: len(spiral) // 4], near)
        if count:
            _, slope, distance = _fit(near, count)
            is_ground[at] = abs(above[at]) < thickness + 0.6 * slope * spacing or (
                distance < 1.5 * unit and _continues(near, count, 0.7 * thickness)
            )
    return is_ground


@compiled
def _spans(heights: np.ndarray, cell: float) -> np.ndarray:
    """Cells between a sheer rise and a sheer fall, along rows, columns or diagonals."""
    rows, columns = heights.shape
    spans = np.zeros(heights.shape, np.bool_)
    for down, across in ((0, 1), (1, 0), (1, 1), (1, -1)):
        step = cell * np.hypot(down, across)
        for row in range(rows):
            for column in range(columns):
                if 0 <= row - down < rows and 0 <= column - across < columns:
                    continue
                at, last, last_at, rose_at = 0, np.nan, 0, -1
                while row + at * down < rows and 0 <= column + at * across < columns:
                    here = heights[row + at * down, column + at * across]
                    if not np.isnan(here):
                        sheer = max(_SHEER, (at - last_at) * step)
                        if last - here > sheer and rose_at >= 0 and (last_at - rose_at) * step < _WIDEST_SPAN:
                            for back in range(rose_at, last_at + 1):
                                spans[row + back * down, column + back * across] = True
                        rose_at = at if here - last > sheer else -1 if last - here > sheer else rose_at
                        last, last_at = here, at
                    at += 1
    return spans
