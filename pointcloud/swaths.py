"""Where each flight line lies, and how far neighbouring ones overlap."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import shapely

# A strip that spans less than this share of the widest scan angles was cut from a wider one.
_WHOLE = 0.8
_PARALLEL = np.cos(np.radians(10))


@dataclass(frozen=True)
class Swath:
    area: shapely.Geometry
    direction: np.ndarray
    angles: tuple[float, float]
    """The least and the greatest scan angle, in degrees."""


def side_overlaps(swaths: Sequence[Swath], water: shapely.Geometry) -> list[tuple[int, int, float]]:
    """For neighbours, the share of a strip's width that they have in common along nine tenths of their length.

    Strips that are known to be cut are left out, and so are stretches over water, since their width is unknown.
    """
    widest = 2 * max(np.abs(swath.angles).max() for swath in swaths)
    whole = [at for at, swath in enumerate(swaths) if np.ptp(swath.angles) >= _WHOLE * widest and swath.area.area]
    found = []
    while whole:
        along = swaths[whole[0]].direction
        axes = np.array([along, (-along[1], along[0])])
        family = [at for at in whole if at == whole[0] or abs(swaths[at].direction @ along) > _PARALLEL]
        whole = [at for at in whole if at not in family]
        wet, *areas = shapely.transform(
            [water, *(swaths[at].area for at in family)], lambda plan, axes=axes: plan @ axes.T
        )
        turned = dict(zip(family, areas, strict=True))
        for first, second in pairwise(sorted(family, key=lambda at: turned[at].centroid.y)):
            if (share := _overlap(turned[first], turned[second], wet)) is not None:
                found.append((first, second, share))
    return found


def _overlap(right: shapely.Geometry, left: shapely.Geometry, water: shapely.Geometry) -> float | None:
    starts, lows, ends, highs = shapely.bounds([right, left]).T
    if starts.max() >= ends.min():
        return None
    stations = np.linspace(starts.max(), ends.min(), 42)[1:-1]
    cuts = shapely.linestrings([[(at, lows.min()), (at, highs.max())] for at in stations])
    a, b = (shapely.bounds(shapely.intersection(cuts, area))[:, [1, 3]] for area in (right, left))
    shares = (np.minimum(a[:, 1], b[:, 1]) - np.maximum(a[:, 0], b[:, 0])) / np.maximum(
        np.ptp(a, axis=1), np.ptp(b, axis=1)
    )
    shares[shapely.intersects(cuts, water)] = np.nan
    return float(np.nanpercentile(shares, 10)) if np.isfinite(shares).any() else None
