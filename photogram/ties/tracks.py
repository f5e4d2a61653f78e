"""Chain matches into tracks, and thin them to an even spread."""

from collections.abc import Mapping, Sequence

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from photogram.block import Observations, rank_within, renumbered
from photogram.ties.pairs import Pair

# The precision of a feature, in pixels of the reduced picture.
_FEATURE_DEVIATION = 0.5
# Each photo keeps its longest tracks in every cell of this many reduced pixels, and each pair of photos a few more.
_CELL, _PER_CELL, _PER_PAIR = 36, 1, 100


def build_tracks(
    pixels: Sequence[np.ndarray], reductions: np.ndarray, matches: Mapping[Pair, np.ndarray]
) -> Observations:
    """`pixels` holds each photo's feature positions, and `matches` index them."""
    photo = np.repeat(np.arange(len(pixels)), [len(of_photo) for of_photo in pixels])
    pixel = np.vstack(pixels)
    offsets = np.cumsum([0, *map(len, pixels)])
    # SIFT repeats a spot once for each of its orientations.
    node = np.concatenate([offset + _first_alike(p) for offset, p in zip(offsets, pixels, strict=False)])
    links = [node[rows + offsets[list(pair)]] for pair, rows in matches.items() if len(rows)]
    if not links:
        return Observations.none()
    edges = np.vstack(links)
    graph = sparse.coo_array((np.ones(len(edges), bool), edges.T), shape=(len(photo), len(photo)))
    _, track = connected_components(graph, directed=False)

    used = np.flatnonzero(np.bincount(edges.ravel()))
    _, repeat, repeats = np.unique(track[used].astype(np.int64) * len(pixels) + photo[used], False, True, True)
    used = used[repeats[repeat] == 1]  # A track that meets a photo twice is wrong there at least once.
    length = np.bincount(track[used], minlength=len(photo))
    used = used[length[track[used]] >= 2]

    merit = -length - np.random.default_rng(0).random(len(length))
    cell = (pixel[used] / (_CELL * reductions[photo[used], None])).astype(np.int64) @ (1, 1 << 10)
    kept = np.zeros(len(length), bool)
    kept[track[used[rank_within((photo[used] << 20) + cell, merit[track[used]]) < _PER_CELL]]] = True
    for ends in links:
        kept[track[ends[np.linspace(0, len(ends) - 1, _PER_PAIR).astype(int), 0]]] = True
    used = used[kept[track[used]]]
    point = renumbered(track[used])[1]
    return Observations(photo[used], point, pixel[used], _FEATURE_DEVIATION * reductions[photo[used]])


def _first_alike(pixel: np.ndarray) -> np.ndarray:
    _, first, alike = np.unique(pixel @ (1, 1j), return_index=True, return_inverse=True)
    return first[alike]
