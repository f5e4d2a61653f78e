"""Distances from points to a cloud or to a mesh. Beyond the reach they are NaN."""

import numpy as np
import trimesh

from pointcloud.shapes import covariances, principal_axes, tree_of

_NEAR, _BATCH, _MOST_TRIANGLES = 12, 100_000, 2_000_000


def to_cloud(points: np.ndarray, reference: np.ndarray, reach: float) -> np.ndarray:
    """To the plane of the nearest points where those are flat and lie round it, and otherwise to the nearest."""
    result = np.full(len(points), np.nan)
    if len(reference) and len(points):
        tree = tree_of(reference)
        rows = np.flatnonzero(tree.query(points, distance_upper_bound=reach)[0] < np.inf)
        distances, near = tree.query(points[rows], k=list(range(1, min(_NEAR, len(reference)) + 1)))
        spreads, normals, _ = principal_axes(covariances(reference, near))
        # Through the nearest few, since the middle of them all lies inside a curved surface.
        offsets = points[rows] - reference[near[:, : _NEAR // 3]].mean(axis=1)
        square = np.abs((offsets * normals).sum(axis=1))
        is_over = (spreads[:, 0] < 0.3 * spreads[:, 1]) & (
            (offsets**2).sum(axis=1) - square**2 < (2.5 * spreads[:, 2]) ** 2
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
        distances = np.linalg.norm(self.nearest(points) - points, axis=1)
        return np.where(distances <= reach, distances, np.nan)

    def nearest(self, points: np.ndarray) -> np.ndarray:
        """The place on the mesh that is nearest to each point."""
        result, count = np.empty((len(points), 3)), min(2 * _NEAR, len(self._triangles))
        for first in range(0, len(points), _BATCH // count):
            own = points[first : first + _BATCH // count] - self._origin
            near = self._tree.query(own, k=list(range(1, count + 1)))[1]
            places = trimesh.triangles.closest_point(self._triangles[near.ravel()], own.repeat(count, axis=0)).reshape(
                -1, count, 3
            )
            best = np.nan_to_num(np.linalg.norm(places - own[:, None], axis=2), nan=np.inf).argmin(axis=1)
            result[first : first + len(own)] = places[np.arange(len(own)), best] + self._origin
        return result
