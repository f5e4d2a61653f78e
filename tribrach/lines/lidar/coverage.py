"""Read the clouds, and find where they lie and how densely."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import cv2
import numpy as np
import shapely

from control.formats.axes import Axes
from control.geodesy.crs import LOCAL, CoordinateSystem
from control.geodesy.grid import Grid
from control.messages import InputError, Notice, Text
from mapping.dlg.tracing import areas_of, joined_areas
from pointcloud.cells import flat_cells, point_spacing
from pointcloud.formats.files import CloudFile, find_clouds, open_cloud
from pointcloud.strips import patch_pairs
from pointcloud.swaths import Swath
from tribrach.stages.clouds import TiledCloud, store_clouds
from tribrach.stages.mosaic import TiledRaster
from tribrach.stages.workspace import Workspace

# In metres. The sizes of cells all divide a tile.
DENSITY_CELL, _CELLS = 5.0, (1.0, 2.0, 4.0, 5.0, 10.0, 20.0)
# The outline passes over bays up to twice this wide, such as a canal that leaves the cloud.
_BAY = 20.0
_MOST_STRIPS_IN_A_TILE = 100


@dataclass(frozen=True)
class Coverage:
    files: tuple[CloudFile, ...]
    system: CoordinateSystem
    cloud: TiledCloud
    outline: shapely.Geometry
    spacing: float
    density: TiledRaster
    """Pulses in a square metre."""
    swaths: dict[int, Swath]
    pairs: np.ndarray


@dataclass(frozen=True)
class _Strip:
    area: shapely.Geometry
    count: int
    angles: tuple[float, float]
    motion: np.ndarray
    """Its covariance of place with time, which points the way that it was flown."""


@dataclass(frozen=True)
class _Tile:
    density: np.ndarray
    count: int
    spacing: float
    area: shapely.Geometry
    strips: dict[int, _Strip]
    pairs: np.ndarray


def cell_for(spacing: float) -> float:
    """A cell that seldom lacks a point."""
    return next((cell for cell in _CELLS if cell >= 2 * spacing), _CELLS[-1])


def open_clouds(
    paths: Sequence[Path], crs: CoordinateSystem | None, axes: Axes | None, notices: list[Notice]
) -> tuple[list[CloudFile], CoordinateSystem]:
    """And the job's system: --crs, or else that of the first cloud that names one."""
    files = [open_cloud(path, crs, axes) for path in find_clouds(tuple(paths))]
    named = next((file.system for file in files if not file.system.is_local), LOCAL)
    if crs is None and not named.is_local:
        files = [open_cloud(file.path, named, axes) if file.system.is_local else file for file in files]
    system = (crs or named).in_metres()
    for file in files:
        file.georeference(system)
    # A hundred tiles need not each say the same.
    notices += {notice.cause: notice for file in files[::-1] for notice in file.notices}.values()
    if converted := next((file for file in files if file.georeference(system).converts), None):
        notices.append(
            Notice(
                Text(f"Products are converted to {system.name}.", f"成果已转换到 {system.name}。"), None, converted.path
            )
        )
    return files, system


def measure_coverage(
    space: Workspace, files: Sequence[CloudFile], system: CoordinateSystem, notices: list[Notice]
) -> Coverage:
    cloud = store_clouds(space, files, system, notices)
    title = Text("Measuring cover and density", "统计覆盖与密度")
    pieces = space.pieces("coverage", title, cloud.key, _measure, len(cloud.tiles), lambda at: (cloud, cloud.tiles[at]))
    spacings, areas, pairs, by_strip = [], [], [], dict[int, list[_Strip]]()
    for tile in filter(None, pieces):
        spacings.append((tile.spacing, tile.count))
        areas.append(tile.area)
        pairs.append(tile.pairs)
        for number, strip in tile.strips.items():
            by_strip.setdefault(number, []).append(strip)
    if sum(count for _, count in spacings) < 10:
        cause = Text("The cloud has too few points to map.", "点数过少，无法处理。")
        raise InputError(cause, Text("Check the file.", "请检查文件。"), files[0].path)
    spacing = float(np.quantile(np.array(spacings)[:, 0], 0.5, weights=np.array(spacings)[:, 1], method="inverted_cdf"))
    cell = cell_for(spacing)
    closed = (
        shapely.MultiPolygon(joined_areas(areas)).buffer(_BAY, join_style="mitre").buffer(-_BAY, join_style="mitre")
    )
    outline = shapely.union_all(shapely.polygons(shapely.get_exterior_ring(shapely.get_parts(closed)))).simplify(
        0.6 * cell
    )
    grid, *tiles = (Grid.covering(one.bounds, DENSITY_CELL) for one in (cloud.grid, *cloud.tiles))
    density = TiledRaster(grid, tuple(tiles), pieces, "density", np.array(0, np.float32))
    swaths = {number: _swath(parts, cell) for number, parts in sorted(by_strip.items())}
    return Coverage(tuple(files), system, cloud, outline, spacing, density, swaths, np.vstack(pairs))


def _measure(cloud: TiledCloud, tile: Grid) -> _Tile | None:
    returns = cloud.read(tile.bounds)
    if not len(returns):
        return None
    points, times = returns.points, np.ascontiguousarray(returns.stored["time"])
    spacing, coarse = point_spacing(points), Grid.covering(tile.bounds, DENSITY_CELL)
    pulses = np.bincount(
        flat_cells(points, coarse), returns.is_first & ~returns.is_withheld, coarse.rows * coarse.columns
    )
    grid = Grid.covering(tile.bounds, cell_for(spacing))
    cells, sizes = flat_cells(points, grid), np.bincount(returns.strips)

    def area(rows: np.ndarray | slice) -> shapely.Geometry:
        mask = (np.bincount(cells[rows], minlength=grid.rows * grid.columns) > 0).reshape(grid.shape)
        closed = cv2.morphologyEx(np.pad(mask, 3).view(np.uint8), cv2.MORPH_CLOSE, np.ones((5, 5), np.uint8))
        return areas_of(closed[3:-3, 3:-3], grid)

    strips = {}
    for number in np.flatnonzero(sizes)[:_MOST_STRIPS_IN_A_TILE].tolist():
        rows = np.flatnonzero(returns.strips == number)
        some, angles = rows[:: 1 + len(rows) // 5000], returns.stored["angle"][rows]
        motion = (times[some] - times[some].mean()) @ (points[some, :2] - points[some, :2].mean(axis=0))
        strips[number] = _Strip(area(rows), len(rows), (float(angles.min()), float(angles.max())), motion)
    last = np.flatnonzero(~returns.is_pierced)
    pairs = patch_pairs(points.take(last, axis=0), returns.strips[last], times[last], max(2.0, 5 * spacing))
    density = (pulses / DENSITY_CELL**2).reshape(coarse.shape).astype(np.float32)
    return _Tile(density, len(points), spacing, area(slice(None)), strips, pairs)


def _swath(parts: list[_Strip], cell: float) -> Swath:
    # A cell counts for one point in it, so the edges lie half a cell too far out.
    area = shapely.MultiPolygon(joined_areas(part.area for part in parts)).simplify(0.7 * cell).buffer(-cell / 2, 1)
    way = np.sum([part.motion for part in parts], axis=0)
    if not area.is_empty:
        sides = np.diff(shapely.get_coordinates(area.oriented_envelope)[:3], axis=0)
        longest = sides[np.linalg.norm(sides, axis=1).argmax()]
        # Time tells the way only roughly, so the side of the outline that is nearest to it is taken.
        way = max(sides, key=lambda side: abs(side @ way) / np.linalg.norm(side)) if way.any() else longest
    angles = min(part.angles[0] for part in parts), max(part.angles[1] for part in parts)
    return Swath(area, way / (np.linalg.norm(way) or 1), angles)
