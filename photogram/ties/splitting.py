"""Cut a large block into overlapping parts, and join those again once they are oriented."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components, shortest_path

from photogram.block import Block, Observations
from photogram.similarity import fit_similarity_robustly

_LEAST_SHARED, _LEAST_COMMON_POINTS = 12, 30
# A part takes in this share more photos from its neighbours.
_OVERLAP = 0.2


def split_photos(tracks: Observations, most: int) -> list[np.ndarray]:
    """The photos of each part. It needs no positions: parts follow the ties."""
    sees = sparse.csr_array((np.ones(len(tracks)), (tracks.photo, tracks.point)))
    shared = sparse.csr_array(sees @ sees.T)
    shared = sparse.csr_array(shared * (shared >= _LEAST_SHARED))
    waiting, parts = [np.unique(tracks.photo)], []
    while waiting:
        if len(photos := waiting.pop()) > most:
            order = photos[_from_end_to_end(shared[photos][:, photos])]
            waiting += np.array_split(order, 2)
        else:
            pull = shared[photos].sum(axis=0)
            pull[photos] = 0
            beside = np.argsort(-pull, kind="stable")[: min(np.count_nonzero(pull), 2 + int(_OVERLAP * len(photos)))]
            parts.append(np.r_[photos, beside])
    return parts


def _from_end_to_end(shared: sparse.csr_array) -> np.ndarray:
    lengths = shared.sqrt()
    lengths.data = 1 / lengths.data
    group, ends = connected_components(shared)[1], []
    first = int((group == np.bincount(group).argmax()).argmax())
    for _ in range(3):
        ends.append(np.nan_to_num(shortest_path(lengths, indices=first), posinf=-1))
        first = int(ends[-1].argmax())
    return np.lexsort((ends[1] - ends[2], group))


def join_parts(parts: Sequence[Block], tracks: Observations) -> list[Block]:
    """Carry each part onto those before it by their common points. Those that share too few stay apart."""
    keys = _keys(tracks)
    order, count = np.argsort(keys), tracks.point.max() + 1
    rows = [order[np.searchsorted(keys, _keys(part.observations), sorter=order)] for part in parts]
    # The track of each of a part's points.
    ids = [
        tracks.point[own[np.unique(p.observations.point, return_index=True)[1]]]
        for p, own in zip(parts, rows, strict=True)
    ]
    waiting, joined = sorted(range(len(parts)), key=lambda at: -parts[at].oriented.sum()), []
    while waiting:
        first = parts[at := waiting[0]]
        whole = replace(
            first,
            centres=first.centres * np.nan,
            camera_from_world=first.camera_from_world.copy(),
            points=np.full((count, 3), np.nan),
        )
        is_used, part = np.zeros(len(tracks), bool), first
        while True:
            waiting.remove(at)
            new, unknown = part.oriented & ~whole.oriented, np.isnan(whole.points[ids[at], 0])
            whole.centres[new], whole.camera_from_world[new] = part.centres[new], part.camera_from_world[new]
            whole.points[ids[at][unknown]], is_used[rows[at]] = part.points[unknown], True
            common = {other: np.isfinite(whole.points[ids[other], 0]) for other in waiting}
            at = max(waiting, key=lambda other: common[other].sum(), default=-1)
            if at < 0 or common[at].sum() < _LEAST_COMMON_POINTS:
                break
            fit = fit_similarity_robustly(parts[at].points[common[at]], whole.points[ids[at][common[at]]])[0]
            part = fit.moved(parts[at])
        joined.append(replace(whole, observations=tracks).keeping(is_used))
    return joined


def _keys(seen: Observations) -> np.ndarray:
    return (seen.photo << 40) + (8 * seen.pixel).astype(np.int64) @ (1 << 20, 1)
