"""From the classified cloud to its rasters."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import cv2
import numpy as np
import shapely

from control.geodesy.grid import Grid
from control.messages import Text
from mapping.dem.terrain import hillshade, typical_slope
from mapping.dlg.extraction import Cover
from mapping.dlg.features import Feature
from mapping.rasters import Raster, cells_inside
from pointcloud import classes
from pointcloud.cells import cell_means, flat_cells, lowest_in_cells
from pointcloud.sorting import groups
from pointcloud.tin import Tin
from tribrach.lines.lidar.classes import NOISE, Classified, Relabelling, relabelled
from tribrach.stages.clouds import PointValues
from tribrach.stages.files import digest
from tribrach.stages.mosaic import TiledRaster
from tribrach.stages.workspace import Pieces, Workspace

NO_HEIGHT = np.array(np.nan, np.float32)
# In metres. A tile's TIN takes all the ground this near, and a sample of that this far, to span what lies between.
_NEAR, _FAR, _SAMPLE = 30.0, 300.0, 5.0
_TREE = 3.0
_FLAGS = {
    classes.BUILDING: Cover.BUILDING,
    classes.WIRE: Cover.WIRE,
    classes.POLE: Cover.POLE,
    classes.BRIDGE: Cover.BRIDGE,
}


@dataclass(frozen=True)
class Gridded:
    counts: np.ndarray
    """Of the points in each class."""
    tops: np.ndarray
    classes: np.ndarray
    intensity: np.ndarray
    cover: np.ndarray
    samples: np.ndarray
    """East, north, height and class of the points in the places that were asked for."""


@dataclass(frozen=True)
class _Terrain:
    dem: np.ndarray
    dsm: np.ndarray
    slope: float | None
    cells: int
    empty: int


@dataclass(frozen=True)
class Surfaces:
    dem: TiledRaster
    dsm: TiledRaster
    slope: float | None
    empty_cells: int


@dataclass(frozen=True)
class Derived:
    """A raster that is worked out from the DEM and the DSM as it is read."""

    surfaces: Surfaces
    name: str

    @property
    def grid(self) -> Grid:
        return self.surfaces.dem.grid

    def read(self, window: Grid) -> np.ndarray:
        if self.name == "chm":
            return self.surfaces.dsm.read(window) - self.surfaces.dem.read(window)
        heights = self.surfaces.dem.read(window.grown(1))
        if self.name == "slope":
            return np.degrees(np.arctan(np.hypot(*np.gradient(heights, window.cell))))[1:-1, 1:-1]
        return np.round(255 * hillshade(heights, window.cell))[1:-1, 1:-1]


def grid_cloud(
    space: Workspace, classified: Classified, cell: float, spacing: float, sampled: shapely.Geometry
) -> tuple[PointValues, Pieces[Gridded]]:
    """The final classes, and each tile's rasters. An edit repeats only the tiles that it touches."""
    cloud, inputs = classified.values.cloud, (classified.key, cell, sampled)
    edits = [classified.near(tile) for tile in cloud.tiles]
    names = tuple(f"{at}-{digest(own)}" for at, own in enumerate(edits))
    final = PointValues(cloud, space.folder("grids", inputs), names, NOISE)
    pieces = space.pieces(
        "grids",
        Text("Gridding", "点云格网化"),
        inputs,
        _grid,
        len(names),
        lambda at: (classified.values, final, at, edits[at], cell, spacing, classified.paved_below, sampled),
        names,
    )
    return final, pieces


def layer(final: PointValues, pieces: Pieces[Gridded], name: str, cell: float) -> TiledRaster:
    cell = cell / 2 if name == "cover" else cell
    grid, *tiles = (Grid.covering(one.bounds, cell) for one in (final.cloud.grid, *final.cloud.tiles))
    return TiledRaster(
        grid, tuple(tiles), pieces, name, np.array(0, np.uint8) if name in ("cover", "classes") else NO_HEIGHT
    )


def make_surfaces(
    space: Workspace,
    final: PointValues,
    tops: TiledRaster,
    outline: shapely.Geometry,
    waters: Sequence[Feature],
    breaklines: Sequence[np.ndarray],
    scale: int,
) -> Surfaces:
    cell, boxes = tops.grid.cell, shapely.box(*np.array([tile.bounds for tile in tops.tiles]).T)
    # A lake may fill a tile that has no points.
    tiles = tuple(
        Grid.covering(tile.bounds, cell)
        for tile in final.cloud.lattice
        if outline.intersects(shapely.box(*tile.bounds))
    )
    work = []
    for tile in tiles:
        near = shapely.box(*tile.grown(int(_FAR / cell)).bounds)
        close = shapely.box(*tile.grown(int(_NEAR / cell)).bounds)
        sources = [final.names[at] for at in np.flatnonzero(shapely.intersects(boxes, near))]
        lines = [line for line in breaklines if close.intersects(shapely.LineString(line))]
        work.append((sources, [one for one in waters if near.intersects(one.geometry)], lines))
    pieces = space.pieces(
        "dem",
        Text("Building the TIN", "构建不规则三角网"),
        (final.folder.name, scale),
        _terrain,
        len(tiles),
        lambda at: (final, tops, outline, tiles[at], scale, *work[at]),
        [f"{at}-{digest(own)}" for at, own in enumerate(work)],
    )
    figures = np.array([(np.nan if t.slope is None else t.slope, t.cells, t.empty) for t in pieces])
    sloped = figures[np.isfinite(figures[:, 0])]
    slope = float(np.quantile(sloped[:, 0], 0.5, weights=sloped[:, 1], method="inverted_cdf")) if len(sloped) else None
    dem = TiledRaster(Grid.covering(outline.bounds, cell), tiles, pieces, "dem", NO_HEIGHT)
    return Surfaces(dem, replace(dem, field="dsm"), slope, int(figures[:, 2].sum()))


def _grid(
    first: PointValues,
    final: PointValues,
    index: int,
    edits: Sequence[Relabelling],
    cell: float,
    spacing: float,
    paved_below: float,
    sampled: shapely.Geometry,
) -> Gridded:
    bounds = first.cloud.tiles[index].bounds
    returns = first.cloud.read(bounds)
    points, found = returns.points, relabelled(returns.points, first.of_tile(index, returns.keys), edits)
    final.save(index, returns.keys, found)
    grid, fine = Grid.covering(bounds, cell), Grid.covering(bounds, cell / 2)
    cells, intensity = flat_cells(points, grid), returns.stored["intensity"].astype(float)
    is_ground = np.isin(found, classes.TERRAIN) & ~returns.is_withheld
    is_solid = ~np.isin(found, (*classes.NOISE, classes.WIRE)) & ~returns.is_withheld
    is_low = is_ground | (found == classes.WATER)
    ground = cell_means(points[is_low], cells[is_low])
    final.keep(index, "ground", ground)
    final.keep(
        index,
        "sample",
        ground[groups(flat_cells(ground, Grid.covering(bounds, max(_SAMPLE, cell)))).first],
    )

    top = lowest_in_cells(cells, np.where(is_solid, -points[:, 2], np.inf), grid)
    top = _spread(np.where(np.r_[is_solid, False][top], top, -1), 1.5 * spacing / cell)
    flags = np.zeros(256, np.uint8)
    flags[[*_FLAGS, *classes.TERRAIN]] = [*_FLAGS.values(), *[Cover.GROUND] * len(classes.TERRAIN)]
    flags, floor = flags[found], lowest_in_cells(cells, np.where(is_ground, points[:, 2], np.inf), grid)
    floor = _spread(np.where(np.r_[is_ground, False][floor], floor, -1), np.inf).flat[cells]
    flags[(found == classes.HIGH_VEGETATION) & ((floor < 0) | (points[:, 2] - points[floor, 2] > _TREE))] = Cover.TREE
    flags[is_ground & returns.is_first & (intensity < paved_below)] |= np.uint8(Cover.PAVED)
    cover, fine_cells = np.full(fine.shape, -1, np.int64), flat_cells(points, fine)
    cover.flat[fine_cells] = 0
    np.bitwise_or.at(cover.ravel(), fine_cells, flags.astype(np.int64))
    # A roof's edge lies half way to the nearest point that is not on it.
    cover = _spread(cover, 1.2 * spacing / fine.cell).clip(0).astype(np.uint8)

    asked = cv2.dilate(cells_inside(sampled, grid).view(np.uint8), np.ones((3, 3), np.uint8)).flat[cells] > 0
    tops, kinds, tones = (
        np.r_[values, empty][top] for values, empty in ((points[:, 2], np.nan), (found, 0), (intensity, np.nan))
    )
    samples = np.column_stack([points[asked], found[asked]])
    return Gridded(
        np.bincount(found, minlength=256),
        tops.astype(np.float32),
        kinds.astype(np.uint8),
        tones.astype(np.float32),
        cover,
        samples,
    )


def _spread(values: np.ndarray, reach: float) -> np.ndarray:
    """Cells of -1 take the nearest other value, within so many cells."""
    if (values < 0).all():
        return values
    distance, nearest = cv2.distanceTransformWithLabels(
        (values < 0).view(np.uint8), cv2.DIST_L2, 5, labelType=cv2.DIST_LABEL_PIXEL
    )
    return np.where(distance <= max(reach, 1), values[values >= 0][nearest - 1], -1)


def _terrain(
    final: PointValues,
    tops: Raster,
    outline: shapely.Geometry,
    tile: Grid,
    scale: int,
    sources: Sequence[str],
    waters: Sequence[Feature],
    breaklines: Sequence[np.ndarray],
) -> _Terrain:
    close, near = tile.grown(int(_NEAR / tile.cell)), tile.grown(int(_FAR / tile.cell))
    parts = [np.zeros((0, 3))]
    for name in sources:
        sample = final.kept(name, "sample")
        parts.append(sample[near.contains(sample) & ~close.contains(sample)])
        if close.grown(int(_SAMPLE / tile.cell) + 1).contains(sample).any():
            ground = final.kept(name, "ground")
            parts.append(ground[close.contains(ground)])
    ground, shores = np.vstack(parts), []
    if breaklines:
        ground = ground[
            ~shapely.contains_xy(shapely.MultiLineString(list(breaklines)).buffer(tile.cell / 2), *ground.T[:2])
        ]
    is_dry = np.ones(len(ground), bool)
    for one in waters:
        rows = np.flatnonzero(Grid.covering(one.geometry.bounds, tile.cell).grown(1).contains(ground))
        is_dry[rows] &= ~shapely.contains_xy(one.geometry, *ground[rows].T[:2])
        shores += [
            shapely.get_coordinates(shapely.force_3d(ring, one.height), include_z=True)
            for ring in shapely.get_rings(shapely.get_parts(one.geometry))
        ]
    tin, inside = Tin.of(ground[is_dry], [*breaklines, *shores]), cells_inside(outline, tile)
    dem = tin.raster(tile)
    if (beyond := inside & np.isnan(dem)).any():
        dem[beyond] = tin.heights_or_nearest(tile.centres()[beyond])
    for one in waters:
        dem[cells_inside(one.geometry, tile)] = one.height
    dem = np.where(inside, dem, np.nan).astype(np.float32)
    slope = typical_slope(dem[::2, ::2], 2 * tile.cell, 20 * scale / 1000)
    dsm = np.where(inside, np.fmax(tops.read(tile), dem), np.nan)
    return _Terrain(dem, dsm.astype(np.float32), slope, int(inside.sum()), int((inside & np.isnan(dem)).sum()))
