"""Heights from one stereo pair over one piece of ground."""

from dataclasses import dataclass

import cv2
import numpy as np
from numpy import float32

from control.compiled import compiled
from photogram.block import View
from photogram.dense.stereo import Rectified, match_stereo
from photogram.formats.pyramids import Pyramid
from photogram.pictures import level_for, smoothed

# The exact mapping is computed this many pixels apart, and interpolated.
_MESH = 16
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
    views: tuple[View, View], pyramids: tuple[Pyramid, Pyramid], volume: np.ndarray, ground_pixel: float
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
    cells = (size + 2) // _MESH + 1
    meshes = [_mesh(view, rectified_from_world, focal, at, cells) for view, at in zip(views, origins, strict=True)]
    offset = origins[0, 0] - origins[1, 0]
    if (part := _shared_part(views, meshes, (least - offset) / _MESH, (most - offset) / _MESH)) is None:
        return None

    corners, (columns, rows) = part
    origins += _MESH * corners
    left, right = (
        _rectified(view, pyramid, mesh[row : row + rows, column : column + columns], hull - origin)
        for view, pyramid, mesh, (column, row), hull, origin in zip(
            views, pyramids, meshes, corners, hulls, origins, strict=True
        )
    )
    offset = origins[0, 0] - origins[1, 0]
    disparity, correlation = match_stereo(left, right, least - offset, most - offset)
    disparity += float32(offset)
    np.copyto(disparity, np.nan, where=(disparity < float32(least)) | (disparity > float32(most)))
    ray_from_pixel = np.column_stack([np.eye(3, 2), (*origins[0], focal)])
    world_from_pixel = length * rectified_from_world.T @ ray_from_pixel
    return MatchedPair(disparity, correlation, world_from_pixel, views[0].centre, ground_pixel**2 * focal / length)


def _mesh(
    view: View, rectified_from_world: np.ndarray, focal: float, origin: np.ndarray, cells: np.ndarray
) -> np.ndarray:
    """Where the nodes of a mesh over the rectified image lie in the photo."""
    columns, rows = (_MESH * np.arange(count + 1) + at for count, at in zip(cells, origin, strict=True))
    rays = np.stack(np.broadcast_arrays(columns[None, :], rows[:, None], focal), axis=-1)
    return view.camera.pixels_from_rays(rays @ (rectified_from_world @ view.camera_from_world.T))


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
    return (corners, size) if _MESH * (size.min() - 1) >= _LEAST_SIDE else None


def _rectified(view: View, pyramid: Pyramid, mesh: np.ndarray, outline: np.ndarray) -> Rectified:
    shape = _MESH * (np.array(mesh.shape[:2]) - 1)
    grey, seen = np.zeros(shape, np.uint8), np.zeros(shape, np.uint8)
    steps = np.linalg.norm(mesh[::4, 1::2][:, : mesh.shape[1] // 2] - mesh[::4, :-1:2], axis=2)
    if np.isfinite(steps).any():
        spacing = float(np.median(steps[np.isfinite(steps)])) / _MESH
        level = level_for(spacing, pyramid.grey_levels)
        frame = np.array([(2, 2), (view.camera.width - 3, view.camera.height - 3)])
        mesh, frame = ((pixels + 0.5) / 2**level - 0.5 for pixels in (mesh, frame))
        nodes = np.nan_to_num(mesh.reshape(-1, 2).T).clip(*frame[..., None])
        (left, top), (right, bottom) = (nodes.min(axis=1) - 4).clip(0).astype(int), nodes.max(axis=1).astype(int) + 6
        window = smoothed(pyramid.read_grey(level, slice(top, bottom), slice(left, right)), spacing / 2**level)
        cv2.fillConvexPoly(seen, outline.astype(np.int32), 1)
        mesh, frame = ((pixels - (left, top)).astype(float32) for pixels in (mesh, frame))
        _resample(window, mesh, frame, grey, seen)
    return Rectified(grey, seen.view(bool))


@compiled
def _resample(window: np.ndarray, mesh: np.ndarray, frame: np.ndarray, grey: np.ndarray, seen: np.ndarray) -> None:
    """Fill `grey` from the window, and clear `seen` outside the frame."""
    rows, columns = grey.shape
    flat, stride = window.reshape(-1), np.uint32(window.shape[1])
    right, bottom = float32(window.shape[1] - 1.01), float32(window.shape[0] - 1.01)
    (west, north), (east, south) = frame[0], frame[1]
    # The mesh is filled in along its rows first.
    lines = np.empty((2, len(mesh), columns), float32)
    for axis, node in np.ndindex(2, len(mesh)):
        for column in range(columns):
            before, after = mesh[node, column // _MESH, axis], mesh[node, column // _MESH + 1, axis]
            lines[axis, node, column] = before + float32(column % _MESH / _MESH) * (after - before)
    at, parts = np.empty(columns, np.uint32), np.empty((2, columns), np.uint16)
    corners = np.empty((4, columns), np.uint8)
    for row in range(rows):
        node, share = np.uint64(row // _MESH), float32(row % _MESH / _MESH)
        for column in range(columns):
            x = lines[0, node, column] + share * (lines[0, node + np.uint64(1), column] - lines[0, node, column])
            y = lines[1, node, column] + share * (lines[1, node + np.uint64(1), column] - lines[1, node, column])
            seen[row, column] &= (west <= x) & (x <= east) & (north <= y) & (y <= south)
            across = np.int32(float32(256) * min(x if x > 0 else float32(0), right))
            down = np.int32(float32(256) * min(y if y > 0 else float32(0), bottom))
            at[column], parts[0, column], parts[1, column] = (
                (down >> 8) * stride + (across >> 8),
                across & 255,
                down & 255,
            )
        for column in range(columns):
            upper, lower, one = np.uint64(at[column]), np.uint64(at[column] + stride), np.uint64(1)
            corners[0, column], corners[1, column] = flat[upper], flat[upper + one]
            corners[2, column], corners[3, column] = flat[lower], flat[lower + one]
        for column in range(columns):
            x, y = float32(parts[0, column]) * float32(1 / 256), float32(parts[1, column]) * float32(1 / 256)
            a, b, c, d = (
                float32(corners[0, column]),
                float32(corners[1, column]),
                float32(corners[2, column]),
                float32(corners[3, column]),
            )
            a, c = a + x * (b - a), c + x * (d - c)
            grey[row, column] = np.int32(a + y * (c - a) + float32(0.5))
