"""Points that the same few photos see are eliminated together, so that the work is products of dense matrices."""

from collections.abc import Callable, Iterator
from typing import NamedTuple, TypeVar

import numpy as np

from control.compiled import compiled
from control.threads import in_shares
from photogram.block import Observations

_Result = TypeVar("_Result")
_MOST_POINTS, _SHARE = 64, 32
# To add a batch into the normal equations costs as much as this many more points in it.
_OVERHEAD = 16


class Batches(NamedTuple):
    points: np.ndarray
    """All of them, batch after batch."""
    point_starts: np.ndarray
    ray_starts: np.ndarray
    place: np.ndarray
    """Each point's place in its batch."""
    slot: np.ndarray
    """Each photo's place in the band, or -1 if it is held."""

    def shared(self, function: Callable[[int, int], _Result]) -> Iterator[_Result]:
        return in_shares(function, len(self.ray_starts) - 1, _SHARE)


def batched(seen: Observations, points: int, slot: np.ndarray) -> tuple[Batches, np.ndarray]:
    """Also the order of the measurements: by batch, and within it by slot."""
    rank = np.argsort(np.argsort(slot, kind="stable"))[seen.photo]
    first, last = np.full(points, len(slot)), np.zeros(points, int)
    np.minimum.at(first, seen.point, rank)
    np.maximum.at(last, seen.point, rank)
    members, rays = np.argsort(first * len(slot) + last, kind="stable"), seen.rays(points)
    by_point, ends = _counting_order(seen.point, np.arange(len(seen))), rays.cumsum()
    starts = np.array(_cut(members, ends - rays, ends, rank[by_point], len(slot)))
    batch, place = np.empty((2, points), int)
    batch[members] = np.repeat(np.arange(len(starts) - 1), np.diff(starts))
    place[members] = np.arange(points) - starts[batch[members]]
    order = _counting_order(batch[seen.point], _counting_order(rank, by_point))
    return Batches(members, starts, np.r_[0, rays[members].cumsum()][starts], place, slot), order


@compiled
def _counting_order(keys: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """The rows, sorted stably by their keys."""
    counts, order = np.bincount(keys), np.empty_like(rows)
    free = np.cumsum(counts) - counts
    for row in rows:
        order[free[keys[row]]] = row
        free[keys[row]] += 1
    return order


@compiled
def _cut(members: np.ndarray, starts: np.ndarray, ends: np.ndarray, photo: np.ndarray, photos: int) -> list[int]:
    """A point joins the batch unless it widens it so much that it would be cheaper in a new one."""
    cuts, last_in, width = [0], np.zeros(photos, np.int64), 0
    for at, point in enumerate(members):
        count, own, new = at - cuts[-1], ends[point] - starts[point], 0
        for ray in range(starts[point], ends[point]):
            new += last_in[photo[ray]] != len(cuts)
        # A lens is about as wide as two photos.
        dearer = (count + _OVERHEAD) * ((width + new + 2) ** 2 - (width + 2) ** 2)
        if count == _MOST_POINTS or (count and dearer > _OVERHEAD * (own + 2) ** 2):
            cuts.append(at)
            width, new = 0, own
        width += new
        for ray in range(starts[point], ends[point]):
            last_in[photo[ray]] = len(cuts)
    cuts.append(len(members))
    return cuts
