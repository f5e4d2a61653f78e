"""Match the features of two photos and keep those that fit one epipolar geometry."""

from collections.abc import Iterator

import cv2
import numpy as np
from scipy.spatial import cKDTree

from control.compiled import compiled
from photogram.block import groups
from photogram.ties.features import Features
from photogram.ties.pairs import cluster

_RATIO = 0.85
_LEAST_MATCHES = 18
# Wide enough, in reduced pixels, for lens distortion that is not yet known.
_EPIPOLAR_TOLERANCE = 2.5
_WORDS, _PROBES = 40, 3
_NOTHING = np.zeros((0, 2), np.int32)


def match_features(first: Features, second: Features) -> np.ndarray:
    """Rows of (feature of the first, feature of the second); none when the photos do not overlap."""
    if min(len(first.pixel), len(second.pixel)) < _LEAST_MATCHES:
        return _NOTHING
    matches = _mutual_matches(first.unit_descriptors(), second.unit_descriptors())
    a, b = first.pixel[matches[:, 0]] / first.reduction, second.pixel[matches[:, 1]] / second.reduction
    coherent = _coherent(a, b) if len(matches) >= _LEAST_MATCHES else np.zeros(len(matches), bool)
    matches = _verified(matches[coherent], a[coherent], b[coherent]) if coherent.sum() >= _LEAST_MATCHES else _NOTHING
    return matches if len(matches) >= _LEAST_MATCHES else _NOTHING


def _verified(matches: np.ndarray, a: np.ndarray, b: np.ndarray) -> np.ndarray:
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
    return matches[fits].astype(np.int32)


def _mutual_matches(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    nearest, tops = np.zeros(len(first), np.int64), np.full((len(first), 2), -1, np.float32)
    best_for_second = np.full(len(second), -1, np.float32)
    for rows, columns in _alike(first, second):
        _keep_best(first[rows] @ second[columns].T, rows, columns, nearest, tops, best_for_second)
    best, runner_up = tops.T
    kept = np.flatnonzero((1 - best < _RATIO**2 * (1 - runner_up)) & (best >= best_for_second[nearest]))
    return np.column_stack([kept, nearest[kept]])


def _alike(first: np.ndarray, second: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """The second's features in clusters, each with those of the first that lie near it.

    Comparing only these finds some 96% of the matches in a quarter of the time.
    """
    if len(second) < 10 * _WORDS:
        return iter([(np.arange(len(first)), np.arange(len(second)))])
    words = cluster(second[:: 1 + len(second) // 1500], _WORDS, 2)
    own, scores = (second @ words.T).argmax(axis=1), first @ words.T
    is_near = scores >= np.partition(scores, -_PROBES, axis=1)[:, -_PROBES, None]
    return ((np.flatnonzero(is_near[:, word]), columns) for word, columns in groups(own))


@compiled
def _keep_best(
    scores: np.ndarray,
    rows: np.ndarray,
    columns: np.ndarray,
    nearest: np.ndarray,
    tops: np.ndarray,
    best_for_second: np.ndarray,
) -> None:
    greatest = best_for_second[columns]
    for at, row in enumerate(rows):
        best, runner_up = tops[row]
        for other, score in enumerate(scores[at]):
            greatest[other] = max(greatest[other], score)
            if score > runner_up:
                runner_up = min(best, score)
                if score > best:
                    best, nearest[row] = score, columns[other]
        tops[row, 0], tops[row, 1] = best, runner_up
    best_for_second[columns] = greatest


def _coherent(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """True matches have the same neighbours in both photos. Testing that first spares RANSAC most false ones."""
    count = int(np.clip(len(a) // 8, 6, 12))
    near_a, near_b = (cKDTree(pixel).query(pixel, k=count + 1)[1] for pixel in (a, b))
    return (near_a[:, :, None] == near_b[:, None, :]).sum(axis=(1, 2)) >= 3
