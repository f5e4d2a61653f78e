"""Choose which photos to match: by their looks always, and by their positions where there are any."""

from collections.abc import Iterable

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components
from scipy.spatial import cKDTree

from photogram.ties.features import Features

Pair = tuple[int, int]

_WORDS = 64
_BY_LOOKS, _BY_POSITION, _IN_SEQUENCE = 8, 10, 2
_SECOND_TRY, _WELL_LINKED, _LOOPS = 16, 4, 2


def learn_vocabulary(sample: Iterable[Features]) -> np.ndarray:
    """Cluster the block's own descriptors, so that nothing is tuned to other scenery."""
    vectors = np.vstack([features.unit_descriptors()[:1000] for features in sample])
    if len(vectors) < _WORDS:
        return np.eye(_WORDS, 128, dtype=np.float32)
    return cluster(vectors, _WORDS, 8)


def cluster(vectors: np.ndarray, count: int, rounds: int) -> np.ndarray:
    words = vectors[np.random.default_rng(0).choice(len(vectors), count, replace=False)]
    for _ in range(rounds):
        words = _normalised(words + _sum_by_word(vectors, words)[0])
    return words


def signature(features: Features, words: np.ndarray) -> np.ndarray:
    """The VLAD vector of a photo: photos of the same ground have similar ones."""
    sums, counts = _sum_by_word(features.unit_descriptors(), words)
    return _normalised(sums - counts[:, None] * words).ravel()


def likeness(signatures: np.ndarray) -> np.ndarray:
    centred = _normalised(signatures - signatures.mean(axis=0))
    scores = centred @ centred.T
    np.fill_diagonal(scores, -np.inf)
    return scores


def first_pairs(scores: np.ndarray, positions: np.ndarray) -> list[Pair]:
    """`positions` has a row of NaN for each photo that has none."""
    count = len(scores)
    located = np.flatnonzero(np.isfinite(positions[:, 0]))
    pairs = {(a, b) for a in range(count) for b in range(a + 1, min(count, a + 1 + _IN_SEQUENCE))}
    for photo in range(count):
        alike = np.argsort(-scores[photo], kind="stable")
        by_looks = _BY_LOOKS // 3 if np.isfinite(positions[photo, 0]) else _BY_LOOKS
        pairs |= {(photo, other) for other in alike[np.abs(alike - photo) > _IN_SEQUENCE][:by_looks]}
    if len(located) > 1:
        for photo, others in zip(located.tolist(), _neighbours(positions[located, :2]), strict=True):
            pairs |= {(photo, other) for other in located[others]}
    return _ordered(pairs)


def further_pairs(scores: np.ndarray, tried: list[Pair], linked: list[Pair]) -> list[Pair]:
    """A wider search: for photos with few links, for loops not yet closed, and for bridges between parts."""
    count = len(scores)
    ends = np.array(linked, int).reshape(-1, 2)
    graph = sparse.coo_array((np.ones(len(ends)), ends.T), shape=(count, count))
    _, part = connected_components(graph, directed=False)
    untried = scores.copy()
    for a, b in tried:
        untried[a, b] = untried[b, a] = -np.inf
    pairs: set[Pair] = set()
    for photo in np.flatnonzero(np.bincount(ends.ravel(), minlength=count) < _WELL_LINKED).tolist():
        pairs |= {(photo, other) for other in np.argsort(-untried[photo], kind="stable")[:_SECOND_TRY]}
    near = sparse.csr_array(graph + graph.T)
    distant = np.where((near @ near).toarray() > 0, -np.inf, untried)
    for photo in range(count):
        best = np.argsort(-distant[photo], kind="stable")[:_LOOPS]
        pairs |= {(photo, other) for other in best[np.isfinite(distant[photo, best])]}
    for label in np.unique(part):
        inside, outside = np.flatnonzero(part == label), np.flatnonzero(part != label)
        best = np.argsort(-untried[np.ix_(inside, outside)], axis=None, kind="stable")[: 4 * _SECOND_TRY]
        if len(inside) > 1:
            pairs |= {(inside[at // len(outside)], outside[at % len(outside)]) for at in best}
    return sorted(set(_ordered(pairs)) - set(tried))


def _neighbours(plan: np.ndarray) -> list[np.ndarray]:
    """The nearest photos, and the nearest in each direction, which reaches the next strip however dense this one."""
    _, nearest = cKDTree(plan).query(plan, k=min(len(plan), 8 * _BY_POSITION))
    chosen = []
    for here, others in zip(plan, nearest, strict=True):
        east, north = (plan[others[1:]] - here).T
        _, first_in_sector = np.unique(np.round(np.arctan2(north, east) * 4 / np.pi) % 8, return_index=True)
        reach = 6 * np.hypot(east, north)[: _BY_POSITION // 2].max()
        in_reach = first_in_sector[np.hypot(east, north)[first_in_sector] <= reach]
        chosen.append(np.r_[others[: _BY_POSITION + 1], others[1:][in_reach]])
    return chosen


def _ordered(pairs: Iterable[Pair]) -> list[Pair]:
    return sorted({(int(min(pair)), int(max(pair))) for pair in pairs if pair[0] != pair[1]})


def _sum_by_word(vectors: np.ndarray, words: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    belongs = np.eye(len(words), dtype=np.float32)[(vectors @ words.T).argmax(axis=1)]
    return belongs.T @ vectors, belongs.sum(axis=0)


def _normalised(vectors: np.ndarray) -> np.ndarray:
    return vectors / np.maximum(np.linalg.norm(vectors, axis=-1, keepdims=True), 1e-9)
