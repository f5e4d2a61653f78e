"""Heights from one stereo pair over one piece of ground."""

from dataclasses import dataclass

import cv2
import numpy as np
from numpy import float32

from photogram.block import View
from photogram.dense.rectification import MESH, mesh_of, rectified
from photogram.dense.stereo import match_stereo
from photogram.pictures import GreyPicture

_LEAST_SIDE, _MOST_SIDE = 24, 6000


@dataclass(frozen=True)
class MatchedPair:
    disparity: np.ndarray
    """Counted from that of infinity. NaN for none."""
    correlation: np.ndarray
    world_from_pixel: np.ndarray
    """A point is `origin` plus this times (column, row, 1), over its disparity."""
    origin: np.ndarray
    height_per_pixel: float
    """The change of height that one pixel of disparity stands for."""


def match_pair(
    views: tuple[View, View], pictures: tuple[GreyPicture, GreyPicture], volume: np.ndarray, ground_pixel: float
) -> MatchedPair | None:
    """Search the convex hull of the points in `volume`."""
    base = views[1].centre - views[0].centre
    length = float(np.linalg.norm(base))
    # Both images are turned to look straight down, so that level ground has one disparity.
    across = base / length
    down = np.array([across[1], -across[0], 0]) / np.hypot(*across[:2])
    rectified_from_world = np.array([across, down, np.cross(across, down)])

    rays = [(volume - view.centre) @ rectified_from_world.T for view in views]
    depths = rays[0][:, 2]
    if depths.min() <= 0:
        return None
    focal = float(np.percentile(depths, 60)) / ground_pixel
    hulls = [cv2.convexHull((focal * ray[:, :2] / ray[:, 2:]).astype(float32))[:, 0] for ray in rays]
    origins = np.floor([hull.min(axis=0) for hull in hulls]).astype(int)
    size = np.max([np.ptp(hull, axis=0) for hull in hulls], axis=0)
    if size.min() < _LEAST_SIDE or size.max() > _MOST_SIDE:
        return None
    least, most = focal * length / depths.max(), focal * length / depths.min()
    cells = (size + 2) // MESH + 1
    meshes = [mesh_of(view, rectified_from_world, focal, at, cells) for view, at in zip(views, origins, strict=True)]
    offset = origins[0, 0] - origins[1, 0]
    if (part := _shared_part(views, meshes, (least - offset) / MESH, (most - offset) / MESH)) is None:
        return None

    corners, (columns, rows) = part
    origins += MESH * corners
    left, right = (
        rectified(view, picture, mesh[row : row + rows, column : column + columns], hull - origin)
        for view, picture, mesh, (column, row), hull, origin in zip(
            views, pictures, meshes, corners, hulls, origins, strict=True
        )
    )
    offset = origins[0, 0] - origins[1, 0]
    disparity, correlation = match_stereo(left, right, least - offset, most - offset)
    disparity += float32(offset)
    np.copyto(disparity, np.nan, where=(disparity < float32(least)) | (disparity > float32(most)))
    ray_from_pixel = np.column_stack([np.eye(3, 2), (*origins[0], focal)])
    world_from_pixel = length * rectified_from_world.T @ ray_from_pixel
    return MatchedPair(disparity, correlation, world_from_pixel, views[0].centre, ground_pixel**2 * focal / length)


def _shared_part(
    views: tuple[View, View], meshes: list[np.ndarray], low: float, high: float
) -> tuple[np.ndarray, np.ndarray] | None:
    """In nodes, the corner in each mesh and the size of what both photos show, given the range of disparities."""
    shown = [view.camera.sees(mesh) for view, mesh in zip(views, meshes, strict=True)]
    rows = np.flatnonzero(shown[0].any(axis=1) & shown[1].any(axis=1))
    if not len(rows):
        return None
    left, right = (np.flatnonzero(nodes[rows].any(axis=0))[[0, -1]] + np.array([-1, 1]) for nodes in shown)
    spans = np.array([left.clip(right[0] + low, right[1] + high), right.clip(left[0] - high, left[1] - low)])
    nodes = np.array(shown[0].shape[::-1])
    size = np.minimum((np.ptp(spans, axis=1).max() + 3, np.ptp(rows) + 3), nodes).astype(int)
    corners = np.column_stack([spans[:, 0], [rows[0] - 1] * 2]).clip(0, nodes - size).astype(int)
    return (corners, size) if MESH * (size.min() - 1) >= _LEAST_SIDE else None
