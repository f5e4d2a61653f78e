"""Write the products, and measure them at the check points."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import cv2
import numpy as np

from control.geodesy.crs import CoordinateSystem
from control.messages import Text
from mapping.dlg.features import Feature
from mapping.inspection.measure import find_in_orthophoto, raster_heights, relief_heights
from mapping.rasters import read_on, write_cog
from mapping.specification import Specification
from photogram.formats.pyramids import Pyramid
from pointcloud.classes import GROUND, OTHER
from pointcloud.formats.las import ColouredPoints, write_las
from tribrach.lines.aerial.orthophoto import Orthophoto
from tribrach.lines.aerial.points import HEIGHT, PLAN, PointResult
from tribrach.lines.aerial.surfaces import Surfaces
from tribrach.lines.aerial.triangulation import Triangulation
from tribrach.stages.mosaic import TiledRaster
from tribrach.stages.workspace import Workspace


@dataclass(frozen=True)
class Products:
    surfaces: Surfaces
    orthophoto: Orthophoto
    features: Sequence[Feature]
    dem_errors: np.ndarray
    """Product minus surveyed at each check point; NaN where it could not be measured."""
    dsm_errors: np.ndarray
    contour_errors: np.ndarray
    dom_errors: np.ndarray


def publish_products(
    space: Workspace,
    triangulation: Triangulation,
    pyramids: dict[int, Pyramid],
    surfaces: Surfaces,
    orthophoto: Orthophoto,
    features: Sequence[Feature],
    specification: Specification,
) -> Products:
    system, dom = triangulation.survey.system, orthophoto.dom
    space.publish(
        Text("Writing products", "写出成果"),
        {
            "dense.laz": (dom.pieces.key, partial(_write_cloud, surfaces, dom, system)),
            "dom.tif": (dom.pieces.key, partial(write_cog, dom, system)),
            "dsm.tif": (surfaces.dsm.pieces.key, partial(write_cog, surfaces.dsm, system)),
            "dem.tif": (surfaces.dem.pieces.key, partial(write_cog, surfaces.dem, system)),
        },
    )
    checks = triangulation.points("check")
    surveyed = np.nan_to_num([point.surveyed for point in checks]).reshape(-1, 3)
    plan, heights = (np.where([point.has(axis) for point in checks], 0, np.nan) for axis in (PLAN, HEIGHT))
    heights += surveyed[:, 2]
    if not triangulation.has_scale:
        nothing = np.full(len(checks), np.nan)
        return Products(surfaces, orthophoto, features, nothing, nothing, nothing, np.full((len(checks), 2), np.nan))
    in_dem = raster_heights(surfaces.dem, surveyed)
    in_dom = np.array([_find(point, triangulation, pyramids, dom) for point in checks]).reshape(-1, 2)
    return Products(
        surfaces,
        orthophoto,
        features,
        in_dem - heights,
        raster_heights(surfaces.dsm, surveyed) - heights,
        np.where(np.isfinite(in_dem), relief_heights(features, surveyed, 0.1 * specification.scale), np.nan) - heights,
        in_dom - surveyed[:, :2] + plan[:, None],
    )


def _find(
    point: PointResult, triangulation: Triangulation, pyramids: dict[int, Pyramid], dom: TiledRaster
) -> np.ndarray:
    """Where the DOM shows a check point, by the most central of its marks that can be found there."""
    computed = point.computed
    if np.isfinite(computed[0]):
        site_from_grid = triangulation.solution.frame.site_from_grid_near(computed)
        views = {mark.photo: triangulation.block.view(mark.photo).in_frame(site_from_grid) for mark in point.good_marks}
        for mark in sorted(point.good_marks, key=lambda mark: np.hypot(*(views[mark.photo].centre - computed)[:2])):
            found = find_in_orthophoto(dom, views[mark.photo], pyramids[mark.photo], mark.pixel, computed[2])
            if np.isfinite(found[0]):
                return found
    return np.full(2, np.nan)


def _write_cloud(surfaces: Surfaces, dom: TiledRaster, system: CoordinateSystem, path: Path) -> None:
    def chunks() -> Iterator[ColouredPoints]:
        for tile in surfaces.dsm.tiles:
            heights, colours = surfaces.matched.read(tile), read_on(dom, tile, cv2.INTER_NEAREST)
            kept = np.isfinite(heights) & (colours[..., 3] > 0)
            is_ground = np.abs(heights - read_on(surfaces.terrain, tile))[kept] <= surfaces.ground_tolerance
            points = np.column_stack([tile.centres()[kept], heights[kept]])
            yield ColouredPoints(points, colours[kept][:, :3], np.where(is_ground, GROUND, OTHER))

    write_las(path, chunks(), system, surfaces.dsm.grid.bounds[:2])
