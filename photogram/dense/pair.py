"""Heights from one stereo pair over one piece of ground."""

from dataclasses import dataclass

import cv2
import numpy as np

from photogram.block import View
from photogram.dense.stereo import Rectified, match_stereo
from photogram.pictures import Picture, sample

# The exact mapping is computed this many pixels apart, and interpolated.
_MESH = 8
_LEAST_SIDE, _MOST_SIDE = 24, 6000


@dataclass(frozen=True)
class PairPoints:
    points: np.ndarray
    """Relative to `origin`, as single precision."""
    origin: np.ndarray
    correlation: np.ndarray
    height_per_pixel: float
    """The change of height that one pixel of disparity stands for."""


def match_pair(
    views: tuple[View, View], pictures: tuple[Picture, Picture], volume: np.ndarray, ground_pixel: float
) -> PairPoints | None:
    """Search the convex hull of the points in `volume`."""
    base = views[1].centre - views[0].centre
    length = float(np.linalg.norm(base))
    # Both images are turned to look straight down, so that level ground has one disparity.
    across = base / length
    down = np.cross([0, 0, -1.0], across)
    down /= np.linalg.norm(down)
    rectified_from_world = np.array([across, down, np.cross(across, down)])

    rays = [(volume - view.centre) @ rectified_from_world.T for view in views]
    depths = rays[0][:, 2]
    if depths.min() <= 0:
        return None
    focal = float(np.percentile(depths, 60)) / ground_pixel
    pixels = [focal * ray[:, :2] / ray[:, 2:] for ray in rays]
    origins = [np.floor(of_view.min(axis=0)) for of_view in pixels]
    size = np.ceil(np.max([np.ptp(of_view, axis=0) for of_view in pixels], axis=0)).astype(int) + 2
    if size.min() < _LEAST_SIDE or size.max() > _MOST_SIDE:
        return None

    images = []
    for view, picture, origin, outline in zip(views, pictures, origins, pixels, strict=True):
        mesh = _mesh(view, rectified_from_world, focal, origin, size)
        in_photo = _enlarged(mesh, size)
        wanted = np.zeros(size[::-1], np.uint8)
        cv2.fillConvexPoly(wanted, cv2.convexHull((outline - origin).astype(np.int32)), 1)
        seen = (cv2.inRange(in_photo, (2, 2), (view.camera.width - 3, view.camera.height - 3)) & wanted) > 0
        if not seen.any():
            return None
        spacing = float(np.nanmedian(np.linalg.norm(np.diff(mesh, axis=1), axis=2))) / _MESH
        images.append(Rectified(sample(picture, in_photo, spacing, grey=True), seen))

    offset = origins[0][0] - origins[1][0]
    low, high = (focal * length / depth - offset for depth in (depths.max(), depths.min()))
    disparity, correlation = match_stereo(images[0], images[1], low, high)
    row, column = np.nonzero((disparity >= low) & (disparity <= high))
    in_rectified = np.array([column + origins[0][0], row + origins[0][1], np.full(len(row), focal)], np.float32)
    in_rectified *= np.float32(length) / (disparity[row, column] + np.float32(offset))
    points = in_rectified.T @ rectified_from_world.astype(np.float32)
    return PairPoints(points, views[0].centre, correlation[row, column], float(ground_pixel**2 * focal / length))


def _mesh(
    view: View, rectified_from_world: np.ndarray, focal: float, origin: np.ndarray, size: np.ndarray
) -> np.ndarray:
    """Where the nodes of a mesh over the rectified image lie in the photo."""
    nodes = [
        (np.arange(-1, count // _MESH + 2) + 0.5) * _MESH - 0.5 + at for count, at in zip(size, origin, strict=True)
    ]
    rays = np.stack(np.broadcast_arrays(nodes[0][None, :], nodes[1][:, None], focal), axis=-1)
    return view.camera.pixels_from_rays(rays @ (rectified_from_world @ view.camera_from_world.T)).astype(np.float32)


def _enlarged(mesh: np.ndarray, size: np.ndarray) -> np.ndarray:
    full = cv2.resize(mesh, None, fx=_MESH, fy=_MESH, interpolation=cv2.INTER_LINEAR)
    return full[_MESH : _MESH + size[1], _MESH : _MESH + size[0]]
