"""Choose the stereo pairs that cover a tile a few times over, from several sides."""

from collections.abc import Sequence

import numpy as np

from photogram.block import View

_MOST_PHOTOS = 40
_STEEPEST = np.cos(np.radians(60))
_LEAST_ANGLE, _GOOD_ANGLE, _WIDE_ANGLE, _MOST_ANGLE = np.radians([2.0, 12.0, 25.0, 50.0])


def pair_merits(views: Sequence[View], ground: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Pairs of photos, and how well each would match at each ground point: 0 where it is no stereo pair."""
    rays = np.array([view.centre - ground for view in views]).reshape(len(views), len(ground), 3)
    rays /= np.linalg.norm(rays, axis=2, keepdims=True)
    sees = np.array([view.camera.sees(view.pixels_from_world(ground)) for view in views], bool).reshape(rays.shape[:2])
    steepness = np.where(sees & (rays[..., 2] > _STEEPEST), rays[..., 2], 0)
    # A photo's best place in the order at any point, so that one which alone covers a corner is kept.
    place = np.where(steepness > 0, np.argsort(np.argsort(-steepness, axis=0), axis=0), np.inf).min(axis=1)
    photos = np.sort(np.argsort(place, kind="stable")[: min(_MOST_PHOTOS, np.isfinite(place).sum())])
    first, second = (photos[index] for index in np.triu_indices(len(photos), 1))
    angle = np.arccos((rays[first] * rays[second]).sum(axis=2).clip(-1, 1))
    by_angle = np.interp(angle, [_LEAST_ANGLE, _GOOD_ANGLE, _WIDE_ANGLE, _MOST_ANGLE], [0, 1, 1, 0])
    centres = np.array([view.centre for view in views]).reshape(-1, 3)
    base = centres[first] - centres[second]
    is_level = np.abs(base[:, 2]) < np.linalg.norm(base[:, :2], axis=1)
    return np.column_stack([first, second]), by_angle * (steepness[first] * steepness[second]) ** 2 * is_level[:, None]


def choose_pairs(views: Sequence[View], ground: np.ndarray, times: int) -> list[tuple[int, int, np.ndarray]]:
    """Greedily cover sample points `times` over. Each pair comes with a mask of the points it is needed for."""
    pairs, merits = pair_merits(views, ground)
    covered, uses = np.zeros(len(ground)), np.zeros((len(views), len(ground)))
    chosen = []
    while len(pairs):
        fresh = 0.7 ** (uses[pairs[:, 0]] + uses[pairs[:, 1]])
        gains = merits * fresh * (covered < times)
        best = int(gains.sum(axis=1).argmax())
        needed = gains[best] > 0
        if not needed.any():
            break
        if needed.sum() > 2 or covered[needed].min() < 2:
            chosen.append((int(pairs[best, 0]), int(pairs[best, 1]), needed))
            covered += needed
            uses[pairs[best]] += needed
        merits[best] = 0
    return chosen
