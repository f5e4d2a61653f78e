"""Where sounding lines meet their cross lines, and how their beds differ there."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import shapely
from scipy.spatial import cKDTree


class Meetings(NamedTuple):
    main: np.ndarray
    cross: np.ndarray
    """The row of a sounding there on each line."""
    differences: np.ndarray
    """The main line's bed less the cross line's."""
    is_interpolated: np.ndarray


def gauge_shares(gauges: np.ndarray, plan: np.ndarray) -> np.ndarray:
    """A row for each gauge, in their order along the water: its weight at each place. Past an end, that gauge holds."""
    course = shapely.linestrings(gauges)
    along, stations = shapely.line_locate_point(course, shapely.points(plan)), np.hypot(*np.diff(gauges, axis=0).T)
    return np.array([np.interp(along, np.r_[0, stations.cumsum()], own) for own in np.eye(len(gauges))]).round(9)


def out_of_order(gauges: np.ndarray) -> int | None:
    """The first gauge whose nearest is not beside it in the list."""
    nearest = cKDTree(gauges).query(gauges, k=2)[1][:, 1]
    return next((at for at, other in enumerate(nearest) if abs(other - at) > 1), None)


def segments(lines: Sequence[np.ndarray], bed: np.ndarray, longest: float) -> np.ndarray:
    """The rows of neighbouring soundings that both have a bed, and are near enough to join."""
    pairs = np.vstack([np.zeros((0, 2), int), *(np.column_stack([rows[:-1], rows[1:]]) for rows in lines)])
    lengths = np.hypot(*(bed[pairs[:, 1]] - bed[pairs[:, 0]]).T[:2])
    return pairs[(lengths > 0) & (lengths <= longest) & np.isfinite(bed[pairs, 2]).all(axis=1)]


def meetings(bed: np.ndarray, main: np.ndarray, cross: np.ndarray, reach: float) -> Meetings:
    """Of two sets of segments: every pair of soundings within reach, or failing any, the beds at the crossing."""
    ours, theirs = np.unique(main), np.unique(cross)
    near = cKDTree(bed[ours, :2]).sparse_distance_matrix(cKDTree(bed[theirs, :2]), reach, output_type="ndarray")
    pairs = np.column_stack([ours[near["i"]], theirs[near["j"]]])

    tree = shapely.STRtree(shapely.linestrings(bed[main, :2]))
    second, first = tree.query(shapely.linestrings(bed[cross, :2]), "intersects")
    is_new = ~np.isin(cross[second], pairs[:, 1]).any(axis=1) | ~np.isin(main[first], pairs[:, 0]).any(axis=1)
    main, cross = main[first[is_new]], cross[second[is_new]]
    (start, step), (other, way) = ((bed[ends[:, 0]], bed[ends[:, 1]] - bed[ends[:, 0]]) for ends in (main, cross))

    def wedge(left: np.ndarray, right: np.ndarray) -> np.ndarray:
        return left[:, 0] * right[:, 1] - left[:, 1] * right[:, 0]

    with np.errstate(all="ignore"):
        along, across = (wedge(other - start, one) / wedge(step, way) for one in (way, step))
        between = start[:, 2] + along * step[:, 2] - other[:, 2] - across * way[:, 2]
    # Lines that cross on a sounding meet once, though in two segments.
    places = np.nan_to_num(start[:, :2] + along[:, None] * step[:, :2]).round(3) @ (1, 1j)
    kept = np.intersect1d(np.unique(places, return_index=True)[1], np.flatnonzero(np.isfinite(between)))
    return Meetings(
        np.r_[pairs[:, 0], main[kept, 0]],
        np.r_[pairs[:, 1], cross[kept, 0]],
        np.r_[bed[pairs[:, 0], 2] - bed[pairs[:, 1], 2], between[kept]],
        np.arange(len(pairs) + len(kept)) >= len(pairs),
    )


def line_spacings(lines: Sequence[np.ndarray], plan: np.ndarray) -> np.ndarray:
    """How far each line usually lies from its nearest neighbour."""
    shapes = np.array([shapely.linestrings(plan[np.r_[rows, rows[-1]]]).simplify(0.5) for rows in lines])
    spacings = []
    for index, shape in enumerate(shapes):
        samples = shapely.line_interpolate_point(shape, np.linspace(0.1, 0.9, 5), normalized=True)
        spacings.append(
            np.median(shapely.distance(samples[:, None], np.delete(shapes, index)).min(axis=1, initial=np.inf))
        )
    return np.array(spacings)
