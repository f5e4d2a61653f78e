"""From the adjusted block to the DSM and the DEM, tile by tile."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import cv2
import numpy as np
import shapely

from control.geodesy.grid import Grid
from control.messages import InputError, Text
from mapping.dem import gaps
from mapping.dem.outline import site_outline
from mapping.dem.terrain import roughness, terrain_model, typical_slope
from mapping.rasters import cells_inside, read_on
from photogram.block import View
from photogram.dense.selection import pair_merits
from photogram.dense.surface import match_tile
from photogram.formats.photos import Photo
from photogram.formats.pyramids import Pyramid
from pointcloud import GroundOptions, find_ground
from pointcloud.surfaces import nearest_filled
from pointcloud.tin import Tin
from tribrach.lines.aerial.placed import Placed
from tribrach.lines.aerial.sizes import Sizes
from tribrach.lines.aerial.ties import OVERLAP_REMEDY
from tribrach.lines.aerial.triangulation import Triangulation
from tribrach.stages.edits import Edits
from tribrach.stages.files import digest, written_whole
from tribrach.stages.mosaic import TiledRaster
from tribrach.stages.workspace import Workspace

_DENSE_TILE, _DEM_TILE, _DSM_TILE = 768, 512, 1024
# The outline is traced on cells this many times those of the DSM.
_OUTLINE_CELL = 16
# What was never matched may stand this share of the flying height above the ground.
_UNSEEN_TOPS = 0.15
# The ground filter is given about this many points along each side of a DEM cell, and at most this many at once.
_POINTS_PER_SIDE, _MOST_POINTS = 3, 4_000_000
# Slopes are taken over this many millimetres of the map.
_SLOPE_LENGTH = 20
_NOISE_TILES, _NOISE_FACTOR = 30, 4
# Matching rounds off an edge, so the DEM is triangulated anew for this many cells on each side of a breakline.
_BREAK_REACH = 2
NO_HEIGHT, NO = np.array(np.nan, np.float32), np.array(False)


@dataclass(frozen=True)
class Surfaces:
    matched: TiledRaster
    dsm: TiledRaster
    dem: TiledRaster
    terrain: TiledRaster
    """The DEM before it is cut to the outline, and without breaklines."""
    is_ground: TiledRaster
    """The DEM cells that were measured, not interpolated."""
    outline: shapely.Geometry
    slope: float | None
    ground_tolerance: float
    ground_share: float
    matched_share: float
    empty_cells: int
    """DEM cells inside the outline that have no height."""


@dataclass(frozen=True)
class _Heights:
    heights: np.ndarray
    share_matched: float = 0.0


@dataclass(frozen=True)
class _TerrainTile:
    terrain: np.ndarray
    heights: np.ndarray
    is_ground: np.ndarray
    slope: float | None
    inside: int


def store_pyramids(space: Workspace, placed: Placed, pixel: float, matching: float | None = None) -> dict[int, Pyramid]:
    """In metres: the pixel of the orthophoto, and that of matching if there is to be any."""

    def level(size: float) -> int:
        return max(0, int(np.log2(size / placed.ground_pixel) + 0.01))

    levels = (level(min(pixel, matching)), level(matching)) if matching else (level(pixel), None)
    oriented, folder = list(placed.footprints), space.folder("pyramids", levels)
    title, names = Text("Tiling photos", "像片分块"), [placed.stamps[photo] for photo in oriented]
    pyramids = {
        photo: Pyramid(folder / f"{name}.zip", placed.photos[photo].width, placed.photos[photo].height, *levels)
        for photo, name in zip(oriented, names, strict=True)
    }
    space.pieces(
        "pyramids",
        title,
        levels,
        _store,
        len(names),
        lambda at: (placed.photos[oriented[at]], pyramids[oriented[at]]),
        names,
    )
    return pyramids


def make_surfaces(
    space: Workspace, triangulation: Triangulation, pyramids: dict[int, Pyramid], sizes: Sizes
) -> Surfaces:
    matched = match_densely(space, triangulation, pyramids, sizes)
    outline, key = _outline(space, triangulation, matched)
    if outline.is_empty:
        raise InputError(
            Text(
                "Dense matching found no surface: the photos overlap too little.",
                "密集匹配没有得到表面：像片重叠不足。",
            ),
            OVERLAP_REMEDY,
            triangulation.survey.folder,
        )

    filtering = GroundOptions(
        cell=sizes.dem, widest_object=sizes.widest_building, tolerance=_ground_tolerance(matched, sizes.dem)
    )
    grid = Grid.covering(outline.bounds, sizes.dem).grown(2)
    tiles = tuple(grid.tiles(int(_DEM_TILE * space.budget.share**0.5)))
    windows = [tile.grown(int(sizes.widest_building / tile.cell) + 8).overlap(grid) or tile for tile in tiles]
    step = point_step(windows, sizes.dsm, _MOST_POINTS * space.budget.share)
    pieces = space.pieces(
        "dem",
        Text("Finding the ground", "滤波生成 DEM"),
        (key, filtering.model_dump_json(), sizes.scale, len(tiles), step),
        _terrain_tile,
        len(tiles),
        lambda at: (matched, outline, tiles[at], windows[at], step, filtering, sizes.scale),
    )
    terrain = TiledRaster(grid, tiles, pieces, "terrain", NO_HEIGHT)
    counts = np.array(
        [
            (t.inside, np.isfinite(t.heights).sum(), t.is_ground.sum(), np.nan if t.slope is None else t.slope)
            for t in pieces
        ]
    )
    inside, filled, ground = counts[:, :3].sum(axis=0)
    sloped = counts[np.isfinite(counts[:, 3])]
    slope = float(np.quantile(sloped[:, 3], 0.5, weights=sloped[:, 1], method="inverted_cdf")) if len(sloped) else None

    fine = Grid.covering(outline.bounds, sizes.dsm)
    fine_tiles = tuple(fine.tiles(_DSM_TILE))
    closed = space.pieces(
        "dsm",
        Text("Closing the DSM", "生成 DSM"),
        pieces.key,
        _surface_tile,
        len(fine_tiles),
        lambda at: (matched, terrain, outline, fine_tiles[at]),
    )
    shares = np.array([(tile.share_matched, np.isfinite(tile.heights).sum()) for tile in closed if tile])
    return Surfaces(
        matched,
        TiledRaster(fine, fine_tiles, closed, "heights", NO_HEIGHT),
        _with_breaklines(space, replace(terrain, field="heights")),
        terrain,
        replace(terrain, field="is_ground", empty=NO),
        outline,
        slope,
        filtering.tolerance,
        float(ground / max(inside, 1)),
        float(np.average(shares[:, 0], weights=shares[:, 1] + 1e-9)),
        int(inside - filled),
    )


def _with_breaklines(space: Workspace, dem: TiledRaster) -> TiledRaster:
    """A stage of its own, so that drawing one repeats neither the DSM nor the DOM."""
    drawn = [line for line, _ in Edits(space.out).shapes("breakline")]
    if not drawn:
        return dem
    windows = [tile.grown(4 * _BREAK_REACH) for tile in dem.tiles]
    near = [[line for line in drawn if line.intersects(shapely.box(*window.bounds))] for window in windows]
    pieces = space.pieces(
        "breaklines",
        Text("Laying in the breaklines", "加入特征线"),
        dem.pieces.key,
        _broken_tile,
        len(windows),
        lambda at: (dem, dem.tiles[at], windows[at], near[at]),
        [f"{at}-{digest(lines)}" for at, lines in enumerate(near)],
    )
    return replace(dem, pieces=pieces)


def _broken_tile(dem: TiledRaster, tile: Grid, window: Grid, lines: Sequence[shapely.Geometry]) -> _Heights:
    heights = dem.read(window)
    if lines:
        beside = cells_inside(shapely.union_all(shapely.buffer(lines, _BREAK_REACH * tile.cell)), window)
        kept = np.isfinite(heights) & ~beside
        vertices = [shapely.get_coordinates(part, include_z=True) for part in shapely.get_parts(lines)]
        anew = Tin.of(np.column_stack([window.centres()[kept], heights[kept]]), vertices).raster(window)
        heights = np.where(beside & np.isfinite(heights + anew), anew, heights).astype(np.float32)
    return _Heights(heights[window.slices(tile)])


def _store(photo: Photo, pyramid: Pyramid) -> Path:
    with written_whole(pyramid.path) as path:
        pyramid.write(photo, path)
    return pyramid.path


def match_densely(
    space: Workspace, triangulation: Triangulation, pyramids: dict[int, Pyramid], sizes: Sizes
) -> TiledRaster:
    # Tie points lie wherever there is stereo, so they bound the work.
    plan = triangulation.tie_points[:, :2]
    reach = 0.25 * np.median([np.ptp(outline[:, :2], axis=0).max() for outline in triangulation.footprints.values()])
    outlines = np.vstack(list(triangulation.footprints.values()))[:, :2]
    west, south = np.maximum(plan.min(axis=0) - reach, outlines.min(axis=0))
    east, north = np.minimum(plan.max(axis=0) + reach, outlines.max(axis=0))
    grid = Grid.covering((west, south, east, north), sizes.dsm)
    side = int(_DENSE_TILE * space.budget.share**0.5)
    tiles = tuple(tile for tile in grid.tiles(side) if len(triangulation.views_over(tile)) > 1)

    def arguments(index: int) -> tuple[Any, ...]:
        views = triangulation.views_over(tiles[index])
        pictures = [pyramids[photo] for photo in views]
        return list(views.values()), pictures, tiles[index], triangulation.ties_near(tiles[index]), sizes.matching

    inputs = (triangulation.key, sizes.matching, sizes.dsm, side, next(iter(pyramids.values())).finest)
    pieces = space.pieces("dense", Text("Dense matching", "密集匹配"), inputs, _dense_tile, len(tiles), arguments)
    return TiledRaster(grid, tiles, pieces, "heights", NO_HEIGHT)


def _dense_tile(
    views: Sequence[View], pictures: Sequence[Pyramid], tile: Grid, ties: np.ndarray, pixel: float
) -> _Heights:
    return _Heights(match_tile(views, pictures, tile, ties, pixel))


def _outline(space: Workspace, triangulation: Triangulation, matched: TiledRaster) -> tuple[shapely.Geometry, str]:
    grid = Grid.covering(matched.grid.bounds, _OUTLINE_CELL * matched.grid.cell)
    tiles = tuple(grid.tiles(_DENSE_TILE // _OUTLINE_CELL))

    def arguments(at: int) -> tuple[Any, ...]:
        views = list(triangulation.views_over(tiles[at]).values())
        return matched, tiles[at], views, triangulation.ties_near(tiles[at])[:, 2]

    title = Text("Measuring the stereo cover", "统计立体覆盖")
    pieces = space.pieces("stereo", title, matched.pieces.key, _stereo_cover, len(tiles), arguments)

    def trace() -> shapely.Geometry:
        share, in_stereo = np.zeros(grid.shape, np.float32), np.zeros((2, *grid.shape), bool)
        for tile, piece in zip(tiles, pieces, strict=True):
            share[grid.slices(tile)], in_stereo[:, *grid.slices(tile)] = piece
        return site_outline(share, in_stereo[0], in_stereo[1], grid)

    return space.single("outline", Text("Tracing the outline", "确定成图范围"), pieces.key, trace)


def _stereo_cover(
    matched: TiledRaster, tile: Grid, views: Sequence[View], ties: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The share of each cell that was matched, and whether its ground and its tops are in stereo."""
    fine = matched.read(Grid.covering(tile.bounds, matched.grid.cell))
    known = np.isfinite(fine)
    low, high = np.percentile(fine[known][::16] if known.mean() > 0.1 else ties, (25, 99))
    unseen = low + _UNSEEN_TOPS * (min((view.centre[2] for view in views), default=low) - low)
    masks = []
    for level in (low, max(high, unseen, np.percentile(ties, 99))):
        _, merits = pair_merits(views, np.dstack([tile.centres(), np.full(tile.shape, level)]).reshape(-1, 3))
        masks.append((merits > 0).any(axis=0).reshape(tile.shape))
    return cv2.resize(known.astype(np.float32), tile.shape[::-1], interpolation=cv2.INTER_AREA), np.array(masks)


def _ground_tolerance(matched: TiledRaster, cell: float) -> float:
    """The smoother parts of the surface show how noisy its matching is."""
    step = max(1, round(cell / matched.grid.cell))
    tiles = matched.tiles[:: 1 + len(matched.tiles) // _NOISE_TILES]
    spreads = np.concatenate([roughness(matched.read(tile)[::step, ::step]) for tile in tiles])
    noise = float(np.percentile(spreads, 25)) if len(spreads) else 0
    # With more than a cell's width, ground could climb a wall.
    return max(GroundOptions().tolerance, min(_NOISE_FACTOR * noise, 0.8 * cell))


def point_step(windows: Sequence[Grid], fine: float, most: float) -> int:
    """Every how many `fine` cells to take a point. Each cell of a window gets one, even if that makes over `most`."""
    across, cells = windows[0].cell / fine, max(window.rows * window.columns for window in windows)
    fitting = min(np.ceil(across * np.sqrt(cells / most)), across + 1e-9)
    return int(max(1, across / _POINTS_PER_SIDE, fitting))


def _terrain_tile(
    matched: TiledRaster,
    outline: shapely.Geometry,
    tile: Grid,
    grid: Grid,
    step: int,
    filtering: GroundOptions,
    scale: int,
) -> _TerrainTile:
    # Grown by a cell, so that the DEM reaches every edge of the DSM.
    inside = cells_inside(outline.buffer(tile.cell), tile)
    points = np.vstack(
        [_points_of(matched, part, step) for part in Grid.covering(grid.bounds, matched.grid.cell).tiles(2048)]
    )
    points = points[shapely.contains_xy(outline, points[:, 0], points[:, 1])]
    is_ground = find_ground(points, filtering)
    heights, measured = terrain_model(points[is_ground], points[~is_ground], grid)
    terrain, measured = heights[grid.slices(tile)], measured[grid.slices(tile)] & inside
    heights = np.where(inside, terrain, NO_HEIGHT)
    slope = typical_slope(heights, tile.cell, _SLOPE_LENGTH * scale / 1000)
    return _TerrainTile(terrain, heights, measured, slope, int(inside.sum()))


def _points_of(matched: TiledRaster, window: Grid, step: int) -> np.ndarray:
    """Every `step`-th matched cell, counted from the system's origin so that tiles agree."""
    rows, columns = slice(window.top % step, None, step), slice(-window.left % step, None, step)
    heights = matched.read(window)[rows, columns]
    row, column = np.nonzero(np.isfinite(heights))
    return np.column_stack([window.eastings[columns][column], window.northings[rows][row], heights[row, column]])


def _surface_tile(matched: TiledRaster, terrain: TiledRaster, outline: shapely.Geometry, tile: Grid) -> _Heights | None:
    inside = cells_inside(outline, tile)
    if not inside.any():
        return None
    grid = tile.grown(gaps.REACH)
    measured, ground = matched.read(grid), read_on(terrain, grid)
    if np.isnan(ground).all():
        return None
    closed = gaps.closed_surface(measured, nearest_filled(ground) if np.isnan(ground).any() else ground, grid.cell)
    at = grid.slices(tile)
    return _Heights(np.where(inside, closed[at], NO_HEIGHT), float(np.isfinite(measured[at][inside]).mean()))
