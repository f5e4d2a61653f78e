"""Measure the mismatch of flight lines on planar patches, and adjust them together."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from control.compiled import compiled
from pointcloud.cells import flat_cells, grid_over
from pointcloud.shapes import principal_axes
from pointcloud.sorting import groups

# Lengths are in metres, and angles in radians.
_ROUGHEST, _LEAST_RETURNS, _MOST_PAIRS = 0.08, 6, 4000
LEAST_PATCHES = 20
# What is expected of a strip's shift east, north and up, and of its two tilts; and of the boresight.
_OF_STRIP, _OF_BORESIGHT, _OF_CONTROL = (0.3, 0.3, 1.0, 1e-3, 1e-3), 0.02, 0.03
# Neighbouring patches err together, so a pair of strips counts as no more than this many.
_INDEPENDENT = 500
_SURFACE = np.dtype([("strip", "i8"), ("place", "f8", 3), ("normal", "f8", 3), ("time", "f8")])


@dataclass(frozen=True)
class Trajectory:
    times: np.ndarray
    places: np.ndarray

    def covers(self, times: np.ndarray) -> np.ndarray:
        after = np.searchsorted(self.times, times).clip(1, len(self.times) - 1)
        return (np.abs(self.times[after] - times) < 5) & (np.abs(self.times[after - 1] - times) < 5)

    def turning(self, points: np.ndarray, times: np.ndarray) -> np.ndarray:
        """How each point moves as the scanner turns about the aircraft's forward, right and downward axes."""
        before, here, after = (
            np.column_stack([np.interp(times + step, self.times, axis) for axis in self.places.T])
            for step in (-1, 0, 1)
        )
        forward = (after - before) * (1, 1, 0)
        forward /= np.maximum(np.linalg.norm(forward, axis=1, keepdims=True), 1e-9)
        axes = (forward, np.cross(forward, (0, 0, 1)), np.array([0.0, 0, -1]))
        return np.stack([np.cross(axis, points - here) for axis in axes], axis=2)


@dataclass(frozen=True)
class Correction:
    """What is added to each point."""

    centres: np.ndarray
    values: np.ndarray
    """For each strip, a shift east, north and up, and the rise for each metre east and north of its centre."""
    boresight: np.ndarray
    trajectory: Trajectory | None = None

    def __call__(self, points: np.ndarray, strips: np.ndarray, times: np.ndarray) -> np.ndarray:
        moves = _moves(points, strips, self.centres, self.values)
        return moves if self.trajectory is None else moves + self.trajectory.turning(points, times) @ self.boresight


def patch_pairs(points: np.ndarray, strips: np.ndarray, times: np.ndarray, cell: float) -> np.ndarray:
    """Rows of two surfaces, of different strips in one cell, that are both flat."""
    if len(points) == 0 or strips.min() == strips.max():
        return np.zeros((0, 2), _SURFACE)
    cells = flat_cells(points, grid_over(points, cell))
    rows, group, _ = groups(cells * (strips.max() + 1) + strips)
    surfaces, is_flat = _surfaces(points, group, strips[rows].astype(np.int64), times, cell)
    surfaces, cells = surfaces[is_flat], cells[rows[is_flat]]
    first, second = np.hstack([np.flatnonzero(cells[n:] == cells[:-n]) + np.array([[0], [n]]) for n in (1, 2, 3)])
    pairs = np.column_stack([surfaces[first], surfaces[second]])
    pairs = pairs[(pairs["normal"].prod(axis=1).sum(axis=1) > 0.985)]
    # Sloping patches are the few that show shifts in plan, so they are thinned apart.
    is_level = pairs["normal"][:, 0, 2] > 0.97
    return np.vstack([part[:: 1 + len(part) // _MOST_PAIRS] for part in (pairs[is_level], pairs[~is_level])])


def control_pairs(
    points: np.ndarray, strips: np.ndarray, times: np.ndarray, place: np.ndarray, row: int, radius: float
) -> np.ndarray:
    """For each strip that is flat round a control point, the point (as strip -1 - `row`) and that surface."""
    if len(points) == 0:
        return np.zeros((0, 2), _SURFACE)
    present, group = np.unique(strips, return_inverse=True)
    surfaces, is_flat = _surfaces(points, group, present, times, 2 * radius)
    known = surfaces[is_flat]
    known["strip"], known["place"] = -1 - row, place
    return np.column_stack([known, surfaces[is_flat]])


def mismatches(pairs: np.ndarray, correction: Correction | None = None) -> np.ndarray:
    """How far each second surface lies above its first, square to them."""
    places = pairs["place"].copy()
    if correction:
        flown = pairs["strip"] >= 0
        places[flown] += correction(places[flown], pairs["strip"][flown], pairs["time"][flown])
    return ((places[:, 1] - places[:, 0]) * pairs["normal"].mean(axis=1)).sum(axis=1)


def adjust_strips(pairs: np.ndarray, centres: np.ndarray, trajectory: Trajectory | None) -> Correction:
    """Without control, the corrections are the least that make the strips agree."""
    count, normals, is_control = len(centres), pairs["normal"].mean(axis=1), pairs["strip"][:, 0] < 0
    correction = Correction(centres, np.zeros((count, 5)), np.zeros(3), trajectory)
    _, link, sizes = np.unique(pairs["strip"] @ (count, 1), return_inverse=True, return_counts=True)
    weights = np.where(is_control, 1.0, (sizes[link] >= LEAST_PATCHES) * np.minimum(1, _INDEPENDENT / sizes[link]))
    if not weights.any():
        return correction
    entries = []
    for side, sign in ((0, -1), (1, 1)):
        rows = np.flatnonzero(pairs["strip"][:, side] >= 0)
        own, normal = pairs[rows, side], sign * normals[rows]
        turning = trajectory.turning(own["place"], own["time"]) if trajectory else np.zeros((len(rows), 3, 3))
        tilting = normal[:, 2:] * (own["place"][:, :2] - centres[own["strip"]])
        slopes = np.hstack([normal, tilting, np.einsum("ni,nij->nj", normal, turning), normal[:, 2:]])
        columns = np.hstack(
            [5 * own["strip"][:, None] + np.arange(5), np.tile(5 * count + np.arange(4), (len(rows), 1))]
        )
        entries.append((slopes.ravel(), rows.repeat(9), columns.ravel()))
    values, rows, columns = map(np.concatenate, zip(*entries, strict=True))
    design = sparse.csr_array((values, (rows, columns)), shape=(len(pairs), 5 * count + 4))
    # The last unknown lifts all the strips, so that control may be in another datum.
    # A roll looks like a tilt of each strip, so with a trajectory the boresight is the first to explain it.
    of_strip = np.multiply(_OF_STRIP, (0.3, 0.3, 1, 0.2, 0.2) if trajectory else 1)
    expected = np.r_[np.tile(of_strip, count), [_OF_BORESIGHT] * 3, 1e3 if is_control.any() else 1e-6]
    misses = mismatches(pairs)
    left = misses - is_control * (np.median(misses[is_control]) if is_control.any() else 0)
    design.eliminate_zeros()
    weighted = design.T.tocsr()
    slopes = weighted.data
    for _ in range(15):
        scatter = np.ones(len(pairs))
        for kind, least in ((~is_control, 0.005), (is_control, _OF_CONTROL)):
            scatter[kind] = max(1.5 * np.median(np.abs(left[kind])), least) if kind.any() else 1
        weighted.data = slopes * (weights / (scatter**2 + (left / 2.5) ** 2))[weighted.indices]
        solved = spsolve((weighted @ design + sparse.diags_array(expected**-2.0)).tocsc(), -weighted @ misses)
        left = misses + design @ solved
    return replace(
        correction, values=solved[:-4].reshape(-1, 5) + np.array([0, 0, solved[-1], 0, 0]), boresight=solved[-4:-1]
    )


def _surfaces(
    points: np.ndarray, group: np.ndarray, strips: np.ndarray, times: np.ndarray, size: float
) -> tuple[np.ndarray, np.ndarray]:
    counts, means, moments = _moments(points, group, len(strips))
    spreads, normals, _ = principal_axes(moments)
    surfaces = np.zeros(len(strips), _SURFACE)
    surfaces["strip"], surfaces["place"], surfaces["time"] = strips, means, np.bincount(group, times) / counts
    surfaces["normal"] = normals * np.sign(normals[:, 2:])
    is_full = (counts >= _LEAST_RETURNS) & (spreads[:, 1] > 0.15 * size) & (np.abs(normals[:, 2]) > 0.5)
    usual = np.percentile(spreads[is_full, 0], 25) if is_full.sum() > LEAST_PATCHES else np.inf
    return surfaces, is_full & (spreads[:, 0] < min(_ROUGHEST, 2 * usual + 0.005))


@compiled
def _moments(points: np.ndarray, group: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    counts, means, moments = np.bincount(group), np.zeros((count, 3)), np.zeros((count, 3, 3))
    for at, own in enumerate(group):
        for i in range(3):
            means[own, i] += points[at, i] / counts[own]
    for at, own in enumerate(group):
        for i in range(3):
            for j in range(3):
                moments[own, i, j] += (points[at, i] - means[own, i]) * (points[at, j] - means[own, j]) / counts[own]
    return counts, means, moments


@compiled
def _moves(points: np.ndarray, strips: np.ndarray, centres: np.ndarray, values: np.ndarray) -> np.ndarray:
    moves = np.empty((len(points), 3))
    for at, strip in enumerate(strips):
        east, north, up, by_east, by_north = values[strip]
        up += by_east * (points[at, 0] - centres[strip, 0]) + by_north * (points[at, 1] - centres[strip, 1])
        moves[at, 0], moves[at, 1], moves[at, 2] = east, north, up
    return moves
