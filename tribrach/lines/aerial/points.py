"""Measure the control and check points in the adjusted block."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from control.geodesy.frame import SiteFrame
from photogram.adjustment.final import FinalBlock
from photogram.adjustment.marks import locate_points, screen_marks
from photogram.adjustment.statistics import Inverse
from photogram.block import Observations
from photogram.intersection import intersect
from tribrach.lines.aerial.ground import Ground

PLAN, HEIGHT = 0, 2


@dataclass(frozen=True)
class MarkResult:
    photo: int
    pixel: np.ndarray
    line: int
    status: Literal["good", "wrong", "unoriented"]
    miss: float
    """Pixels from where the point's good marks put it."""
    predicted: np.ndarray
    """Where the surveyed coordinates fall in the photo."""
    redundancy: float
    score: float
    """Its normalised residual. NaN, like the redundancy, unless it entered the adjustment."""


@dataclass(frozen=True)
class PointResult:
    name: str
    role: Literal["control", "check"]
    surveyed: np.ndarray
    """Where a coordinate was not surveyed, that from the photos."""
    given_deviation: np.ndarray
    """Infinite for a coordinate that was not surveyed."""
    difference: np.ndarray
    """Intersected minus surveyed, in the grid; NaN when the point could not be measured."""
    left_out: np.ndarray
    """For control, the difference that it would have had as a check point."""
    deviation: np.ndarray
    """What the adjustment predicts for it."""
    redundancy: np.ndarray
    score: float
    used: bool
    marks: tuple[MarkResult, ...]

    @property
    def good_marks(self) -> list[MarkResult]:
        return [mark for mark in self.marks if mark.status == "good"]

    @property
    def is_measured(self) -> bool:
        return bool(np.isfinite(self.difference).any())

    @property
    def computed(self) -> np.ndarray:
        return self.surveyed + (np.nan_to_num(self.difference) if self.is_measured else np.nan)

    def has(self, axis: int) -> bool:
        return bool(np.isfinite(self.given_deviation[axis]))


@dataclass(frozen=True)
class Surveyed:
    """The ground points once the order of their axes and the turn of their marks are settled."""

    ground: Ground
    coordinates: np.ndarray
    deviations: np.ndarray
    marks: Observations
    is_swapped: bool


def measure_points(
    given: Surveyed, final: FinalBlock, inverse: Inverse, frame: SiteFrame, *, is_placed: bool, is_classical: bool
) -> tuple[PointResult, ...]:
    ground, marks, block, known = given.ground, given.marks, final.block, np.isfinite(given.deviations)
    of_control, control_index = ~ground.is_check[marks.point], (~ground.is_check).cumsum() - 1
    screening = screen_marks(block, marks)
    usable, (redundancies, scores) = screening.usable.copy(), np.full((2, len(marks)), np.nan)
    if is_classical:
        usable = block.oriented[marks.photo]
    if is_placed:
        usable[of_control], redundancies[of_control] = (
            final.screening.usable,
            final.tests.mark_redundancies.mean(axis=1),
        )
        scores[of_control] = np.sqrt(final.tests.of_marks) + 0 * redundancies[of_control]
    count, good = len(known), replace(marks, deviation=np.full(len(marks), final.screening.deviation))[usable]
    computed, is_crossed = locate_points(block, good, count), np.isfinite(intersect(block, good, count)[:, 0])
    misses = replace(block, points=np.where(is_crossed[:, None], computed, np.nan), observations=marks).errors()
    coordinates = np.where(known, given.coordinates, _in_grid(frame, computed))
    surveyed = frame.site_from_grid(np.nan_to_num(coordinates)) + 0 * coordinates
    predicted = replace(block, points=surveyed, observations=marks).residuals() + marks.pixel
    spread = np.full((count, 3), np.nan)
    if is_crossed.any():
        crossing = good[is_crossed[good.point]]
        crossing = replace(crossing, point=(is_crossed.cumsum() - 1)[crossing.point])
        joint, own = inverse.of_intersections(computed[is_crossed], crossing)
        spread[is_crossed] = final.sigma0 * np.sqrt(np.einsum("nini->ni", joint) + np.einsum("nii->ni", own))

    results = []
    for index, name in enumerate(ground.points.names):
        rows, is_check, at = np.flatnonzero(marks.point == index), bool(ground.is_check[index]), control_index[index]
        if not is_crossed[index] and usable[rows].any():
            # One ray cannot check a point. For control, it still shows how near it passes.
            first = marks[rows[usable[rows]][:1]]
            centre, ray = block.origins(first)[0], block.directions(first)[0]
            passing = centre + ray * ((surveyed[index] - centre) @ ray)
            computed[index] = np.nan if is_check or not known[index].all() else passing
        difference = np.where(
            known[index] & is_placed, _in_grid(frame, computed[[index]])[0] - coordinates[index], np.nan
        )
        point_marks = tuple(
            MarkResult(
                int(marks.photo[row]),
                marks.pixel[row],
                int(ground.mark_line[row]),
                "good" if usable[row] else "wrong" if block.oriented[marks.photo[row]] else "unoriented",
                float(misses[row]) if np.isfinite(misses[row]) else np.nan,
                predicted[row],
                float(redundancies[row]),
                float(scores[row]),
            )
            for row in rows
        )
        used, nothing = not is_check and bool(final.used_control[at]), np.full(3, np.nan)
        left_out = nothing if is_check else difference
        if used:
            moved = _in_grid(frame, (surveyed[index] + np.nan_to_num(final.left_out[at]))[None])[0]
            left_out = moved - coordinates[index] + 0 * final.left_out[at]
        results.append(
            PointResult(
                name,
                "check" if is_check else "control",
                coordinates[index],
                given.deviations[index],
                difference,
                left_out,
                final.precision.control[at] if used else spread[index],
                final.tests.coordinate_redundancies[at] if used else nothing,
                float(np.sqrt(final.tests.of_coordinates[at])) if used else np.nan,
                used,
                point_marks,
            )
        )
    return tuple(results)


def _in_grid(frame: SiteFrame, points: np.ndarray) -> np.ndarray:
    return frame.grid_from_site(np.nan_to_num(points)) + 0 * points
