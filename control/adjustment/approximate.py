"""Find approximate coordinates, as a computer would by hand: point by point, from what is already known."""

import cmath
import math
from collections import defaultdict, deque
from collections.abc import Iterable, Iterator
from itertools import combinations, islice

import numpy as np

from control.adjustment.bundles import direction_bundles
from control.adjustment.network import COORDINATE, Kind, Network
from control.traverse.geometry import arc_section, forward, intersection, plane_similarity, resection

_MOST_PAIRS = 30


def approximate_coordinates(network: Network) -> np.ndarray:
    """One row for each point; NaN for what the observations do not reach."""
    given = {name: point.coordinates.copy() for name, point in network.points.items()}
    for seen in network.observations:
        if seen.kind in COORDINATE and np.isnan(given[seen.station][seen.kind - Kind.EAST]):
            given[seen.station][seen.kind - Kind.EAST] = seen.value
    plan = {name: complex(north, east) for name, (east, north, _) in given.items() if math.isfinite(east + north)}
    if len(plan) < len(given):
        plan = _Plan(network).solved(plan)
    heights = _heights(network, plan, {name: at[2] for name, at in given.items() if math.isfinite(at[2])})
    nowhere = complex(math.nan, math.nan)
    return np.array([(plan.get(n, nowhere).imag, plan.get(n, nowhere).real, heights.get(n, math.nan)) for n in given])


def _heights(network: Network, plan: dict[str, complex], heights: dict[str, float]) -> dict[str, float]:
    rises: dict[str, list[tuple[str, float]]] = defaultdict(list)
    for seen in network.observations:
        if seen.kind in (Kind.HEIGHT_DIFFERENCE, Kind.VECTOR_UP):
            rise = seen.value
        elif seen.kind == Kind.ZENITH and seen.station in plan and seen.target in plan and math.sin(seen.value) > 1e-6:
            rise = abs(plan[seen.target] - plan[seen.station]) / math.tan(seen.value) - seen.lift
        else:
            continue
        rises[seen.station].append((seen.target, rise))
        rises[seen.target].append((seen.station, -rise))
    if rises and not heights:
        heights[next(iter(rises))] = 0.0
    queue = deque(heights)
    while queue:
        here = queue.popleft()
        for other, rise in rises[here]:
            if other not in heights:
                heights[other] = heights[here] + rise
                queue.append(other)
    return heights


class _Plan:
    def __init__(self, network: Network) -> None:
        self.bundles = direction_bundles(network)
        self.lengths: dict[str, dict[str, float]] = defaultdict(dict)
        self.azimuths: dict[tuple[str, str], float] = {}
        self.neighbours: dict[str, dict[str, None]] = defaultdict(dict)
        zeniths = {frozenset(seen.names): seen.value for seen in network.observations if seen.kind == Kind.ZENITH}
        easts = {
            (seen.station, seen.target): seen.value for seen in network.observations if seen.kind == Kind.VECTOR_EAST
        }
        for kind, station, target, value, _, back, *_ in network.observations:
            if kind == Kind.AZIMUTH:
                self.azimuths[station, target] = value
            elif kind in (Kind.DISTANCE, Kind.SLOPE):
                level = 1 if kind == Kind.DISTANCE else math.sin(zeniths.get(frozenset((station, target)), math.pi / 2))
                self.lengths[station][target] = self.lengths[target][station] = value * level
            elif kind == Kind.VECTOR_NORTH:
                length, self.azimuths[station, target] = cmath.polar(complex(value, easts[station, target]))
                self.lengths[station][target] = self.lengths[target][station] = length
            elif kind not in (Kind.DIRECTION, Kind.ANGLE):
                continue
            for other in filter(None, (target, back)):
                self.neighbours[station][other] = self.neighbours[other][station] = None

    def solved(self, known: dict[str, complex]) -> dict[str, complex]:
        """Where growth stops, as in a traverse with no backsight, solve a piece in a frame of its own and fit it in."""
        tried: set[str] = set()
        self._grow(known, self.azimuths, use_lengths=True)
        for first, second, length in self._seeds():
            if (first in known and second in known) or {first, second} <= tried:
                continue
            piece = {first: 0j, second: complex(length or 1000)}
            self._grow(piece, {}, use_lengths=bool(length), may_guess_side=True)
            tried |= piece.keys()
            if fitted := self._fitted(piece, known):
                known = fitted | known
                self._grow(known, self.azimuths, use_lengths=True)
        return known

    def _seeds(self) -> Iterator[tuple[str, str, float]]:
        yield from ((a, b, length) for a, others in list(self.lengths.items()) for b, length in others.items())
        yield from ((a, b, 0.0) for a, others in list(self.neighbours.items()) for b in others)

    def _fitted(self, piece: dict[str, complex], known: dict[str, complex]) -> dict[str, complex] | None:
        common = [name for name in piece if name in known]
        if len(common) < 2:
            turns = [
                azimuth - cmath.phase(piece[b] - piece[a])
                for (a, b), azimuth in self.azimuths.items()
                if {a, b} <= piece.keys()
            ]
            # With nothing else known, any turn will do: the network is free, or its defect is reported later.
            if len(known) > len(common) and not (turns and common):
                return None
            turn = turns[0] if turns else 0.0
            start, origin = (piece[common[0]], known[common[0]]) if common else (0j, 0j)
            return {name: origin + (at - start) * cmath.rect(1, turn) for name, at in piece.items()}
        # Distances alone fit a figure and its mirror image alike; it takes a third known point to choose.
        is_handed = any(self.bundles[name] for name in piece)
        if not is_handed and len(common) < 3:
            return None
        fits = []
        for version in (piece,) if is_handed else (piece, {name: at.conjugate() for name, at in piece.items()}):
            source, target = (np.array([points[name] for name in common]) for points in (version, known))
            factor, shift = plane_similarity(source, target)
            fits.append(
                (
                    np.abs(factor * source + shift - target).sum(),
                    {n: complex(factor * at + shift) for n, at in version.items()},
                )
            )
        return min(fits, key=lambda fit: fit[0])[1]

    def _grow(
        self,
        known: dict[str, complex],
        given: dict[tuple[str, str], float],
        *,
        use_lengths: bool,
        may_guess_side: bool = False,
    ) -> None:
        azimuths = given | {(b, a): azimuth + math.pi for (a, b), azimuth in given.items()}
        queue, waiting = deque(known), set(known)

        def revisit(names: Iterable[str]) -> None:
            queue.extend(name for name in names if name not in waiting)
            waiting.update(names)

        for name in list(known):
            revisit(self.neighbours[name])
        while queue:
            name = queue.popleft()
            waiting.discard(name)
            changed = self._orient(name, known, azimuths)
            if name not in known:
                found = self._locate(name, known, azimuths, use_lengths, may_guess_side and len(known) == 2)
                if found is not None:
                    known[name], changed = found, True
                    self._orient(name, known, azimuths)
            if changed:
                revisit(self.neighbours[name])

    def _orient(self, station: str, known: dict[str, complex], azimuths: dict[tuple[str, str], float]) -> bool:
        """Carry azimuths through the station's bundles. Observed ones are preferred: errors then grow slowly."""
        changed = False
        for bundle in self.bundles[station]:
            missing = [name for name in bundle if (station, name) not in azimuths]
            turns = [azimuths[station, name] - value for name, value in bundle.items() if (station, name) in azimuths]
            if not turns and station in known:
                turns = [cmath.phase(known[n] - known[station]) - value for n, value in bundle.items() if n in known]
            if missing and turns:
                turn, changed = _middle(turns), True
                for name in missing:
                    azimuths[station, name] = bundle[name] + turn
                    azimuths[name, station] = bundle[name] + turn + math.pi
        return changed

    def _locate(
        self,
        name: str,
        known: dict[str, complex],
        azimuths: dict[tuple[str, str], float],
        use_lengths: bool,
        may_guess_side: bool,
    ) -> complex | None:
        rays = [
            (other, azimuths[other, name])
            for other in self.neighbours[name]
            if other in known and (other, name) in azimuths
        ]
        arcs = {other: length for other, length in self.lengths[name].items() if other in known} if use_lengths else {}
        candidates = [forward(known[other], azimuth, arcs[other]) for other, azimuth in rays if other in arcs]
        if not candidates:
            crossings = (
                intersection(known[a], first, known[b], second)
                for (a, first), (b, second) in islice(combinations(rays, 2), _MOST_PAIRS)
            )
            candidates = [point for point in crossings if point is not None]
        if candidates:
            return min(candidates, key=lambda one: sum(abs(one - other) for other in candidates))
        bundles = [[(known[n], value) for n, value in bundle.items() if n in known] for bundle in self.bundles[name]]
        for sights in (sights for sights in bundles if len(sights) >= 3):
            if (found := resection([at for at, _ in sights], [value for _, value in sights])) is not None:
                return found

        def misfit(point: complex) -> float:
            total = sum(abs(abs(point - known[other]) - length) for other, length in arcs.items())
            total += sum(
                abs(forward(known[other], azimuth, abs(point - known[other])) - point) for other, azimuth in rays
            )
            for (first, zero), *others in filter(None, bundles):
                turn = cmath.phase(first - point) - zero
                total += sum(abs(forward(point, value + turn, abs(at - point)) - at) for at, value in others)
            return total

        for a, b in islice(combinations(arcs, 2), _MOST_PAIRS):
            if known[a] != known[b]:
                better, worse = sorted(arc_section(known[a], arcs[a], known[b], arcs[b]), key=misfit)
                if may_guess_side or misfit(worse) > 3 * misfit(better) + 0.01 * abs(better - worse):
                    return better
        return None


def _middle(angles: list[float]) -> float:
    """A median on the circle, so that one wrong sight turns nothing."""
    offsets = sorted(math.remainder(angle - angles[0], math.tau) for angle in angles)
    return angles[0] + offsets[len(offsets) // 2]
