"""Reduce rounds of directions, zenith angles and distances at one station."""

import cmath
import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from control.formats.angles import ARCSECOND

# For each class of theodolite: the step of its circle and the range of its micrometer, in seconds.
_GRADUATIONS = {"J1": (240, 60), "J2": (600, 600), "J6": (600, 0)}


@dataclass(frozen=True)
class Reading:
    target: str
    horizontal: float
    zenith: float | None = None
    slope: float | None = None
    """Without a zenith angle, this is taken as horizontal."""
    target_height: float | None = None
    is_face_right: bool = False
    round: str | None = None
    line: int | None = None


@dataclass
class Setup:
    station: str
    file: Path
    instrument_height: float | None = None
    readings: list[Reading] = field(default_factory=list)


@dataclass(frozen=True)
class Sight:
    """The means for one target, and how far its rounds lie apart; None where there is nothing to compare."""

    target: str
    direction: float
    zenith: float | None
    slope: float | None
    target_height: float | None
    rounds: int
    """Those in both faces."""
    distance_rounds: int
    direction_spread: float | None
    zenith_spread: float | None
    index_spread: float | None
    distance_spread: float | None
    line: int | None


@dataclass(frozen=True)
class ReducedSetup:
    setup: Setup
    sights: tuple[Sight, ...]
    zero_closure: float | None
    collimation_spread: float | None
    """The widest range of 2C in any round."""


def circle_settings(rounds: int, instrument: str) -> list[float]:
    """Where to set the circle for each round, so that the errors of its graduation and micrometer average out."""
    step, micrometer = _GRADUATIONS[instrument]
    return [math.pi * j / rounds + (step * j + micrometer * (j + 0.5) / rounds) * ARCSECOND for j in range(rounds)]


def reduce_setup(setup: Setup) -> ReducedSetup:
    directions: dict[str, list[float]] = defaultdict(list)
    zeniths, indices, slopes = (defaultdict[str, list[float]](list) for _ in range(3))
    full: dict[str, int] = defaultdict(int)
    closures, collimations = [], []
    # A new height of the target makes another sight, so only the first is kept for heights and slopes.
    first = {reading.target: reading for reading in reversed(setup.readings)}
    for readings in _rounds(setup.readings):
        means, twice_c = {}, []
        for target in dict.fromkeys(reading.target for reading in readings):
            faces = [
                [r for r in readings if r.target == target and r.is_face_right == right] for right in (False, True)
            ]
            angles = [[r.horizontal - math.pi * r.is_face_right for r in face] for face in faces if face]
            closures += [spread for face in angles if (spread := _spread(face)) is not None]
            means[target] = _mean([_mean(face) for face in angles])
            if len(angles) == 2:
                full[target] += 1
                twice_c.append(_mean(angles[0]) - _mean(angles[1]))
            level = [[r for r in face if r.target_height == first[target].target_height] for face in faces]
            vertical = [
                [math.tau - r.zenith if r.zenith > math.pi else r.zenith for r in face if r.zenith is not None]
                for face in level
            ]
            by_face = [float(np.mean(face)) for face in vertical if face]
            zeniths[target] += [float(np.mean(by_face))] if by_face else []
            indices[target] += [(by_face[0] - by_face[1]) / 2] if len(by_face) == 2 else []
            lengths = [r.slope for face in level for r in face if r.slope]
            slopes[target] += [float(np.mean(lengths))] if lengths else []
        collimations += [spread] if (spread := _spread(twice_c)) is not None else []
        zero = next((target for target in directions if target in means), next(iter(means)))
        turn = means[zero] - (directions[zero][0] if zero in directions else 0)
        for target, mean in means.items():
            directions[target].append(mean - turn)

    sights = tuple(
        Sight(
            target,
            _mean(values) % math.tau,
            float(np.mean(zeniths[target])) if zeniths[target] else None,
            float(np.mean(slopes[target])) if slopes[target] else None,
            first[target].target_height,
            full[target],
            len(slopes[target]),
            _spread(values),
            _spread(zeniths[target]),
            _spread(indices[target]),
            float(np.ptp(slopes[target])) if len(slopes[target]) > 1 else None,
            first[target].line,
        )
        for target, values in directions.items()
    )
    return ReducedSetup(setup, sights, max(closures, default=None), max(collimations, default=None))


def _rounds(readings: Sequence[Reading]) -> list[list[Reading]]:
    """As numbered in the book. Instruments number none: there, a round ends once each target has both faces."""
    rounds: list[list[Reading]] = []
    for reading in readings:
        last = rounds[-1] if rounds else []
        if last and reading.round is None:
            seen = {(r.target, r.is_face_right) for r in last}
            repeats = reading.is_face_right == last[0].is_face_right and (reading.target, reading.is_face_right) in seen
            is_new = repeats and (reading.target, not reading.is_face_right) in seen
        else:
            is_new = not last or reading.round != last[0].round
        if is_new:
            rounds.append([])
        rounds[-1].append(reading)
    return rounds


def _mean(angles: Sequence[float]) -> float:
    return cmath.phase(sum(cmath.rect(1, angle) for angle in angles))


def _spread(angles: Sequence[float]) -> float | None:
    offsets = [math.remainder(angle - angles[0], math.tau) for angle in angles]
    return max(offsets) - min(offsets) if len(offsets) > 1 else None
