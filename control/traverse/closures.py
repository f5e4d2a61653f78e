"""Find the closed and connecting traverses of a network, and compute each as a sheet."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise
from statistics import fmean

from control.adjustment.bundles import direction_bundles
from control.adjustment.loops import Chain, find_chains, find_loops, find_routes, stops
from control.adjustment.network import Kind, Network
from control.traverse.sheet import Sheet, TraverseRow, compute_traverse


def find_traverses(network: Network) -> tuple[list[Sheet], list[Chain]]:
    """The sheets, and the same sides cut at nodes and known points."""
    bundles, measured = direction_bundles(network), defaultdict(list)
    known = {name: complex(*point.coordinates[1::-1]) for name, point in network.points.items() if point.fixed[0]}
    for seen in network.observations:
        if seen.kind == Kind.DISTANCE:
            measured[min(seen.names), max(seen.names)].append(seen.value)
    lengths = {ends: fmean(values) for ends, values in measured.items()}

    def angle(back: str, station: str, fore: str) -> float | None:
        return next(((b[fore] - b[back]) % math.tau for b in bundles[station] if back in b and fore in b), None)

    def orientation(station: str, neighbour: str) -> str | None:
        """The furthest known point that is sighted together with the neighbour."""
        targets = [name for b in bundles[station] if neighbour in b for name in b if name in known]
        return max(set(targets) - {neighbour}, key=lambda name: (abs(known[name] - known[station]), name), default=None)

    def sheet(points: Sequence[str]) -> Sheet | None:
        (start, second), (before, end) = points[:2], points[-2:]
        sides = [lengths[min(ends), max(ends)] for ends in pairwise(points)]
        rows = [TraverseRow(points[at], angle(*points[at - 1 : at + 2]), sides[at]) for at in range(1, len(sides))]
        if any(row.angle is None for row in rows):
            return None
        first, last = TraverseRow(start, None, sides[0], known.get(start, 0j)), TraverseRow(end, known=known.get(end))
        if start == end:
            return compute_traverse(
                [replace(first, azimuth=0.0), *rows, replace(last, angle=angle(before, end, second))]
            )
        rows = [first, *rows, last]
        if back := orientation(start, second):
            rows[:1] = TraverseRow(back, known=known[back]), replace(first, angle=angle(back, start, second))
        if fore := orientation(end, before):
            rows[-1:] = replace(last, angle=angle(before, end, fore)), TraverseRow(fore, known=known[fore])
        return compute_traverse(rows)

    def carries(station: str, target: str) -> bool:
        return station in known or any(target in bundle for bundle in bundles[station])

    lines = [(a, b, length) for (a, b), length in lengths.items() if carries(a, b) and carries(b, a)]
    sheets = [one for legs in (*find_routes(lines, known), *find_loops(lines)) if (one := sheet(stops(lines, legs)))]
    return sheets, find_chains(lines, known)
