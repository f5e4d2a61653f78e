"""Tie the scanned targets to surveyed ones. Scanned targets have no names, so they are told by their distances."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial.distance import cdist

from pointcloud.formats.chunks import moved
from pointcloud.register.poses import apart, congruent, rigid

# In metres: how well a control target must fit, how far from its place a check target is still sought, and how far
# apart two sightings of one target may be.
_FITS, _SOUGHT, _DOUBLED = 0.05, 0.5, 0.2
# Targets narrower than this share of their length leave the turn about their line loose.
_LEAST_WIDTH = 0.05


@dataclass(frozen=True)
class Tie:
    world_from_site: np.ndarray
    pairs: np.ndarray
    """Rows of a scanned and of a surveyed target."""
    rms: float


def ties(scanned: np.ndarray, surveyed: np.ndarray) -> list[Tie]:
    """The best way to pair them, and then any that is about as good. Only a lone one can be trusted."""
    found = []
    for pairs in congruent(scanned, surveyed, _FITS):
        source, target = scanned[pairs[:, 0]], surveyed[pairs[:, 1]]
        pose, extents = rigid(source, target), np.linalg.svd(source - source.mean(axis=0), compute_uv=False)
        if extents[1] > _LEAST_WIDTH * extents[0]:
            found.append(Tie(pose, pairs, float(np.sqrt(((moved(source, pose) - target) ** 2).sum(axis=1).mean()))))
    found.sort(key=lambda tie: (-len(tie.pairs), tie.rms))
    return found[:1] + [
        tie
        for tie in found[1:]
        if len(tie.pairs) == len(found[0].pairs)
        and tie.rms < 3 * found[0].rms + _FITS / 10
        and apart(tie.world_from_site, found[0].world_from_site, scanned) > _SOUGHT
    ]


def sightings_of(place: np.ndarray, scanned: np.ndarray) -> list[int]:
    """Rows of the scanned targets that are this one, the farthest last. Badly joined scans show one target twice."""
    distances = cdist(place[None], scanned)[0]
    if distances.min(initial=np.inf) > _SOUGHT:
        return []
    return [row for row in np.argsort(distances).tolist() if distances[row] <= max(distances.min(), _DOUBLED)]
