"""The shape of each point's neighbourhood."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import cKDTree

from control.compiled import compiled


@dataclass(frozen=True)
class Neighbourhoods:
    near: np.ndarray
    """Rows of each point's nearest, itself first."""
    distances: np.ndarray
    spreads: np.ndarray
    """RMS extents along the principal axes, the least first."""
    normals: np.ndarray
    directions: np.ndarray
    """Of the greatest extent."""

    @classmethod
    def of(cls, points: np.ndarray, count: int) -> "Neighbourhoods":
        distances, near = tree_of(points).query(points, k=list(range(1, min(count, len(points)) + 1)))
        return cls(near, distances, *principal_axes(covariances(points, near)))


def tree_of(points: np.ndarray) -> cKDTree:
    """Built the quick way, which searches as fast on clouds."""
    return cKDTree(points, 24, balanced_tree=False, compact_nodes=False)


def components(count: int, first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """A label for each of `count` things, the same for those that links join."""
    graph = sparse.coo_array((np.ones(len(first), bool), (first, second)), shape=(count, count))
    labels: np.ndarray = connected_components(graph, directed=False)[1]
    return labels


@compiled
def covariances(points: np.ndarray, near: np.ndarray) -> np.ndarray:
    result, mean = np.zeros((len(near), 3, 3)), np.zeros(3)
    for at in range(len(near)):
        first = near[at, 0]
        mean[:] = 0
        for other in near[at]:
            for i in range(3):
                offset = points[other, i] - points[first, i]
                mean[i] += offset
                for j in range(i + 1):
                    result[at, i, j] += offset * (points[other, j] - points[first, j])
        for i in range(3):
            for j in range(i + 1):
                result[at, j, i] = result[at, i, j] = (
                    result[at, i, j] - mean[i] * mean[j] / near.shape[1]
                ) / near.shape[1]
    return result


@compiled
def principal_axes(matrices: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Roots of the eigenvalues, and the first and last eigenvectors. In closed form, ten times as fast as LAPACK."""
    spreads, axes = np.zeros((len(matrices), 3)), np.zeros((2, len(matrices), 3))
    for at in range(len(matrices)):
        m = matrices[at]
        mean = (m[0, 0] + m[1, 1] + m[2, 2]) / 3
        a, b, c, d, e, f = m[0, 0] - mean, m[1, 1] - mean, m[2, 2] - mean, m[0, 1], m[0, 2], m[1, 2]
        size = np.sqrt((a * a + b * b + c * c + 2 * (d * d + e * e + f * f)) / 6) + 1e-30
        determinant = a * (b * c - f * f) - d * (d * c - e * f) + e * (d * f - b * e)
        angle = np.arccos(min(max(determinant / (2 * size**3), -1), 1)) / 3
        least, most = 2 * size * np.cos(angle + 2 * np.pi / 3), 2 * size * np.cos(angle)
        for n, value in enumerate((least, -least - most, most)):
            spreads[at, n] = np.sqrt(max(mean + value, 0))
        for n, value in enumerate((least, most)):
            p, q, r = a - value, b - value, c - value
            best, longest = (0.0, 0.0, 1.0), 1e-100
            for row in (
                (q * r - f * f, e * f - d * r, d * f - e * q),
                (e * f - d * r, p * r - e * e, d * e - p * f),
                (d * f - e * q, d * e - p * f, p * q - d * d),
            ):
                length = np.sqrt(row[0] ** 2 + row[1] ** 2 + row[2] ** 2)
                if length > longest:
                    best, longest = (row[0] / length, row[1] / length, row[2] / length), length
            axes[n, at, 0], axes[n, at, 1], axes[n, at, 2] = best
    return spreads, axes[0], axes[1]
