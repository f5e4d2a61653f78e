"""One adjustment with a choice of control points and marks, and what it says about them."""

from dataclasses import dataclass, replace

import numpy as np

from photogram.adjustment.bundle import adjust
from photogram.adjustment.marks import locate_points
from photogram.adjustment.priors import Prior, Priors
from photogram.block import Block, Observations

# What good photos can resolve in east, north and height, in ground pixels.
_RESOLVED = np.array([1.0, 1.0, 2.5])
# With less redundancy than this in some direction, an error that way cannot be seen.
_UNCHECKED = 1e-4


@dataclass(frozen=True)
class Tests:
    """Baarda's tests. Each is the drop in the weighted sum of squares if that one thing were left out."""

    of_marks: np.ndarray
    of_coordinates: np.ndarray
    mark_redundancies: np.ndarray
    """For the column and the row."""
    coordinate_redundancies: np.ndarray


class Fit:
    def __init__(
        self,
        start: Block,
        priors: Priors,
        control: Prior,
        used: np.ndarray,
        marks: Observations,
        usable: np.ndarray,
        robust: float | None,
    ) -> None:
        """`used` and `usable` are masks of the control points and of their marks."""
        self.priors, self.control, self.robust = priors, control, robust
        # One ray is of use only to a point that has all its coordinates.
        least = np.where(np.isfinite(control.deviation).all(axis=1), 1, 2)
        self.used, self.usable = used & (marks[usable].rays(len(control)) >= least), usable
        self.all_marks, self.rows = marks, np.flatnonzero(usable & self.used[marks.point])
        self.marks, first = marks[self.rows], len(start.points)
        self.rays = self.marks.rays(len(control))
        # The points start on their rays, where the robust loss gives their marks full weight.
        points = np.where(self.used[:, None], locate_points(start, self.marks, len(control)), control.value)
        observations = Observations.joined([start.observations, self.marks.shifted(first)])
        block = replace(start, points=np.vstack([start.points, points]), observations=observations)
        observed = replace(control, index=control.index + first)[self.used]
        self.adjustment = adjust(
            block, replace(priors, points=observed), robust=robust, trusted=first, tolerance=1e-6 if robust else 1e-11
        )
        block, self.inverse = self.adjustment.block, self.adjustment.inverse()
        self.ties = replace(block, points=block.points[:first], observations=start.observations)
        self.residuals = np.where(np.isfinite(control.deviation), block.points[first:] - control.value, 0)
        self.cofactors, self._mark_redundancies = self.inverse.of_points(first)
        pixels = max(1.0, float(np.median(self.ties.errors())), *marks.deviation[:1])
        self.resolved = _RESOLVED * pixels * float(np.median(self.ties.ground_pixels()))

    def changed(self, start: Block, **changes: object) -> "Fit":
        given = {"priors": self.priors, "control": self.control, "used": self.used, "usable": self.usable} | changes
        return Fit(start, marks=self.all_marks, robust=self.robust, **given)  # type: ignore[arg-type]

    def tests(self) -> Tests:
        of_marks, redundancies = np.zeros(len(self.all_marks)), np.full((len(self.all_marks), 2), np.nan)
        misses = replace(self.adjustment.block, observations=self.marks.shifted(len(self.ties.points))).residuals()
        of_marks[self.rows] = _test(np.nan_to_num(misses) / self.marks.deviation[:, None], self._mark_redundancies)
        redundancies[self.rows] = np.einsum("nii->ni", self._mark_redundancies)
        of_control, variance = self._coordinate_redundancies(), max(self.adjustment.sigma0, 1) ** 2
        of_coordinates = np.where(self.used, _test(self.residuals / self.control.deviation, of_control), 0)
        is_observed = self.used[:, None] & np.isfinite(self.control.deviation)
        diagonal = np.where(is_observed, np.einsum("nii->ni", of_control), np.nan)
        return Tests(of_marks / variance, of_coordinates / variance, redundancies, diagonal)

    def leave_one_out(self) -> tuple[np.ndarray, np.ndarray]:
        """Each point's error had it been a check point, and the largest of its components in deviations."""
        errors, scores = np.full((len(self.control), 3), np.nan), np.zeros(len(self.control))
        for point, redundancy in enumerate(self._coordinate_redundancies()):
            if self.rays[point] >= 2 and np.linalg.eigvalsh(redundancy).min() > _UNCHECKED:
                axes, inverse = np.isfinite(self.control.deviation[point]), np.linalg.inv(redundancy)
                deviation = self.control.deviation[point]
                errors[point, axes] = deviation[axes] * (inverse @ (self.residuals[point] / deviation))[axes]
                spread = inverse.diagonal() * deviation**2 + (self.resolved / 2) ** 2
                scores[point] = np.abs(errors[point] / np.sqrt(spread))[axes].max()
        return errors, scores

    def strain(self) -> float:
        """The RMS misfit of the intersected points in deviations, along the axis where it is worst."""
        misfit = locate_points(self.ties, self.marks, len(self.control)) - self.control.value
        scores = (misfit / np.hypot(self.control.deviation, self.resolved))[self.rays >= 2]
        counts = np.isfinite(self.control.deviation)[self.rays >= 2].sum(axis=0)
        return float(np.sqrt(((scores**2).sum(axis=0) / np.maximum(counts - 2, 1)).max()))

    def _coordinate_redundancies(self) -> np.ndarray:
        deviation = self.control.deviation
        return np.eye(3) - self.cofactors / (deviation[:, :, None] * deviation[:, None])


def tie_rms(block: Block) -> float:
    return float(np.sqrt(np.mean(np.minimum(block.errors() / block.observations.deviation, 10) ** 2)))


def _test(misses: np.ndarray, redundancies: np.ndarray) -> np.ndarray:
    strengths, ways = np.linalg.eigh(redundancies)
    along = np.einsum("nij,ni->nj", ways, misses)
    return (along**2 / np.where(strengths > 10 * _UNCHECKED, strengths, np.inf)).sum(axis=1)
