"""The points that shapes are drawn from, and which of them are still free."""

from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np

from pointcloud.cells import cell_keys, one_per_cube
from pointcloud.model.primitives import Cone
from pointcloud.shapes import Neighbourhoods, components, covariances, principal_axes, tree_of

_BLOCK, _NEIGHBOURS = 0.3, 14


def noise_of(points: np.ndarray) -> float:
    """The usual scatter about small planes."""
    near = tree_of(points).query(points[:: 1 + len(points) // 5000], list(range(1, min(10, len(points)) + 1)))[1]
    return max(1.25 * float(np.median(principal_axes(covariances(points, near))[0][:, 0])), 0.001)


class Pool:
    def __init__(self, points: np.ndarray, noise: float) -> None:
        self.points, self.noise, self.tolerance = points, noise, 3 * noise + 0.001
        self.misses = np.full(len(points), np.nan, np.float32)
        """Each point's distance from the shape that took it. NaN while it is free."""
        keys = cell_keys(points, _BLOCK)
        self._order = np.argsort(keys, kind="stable")
        self._starts = np.flatnonzero(np.diff(keys[self._order], prepend=-1))
        self._sizes = np.diff(self._starts, append=len(points))
        self._middles = (np.floor(points[self._order[self._starts]] / _BLOCK) + 0.5) * _BLOCK

    @cached_property
    def shapes(self) -> Neighbourhoods:
        return Neighbourhoods.of(self.points, _NEIGHBOURS)

    @cached_property
    def has_normal(self) -> np.ndarray:
        """Points on one scan line have none."""
        return self.shapes.spreads[:, 1] > 0.25 * self.shapes.spreads[:, 2]

    @cached_property
    def is_flat(self) -> np.ndarray:
        least, middle, _ = self.shapes.spreads.T
        return self.has_normal & (least < 1.5 * self.noise + 0.03 * middle)

    @property
    def is_free(self) -> np.ndarray:
        return np.isnan(self.misses)

    def take(self, rows: np.ndarray, distances: Callable[[np.ndarray], np.ndarray]) -> None:
        self.misses[rows] = distances(self.points[rows])

    def within(self, reach: float, distances: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """Rows of the free points within reach of something. Only the blocks near it are looked at."""
        blocks = np.flatnonzero(np.abs(distances(self._middles)) < reach + 0.87 * _BLOCK)
        sizes = self._sizes[blocks]
        rows = self._order[np.repeat(self._starts[blocks] - np.cumsum(sizes) + sizes, sizes) + np.arange(sizes.sum())]
        rows = rows[np.isnan(self.misses[rows])]
        return rows[np.abs(distances(self.points[rows])) < reach]

    def around(self, centre: np.ndarray, reach: float) -> np.ndarray:
        return self.within(reach, lambda points: np.linalg.norm(points - centre, axis=1))

    def on_cone(self, cone: Cone, low: float, high: float, reach: float) -> np.ndarray:
        def distances(points: np.ndarray) -> np.ndarray:
            beyond = np.abs(cone.along(points) - (low + high) / 2) - (high - low) / 2
            return np.maximum(np.abs(cone.distances(points)), beyond + reach)

        return self.within(reach, distances)

    def facing(self, rows: np.ndarray, normals: np.ndarray, cosine: float) -> np.ndarray:
        return (np.abs((self.shapes.normals[rows] * normals).sum(axis=1)) > cosine) | ~self.has_normal[rows]

    def seeds(self, is_fit: np.ndarray, side: float) -> Iterator[int]:
        """Evenly spread rows, those in the densest places first. Each is still free when it is yielded."""
        rows = np.flatnonzero(is_fit & self.is_free)
        rows = rows[np.argsort(self.shapes.distances[rows, -1], kind="stable")]
        return (row for row in rows[one_per_cube(self.points[rows], side)] if np.isnan(self.misses[row]))

    def smooth_regions(self, turn: float, least: int) -> list[np.ndarray]:
        """Rows of each free region in which neighbours' normals differ by less than `turn`, the largest first."""
        usable, normals = self.is_flat & self.is_free, self.shapes.normals
        near = self.shapes.near[usable, 1:9]
        first, second = np.flatnonzero(usable).repeat(near.shape[1]), near.ravel()
        joins = usable[second] & (np.abs(np.einsum("ij,ij->i", normals[first], normals[second])) > np.cos(turn))
        labels = components(len(usable), first[joins], second[joins])
        sizes, order = np.bincount(labels), np.argsort(labels, kind="stable")
        ends = np.cumsum(sizes)
        return [order[ends[at] - sizes[at] : ends[at]] for at in np.argsort(-sizes)[: (sizes >= least).sum()]]
