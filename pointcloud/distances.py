"""Distances from points to a cloud or to a mesh. Beyond the reach they are NaN."""

import numpy as np
import trimesh

from pointcloud.shapes import covariances, principal_axes, tree_of

_NEAR, _BATCH, _MOST_TRIANGLES = 8, 100_000, 2_000_000


def to_cloud(points: np.ndarray, reference: np.ndarray, reach: float) -> np.ndarray:
    """To the plane of the nearest points where those are flat and lie round it, and otherwise to the nearest."""
    result = np.full(len(points), np.nan)
    if len(reference) and len(points):
        tree = tree_of(reference)
        rows = np.flatnonzero(tree.query(points, distance_upper_bound=reach)[0] < np.inf)
        distances, near = tree.query(points[rows], k=list(range(1, min(_NEAR, len(reference)) + 1)))
        spreads, normals, _ = principal_axes(covariances(reference, near))
        offsets = points[rows] - reference[near].mean(axis=1)
        square = np.abs((offsets * normals).sum(axis=1))
        is_over = (spreads[:, 0] < 0.3 * spreads[:, 1]) & (
            (offsets**2).sum(axis=1) - square**2 < (1.5 * spreads[:, 2]) ** 2
        )
        result[rows] = np.where(is_over, np.minimum(square, distances[:, 0]), distances[:, 0])
    return result


class MeshDistance:
    """Triangles are cut small, so that the nearest is among those with the nearest middles."""

    def __init__(self, triangles: np.ndarray) -> None:
        self._origin = triangles[0, 0]
        triangles, small = triangles - self._origin, []
        longest = np.sqrt(trimesh.triangles.area(triangles).sum() / _MOST_TRIANGLES) * 12
        while len(triangles):
            sides = np.linalg.norm(triangles - np.roll(triangles, -1, axis=1), axis=2)
            is_small = sides.max(axis=1) <= max(longest, 1e-3)
            small.append(triangles[is_small])
            turned = (sides.argmax(axis=1)[~is_small, None] + np.arange(3)) % 3
            a, b, c = np.take_along_axis(triangles[~is_small], turned[..., None], axis=1).transpose(1, 0, 2)
            triangles = np.vstack([np.stack([a, (a + b) / 2, c], axis=1), np.stack([(a + b) / 2, b, c], axis=1)])
        self._triangles, self._size = np.vstack(small), longest
        self._tree = tree_of(self._triangles.mean(axis=1))

    def __call__(self, points: np.ndarray, reach: float) -> np.ndarray:
        result, count = np.full(len(points), np.nan), min(3 * _NEAR, len(self._triangles))
        for first in range(0, len(points), _BATCH // count):
            own = points[first : first + _BATCH // count] - self._origin
            near = self._tree.query(own, k=list(range(1, count + 1)))[1]
            repeated = own.repeat(count, axis=0)
            nearest = trimesh.triangles.closest_point(self._triangles[near.ravel()], repeated)
            result[first : first + len(own)] = np.fmin.reduce(
                np.linalg.norm(nearest - repeated, axis=1).reshape(-1, count), axis=1
            )
        return np.where(result <= reach, result, np.nan)
