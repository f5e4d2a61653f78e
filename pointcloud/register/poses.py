"""Rigid motions as 4 x 4 matrices, and those that carry one set of targets onto another."""

from itertools import combinations

import numpy as np
from scipy.spatial.distance import cdist
from scipy.spatial.transform import Rotation

from pointcloud.formats.chunks import moved

_MOST_TRIANGLES = 300


def pose_of(rotation: np.ndarray, shift: np.ndarray) -> np.ndarray:
    pose = np.eye(4)
    pose[:3, :3], pose[:3, 3] = rotation, shift
    return pose


def stepped(step: np.ndarray) -> np.ndarray:
    """From a rotation vector and a shift."""
    return pose_of(Rotation.from_rotvec(step[:3]).as_matrix(), step[3:])


def apart(first: np.ndarray, second: np.ndarray, points: np.ndarray) -> float:
    """The RMS distance between where two poses put the points."""
    return float(np.sqrt(((moved(points, first) - moved(points, second)) ** 2).sum(axis=1).mean()))


def rigid(source: np.ndarray, target: np.ndarray) -> np.ndarray:
    """`target_from_source`, by least squares."""
    a, b = source.mean(axis=0), target.mean(axis=0)
    left, _, right = np.linalg.svd((target - b).T @ (source - a))
    rotation = left @ np.diag([1, 1, np.linalg.det(left @ right)]) @ right
    return pose_of(rotation, b - rotation @ a)


def pairs_within(first: np.ndarray, second: np.ndarray, reach: float) -> np.ndarray:
    """Rows of points that are each other's nearest, shaped (n, 2)."""
    if not len(first) or not len(second):
        return np.zeros((0, 2), int)
    distances, rows = cdist(first, second), np.arange(len(first))
    nearest = distances.argmin(axis=1)
    return np.c_[rows, nearest][(distances.argmin(axis=0)[nearest] == rows) & (distances[rows, nearest] < reach)]


def congruent(source: np.ndarray, target: np.ndarray, reach: float) -> list[np.ndarray]:
    """Every way to pair three or more unnamed points by their distances, as `pairs_within` gives it, the most first."""
    if min(len(source), len(target)) < 3:
        return []
    own, other, found = cdist(source, source), cdist(target, target), dict[bytes, np.ndarray]()
    np.fill_diagonal(other, np.inf)
    triangles = np.random.default_rng(0).permutation(list(combinations(range(len(source)), 3)))
    for i, j, k in triangles[:_MOST_TRIANGLES]:
        for a, b in np.argwhere(np.abs(other - own[i, j]) < reach):
            for c in np.flatnonzero((np.abs(other[a] - own[i, k]) < reach) & (np.abs(other[b] - own[j, k]) < reach)):
                pairs = pairs_within(moved(source, rigid(source[[i, j, k]], target[[a, b, c]])), target, reach)
                if len(pairs) >= 3:
                    pose = rigid(source[pairs[:, 0]], target[pairs[:, 1]])
                    pairs = pairs_within(moved(source, pose), target, reach)
                    found[pairs.tobytes()] = pairs
    return sorted((pairs for pairs in found.values() if len(pairs) >= 3), key=len, reverse=True)
