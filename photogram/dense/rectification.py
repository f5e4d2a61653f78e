"""Turn a piece of a photo into one image of an epipolar pair."""

import cv2
import numpy as np
from numpy import float32

from control.compiled import compiled
from photogram.block import View
from photogram.dense.stereo import Rectified
from photogram.pictures import GreyPicture, level_for, smoothed

# The exact mapping is computed this many pixels apart, and interpolated.
MESH = 16


def mesh_of(
    view: View, rectified_from_world: np.ndarray, focal: float, origin: np.ndarray, cells: np.ndarray
) -> np.ndarray:
    """Where the nodes of a mesh over the rectified image lie in the photo."""
    columns, rows = (MESH * np.arange(count + 1) + at for count, at in zip(cells, origin, strict=True))
    rays = np.stack(np.broadcast_arrays(columns[None, :], rows[:, None], focal), axis=-1)
    return view.camera.pixels_from_rays(rays @ (rectified_from_world @ view.camera_from_world.T))


def rectified(view: View, picture: GreyPicture, mesh: np.ndarray, outline: np.ndarray) -> Rectified:
    shape = MESH * (np.array(mesh.shape[:2]) - 1)
    grey, seen = np.zeros(shape, np.uint8), np.zeros(shape, np.uint8)
    steps = np.linalg.norm(mesh[::4, 1::2][:, : mesh.shape[1] // 2] - mesh[::4, :-1:2], axis=2)
    if np.isfinite(steps).any():
        spacing = float(np.median(steps[np.isfinite(steps)])) / MESH
        level = level_for(spacing, picture.grey_levels)
        frame = np.array([(2, 2), (view.camera.width - 3, view.camera.height - 3)])
        mesh, frame = ((pixels + 0.5) / 2**level - 0.5 for pixels in (mesh, frame))
        nodes = np.nan_to_num(mesh.reshape(-1, 2).T).clip(*frame[..., None])
        (left, top), (right, bottom) = (nodes.min(axis=1) - 4).clip(0).astype(int), nodes.max(axis=1).astype(int) + 6
        window = smoothed(picture.read_grey(level, slice(top, bottom), slice(left, right)), spacing / 2**level)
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
            before, after = mesh[node, column // MESH, axis], mesh[node, column // MESH + 1, axis]
            lines[axis, node, column] = before + float32(column % MESH / MESH) * (after - before)
    at, parts = np.empty(columns, np.uint32), np.empty((2, columns), np.uint16)
    corners = np.empty((4, columns), np.uint8)
    for row in range(rows):
        node, share = np.uint64(row // MESH), float32(row % MESH / MESH)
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
