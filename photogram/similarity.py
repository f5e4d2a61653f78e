"""Seven-parameter fits that carry a free block onto the ground."""

from dataclasses import dataclass, replace

import numpy as np

from photogram.block import Block


@dataclass(frozen=True)
class Similarity:
    scale: float
    rotation: np.ndarray
    shift: np.ndarray

    def __call__(self, points: np.ndarray) -> np.ndarray:
        return self.scale * points @ self.rotation.T + self.shift

    def moved(self, block: Block) -> Block:
        rotations = block.camera_from_world @ self.rotation.T
        return replace(block, camera_from_world=rotations, centres=self(block.centres), points=self(block.points))


def fit_similarity(source: np.ndarray, target: np.ndarray, up: np.ndarray | None = None) -> Similarity:
    """Umeyama's fit. For points on one line, `up` is the source direction that settles the roll about it."""
    a, b = source - source.mean(axis=0), target - target.mean(axis=0)
    covariance = b.T @ a
    if up is not None:
        left, strengths, right = np.linalg.svd(covariance)
        along_target, along_source = left[:, 0], right[0]
        vertical = np.array([0, 0, 1.0]) - along_target[2] * along_target
        level = np.outer(vertical, up - (up @ along_source) * along_source)
        covariance = strengths[0] * (np.outer(along_target, along_source) + level)
    left, _, right = np.linalg.svd(covariance)
    rotation = left @ np.diag([1, 1, np.linalg.det(left @ right)]) @ right
    scale = float((b * (a @ rotation.T)).sum() / max((a**2).sum(), 1e-300))
    return Similarity(scale, rotation, target.mean(axis=0) - scale * rotation @ source.mean(axis=0))


def fit_similarity_robustly(
    source: np.ndarray, target: np.ndarray, up: np.ndarray | None = None
) -> tuple[Similarity, np.ndarray]:
    """Fit to the majority, by least median. Returns the fit and a mask of the points that are not wildly off."""
    kept = np.ones(len(source), bool)
    if len(source) >= 5:
        random = np.random.default_rng(0)
        samples = [random.choice(len(source), 3, replace=False) for _ in range(150)]
        misses = [np.linalg.norm(fit_similarity(source[s], target[s], up)(source) - target, axis=1) for s in samples]
        majority = max(3, len(source) // 2)
        best = min(misses, key=lambda miss: np.sort(miss)[majority])
        extent = np.median(np.linalg.norm(target - np.median(target, axis=0), axis=1))
        kept = best <= max(8 * np.sort(best)[majority], 0.05 * extent)
    return fit_similarity(source[kept], target[kept], up), kept


def lies_on_a_line(anchors: np.ndarray, block: Block) -> bool:
    """True when points are too narrow, against the block's own width, to stop it rolling about them."""
    if len(anchors) < 3:
        return True
    up = block.up()
    flat = anchors - np.outer(anchors @ up, up)
    along = np.linalg.svd(flat - flat.mean(axis=0), full_matrices=False)[2][0]
    across = np.cross(up, along)
    return bool(np.std(anchors @ across) < 0.12 * np.std(block.points @ across))
