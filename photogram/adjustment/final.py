"""The final adjustment: placed blocks with their control and positions as weighted observations.

Control is tested before it is trusted. One bad point is left out, and control that disagrees with the photos
as a whole is given the low weight that it has earned, so that it cannot bend the block.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from photogram.adjustment.bundle import Adjustment, Prior, Priors, adjust
from photogram.adjustment.marks import Screening, locate_points, screen_marks
from photogram.adjustment.placement import Placement, merged
from photogram.block import Block, Observations
from photogram.calibration import NominalCamera, insignificant, lens_prior
from photogram.camera import PARAMETERS
from photogram.intersection import intersect
from photogram.similarity import fit_similarity
from photogram.ties.orientation import without_weak_photos

# A tie measurement is false when it misses by this many deviations.
_FALSE_TIE = 5.0
# A control point is suspect when the rest of the block misses it by this many deviations.
_SUSPECT = 5.0
# Control strains the block when it is missed by this many deviations, or makes the ties fit this much worse.
_STRAIN, _TIE_STRAIN = 3.0, 1.1
# What good photos can resolve in east, north and height, in ground pixels.
_RESOLVED = np.array([1.0, 1.0, 2.5])
# Positions that scatter more than this, in metres, come from a navigation receiver and drift together.
_SURVEY_GRADE, _NAVIGATION_DEVIATION = 0.15, 3.0
_LEAST_POSITION_DEVIATION = 0.02
_LEVEL_DEVIATION = np.radians(0.3)
# A focal length is weak above the first relative deviation and unknown above the second. A weak one that
# strays further than the third share from its nominal value is absorbing something else, such as a rolling shutter.
_WEAK_FOCAL, _UNKNOWN_FOCAL, _STRAY_FOCAL = 0.003, 0.02, 0.05
_GUESSED_FOCAL = 0.15
# Neighbouring ties err together, through moving shadows for one, so a photo's ties count as no more than this many.
_INDEPENDENT_TIES = 200
# A held parameter is pulled home by a prior this much tighter than usual, so that the block follows it smoothly.
_HELD = 1e-4


@dataclass(frozen=True)
class FinalBlock:
    block: Block
    """With tie points only."""
    sigma0: float
    redundancy: int
    converged: bool
    lens_deviations: np.ndarray
    undetermined: np.ndarray
    """For each parameter of each camera, whether it was held because the block could not determine it."""
    used_control: np.ndarray
    """For each control point, whether it entered the adjustment."""
    left_out: np.ndarray
    """For each control point, the error that the adjustment would have there without it; NaN if undefined."""
    suspects: np.ndarray
    """Indices of control points that were kept although the rest of the block contradicts them."""
    control_scatter: np.ndarray | None
    """When the control as a whole disagrees with the photos: by how much, in east, north and height."""
    positions: Prior
    position_shift: np.ndarray
    screening: Screening


def cleaned(block: Block, nominal: Sequence[NominalCamera]) -> Block:
    """Calibrate a free block, drop its false ties, and scale the ties' deviations to their real scatter."""
    for _ in range(3):
        block = adjust(block, Priors(lenses=lens_prior(nominal)), iterations=15, tolerance=1e-4).block
        seen = block.observations
        rays = seen.rays(len(block.points))[seen.point]
        # Fitting a point's three coordinates shrinks its residuals, the more the fewer rays it has.
        scores = block.errors() / seen.deviation / np.sqrt(1 - 1.5 / np.maximum(rays, 2))
        unit = max(float(np.median(scores)) / np.sqrt(2 * np.log(2)), 0.05)
        block = replace(block, observations=replace(seen, deviation=seen.deviation * unit))
        block = without_weak_photos(block.keeping(scores < _FALSE_TIE * unit))
        if len(block.points) == 0:
            return block
    solid = np.isfinite(intersect(block, block.observations, len(block.points))[:, 0])
    return without_weak_photos(block.keeping(solid[block.observations.point]))


def adjust_on_ground(
    placements: Sequence[Placement], nominal: Sequence[NominalCamera], marks: Observations, control: Prior
) -> FinalBlock:
    """`control` lists the control points in order, and `marks` only theirs: check points have no way in."""
    block = merged([placement.block for placement in placements])
    if len(placements) > 1:
        block = adjust(block, Priors(lenses=lens_prior(nominal)), robust=None, iterations=20).block
    screening = screen_marks(block, marks)
    marks = replace(marks, deviation=np.full(len(marks), screening.deviation))[screening.usable]
    used = marks.rays(len(control)) > 0
    for placement in placements:
        used[placement.wild_control] = False

    solver = _Solver(block, marks, _frame_priors(block, placements, nominal, bool(used.any())))
    fit, scatter = solver.trusting(control, used)
    fit, held = solver.holding_weak_parameters(fit, nominal)
    adjustment = fit.adjustment
    left_out, scores = fit.leave_one_out()
    return FinalBlock(
        fit.ties,
        adjustment.sigma0,
        adjustment.redundancy,
        adjustment.converged,
        adjustment.sigma0 * np.sqrt(np.where(held, 0, fit.lens_cofactors.diagonal(axis1=1, axis2=2))),
        held,
        fit.used,
        left_out,
        np.flatnonzero(scores > _SUSPECT),
        scatter,
        solver.priors.centres if any(len(placement.positions) for placement in placements) else Prior(),
        adjustment.shift,
        screening,
    )


def _frame_priors(
    block: Block, placements: Sequence[Placement], nominal: Sequence[NominalCamera], has_control: bool
) -> Priors:
    """The positions, weighted by their real scatter; and where nothing holds a part, its present place."""
    centres, levelled = [], np.zeros(len(block.centres), bool)
    for placement in placements:
        if len(placement.positions):
            centres.append(_weighted_positions(placement, nominal, has_control))
        elif placement.datum == "none":
            photos = np.flatnonzero(placement.block.oriented)
            centres.append(Prior(photos, block.centres[photos], np.full((len(photos), 3), _NAVIGATION_DEVIATION)))
        if placement.datum in ("line", "none"):
            levelled |= placement.block.oriented
    joined = Prior(
        *(np.concatenate(field) for field in zip(*(vars(p).values() for p in [Prior(), *centres]), strict=True))
    )
    photos = np.flatnonzero(levelled)
    attitudes = Prior(photos, block.camera_from_world[photos], np.full((len(photos), 3), _LEVEL_DEVIATION))
    return Priors(centres=joined, attitudes=attitudes, lenses=lens_prior(nominal), shift_centres=has_control)


def _weighted_positions(placement: Placement, nominal: Sequence[NominalCamera], has_control: bool) -> Prior:
    """Files seldom say how good positions are, and often flatter them, so measure it."""
    positions, part = placement.positions, placement.block
    stated = np.nan_to_num(positions.deviation, nan=0.0)
    if len(positions) < 6:
        return replace(positions, deviation=np.where(stated > 0, stated, _NAVIGATION_DEVIATION))
    for is_last in (False, True):
        centres = part.centres[positions.index]
        miss = fit_similarity(centres, positions.value)(centres) - positions.value
        scatter = np.sqrt((miss**2).sum(axis=0) / (len(miss) - 3))
        scatter[:2] = np.sqrt((scatter[:2] ** 2).mean())
        positions = replace(positions, deviation=np.maximum(stated, np.maximum(scatter, _LEAST_POSITION_DEVIATION)))
        if not is_last:
            # Part of the first scatter is the free block's own warp, which the positions take out.
            priors = Priors(centres=positions, lenses=lens_prior(nominal), shift_centres=True)
            part = adjust(part, priors, iterations=10, tolerance=1e-4).block
    if has_control and scatter.max() > _SURVEY_GRADE:
        return replace(positions, deviation=np.maximum(positions.deviation, _NAVIGATION_DEVIATION))
    return positions


class _Fit:
    """One adjustment with a choice of control points."""

    def __init__(self, start: Block, marks: Observations, priors: Priors, control: Prior, used: np.ndarray) -> None:
        self.control, self.used, self.marks = control, used, marks[used[marks.point]]
        first = len(start.points)
        # The points start on their rays, where the robust loss gives their marks full weight.
        points = np.where(used[:, None], locate_points(start, self.marks, len(control)), control.value)
        observations = Observations.joined([start.observations, self.marks.shifted(first)])
        block = replace(start, points=np.vstack([start.points, points]), observations=observations)
        observed = replace(control, index=control.index + first)[used]
        self.adjustment: Adjustment = adjust(block, replace(priors, points=observed), trusted=first)
        self.ties = replace(
            self.adjustment.block, points=self.adjustment.block.points[:first], observations=start.observations
        )
        self.residuals = self.adjustment.block.points[observed.index] - observed.value
        self.cofactors, self.lens_cofactors = self.adjustment.precision(observed.index)
        pixels = max(1.0, float(np.median(self.ties.errors())), *marks.deviation[:1])
        self.resolved = _RESOLVED * pixels * float(np.median(self.ties.ground_pixels()))

    def leave_one_out(self) -> tuple[np.ndarray, np.ndarray]:
        """Each point's error had it been a check point, and the largest of its components in deviations."""
        errors, scores = np.full((len(self.control), 3), np.nan), np.zeros(len(self.control))
        rays = self.marks.rays(len(self.control))
        for point, cofactor, residual in zip(np.flatnonzero(self.used), self.cofactors, self.residuals, strict=True):
            variance = np.diag(self.control.deviation[point] ** 2)
            redundancy = np.eye(3) - cofactor @ np.linalg.inv(variance)
            if rays[point] >= 2 and np.linalg.eigvals(redundancy).real.min() > 1e-4:
                errors[point] = np.linalg.solve(redundancy, residual)
                spread = np.linalg.solve(redundancy, variance).diagonal() + (self.resolved / 2) ** 2
                scores[point] = np.abs(errors[point] / np.sqrt(spread)).max()
        return errors, scores

    def misfit(self) -> np.ndarray:
        """Where the marks put the used points, minus their coordinates."""
        return (locate_points(self.ties, self.marks, len(self.control)) - self.control.value)[self.used]

    def strain(self) -> float:
        """The RMS misfit of the intersected points in deviations, along the axis where it is worst."""
        scores = self.misfit() / np.hypot(self.control.deviation[self.used], self.resolved)
        scores = scores[self.marks.rays(len(self.control))[self.used] >= 2]
        return float(np.sqrt((scores**2).sum(axis=0).max() / max(len(scores) - 2, 1)))


class _Solver:
    def __init__(self, block: Block, marks: Observations, priors: Priors) -> None:
        self.block, self.marks, self.priors = block, marks, priors

    def fit(self, control: Prior, used: np.ndarray) -> _Fit:
        return _Fit(self.block, self.marks, self.priors, control, used)

    def trusting(self, control: Prior, used: np.ndarray) -> tuple[_Fit, np.ndarray | None]:
        """Adjust with as much of the control as deserves it. Also returns its scatter if it is bad as a whole."""
        whole = trial = self.fit(control, used)
        spare = min(max(1, used.sum() // 4), used.sum() - 4)
        while (scores := trial.leave_one_out()[1]).max(initial=0) > _SUSPECT and spare > 0:
            trial, spare = self.fit(control, trial.used & (control.index != scores.argmax())), spare - 1
        for fit in (trial, whole) if scores.max(initial=0) <= _SUSPECT else (whole,):
            if not used.any() or (fit.strain() <= _STRAIN and _tie_rms(fit.ties) <= _TIE_STRAIN * _tie_rms(self.block)):
                return fit, None
        miss = (locate_points(self.block, self.marks, len(control)) - control.value)[used]
        scatter = np.sqrt((miss**2).sum(axis=0) / max(len(miss) - 2, 1))
        loosened = replace(control, deviation=np.maximum(control.deviation, scatter))
        return self.fit(loosened, used), scatter

    def holding_weak_parameters(self, fit: _Fit, nominal: Sequence[NominalCamera]) -> tuple[_Fit, np.ndarray]:
        """Hold at their nominal values the camera parameters that the block cannot determine. Returns their mask."""
        lenses = self.priors.lenses
        held = np.zeros(lenses.value.shape, bool)
        # The focal length goes first, since the size of every distortion term depends on it.
        for weak_in in (partial(_weak_focals, nominal=nominal), _weak_terms):
            change = np.array([camera.values for camera in fit.ties.cameras]) - lenses.value
            wanted = held | (weak_in(fit, change) & (lenses.deviation > 0))
            if (wanted != held).any():
                deviation = np.where(wanted, _HELD * lenses.deviation, lenses.deviation)
                priors = replace(self.priors, lenses=replace(lenses, deviation=deviation))
                trial = _Fit(fit.ties, self.marks, priors, fit.control, fit.used)
                # The block may still object, as when the metadata's focal length is plain wrong.
                if _tie_rms(trial.ties) <= _TIE_STRAIN * _tie_rms(fit.ties) and trial.strain() <= fit.strain() + 1:
                    fit, held = trial, wanted
        return fit, held


def _weak_focals(fit: _Fit, change: np.ndarray, nominal: Sequence[NominalCamera]) -> np.ndarray:
    focal = np.array([one.camera.focal for one in nominal])
    spread, stray = np.sqrt(fit.lens_cofactors[:, 0, 0]) / focal, np.abs(change[:, 0]) / focal
    weak = (spread > _UNKNOWN_FOCAL) | ((spread > _WEAK_FOCAL) & (stray > _STRAY_FOCAL))
    # A guess is worth holding only against a value that is as much of one.
    weak &= np.array([one.source != "guess" for one in nominal]) | (spread > _GUESSED_FOCAL)
    return np.outer(weak, np.array(PARAMETERS) == "focal")


def _weak_terms(fit: _Fit, change: np.ndarray) -> np.ndarray:
    repetition = max(1, len(fit.ties.observations) / fit.ties.oriented.sum() / _INDEPENDENT_TIES)
    covariances = fit.lens_cofactors * repetition * max(fit.adjustment.sigma0, 1) ** 2
    return np.array([insignificant(*of_camera) for of_camera in zip(change, covariances, strict=True)])


def _tie_rms(block: Block) -> float:
    return float(np.sqrt(np.mean(np.minimum(block.errors() / block.observations.deviation, 10) ** 2)))
