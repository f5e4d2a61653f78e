"""Find cylinders: guess one from two points, grow it along its axis, and keep it only if it is truly round."""

from dataclasses import dataclass, replace

import numpy as np

from control.compiled import compiled
from pointcloud.model.pool import Pool
from pointcloud.model.primitives import Cone, fit, scatter, unit

# In metres: the radii of pipes, and the longest gap that growth crosses.
PIPE_RADII, _GAP = (0.011, 0.6), 0.2
_MOST_OUT_OF_ROUND = 0.05
_LEAST_POINTS, _LEAST_ARC, _DRAWS = 40, np.radians(80), 60


@dataclass(frozen=True)
class Barrel:
    """A stretch of a cylinder or cone."""

    cone: Cone
    low: float
    high: float
    points: np.ndarray
    """Those that it was fitted to."""

    @classmethod
    def over(cls, cone: Cone, points: np.ndarray) -> "Barrel":
        middle = float(cone.along(points).mean())
        cone = replace(cone, centre=cone.at(middle), radius=cone.radius + middle * cone.slope)
        return cls(cone, float(cone.along(points).min()), float(cone.along(points).max()), points)

    @property
    def length(self) -> float:
        return self.high - self.low

    @property
    def ends(self) -> np.ndarray:
        return np.array([self.cone.at(self.low), self.cone.at(self.high)])

    @property
    def rms(self) -> float:
        return float(np.sqrt((self.cone.distances(self.points) ** 2).mean()))


def find_pipes(pool: Pool) -> list[Barrel]:
    found, tried = [], np.zeros(len(pool.points), bool)
    for seed in pool.seeds(pool.has_normal, 0.08):
        for reach in () if tried[seed] else (0.08, 0.2):
            rows = pool.around(pool.points[seed], reach)
            cone = guess(pool, rows, (PIPE_RADII[0], min(3.5 * reach, PIPE_RADII[1])))
            barrel, rows = grow(pool, cone, pool.points[rows]) if cone else (None, rows[:0])
            tried[rows] = True
            if barrel and PIPE_RADII[0] < barrel.cone.radius < PIPE_RADII[1]:
                take(pool, barrel)
                found.append(barrel)
                break
    return found


def tolerance_for(pool: Pool, radius: float) -> float:
    """No real shell is round to much better than a hundredth."""
    return pool.tolerance + min(0.01 * radius, _MOST_OUT_OF_ROUND)


def ring_width(radius: float) -> float:
    """The steps in which a barrel grows."""
    return min(max(radius / 10, 0.025), 0.3)


def take(pool: Pool, barrel: Barrel) -> None:
    reach = 1.3 * tolerance_for(pool, barrel.cone.radius)
    pool.take(pool.on_cone(barrel.cone, barrel.low, barrel.high, reach), barrel.cone.distances)


def guess(pool: Pool, rows: np.ndarray, radii: tuple[float, float]) -> Cone | None:
    """The cylinder that half of these points lie on, if there is one."""
    rows = rows[:: 1 + len(rows) // 300]
    if len(rows) < 12:
        return None
    points, pairs = pool.points[rows], np.random.default_rng(0).integers(len(rows), size=(_DRAWS, 2))
    share, centre, axis, radius = _best_of(points, pool.shapes.normals[rows], pairs, pool.tolerance, *radii)
    if share < 0.4:
        return None
    cone = Cone(centre + axis * ((points.mean(axis=0) - centre) @ axis), axis, radius)
    for slack in (2, 1):
        on = np.abs(cone.distances(points)) < slack * tolerance_for(pool, abs(cone.radius))
        if on.mean() < 0.5:
            return None
        cone = fit(cone, points[on], 4)
    return cone if radii[0] < cone.radius < radii[1] and np.ptp(_unwrapped(cone, points[on])) > 0.6 else None


def grow(pool: Pool, cone: Cone, start: np.ndarray) -> tuple[Barrel | None, np.ndarray]:
    """The whole barrel if it is sound, and the rows that were on it even if it is not."""
    barrel, on = Barrel.over(cone, start), np.zeros(0, int)
    for _ in range(14):
        cone, tolerance = barrel.cone, tolerance_for(pool, barrel.cone.radius)
        step, reach = ring_width(cone.radius), max(1.5 * _GAP, barrel.length)
        shell = pool.on_cone(cone, barrel.low - reach, barrel.high + reach, 2.5 * tolerance)
        offsets, along = pool.points[shell] - cone.centre, cone.along(pool.points[shell])
        is_on = np.abs(cone.distances(pool.points[shell])) < tolerance
        is_on &= pool.facing(shell, unit(offsets - along[:, None] * cone.axis), 0.75)
        inside = _stretch(along, is_on, step, max(_GAP, 3 * step), barrel)
        before, on, shell = len(on), shell[inside & is_on], shell[inside]
        if len(on) < _LEAST_POINTS / 2:
            return None, on
        barrel = Barrel.over(fit(Barrel.over(cone, pool.points[on]).cone, pool.points[on], 5), pool.points[on])
        if not 0.5 < barrel.cone.radius / cone.radius < 2:
            return None, on
        if len(on) < 1.01 * before:
            break
    return barrel if _is_round(pool, barrel, on, pool.points[shell]) else None, on


def _stretch(along: np.ndarray, is_on: np.ndarray, step: float, gap: float, barrel: Barrel) -> np.ndarray:
    """The points in the unbroken row of rings, through the barrel, in which most points are on the surface."""
    rings, ring_of = np.unique(np.floor(along / step), return_inverse=True)
    counts = np.bincount(ring_of, is_on, len(rings))
    good = np.flatnonzero(counts >= 0.65 * np.bincount(ring_of, minlength=len(rings)))
    if not len(good):
        return np.zeros(len(along), bool)
    runs, places = np.cumsum(np.diff(rings[good], prepend=-np.inf) * step > gap), rings[good] * step
    best = np.bincount(runs, counts[good] * ((places > barrel.low - step) & (places < barrel.high))).argmax()
    good = good[runs == best]
    # A few stray points beyond a gap must not lengthen it.
    groups = np.cumsum(np.diff(rings[good], prepend=-np.inf) > 3)
    solid = np.flatnonzero(np.bincount(groups, counts[good])[groups] >= _LEAST_POINTS / 4)
    return np.isin(ring_of, good[solid[0] : solid[-1] + 1] if len(solid) else [])


def _is_round(pool: Pool, barrel: Barrel, on: np.ndarray, shell: np.ndarray) -> bool:
    """The corner of a beam, an elbow and a ball all fit a cylinder, but their misses have a pattern."""
    cone, radius = barrel.cone, barrel.cone.radius
    is_long = barrel.length > max(0.12, min(2 * radius, 0.6))
    if len(on) < max(_LEAST_POINTS, 0.8 * len(shell)) or not is_long or cone.arc(barrel.points) < _LEAST_ARC:
        return False
    if radius < PIPE_RADII[1] and not _stands_clear(pool, barrel):
        return False
    misses, quarters = cone.distances(shell), 3.999 * (cone.along(shell) - barrel.low) / barrel.length
    cells = (cone.angles(shell) * 9 / np.pi).astype(int) * 4 + quarters.clip(0, 3).astype(int)
    counts = np.bincount(cells)
    means = np.bincount(cells, misses) / counts.clip(1)
    chance = (misses - means[cells]).var() * (counts > 0).sum() / max(len(shell) - (counts > 0).sum(), 1)
    pattern = np.sqrt(max((means[cells] ** 2).mean() - chance, 0))
    leaning = np.median(np.abs(pool.shapes.normals[on] @ cone.axis))
    is_tight = scatter(misses) < 1.8 * pool.noise + 0.01 * radius
    return bool(is_tight and leaning < 0.15 and pattern < 0.0006 + min(0.02 * radius, 0.001 + 0.007 * radius))


def _stands_clear(pool: Pool, barrel: Barrel) -> bool:
    """A few scan lines on the corner of a box fit a circle well, but those between and beside them leave it."""
    cone = barrel.cone
    near = pool.points[pool.on_cone(cone, barrel.low, barrel.high, 0.5 * cone.radius)]
    is_off = np.abs(cone.distances(near)) > 2 * tolerance_for(pool, cone.radius)
    # Flanges and supports spoil only some stretches.
    stretches = (8 * (cone.along(near) - barrel.low) / barrel.length).astype(int).clip(0, 7)
    counts = np.bincount(stretches, minlength=8)
    return bool(np.median((np.bincount(stretches, is_off, 8) / counts.clip(1))[counts > 0]) < 0.25)


def _unwrapped(cone: Cone, points: np.ndarray) -> np.ndarray:
    turns = np.exp(1j * cone.angles(points))
    return np.angle(turns / turns.sum())


@compiled
def _best_of(
    points: np.ndarray, normals: np.ndarray, pairs: np.ndarray, tolerance: float, least: float, most: float
) -> tuple[float, np.ndarray, np.ndarray, float]:
    """Two normals are square to the axis, and meet it."""
    best = (0.0, np.zeros(3), np.zeros(3), 0.0)
    for pair in pairs:
        i, j = pair[0], pair[1]
        axis = np.cross(normals[i], normals[j])
        sine = np.sqrt((axis**2).sum())
        if sine < 0.2:
            continue
        axis /= sine
        out = (np.cross(points[j] - points[i], normals[j]) * axis).sum() / sine
        centre, radius, count = points[i] + out * normals[i], abs(out), 0
        for at in range(len(points) if least < radius < most else 0):
            x, y, z = points[at, 0] - centre[0], points[at, 1] - centre[1], points[at, 2] - centre[2]
            along = x * axis[0] + y * axis[1] + z * axis[2]
            count += abs(np.sqrt(abs(x * x + y * y + z * z - along**2)) - radius) < tolerance + 0.01 * radius
        if count / len(points) > best[0]:
            best = (count / len(points), centre, axis, radius)
    return best
