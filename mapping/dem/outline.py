"""The outline of the mapped area."""

import cv2
import numpy as np
import rasterio.features
import shapely
from scipy import ndimage

from control.geodesy.grid import Grid
from mapping.rasters import transform_of

# In cells of the coarse grid.
_BAY, _SPUR = 15, 5
_LEAST_SHARE = 0.02


def site_outline(measured: np.ndarray, in_stereo: np.ndarray, grid: Grid) -> shapely.Geometry:
    """Where matching succeeded, with the water and woods that it encloses.

    Enclosed ground that no stereo pair covers is a gap in the flight, and stays a hole.
    """

    def disc(size: int) -> np.ndarray:
        return cv2.getStructuringElement(cv2.MORPH_ELLIPSE, (size, size))

    area = np.pad(measured, _BAY).astype(np.uint8)
    area = cv2.morphologyEx(cv2.morphologyEx(area, cv2.MORPH_OPEN, disc(3)), cv2.MORPH_CLOSE, disc(_BAY))
    area = ndimage.binary_fill_holes(area) & np.pad(in_stereo | measured, _BAY)
    area = cv2.morphologyEx(area.astype(np.uint8), cv2.MORPH_CLOSE, disc(3))
    area = cv2.morphologyEx(area, cv2.MORPH_OPEN, disc(_SPUR))[_BAY:-_BAY, _BAY:-_BAY]
    shapes = rasterio.features.shapes(np.ascontiguousarray(area), area > 0, transform=transform_of(grid))
    polygons = [shapely.geometry.shape(shape) for shape, _ in shapes]
    largest = max((polygon.area for polygon in polygons), default=0)
    kept = shapely.MultiPolygon([polygon for polygon in polygons if polygon.area >= _LEAST_SHARE * largest])
    return kept.simplify(1.5 * grid.cell).buffer(-grid.cell / 2, join_style="mitre")


def count_holes(outline: shapely.Geometry) -> int:
    return int(shapely.get_num_interior_rings(shapely.get_parts(outline)).sum())
