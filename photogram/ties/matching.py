"""Match the features of two photos and keep those that fit one epipolar geometry."""

import cv2
import numpy as np
from scipy.spatial import cKDTree

from photogram.ties.features import Features

_RATIO = 0.85
_LEAST_MATCHES = 18
# Wide enough, in reduced pixels, for lens distortion that is not yet known.
_EPIPOLAR_TOLERANCE = 2.5
_ROWS = 256


def match_features(first: Features, second: Features) -> np.ndarray:
    """Rows of (feature of the first, feature of the second); none when the photos do not overlap."""
    nothing = np.zeros((0, 2), np.int32)
    if min(len(first.pixel), len(second.pixel)) < _LEAST_MATCHES:
        return nothing
    matches = _mutual_matches(first.unit_descriptors(), second.unit_descriptors())
    a, b = first.pixel[matches[:, 0]] / first.reduction, second.pixel[matches[:, 1]] / second.reduction
    coherent = _coherent(a, b) if len(matches) >= _LEAST_MATCHES else np.zeros(len(matches), bool)
    if coherent.sum() < _LEAST_MATCHES:
        return nothing
    matches, a, b = matches[coherent], a[coherent], b[coherent]
    fits = np.zeros(len(matches), bool)
    try:
        _, mask = cv2.findFundamentalMat(a, b, cv2.USAC_DEFAULT, _EPIPOLAR_TOLERANCE, 0.999, 3000)
        fits = fits if mask is None else mask.ravel() > 0
    except cv2.error:
        pass  # Exactly flat ground has no single fundamental matrix; the homography below covers it.
    if fits.mean() < 0.8:
        _, mask = cv2.findHomography(a, b, cv2.RANSAC, 2 * _EPIPOLAR_TOLERANCE, maxIters=500)
        if mask is not None and mask.sum() > fits.sum():
            fits = mask.ravel() > 0
    return matches[fits].astype(np.int32) if fits.sum() >= _LEAST_MATCHES else nothing


def _mutual_matches(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    nearest = np.empty(len(first), np.int64)
    best, runner_up = np.empty((2, len(first)), np.float32)
    best_for_second = np.full(len(second), -1, np.float32)
    columns = np.ascontiguousarray(second.T)
    for start in range(0, len(first), _ROWS):
        rows = slice(start, start + _ROWS)
        scores = first[rows] @ columns
        np.maximum(best_for_second, scores.max(axis=0), out=best_for_second)
        nearest[rows] = scores.argmax(axis=1)
        at = np.arange(len(scores)), nearest[rows]
        best[rows] = scores[at]
        scores[at] = -1
        runner_up[rows] = scores.max(axis=1)
    distinct = (1 - best) < _RATIO**2 * (1 - runner_up)
    kept = np.flatnonzero(distinct & (best >= best_for_second[nearest]))
    return np.column_stack([kept, nearest[kept]])


def _coherent(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """True matches have the same neighbours in both photos. Testing that first spares RANSAC most false ones."""
    count = int(np.clip(len(a) // 8, 6, 12))
    near_a, near_b = (cKDTree(pixel).query(pixel, k=count + 1)[1] for pixel in (a, b))
    return (near_a[:, :, None] == near_b[:, None, :]).sum(axis=(1, 2)) >= 3
