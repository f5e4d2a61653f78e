"""Forward intersection of rays."""

from dataclasses import replace

import numpy as np

from photogram.block import Block, Observations, rank_within


def intersect(block: Block, seen: Observations, points: int, least_angle: float = np.radians(1.5)) -> np.ndarray:
    """The point nearest to each bundle of rays; NaN where the rays are too few or too nearly parallel."""
    directions = block.directions(seen)
    across = np.eye(3) - directions[:, :, None] * directions[:, None, :]
    centres = block.origins(seen)

    def total(values: np.ndarray) -> np.ndarray:
        flat = values.reshape(len(values), int(np.prod(values.shape[1:])))
        sums = [np.bincount(seen.point, column, points) for column in flat.T]
        return np.stack(sums, axis=1).reshape(points, *values.shape[1:])

    counts = seen.rays(points)
    with np.errstate(invalid="ignore"):
        agreement = np.linalg.norm(total(directions), axis=1) / counts
    solvable = agreement < np.cos(least_angle / 2)
    result = np.full((points, 3), np.nan)
    weights = np.ones(len(seen))
    # The second pass weights each ray by its range, which makes this a fit in the image.
    for _ in range(2):
        weighted = across * weights[:, None, None]
        right = total(weighted @ centres[:, :, None])
        result[solvable] = np.linalg.solve(total(weighted)[solvable], right[solvable])[..., 0]
        ranges = np.nan_to_num(np.linalg.norm(result[seen.point] - centres, axis=1), nan=1.0)
        weights = 1 / np.maximum(ranges * seen.deviation, 1e-6) ** 2
    return result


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
        ids, local = np.unique(seen.point[pending], return_inverse=True)
        rays = replace(seen[pending], point=local)
        found = intersect(block, rays, len(ids))
        errors = replace(block, points=found, observations=rays).errors() / rays.deviation
        settled = np.bincount(local, errors > tolerance, len(ids)) == 0
        result[ids[settled]] = found[settled]
        accepted[pending[settled[local]]] = True
        retry = ~settled & (rays.rays(len(ids)) > 2) & np.isfinite(found[:, 0])
        pending = pending[retry[local] & (rank_within(local, -errors) > 0)]
    return result, accepted
