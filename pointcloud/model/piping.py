"""Join straights into runs: across gaps, and by elbows, reducers and tees."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import minimize_scalar

from pointcloud.model.cylinders import Barrel, tolerance_for
from pointcloud.model.pool import Pool
from pointcloud.model.primitives import Cone, Torus, fit, scatter, unit
from pointcloud.shapes import components, tree_of

# Outside diameters in millimetres by nominal size: the inch series, and the metric one that is usual in China.
_OUTSIDE = {
    15: (21.3, 18), 20: (26.9, 25), 25: (33.7, 32), 32: (42.4, 38), 40: (48.3, 45), 50: (60.3, 57), 65: (76.1, 76),
    80: (88.9, 89), 100: (114.3, 108), 125: (139.7, 133), 150: (168.3, 159), 200: (219.1, 219), 250: (273, 273),
    300: (323.9, 325), 350: (355.6, 377), 400: (406.4, 426), 450: (457, 480), 500: (508, 530), 600: (610, 630),
    700: (711, 720), 800: (813, 820), 900: (914, 920), 1000: (1016, 1020), 1200: (1219, 1220), 1400: (1422, 1420),
}  # fmt: skip
# In metres.
_LONGEST_GAP = 2.0
_LEAST_SUPPORT = 8

End = tuple[int, int]
"""A straight, and 0 for its low end or 1 for its high."""
SeenEmpty = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class Pipe:
    start: np.ndarray
    end: np.ndarray
    radius: float
    rms: float
    arc: float
    """How much of the way round was seen, in radians."""
    seen: float
    """The share of its length that has points."""
    run: int

    @property
    def length(self) -> float:
        return float(np.linalg.norm(self.end - self.start))


@dataclass(frozen=True)
class Fitting:
    kind: str
    """elbow, reducer or tee."""
    ends: tuple[End, End]
    """For a tee, the branch and then the pipe that it leaves."""
    path: np.ndarray
    """Its centre line."""
    radii: tuple[float, float]
    bend: float | None = None


def nominal_size(radius: float) -> tuple[int, float]:
    """The nearest DN, and its outside diameter in metres."""
    sizes = [(size, outside / 1000) for size, series in _OUTSIDE.items() for outside in series]
    return min(sizes, key=lambda size: abs(size[1] - 2 * radius))


def join(
    pool: Pool, barrels: Sequence[Barrel], seen_empty: SeenEmpty
) -> tuple[list[Pipe], list[Fitting], list[Barrel]]:
    """Pipes, their fittings, and the stubby cylinders that join nothing: flanges, motors and the like."""
    barrels = _bridged(pool, list(barrels), seen_empty)
    elbows = _elbows(pool, barrels)
    kept = [at for at, barrel in enumerate(barrels) if not any(_lies_in(barrel, elbow) for elbow in elbows)]
    barrels, place = [barrels[at] for at in kept], {at: n for n, at in enumerate(kept)}
    fittings = [_renumbered(one, place) for one in elbows if all(at in place for at, _ in one.ends)]
    for find in (_reducers, _tees):
        fittings += find(pool, barrels, {end for one in fittings for end in one.ends[: 1 + (one.kind != "tee")]})
    ends = np.array([barrel.ends for barrel in barrels])
    for one in fittings:
        ends[one.ends[0]] = one.path[0]
        if one.kind != "tee":
            ends[one.ends[1]] = one.path[-1]

    # Stubs alone make no run, however they are joined: the volute of a pump would pass for one.
    runs = components(len(barrels), *np.array([[at for at, _ in one.ends] for one in fittings], int).reshape(-1, 2).T)
    real = np.unique(runs[[one.length > max(6 * one.cone.radius, 0.3) for one in barrels]])
    place = {at: n for n, at in enumerate(np.flatnonzero(np.isin(runs, real)).tolist())}
    fittings = [_renumbered(one, place) for one in fittings if one.ends[0][0] in place]
    for one in fittings:
        _take(pool, one)
    pipes = [_pipe(barrels[at], ends[at], int(np.searchsorted(real, runs[at]))) for at in place]
    return pipes, fittings, [barrel for at, barrel in enumerate(barrels) if at not in place]


def _renumbered(fitting: Fitting, place: dict[int, int]) -> Fitting:
    (first, first_side), (second, second_side) = fitting.ends
    return replace(fitting, ends=((place[first], first_side), (place[second], second_side)))


def _pipe(barrel: Barrel, ends: np.ndarray, run: int) -> Pipe:
    low, high = barrel.cone.along(ends)
    along = barrel.cone.along(barrel.points)
    gaps = np.diff(np.sort(np.r_[low, along[(along > low) & (along < high)], high]))
    seen = 1 - gaps[gaps > 0.1].sum() / max(high - low, 1e-9)
    return Pipe(ends[0], ends[1], float(barrel.cone.radius), barrel.rms, barrel.cone.arc(barrel.points), seen, run)


def _facing_ends(barrels: Sequence[Barrel], taken: set[End]) -> Iterator[tuple[End, End]]:
    """Pairs of free ends that each lie ahead of the other, the nearest first."""
    ends = np.array([barrel.ends for barrel in barrels]).reshape(-1, 3)
    ways = np.array([(-barrel.cone.axis, barrel.cone.axis) for barrel in barrels]).reshape(-1, 3)
    first, second = tree_of(ends).query_pairs(_LONGEST_GAP, output_type="ndarray").T
    offsets = ends[second] - ends[first]
    ahead = np.minimum((offsets * ways[first]).sum(axis=1), -(offsets * ways[second]).sum(axis=1))
    for at in np.argsort(np.linalg.norm(offsets, axis=1)):
        one, other = divmod(int(first[at]), 2), divmod(int(second[at]), 2)
        if ahead[at] > -0.1 and one[0] != other[0] and not {one, other} & taken:
            yield one, other


def _ray(barrels: Sequence[Barrel], end: End) -> tuple[np.ndarray, np.ndarray, float]:
    barrel = barrels[end[0]]
    return barrel.ends[end[1]], barrel.cone.axis * (2 * end[1] - 1), barrel.cone.radius


def _bridged(pool: Pool, barrels: list[Barrel], seen_empty: SeenEmpty) -> list[Barrel]:
    """Straights in line become one, unless an elbow leads away or a scanner saw through the gap."""
    while True:
        taken, merged = {end for elbow in _elbows(pool, barrels) for end in elbow.ends}, []
        gone: set[int] = set()
        for one, other in _facing_ends(barrels, taken):
            (a, way_a, _), (b, way_b, _) = _ray(barrels, one), _ray(barrels, other)
            if way_a @ way_b > -0.99 or {one[0], other[0]} & gone or seen_empty(np.linspace(a, b, 20)).mean() > 0.2:
                continue
            if whole := _as_one(barrels[one[0]], barrels[other[0]]):
                merged.append(whole)
                gone |= {one[0], other[0]}
        if not merged:
            return barrels
        barrels = merged + [barrel for at, barrel in enumerate(barrels) if at not in gone]


def _as_one(*parts: Barrel) -> Barrel | None:
    short, long = sorted(parts, key=lambda part: part.length)
    radius = long.cone.radius
    if abs(short.cone.radius - radius) > 0.003 + 0.08 * radius or long.cone.distances(short.ends).min() > 0:
        return None
    points = np.vstack([long.points, short.points])
    cone = fit(long.cone, points)
    suits = all(scatter(cone.distances(part.points)) < 1.3 * part.rms + 0.0005 for part in parts)
    return Barrel.over(cone, points) if suits else None


def _crossing(a: np.ndarray, way_a: np.ndarray, b: np.ndarray, way_b: np.ndarray) -> tuple[float, float, float]:
    """How far along each line they come nearest, and how near."""
    along = np.linalg.lstsq(np.c_[way_a, -way_b], b - a)[0]
    return along[0], along[1], float(np.linalg.norm(a + along[0] * way_a - b - along[1] * way_b))


def _elbows(pool: Pool, barrels: Sequence[Barrel]) -> list[Fitting]:
    found, taken = [], set[End]()
    # The longest first, for a short piece may be part of the elbow itself.
    for ends in sorted(_facing_ends(barrels, set()), key=lambda ends: -min(barrels[at].length for at, _ in ends)):
        if not taken & set(ends) and (elbow := _elbow(pool, barrels, ends)):
            found.append(elbow)
            taken |= set(ends)
    return found


def _elbow(pool: Pool, barrels: Sequence[Barrel], ends: tuple[End, End]) -> Fitting | None:
    """The torus touches both straights, so only its bend is left to fit."""
    (a, way_a, radius_a), (b, way_b, radius_b) = (_ray(barrels, end) for end in ends)
    radius, turn = (radius_a + radius_b) / 2, float(np.arccos(np.clip(-way_a @ way_b, -1, 1)))
    if abs(radius_a - radius_b) > 0.003 + 0.15 * radius or not 0.3 < turn < 2.2:
        return None
    ahead_a, ahead_b, miss = _crossing(a, way_a, b, way_b)
    if miss > 0.01 + 0.3 * radius or min(ahead_a, ahead_b) < -radius or max(ahead_a, ahead_b) > 8 * radius + 0.3:
        return None
    corner, axis, lead = (a + ahead_a * way_a + b + ahead_b * way_b) / 2, unit(np.cross(way_b, way_a)), np.tan(turn / 2)
    room = min(ahead + barrels[at].length for ahead, (at, _) in zip((ahead_a, ahead_b), ends, strict=True)) / lead
    longest = min(room, max(ahead_a, ahead_b) / lead + 3 * radius)
    reach, tolerance = longest * lead + 1.5 * radius, tolerance_for(pool, 4 * radius)
    # A stub may have been fitted to the elbow itself, and taken its points.
    stubs = [
        one.points for one in barrels if one.length < 6 * radius and np.linalg.norm(one.cone.centre - corner) < reach
    ]
    points = np.vstack([pool.points[pool.around(corner, reach)], *stubs])

    def torus(bend: float) -> Torus:
        return Torus(corner - unit(way_a + way_b) * bend / np.cos(turn / 2), axis, bend, radius)

    def misses(bend: float) -> np.ndarray:
        offsets = points - torus(bend).centre
        is_beside = (offsets @ way_a > 0) & (offsets @ way_b > 0)
        return np.where(is_beside, np.abs(torus(bend).distances(points)), tolerance).clip(max=tolerance)

    def cost(bend: float) -> float:
        return float((misses(bend) ** 2).sum())

    if longest < 1.2 * radius or len(points) < _LEAST_SUPPORT:
        return None
    rough = min(np.linspace(1.2 * radius, longest, 20), key=cost)
    bend = float(minimize_scalar(cost, bounds=(0.85 * rough, min(1.15 * rough, room))).x)
    inside = np.abs(torus(bend).distances(points)) < radius / 2 + tolerance
    if (misses(bend) < tolerance).sum() < max(_LEAST_SUPPORT, 0.4 * inside.sum()):
        return None
    centre, angles = torus(bend).centre, np.linspace(0, turn, 9)[:, None]
    path = centre + np.cos(angles) * (corner - bend * lead * way_a - centre) + np.sin(angles) * bend * way_a
    # Each straight keeps its own axis.
    path[0], path[-1] = a + (ahead_a - bend * lead) * way_a, b + (ahead_b - bend * lead) * way_b
    return Fitting("elbow", ends, path, (radius_a, radius_b), bend)


def _lies_in(barrel: Barrel, fitting: Fitting) -> bool:
    distances = np.linalg.norm(fitting.path[1:-1] - barrel.ends.mean(axis=0), axis=1)
    return bool(distances.min() < 0.7 * fitting.radii[0] and barrel.length < 6 * fitting.radii[0])


def _reducers(pool: Pool, barrels: Sequence[Barrel], taken: set[End]) -> list[Fitting]:
    found = []
    for ends in _facing_ends(barrels, taken):
        (a, way_a, radius_a), (b, way_b, radius_b) = (_ray(barrels, end) for end in ends)
        length, step = float((b - a) @ way_a), abs(radius_a - radius_b)
        # An eccentric reducer keeps one side straight.
        is_in_line = way_a @ way_b < -0.995 and np.linalg.norm(np.cross(b - a, way_a)) < step + 0.01
        if is_in_line and 0.1 * min(radius_a, radius_b) < step < length < 6 * max(radius_a, radius_b):
            cone, tolerance = Cone(a, unit(b - a), radius_a, (radius_b - radius_a) / length), pool.tolerance
            near, on = (len(pool.on_cone(cone, 0, length, reach)) for reach in (step + 4 * tolerance, 1.5 * tolerance))
            if on >= max(_LEAST_SUPPORT, 0.6 * near):
                found.append(Fitting("reducer", ends, np.array([a, b]), (radius_a, radius_b)))
                taken |= set(ends)
    return found


def _tees(_: Pool, barrels: Sequence[Barrel], taken: set[End]) -> list[Fitting]:
    found = []
    for end in sorted({(at, side) for at in range(len(barrels)) for side in (0, 1)} - taken):
        tip, way, radius = _ray(barrels, end)
        for at, main in enumerate(barrels):
            cone = main.cone
            if cone.radius < 0.85 * radius or abs(cone.axis @ way) > 0.75 or cone.distances(tip[None]) > 0.1 + radius:
                continue
            ahead, along, miss = _crossing(tip, way, cone.centre, cone.axis)
            if miss < 0.01 + 0.3 * cone.radius and ahead > 0 and main.low + radius < along < main.high - radius:
                found.append(Fitting("tee", (end, (at, 0)), np.array([tip, tip + ahead * way]), (radius, radius)))
                break
    return found


def _take(pool: Pool, fitting: Fitting) -> None:
    radii = np.linspace(*fitting.radii, len(fitting.path))
    for a, b, radius_a, radius_b in zip(fitting.path, fitting.path[1:], radii, radii[1:], strict=False):
        length = float(np.linalg.norm(b - a))
        cone = Cone(a, unit(b - a), radius_a, (radius_b - radius_a) / length)
        rows = pool.on_cone(cone, -0.2 * length, 1.2 * length, 1.3 * tolerance_for(pool, 4 * radius_a))
        pool.take(rows, cone.distances)
