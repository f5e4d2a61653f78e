"""Forward intersection of rays."""

from dataclasses import replace

import numpy as np

from control.compiled import compiled
from photogram.block import Block, Observations, lengths, rank_within, renumbered


def intersect(block: Block, seen: Observations, points: int, least_angle: float = np.radians(1.5)) -> np.ndarray:
    """The point nearest to each bundle of rays; NaN where the rays are too few or too nearly parallel."""
    directions, origins = block.directions(seen), block.origins(seen)
    total = np.column_stack([np.bincount(seen.point, column, points) for column in directions.T])
    solvable = lengths(total) < np.cos(least_angle / 2) * seen.rays(points)
    rough = _nearest(directions, origins, np.ones(len(seen)), seen.point, solvable)
    # The second pass weights each ray by its range, which makes this a fit in the image.
    ranges = lengths(rough.take(seen.point, axis=0) - origins)
    return _nearest(directions, origins, 1 / np.maximum(ranges * seen.deviation, 1e-6) ** 2, seen.point, solvable)


def _nearest(
    directions: np.ndarray, origins: np.ndarray, weights: np.ndarray, point: np.ndarray, solvable: np.ndarray
) -> np.ndarray:
    sums, result = np.zeros((len(solvable), 3, 4)), np.full((len(solvable), 3), np.nan)
    _add_rays(directions, origins, weights, point, sums)
    result[solvable] = np.linalg.solve(*np.split(sums[solvable], [3], axis=2))[..., 0]
    return result


@compiled
def _add_rays(
    directions: np.ndarray, origins: np.ndarray, weights: np.ndarray, point: np.ndarray, sums: np.ndarray
) -> None:
    """Each point's normal equations, with the right side as their last column."""
    for at in range(len(point)):
        for row in range(3):
            for column in range(3):
                across = weights[at] * ((row == column) - directions[at, row] * directions[at, column])
                sums[point[at], row, column] += across
                sums[point[at], row, 3] += across * origins[at, column]


def fitted_in_photos(block: Block, seen: Observations, points: np.ndarray) -> np.ndarray:
    """One Gauss-Newton step, from the least angles between rays to the least squares of pixels."""
    step = 1e-6 * float(np.ptp(block.centres[block.oriented], axis=0).max())
    misses, *moved = (
        replace(block, points=points + step * way, observations=seen).residuals() / seen.deviation[:, None]
        for way in np.eye(4, 3, -1)
    )
    slopes = np.nan_to_num(np.stack(moved, axis=2) - misses[..., None]) / step
    normals, right = np.zeros((len(points), 3, 3)), np.zeros((len(points), 3, 1))
    np.add.at(normals, seen.point, slopes.mT @ slopes)
    np.add.at(right, seen.point, slopes.mT @ np.nan_to_num(misses)[..., None])
    return points - (np.linalg.pinv(normals) @ right)[..., 0]


def intersect_robustly(
    block: Block, seen: Observations, points: int, tolerance: float
) -> tuple[np.ndarray, np.ndarray]:
    """Intersect, shedding each point's worst ray until the rest agree within `tolerance` deviations.

    Returns the points and a mask of the measurements that support them.
    """
    result = np.full((points, 3), np.nan)
    accepted = np.zeros(len(seen), bool)
    pending = np.arange(len(seen))
    while len(pending):
        ids, local = renumbered(seen.point[pending])
        rays = replace(seen[pending], point=local)
        found = intersect(block, rays, len(ids))
        errors = replace(block, points=found, observations=rays).errors() / rays.deviation
        settled = np.bincount(local, errors > tolerance, len(ids)) == 0
        result[ids[settled]] = found[settled]
        accepted[pending[settled[local]]] = True
        retry = ~settled & (rays.rays(len(ids)) > 2) & np.isfinite(found[:, 0])
        again = retry[local]
        pending = pending[again][rank_within(local[again], -errors[again]) > 0]
    return result, accepted
