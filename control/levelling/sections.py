"""Runs between benchmarks, the sections that they make, and the closures of loops and routes."""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Literal

import numpy as np

from control.adjustment.loops import Leg, find_loops, find_routes, stops
from control.messages import InputError, Text

Method = Literal["spirit", "reciprocal", "leapfrog", "river", "river_target", "river_angle"]
# The gain of normal gravity with latitude, for each metre of height and minute of arc.
_NON_PARALLEL = 1.5371e-6


@dataclass(frozen=True)
class Run:
    """One measurement of the height of `end` above `start`. Lengths are metres."""

    start: str
    end: str
    rise: float
    length: float
    stations: int | None = None
    order: str | None = None
    method: Method = "spirit"
    file: Path | None = None
    line: int | None = None
    latitudes: tuple[float, float] | None = None
    sights: tuple[tuple[float, float], ...] = ()
    """The length and vertical angle of each trigonometric sight."""


@dataclass(frozen=True)
class Section:
    """All the runs between two points. Its own fields are their mean, in the sense of the first."""

    mean: Run
    runs: tuple[Run, ...]

    @property
    def rises(self) -> list[float]:
        return [run.rise if run.start == self.mean.start else -run.rise for run in self.runs]

    @property
    def is_two_way(self) -> bool:
        return len({run.start for run in self.runs}) > 1

    @property
    def discrepancy(self) -> float | None:
        """Forward plus back, or left minus right; of more than two runs, the widest."""
        rises = self.rises
        return None if len(rises) < 2 else rises[0] - rises[1] if len(rises) == 2 else max(rises) - min(rises)


@dataclass(frozen=True)
class Closure:
    legs: tuple[Leg, ...]
    points: tuple[str, ...]
    misclosure: float
    length: float


def with_rod_scale(run: Run, millimetres_per_metre: float) -> Run:
    return replace(run, rise=run.rise * (1 + millimetres_per_metre / 1000)) if run.method == "spirit" else run


def normal_height_correction(mean_height: float, start_latitude: float, end_latitude: float) -> float:
    """For the convergence of level surfaces towards the pole, in metres. Latitudes are radians."""
    minutes = math.degrees(end_latitude - start_latitude) * 60
    return -_NON_PARALLEL * math.sin(start_latitude + end_latitude) * mean_height * minutes


def sections_of(runs: Sequence[Run]) -> list[Section]:
    grouped: dict[tuple[frozenset[str], str], list[Run]] = defaultdict(list)
    for index, run in enumerate(runs):
        if not run.length > 0 or (run.stations is not None and run.stations < 1):
            cause = Text(
                f"{run.start} to {run.end} has no length or no stations.",
                f"测段 {run.start}—{run.end} 的长度或测站数不是正数。",
            )
            raise InputError(cause, Text("Give a positive value.", "请填写正值。"), run.file, run.line)
        # A run that returns to its start is a loop of its own.
        grouped[frozenset((run.start, run.end)), str(index) if run.start == run.end else run.method].append(run)
    sections = []
    for group in grouped.values():
        counts = [run.stations for run in group if run.stations]
        rise = float(np.mean(Section(group[0], tuple(group)).rises))
        mean = replace(
            group[0],
            rise=rise,
            length=float(np.mean([run.length for run in group])),
            stations=round(np.mean(counts)) if counts else None,
        )
        sections.append(Section(mean, tuple(group)))
    return sections


def closures(sections: Sequence[Section], known: Mapping[str, float]) -> list[Closure]:
    lines = [(section.mean.start, section.mean.end, section.mean.length) for section in sections]
    found = []
    for legs in (*find_routes(lines, known), *find_loops(lines)):
        points = stops(lines, legs)
        expected = known[points[-1]] - known[points[0]] if points[0] != points[-1] else 0
        misclosure = sum(way * sections[index].mean.rise for index, way in legs) - expected
        found.append(Closure(tuple(legs), tuple(points), misclosure, sum(lines[index][2] for index, _ in legs)))
    return found


def per_kilometre(errors: Sequence[tuple[float, float]]) -> float | None:
    """The RMS of (error, length) pairs for one kilometre: M_W of closures, and twice M_Δ of discrepancies."""
    return math.sqrt(np.mean([error**2 / (length / 1000) for error, length in errors])) if errors else None


def section_to_repeat(sections: Sequence[Section], found: Sequence[Closure], failed: Sequence[bool]) -> list[int]:
    """The sections that lie in the most failed closures and the fewest sound ones; worst discrepancy first."""
    blame = np.zeros(len(sections))
    for closure, is_failed in zip(found, failed, strict=True):
        blame[[index for index, _ in closure.legs]] += 1 if is_failed else -0.5
    guilty = np.unique(
        [index for closure, is_failed in zip(found, failed, strict=True) if is_failed for index, _ in closure.legs]
    ).astype(int)
    likeliest = guilty[blame[guilty] == blame[guilty].max(initial=-np.inf)].tolist()
    return sorted(
        likeliest, key=lambda index: -abs(sections[index].discrepancy or 0) / math.sqrt(sections[index].mean.length)
    )
