"""Measure an upright tank: tilt, roundness, the deviation of its shell, and what it holds."""

from dataclasses import dataclass, replace

import numpy as np

from pointcloud.model.cylinders import Barrel, ring_width, tolerance_for
from pointcloud.model.pool import Pool
from pointcloud.model.primitives import Cone, fit, unit
from pointcloud.shapes import tree_of

# In metres, and the fewest points whose mean is more shape than noise.
_LEAST_CELL, _LEAST_POINTS = 0.1, 3


@dataclass(frozen=True)
class Tank:
    base: np.ndarray
    axis: np.ndarray
    radius: float
    """Of the outside of the shell."""
    height: float
    rms: float
    deviations: np.ndarray
    """The shell unrolled: rings from the foot up, each clockwise from north. Outward is positive; NaN is unseen."""

    @property
    def tilt(self) -> float:
        """The top's shift over the height."""
        return float(np.hypot(*self.axis[:2]) / self.axis[2])

    @property
    def tilt_bearing(self) -> float:
        return float(np.arctan2(*self.axis[:2]) % (2 * np.pi))

    @property
    def shell(self) -> Barrel:
        return Barrel(Cone(self.base, self.axis, self.radius), 0.0, self.height, np.zeros((0, 3)))

    @property
    def seen(self) -> float:
        return float(np.isfinite(self.deviations).mean())

    def rings(self) -> np.ndarray:
        """Each ring's radius, and its roundness: the range of its deviations from its own circle.

        Both are NaN for a ring of which less than half was seen.
        """
        bearings = (np.arange(self.deviations.shape[1]) + 0.5) * 2 * np.pi / self.deviations.shape[1]
        terms, result = np.c_[np.ones(len(bearings)), np.sin(bearings), np.cos(bearings)], []
        for ring in self.deviations:
            seen = np.isfinite(ring)
            circle = np.linalg.lstsq(terms[seen], ring[seen])[0] if seen.mean() >= 0.5 else None
            result.append(
                (np.nan, np.nan)
                if circle is None
                else (self.radius + circle[0], np.ptp(ring[seen] - terms[seen] @ circle))
            )
        return np.array(result)

    @property
    def roundness(self) -> float | None:
        """Of the worst ring."""
        values = self.rings()[:, 1]
        return float(np.nanmax(values)) if np.isfinite(values).any() else None

    def volumes(self, levels: np.ndarray, shell: float = 0.0) -> np.ndarray:
        """Up to each height above the base, inside a shell of this thickness."""
        radii = np.nan_to_num(self.rings()[:, 0], nan=self.radius) - shell
        filled = np.r_[0, np.cumsum(np.pi * radii**2 * self.height / len(radii))]
        return np.interp(levels, np.linspace(0, self.height, len(filled)), filled)


def measure_tank(pool: Pool, barrel: Barrel, dense: Pool) -> Tank:
    """It looks well past the fit's tolerance, so as to show dents. The coarse `pool` tells shell from ladders."""
    beyond, reach = 0.05 + ring_width(barrel.cone.radius), 0.04 + 2 * tolerance_for(pool, barrel.cone.radius)
    rows, near = (one.on_cone(barrel.cone, barrel.low - beyond, barrel.high + beyond, reach) for one in (pool, dense))
    offsets = pool.points[rows] - barrel.cone.centre
    outward = unit(offsets - np.outer(offsets @ barrel.cone.axis, barrel.cone.axis))
    is_shell = pool.facing(rows, outward, 0.97) & pool.is_flat[rows]
    points = dense.points[near][is_shell[tree_of(pool.points[rows]).query(dense.points[near])[1]]]
    points = points if len(points) > len(barrel.points) / 2 else barrel.points
    cone = fit(barrel.cone, points)
    cone = replace(cone, axis=cone.axis * np.sign(cone.axis[2]))
    misses, shell = cone.distances(points), dense.points[near]
    along = cone.along(np.vstack([barrel.points, shell[np.abs(cone.distances(shell)) < pool.tolerance]]))
    low, height = along.min(), float(np.ptp(along))
    cell = max(_LEAST_CELL, cone.radius / 40, 2.5 * float(np.median(pool.shapes.distances[rows, 4])))
    shape = int(np.ceil(height / cell)), int(np.ceil(2 * np.pi * cone.radius / cell))
    places = cone.along(points) - low, np.arctan2(*(points - cone.centre).T[:2]) % (2 * np.pi)
    sums, counts = (np.histogram2d(*places, shape, ((0, height), (0, 2 * np.pi)), weights=w)[0] for w in (misses, None))
    deviations = np.where(counts >= _LEAST_POINTS, sums / counts.clip(1), np.nan)
    return Tank(cone.at(low), cone.axis, float(cone.radius), height, float(np.sqrt((misses**2).mean())), deviations)
