"""The outline of the mapped area."""

import cv2
import numpy as np
import rasterio.features
import shapely
from scipy import ndimage

from control.geodesy.grid import Grid
from mapping.rasters import transform_of

# In cells of the coarse grid: how far the map may reach beyond what was matched, and the narrowest spur it keeps.
_REACH, _SPUR = 24, 7
# Shares of a cell that were matched.
_SOME, _MOST = 0.15, 0.8
_LEAST_SHARE = 0.02


def site_outline(
    matched: np.ndarray, ground_in_stereo: np.ndarray, tops_in_stereo: np.ndarray, grid: Grid
) -> shapely.Geometry:
    """Where matching succeeded, with the water and woods in and beside it. `matched` is each cell's share.

    At the rim a roof leaves the photos before the ground does, so a gap there is not filled: it may be a roof.
    Enclosed ground that no stereo pair covers is a gap in the flight, and stays a hole.
    """

    def disc(size: int) -> np.ndarray:
        return cv2.getStructuringElement(cv2.MORPH_ELLIPSE, (size, size))

    some = cv2.morphologyEx((matched > _SOME).astype(np.uint8), cv2.MORPH_OPEN, disc(3))
    near = cv2.dilate(some, disc(2 * _REACH + 1)) > 0
    # Matching gives out a little before the edge of stereo. A slit between frames is no edge, once it is well inside.
    in_stereo = (tops_in_stereo & ground_in_stereo).astype(np.uint8)
    well_inside = cv2.erode(cv2.morphologyEx(in_stereo, cv2.MORPH_CLOSE, disc(2 * _SPUR + 1)), disc(2 * _SPUR + 1))
    seen = ((cv2.erode(in_stereo, disc(5)) | well_inside) > 0) & ground_in_stereo
    area = np.pad((matched > _MOST) | (near & seen), _SPUR).astype(np.uint8)
    area = cv2.morphologyEx(area, cv2.MORPH_CLOSE, disc(3)) > 0
    unflown = np.pad(cv2.morphologyEx((~ground_in_stereo).astype(np.uint8), cv2.MORPH_OPEN, disc(3)), _SPUR) > 0
    area |= ndimage.binary_fill_holes(area) & ~unflown
    area = cv2.morphologyEx(area.astype(np.uint8), cv2.MORPH_OPEN, disc(_SPUR))
    area = (ndimage.binary_fill_holes(area) & ~unflown | (area > 0)).astype(np.uint8)[_SPUR:-_SPUR, _SPUR:-_SPUR]
    shapes = rasterio.features.shapes(np.ascontiguousarray(area), area > 0, transform=transform_of(grid))
    polygons = [shapely.geometry.shape(shape) for shape, _ in shapes]
    largest = max((polygon.area for polygon in polygons), default=0)
    kept = shapely.MultiPolygon([polygon for polygon in polygons if polygon.area >= _LEAST_SHARE * largest])
    return kept.simplify(1.2 * grid.cell).buffer(-grid.cell, join_style="mitre")


def count_holes(outline: shapely.Geometry) -> int:
    return int(shapely.get_num_interior_rings(shapely.get_parts(outline)).sum())
