"""Find independent short loops, and routes between known points, among the lines of a network."""

import heapq
import math
from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Literal

Leg = tuple[int, int]
"""The index of a line, and 1 or -1 for the way it is walked."""

_Links = dict[str, list[tuple[str, float, Leg]]]
ChainKind = Literal["route", "node", "spur"]


@dataclass(frozen=True)
class Chain:
    kind: ChainKind
    """A spur has a loose end; otherwise a node line has an end that is not known."""
    place: str
    lines: tuple[int, ...]
    length: float


def find_loops(lines: Sequence[tuple[str, str, float]]) -> list[list[Leg]]:
    """Lines are (from, to, length). Each loop adds one line to those before it, so the loops are independent."""
    links: _Links = defaultdict(list)
    root: dict[str, str] = {}

    def leader(name: str) -> str:
        while root.setdefault(name, name) != name:
            root[name] = root[root[name]]
            name = root[name]
        return name

    spare = []
    for index in sorted(range(len(lines)), key=lambda at: lines[at][2]):
        start, end, _ = lines[index]
        if leader(start) == leader(end):
            spare.append(index)
        else:
            root[leader(start)] = leader(end)
            _link(links, lines, index)

    def closing(index: int) -> tuple[float, list[Leg]]:
        length, legs = _shortest(links, lines[index][1], {lines[index][0]})
        return length + lines[index][2], [(index, 1), *legs]

    loops = []
    for index in sorted(spare, key=lambda at: closing(at)[0]):
        loops.append(closing(index)[1])
        _link(links, lines, index)
    return loops


def find_routes(lines: Sequence[tuple[str, str, float]], known: Collection[str]) -> list[list[Leg]]:
    """The shortest routes that join all the known points of each connected part."""
    links: _Links = defaultdict(list)
    for index in range(len(lines)):
        _link(links, lines, index)
    routes, joined, waiting = [], set[str](), [name for name in known if name in links]
    while waiting:
        found = {name: _shortest(links, name, joined) for name in waiting} if joined else {waiting[0]: (math.inf, [])}
        name = min(found, key=lambda one: found[one][0])
        routes += [[(index, -way) for index, way in reversed(found[name][1])]] if found[name][1] else []
        joined.add(name)
        waiting.remove(name)
    return routes


def find_chains(lines: Sequence[tuple[str, str, float]], known: Collection[str]) -> list[Chain]:
    """Cut the lines at known points and at nodes, where three or more meet."""
    links: _Links = defaultdict(list)
    for index in range(len(lines)):
        _link(links, lines, index)
    chains, walked = [], set[int]()
    ends = {name for name, onward in links.items() if name in known or len(onward) != 2}
    for start in (name for name in links if name in ends):
        for name, _, leg in links[start]:
            if leg[0] in walked:
                continue
            legs = [leg]
            while name not in ends:
                name, _, leg = next(link for link in links[name] if link[2][0] != leg[0])
                legs.append(leg)
            walked.update(index for index, _ in legs)
            new = [len(links[end]) for end in (start, name) if end not in known]
            kind: ChainKind = "spur" if 1 in new else "node" if new and start != name else "route"
            length = sum(lines[index][2] for index, _ in legs)
            chains.append(Chain(kind, f"{start} - {name}", tuple(index for index, _ in legs), length))
    return chains


def stops(lines: Sequence[tuple[str, str, float]], legs: Sequence[Leg]) -> list[str]:
    """The points along a loop or route, both ends included."""
    ends = [lines[index][:2][::way] for index, way in legs]
    return [ends[0][0], *(end for _, end in ends)]


def _link(links: _Links, lines: Sequence[tuple[str, str, float]], index: int) -> None:
    start, end, length = lines[index]
    links[start].append((end, length, (index, 1)))
    links[end].append((start, length, (index, -1)))


def _shortest(links: _Links, start: str, goals: Collection[str]) -> tuple[float, list[Leg]]:
    queue: list[tuple[float, str, str, Leg]] = [(0.0, start, "", (-1, 0))]
    came: dict[str, tuple[str, Leg]] = {}
    while queue:
        length, name, before, leg = heapq.heappop(queue)
        if name in came:
            continue
        came[name] = before, leg
        if name in goals:
            legs = []
            while name != start:
                name, leg = came[name]
                legs.append(leg)
            return length, legs[::-1]
        for other, more, leg in links[name]:
            heapq.heappush(queue, (length + more, other, name, leg))
    return math.inf, []
