"""Tell what covers the ground, from the surface's shape and the orthophoto's colours."""

from dataclasses import dataclass

import cv2
import numpy as np

from control.geodesy.crs import CoordinateSystem
from control.geodesy.grid import Grid
from control.messages import Text
from mapping.dlg.extraction import Cover
from mapping.rasters import read_on
from pointcloud import classes
from pointcloud.classify.objects import classify_objects
from tribrach.lines.aerial.orthophoto import Orthophoto
from tribrach.lines.aerial.surfaces import Surfaces
from tribrach.lines.maps.drafting import Layers
from tribrach.stages.files import digest
from tribrach.stages.mosaic import TiledRaster
from tribrach.stages.workspace import Workspace

_TILE, _MARGIN = 1024, 40
# In metres: what stands higher is an object, and what is taller a tree.
_RAISED, _TREE = 0.6, 3.0
# As shares of the brightness: the excess of green in a leaf, and the most colour in a pavement.
_GREEN, _GREY = 0.05, 0.12


@dataclass(frozen=True)
class _Covered:
    cover: np.ndarray


def layers_of(space: Workspace, surfaces: Surfaces, orthophoto: Orthophoto, system: CoordinateSystem) -> Layers:
    grid = Grid.covering(surfaces.dem.grid.bounds, surfaces.dem.grid.cell / 2)
    tiles, key = tuple(grid.tiles(_TILE)), digest(surfaces.dem.pieces.key, orthophoto.dom.pieces.key)
    title = Text("Telling roofs from trees", "区分房屋与植被")
    pieces = space.pieces(
        "cover", title, key, _cover, len(tiles), lambda at: (surfaces.dsm, surfaces.terrain, orthophoto.dom, tiles[at])
    )
    cover = TiledRaster(grid, tiles, pieces, "cover", np.array(0, np.uint8))
    return Layers(
        pieces.key, "photos", system, surfaces.outline, surfaces.dem, surfaces.dsm, cover, max(0.6, 2.4 * grid.cell)
    )


def _cover(dsm: TiledRaster, terrain: TiledRaster, dom: TiledRaster, tile: Grid) -> _Covered:
    grid = tile.grown(_MARGIN)
    surface, colours = read_on(dsm, grid), cv2.blur(read_on(dom, grid)[..., :3].astype(np.float32), (3, 3))
    above, brightness = surface - read_on(terrain, grid), colours.sum(axis=2) + 30
    is_green = (3 * colours[..., 1] - colours.sum(axis=2)) / brightness > _GREEN
    is_grey = 3 * np.ptp(colours, axis=2) / brightness < _GREY
    raised, found = above > _RAISED, np.zeros(grid.shape, np.uint8)
    points = np.column_stack([grid.centres()[raised], surface[raised]])
    # Green stands in for the later returns that foliage gives a laser.
    found[raised] = classify_objects(
        points, above[raised].astype(float), is_green[raised], np.zeros(len(points), bool), 1.6 * grid.cell
    )
    is_ground = np.abs(above) <= _RAISED
    flags = {
        Cover.GROUND: is_ground,
        Cover.BUILDING: (found == classes.BUILDING) & (above > _TREE / 2),
        Cover.TREE: (found == classes.HIGH_VEGETATION) & (above > _TREE),
        Cover.PAVED: is_ground & is_grey & ~is_green,
    }
    return _Covered(
        np.sum([int(flag) * mask for flag, mask in flags.items()], axis=0).astype(np.uint8)[grid.slices(tile)]
    )
