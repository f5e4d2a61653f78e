"""The triangle, pole and side conditions of a triangulation, found from its observations."""

import math
from collections import defaultdict
from dataclasses import dataclass
from itertools import combinations

from control.adjustment.network import Kind, Network


@dataclass(frozen=True)
class Condition:
    points: tuple[str, ...]
    misclosure: float
    """Radians for a triangle; a ratio, less one, for a pole or a side."""
    strength: float = 0.0
    """The sum of the squared cotangents of the angles that carry the length."""
    side_variance: float = 0.0
    """The sum of the squared relative deviations of the sides."""

    def deviation(self, of_angle: float) -> float:
        return math.sqrt(of_angle**2 * self.strength + self.side_variance)


class Triangulation:
    def __init__(self, network: Network) -> None:
        # The clockwise angle at a station from one target to another.
        self._angles: dict[tuple[str, str, str], float] = {}
        circles = defaultdict(list)
        self._sides: dict[frozenset[str], tuple[float, float]] = {}
        for seen in network.observations:
            if seen.kind == Kind.DIRECTION:
                circles[seen.circle].append(seen)
            elif seen.kind == Kind.ANGLE:
                self._add(seen.station, seen.back, seen.target, seen.value)
            elif seen.kind == Kind.DISTANCE:
                self._sides[frozenset(seen.names)] = seen.value, seen.deviation / seen.value
        occupied = {seen.station for seen in network.observations if seen.kind.is_angular}
        for sights in circles.values():
            for first, second in combinations([seen for seen in sights if seen.target in occupied], 2):
                self._add(first.station, first.target, second.target, second.value - first.value)
        # Each triangle once, clockwise from its least name.
        self._triangles = [
            (a, b, c)
            for (a, b, c), angle in self._angles.items()
            if a < min(b, c) and 0 < angle < math.pi and (b, c, a) in self._angles and (c, a, b) in self._angles
        ]

    def triangles(self) -> list[Condition]:
        sums = (self._angles[a, b, c] + self._angles[b, c, a] + self._angles[c, a, b] for a, b, c in self._triangles)
        return [
            Condition(corners, math.remainder(total - math.pi, math.tau))
            for corners, total in zip(self._triangles, sums, strict=True)
        ]

    def smallest_angle(self) -> tuple[float, str]:
        turns = ((corners[at:] + corners[:at]) for corners in self._triangles for at in range(3))
        return min((self._angles[a, b, c], f"{b} - {a} - {c}") for a, b, c in turns)

    def poles(self) -> list[Condition]:
        """For each point that triangles ring: a length carried round it by the sine rule must return to itself."""
        fans: dict[str, dict[str, str]] = defaultdict(dict)
        for a, b, c in self._triangles:
            for pole, first, second in ((a, b, c), (b, c, a), (c, a, b)):
                rival = fans[pole].get(first)
                if rival is None or self._angles[pole, first, second] < self._angles[pole, first, rival]:
                    fans[pole][first] = second
        found = []
        for pole, following in fans.items():
            ring = [next(iter(following))]
            while (step := following.get(ring[-1])) is not None and step not in ring:
                ring.append(step)
            if step == ring[0]:
                pairs = [
                    (self._angles[b, c, pole], self._angles[c, pole, b])
                    for b, c in zip(ring, [*ring[1:], ring[0]], strict=True)
                ]
                found.append(_carried((pole, *ring), pairs, 1.0, 0.0))
        return found

    def sides(self) -> list[Condition]:
        """For each triangle with two measured sides: the one must follow from the other."""
        found = []
        for a, b, c in self._triangles:
            for apex, left, right in ((a, b, c), (b, c, a), (c, a, b)):
                first, second = self._sides.get(frozenset((apex, left))), self._sides.get(frozenset((apex, right)))
                if first and second:
                    pair = self._angles[left, right, apex], self._angles[right, apex, left]
                    found.append(
                        _carried((apex, left, right), [pair], first[0] / second[0], first[1] ** 2 + second[1] ** 2)
                    )
                    break
        return found

    def _add(self, station: str, back: str, target: str, angle: float) -> None:
        if back != target and math.sin(angle) != 0:
            self._angles[station, back, target], self._angles[station, target, back] = (
                angle % math.tau,
                -angle % math.tau,
            )


def _carried(
    points: tuple[str, ...], pairs: list[tuple[float, float]], ratio: float, side_variance: float
) -> Condition:
    product = ratio * math.prod(math.sin(near) / math.sin(far) for near, far in pairs)
    return Condition(
        points, product - 1, sum(1 / math.tan(angle) ** 2 for pair in pairs for angle in pair), side_variance
    )
