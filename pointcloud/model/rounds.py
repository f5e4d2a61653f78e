"""Fit large cylinders, spheres and cones to whole smooth regions."""

from dataclasses import dataclass

import numpy as np

from pointcloud.cells import one_per_cube
from pointcloud.model import cylinders
from pointcloud.model.cylinders import Barrel, tolerance_for
from pointcloud.model.pool import Pool
from pointcloud.model.primitives import Cone, Sphere, fit, unit

_SHELL_RADII, _LEAST_POINTS = (0.3, 80.0), 60


@dataclass(frozen=True)
class Cap:
    """As much of a sphere as lies within `spread` radians of `pole`."""

    sphere: Sphere
    pole: np.ndarray
    spread: float


def find_shells(pool: Pool) -> list[Barrel]:
    found = []
    for rows in pool.smooth_regions(0.17, _LEAST_POINTS):
        rows = rows[np.isnan(pool.misses[rows])]
        cone = cylinders.guess(pool, rows, _SHELL_RADII) if _is_curved(pool, rows) else None
        if cone and (barrel := cylinders.grow(pool, cone, pool.points[rows])[0]):
            cylinders.take(pool, barrel)
            found.append(barrel)
    return found


def find_caps_and_cones(pool: Pool, turn: float) -> tuple[list[Cap], list[Barrel]]:
    caps, cones = [], []
    for rows in pool.smooth_regions(turn, _LEAST_POINTS):
        rows = rows[np.isnan(pool.misses[rows])]
        if not _is_curved(pool, rows):
            continue
        points = pool.points[rows]
        if cap := _cap(pool, points):
            take_cap(pool, cap)
            caps.append(cap)
        elif barrel := _cone(pool, points, pool.shapes.normals[rows]):
            cylinders.take(pool, barrel)
            cones.append(barrel)
    return caps, cones


def take_cap(pool: Pool, cap: Cap) -> None:
    rows = pool.within(tolerance_for(pool, cap.sphere.radius), cap.sphere.distances)
    pool.take(rows[unit(pool.points[rows] - cap.sphere.centre) @ cap.pole > np.cos(cap.spread)], cap.sphere.distances)


def _is_curved(pool: Pool, rows: np.ndarray) -> bool:
    normals = pool.shapes.normals[rows]
    return len(rows) >= _LEAST_POINTS and np.linalg.eigvalsh(normals.T @ normals)[1] > 0.02 * len(rows)


def _fits(pool: Pool, misses: np.ndarray, radius: float) -> bool:
    return bool(np.percentile(np.abs(misses), 90) < 2.5 * pool.noise + 0.003 * radius)


def _cap(pool: Pool, points: np.ndarray) -> Cap | None:
    sphere = fit(Sphere.through(points), points)
    ways = unit(points - sphere.centre)
    pole = unit(ways.mean(axis=0))
    spread = float(np.arccos((ways @ pole).min().clip(-1, 1)))
    if spread < 0.35 or not _fits(pool, sphere.distances(points), sphere.radius):
        return None
    # A narrow band fits a sphere whatever it was cut from, so the points must fill a good part of the cap.
    filled = len(one_per_cube(ways, spread / 10)) * (spread / 10) ** 2 / (2 * np.pi * (1 - np.cos(spread)))
    return Cap(sphere, pole, min(spread + 0.1, np.pi)) if filled > 0.3 else None


def _cone(pool: Pool, points: np.ndarray, normals: np.ndarray) -> Barrel | None:
    # All normals of a cone lean the same way along its axis, and point away from the middle of a convex patch.
    main, outward = np.linalg.eigh(normals.T @ normals)[1][:, 2], points - points.mean(axis=0)
    for towards in (outward, main):
        facing = normals * np.where((normals * towards).sum(axis=1) < 0, -1, 1)[:, None]
        cone = fit(Cone.through(points, facing, tapered=True), points, 25)
        barrel = Barrel.over(cone, points)
        is_tapered = 0.08 < abs(cone.slope) < 8 and cone.arc(points) > 2 and barrel.length > 10 * pool.noise
        if is_tapered and _fits(pool, cone.distances(points), barrel.cone.radius):
            return barrel
    return None
