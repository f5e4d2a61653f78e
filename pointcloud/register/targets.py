"""Find sphere and checker targets in one scan, whose scanner is at the origin."""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import least_squares
from scipy.spatial import cKDTree

from pointcloud.model.primitives import Plane, Sphere, fit, jacobian, scatter, unit
from pointcloud.shapes import Neighbourhoods

# In metres: the radii of spheres that are sold, and that of the middle of a checker.
_RADII, _BOARD = (0.045, 0.125), 0.09
_LEAST_POINTS, _MOST_TRIED, _BEST_DEVIATION, _WORST_DEVIATION = 20, 400, 0.0007, 0.006


@dataclass(frozen=True)
class Target:
    kind: str
    centre: np.ndarray
    deviation: float


def find_spheres(tree: cKDTree, patches: np.ndarray, shapes: Neighbourhoods, radius: float | None) -> list[Target]:
    """`tree` holds the scan, and `patches` a coarser copy. A sphere's nearest point is on the ray to its centre."""
    ranges = np.linalg.norm(patches, axis=1)
    is_tip = (ranges <= ranges[shapes.near].min(axis=1)) & (shapes.spreads[:, 0] > 0.08 * shapes.spreads[:, 1])
    tips = np.flatnonzero(is_tip & (shapes.distances[:, min(4, len(patches) - 1)] < _RADII[1]))
    found: list[Target] = []
    for tip in patches[tips[np.argsort(ranges[tips])][: 5 * _MOST_TRIED]]:
        if not _is_near(found, tip, 2 * _RADII[1]) and (target := _sphere_behind(tree, tip, radius)):
            found.append(target)
    return found


def _sphere_behind(tree: cKDTree, tip: np.ndarray, radius: float | None) -> Target | None:
    cap = tree.data[tree.query_ball_point(tip, 0.075)]
    if len(cap) < _LEAST_POINTS / 2:
        return None
    sphere = Sphere.through(cap)
    if not 0.7 * _RADII[0] < sphere.radius < 1.3 * _RADII[1] or scatter(sphere.distances(cap)) > 0.005:
        return None
    for _ in range(2):
        near = tree.data[tree.query_ball_point(sphere.centre, 1.7 * min(abs(sphere.radius), _RADII[1]))]
        aside = np.linalg.norm(np.cross(near, unit(sphere.centre)), axis=1) / sphere.radius
        face = near[aside < 0.9]
        if len(face) < _LEAST_POINTS:
            return None
        sphere = fit(sphere, face)
    misses = sphere.distances(face)
    is_round = scatter(misses) < 0.05 * sphere.radius and (np.abs(misses) < 0.1 * sphere.radius).mean() > 0.9
    # An elbow or a pipe's cap goes on past the outline; a target has only its stem there.
    stands_free = (aside > 1.15).sum() < 0.12 * len(face)
    is_convex = np.linalg.norm(face.mean(axis=0)) < np.linalg.norm(sphere.centre)
    if not (is_round and stands_free and is_convex and _RADII[0] < sphere.radius < _RADII[1]):
        return None
    if radius and abs(sphere.radius - radius) < 0.1 * radius:
        sphere = fit(Sphere(sphere.centre, radius, 3), face)
    slopes = jacobian(sphere, face)
    deviation = scatter(misses) * np.sqrt(np.linalg.pinv(slopes.T @ slopes).diagonal()[:3].sum())
    return Target("sphere", sphere.centre, max(deviation, _BEST_DEVIATION)) if deviation < _WORST_DEVIATION else None


def find_checkers(
    tree: cKDTree, shades: np.ndarray, patches: np.ndarray, patch_shades: np.ndarray, shapes: Neighbourhoods
) -> list[Target]:
    """Round the middle of a checker, the shade goes light and dark twice."""
    contrast = patch_shades[shapes.near].std(axis=1) * (shapes.spreads[:, 0] < 0.2 * shapes.spreads[:, 1])
    rows = np.argsort(-contrast)[: 10 * _MOST_TRIED]
    rows = rows[contrast[rows] > 0.15 * np.ptp(np.percentile(shades, (1, 99)))]
    distances, near = tree.query(patches[rows], 160, distance_upper_bound=_BOARD)
    inside, near = np.isfinite(distances), near.clip(max=tree.n - 1)
    offsets, first = tree.data[near] - patches[rows, None], shapes.directions[rows]
    u, v = (np.einsum("ijk,ik->ij", offsets, way) for way in (first, np.cross(shapes.normals[rows], first)))
    light = inside * (shades[near] - (inside * shades[near]).sum(axis=1)[:, None] / inside.sum(axis=1).clip(1)[:, None])
    twice = (light * np.exp(2j * np.arctan2(v, u))).sum(axis=1) / (np.abs(light).sum(axis=1) + 1e-12)
    strength = np.abs(twice) * (inside.sum(axis=1) >= _LEAST_POINTS)
    found: list[Target] = []
    places = patches[rows[np.argsort(-strength)[: min((strength > 0.45).sum(), _MOST_TRIED // 4)]]]
    for at, place in enumerate(places):
        is_peak = np.linalg.norm(places[:at] - place, axis=1).min(initial=np.inf) > _BOARD
        if is_peak and not _is_near(found, place, 3 * _BOARD) and (target := _checker_at(tree, shades, place)):
            found.append(target)
    return found


def _checker_at(tree: cKDTree, shades: np.ndarray, centre: np.ndarray) -> Target | None:
    for _ in range(2):
        rows = tree.query_ball_point(centre, _BOARD)
        if len(rows) < _LEAST_POINTS or not shades[rows].std():
            return None
        plane = Plane.through(tree.data[rows])
        flat, light = (
            plane.flattened(tree.data[rows]) @ (1, 1j),
            (shades[rows] - shades[rows].mean()) / shades[rows].std(),
        )
        pitch, start = _BOARD * np.sqrt(np.pi / len(rows)), plane.flattened(centre)
        turn = np.angle((light * np.exp(2j * np.angle(flat - complex(*start)))).sum()) / 2 - np.pi / 4
        solution = least_squares(
            _unlike_checker, [*start, turn, 1, 0], args=(flat, light, pitch / 3), method="lm", max_nfev=100
        )
        centre = plane.raised(solution.x[:2])
        if solution.cost > 0.1 * len(rows) or np.linalg.norm(solution.x[:2]) > _BOARD / 2:
            return None
    turned = (flat - complex(*solution.x[:2])) * np.exp(-1j * solution.x[2])
    quarters = np.bincount(2 * (turned.real > 0) + (turned.imag > 0), minlength=4)
    # An edge that runs along a scan line is known no better than to the gap between lines.
    deviation = max(pitch / 3, _BEST_DEVIATION)
    is_sound = quarters.min() > 0.12 * len(rows) and scatter(plane.distances(tree.data[rows])) < 0.005
    return Target("checker", centre, deviation) if is_sound and deviation < 2 * _WORST_DEVIATION else None


def _unlike_checker(values: np.ndarray, flat: np.ndarray, light: np.ndarray, blur: float) -> np.ndarray:
    turned = (flat - complex(*values[:2])) * np.exp(-1j * values[2]) / blur
    return values[3] * np.tanh(turned.real) * np.tanh(turned.imag) + values[4] - light


def _is_near(found: list[Target], place: np.ndarray, reach: float) -> bool:
    return any(np.linalg.norm(target.centre - place) < reach for target in found)
