"""GNSS baselines: their loops and repeats, and their way into a grid."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from scipy.linalg import block_diag

from control.adjustment.loops import Leg, find_loops, stops
from control.adjustment.network import VECTOR, Kind, Network
from control.geodesy.crs import CoordinateSystem
from control.geodesy.geocentric import from_geocentric, grid_jacobians


@dataclass(frozen=True)
class Baseline:
    start: str
    end: str
    vector: np.ndarray
    row: int
    """Of its first component among the network's observations."""
    session: str | None

    @property
    def length(self) -> float:
        return float(np.linalg.norm(self.vector))


@dataclass(frozen=True)
class Loop:
    points: tuple[str, ...]
    misclosure: np.ndarray
    length: float
    is_synchronous: bool

    @property
    def sides(self) -> int:
        return len(self.points) - 1


def baselines_of(network: Network) -> list[Baseline]:
    observations = network.observations
    return [
        Baseline(
            seen.station,
            seen.target,
            np.array([o.value for o in observations[row : row + 3]]),
            row,
            network.sessions.get(row),
        )
        for row, seen in enumerate(observations)
        if seen.kind == Kind.VECTOR_EAST
    ]


def repeats(baselines: Sequence[Baseline]) -> list[tuple[Baseline, Baseline]]:
    by_ends = defaultdict(list)
    for baseline in baselines:
        by_ends[frozenset((baseline.start, baseline.end))].append(baseline)
    return [pair for group in by_ends.values() for pair in combinations(group, 2)]


def loops(baselines: Sequence[Baseline]) -> list[Loop]:
    """The loops within each session, then the independent loops that span sessions."""
    by_session = defaultdict(list)
    for baseline in baselines:
        by_session[baseline.session].append(baseline)
    within = [loop for session, group in by_session.items() if session for loop in _loops(group)]
    return within + [loop for loop in _loops(baselines) if not loop.is_synchronous]


def _loops(baselines: Sequence[Baseline]) -> list[Loop]:
    lines = [(baseline.start, baseline.end, baseline.length) for baseline in baselines]

    def loop(legs: list[Leg]) -> Loop:
        sessions = {baselines[index].session for index, _ in legs}
        misclosure = np.sum([way * baselines[index].vector for index, way in legs], axis=0)
        return Loop(
            tuple(stops(lines, legs)),
            misclosure,
            sum(lines[index][2] for index, _ in legs),
            len(sessions) == 1 and None not in sessions,
        )

    return [loop(legs) for legs in find_loops(lines)]


def add_in_grid(
    geocentric: Network, positions: dict[str, np.ndarray], system: CoordinateSystem, network: Network, axes: int
) -> None:
    """Add baselines to a grid network as differences of east, north and, with three `axes`, ellipsoidal height.

    `positions` need only be good to metres.
    """
    for first, covariance in geocentric.correlated:
        group = geocentric.observations[first : first + len(covariance)]
        if group[0].kind not in VECTOR:
            continue
        starts = np.array([positions[seen.station] for seen in group[::3]])
        vectors = np.array([seen.value for seen in group]).reshape(-1, 3)
        differences = from_geocentric(starts + vectors, system) - from_geocentric(starts, system)
        turn = block_diag(*grid_jacobians(starts + vectors, system)[:, :axes])
        in_grid = [
            seen._replace(value=value)
            for seen, value in zip(group, differences.ravel(), strict=True)
            if seen.kind in VECTOR[:axes]
        ]
        network.add_correlated(in_grid, turn @ covariance @ turn.T)
