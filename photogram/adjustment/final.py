"""The final adjustment: placed blocks with their control and navigation as weighted observations.

Control is tested before it is trusted. A bad mark or point is left out, and control that disagrees with the photos
as a whole is given the low weight that it has earned, so that it cannot bend the block.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from photogram.adjustment import navigation as terms
from photogram.adjustment.bundle import adjust
from photogram.adjustment.fit import Fit, Tests, tie_rms
from photogram.adjustment.marks import Screening, locate_points, screen_marks
from photogram.adjustment.navigation import Navigation, Solved
from photogram.adjustment.placement import Placement, merged
from photogram.adjustment.priors import Prior, Priors
from photogram.adjustment.statistics import Inverse
from photogram.adjustment.terms import Positions, Term
from photogram.block import Block, Observations
from photogram.calibration import NominalCamera, insignificant, lens_prior
from photogram.camera import PARAMETERS
from photogram.intersection import intersect
from photogram.ties.orientation import LEAST_POINTS, without_weak_photos

# A tie measurement is false when it misses by this many deviations.
_FALSE_TIE = 5.0
# A control point or a mark is suspect when the rest of the block misses it by this many deviations.
SUSPECT = 5.0
# One explanation beats another when it lowers the sum of squares by this much more: odds of twenty to one.
_DECISIVE = 6.0
# Control strains the block when it is missed by this many deviations, or makes the ties fit this much worse.
_STRAIN, _TIE_STRAIN = 3.0, 1.1
# How level the cameras are on the whole, where nothing else levels the block.
_LEVEL_DEVIATION = np.radians(1)
# A focal length is weak above the first relative deviation and unknown above the second. A weak one that
# strays further than the third share from its nominal value is absorbing something else, such as a rolling shutter.
_WEAK_FOCAL, _UNKNOWN_FOCAL, _STRAY_FOCAL = 0.003, 0.02, 0.05
_GUESSED_FOCAL = 0.15
# Neighbouring ties err together, through moving shadows for one, so a photo's ties count as no more than this many.
_INDEPENDENT_TIES = 200
# A held parameter is pulled home by a prior this much tighter than usual, so that the block follows it smoothly.
_HELD = 1e-4


@dataclass(frozen=True)
class Precision:
    """Scaled by the deviation of unit weight."""

    poses: np.ndarray
    """The 6×6 covariance of each photo's turn and centre."""
    ties: np.ndarray
    """Standard deviations, like those below."""
    control: np.ndarray
    lenses: np.ndarray
    readouts: np.ndarray
    tie_redundancy: float
    """The mean redundancy number of a tie's column or row."""


@dataclass(frozen=True)
class FinalBlock:
    block: Block
    """With tie points only."""
    sigma0: float
    redundancy: int
    converged: bool
    precision: Precision
    undetermined: np.ndarray
    """For each parameter of each camera, whether it was held because the block could not determine it."""
    used_control: np.ndarray
    """For each control point, whether it entered the adjustment."""
    left_out: np.ndarray
    """For each control point, the error that the adjustment would have there without it; NaN if undefined."""
    suspects: np.ndarray
    """Indices of control points that were kept although the rest of the block contradicts them."""
    may_be_a_mark: np.ndarray
    """For each control point that is contradicted, whether one wrong mark would explain that as well."""
    tests: Tests
    control_scatter: np.ndarray | None
    """When the control as a whole disagrees with the photos: by how much, in east, north and height."""
    positions: np.ndarray
    """The photos whose positions fit the block."""
    position_misses: np.ndarray
    position_shift: np.ndarray
    attitude_scatter: float | None
    is_rigid: bool | None
    solved: tuple[Solved, ...]
    screening: Screening


def cleaned(block: Block, nominal: Sequence[NominalCamera], least: int = LEAST_POINTS) -> Block:
    """Calibrate a free block, drop its false ties, and scale the ties' deviations to their real scatter."""
    for _ in range(3):
        block = adjust(block, Priors(lenses=lens_prior(nominal)), iterations=15, tolerance=1e-3).block
        seen = block.observations
        rays = seen.rays(len(block.points))[seen.point]
        # Fitting a point's three coordinates shrinks its residuals, the more the fewer rays it has.
        scores = block.errors() / seen.deviation / np.sqrt(1 - 1.5 / np.maximum(rays, 2))
        # Where ties are few, the poses take a share too.
        scores /= np.sqrt(max(1 - 6 * block.oriented.sum() / max(2 * len(seen) - 3 * len(block.points), 1), 0.1))
        unit = max(float(np.median(scores)) / np.sqrt(2 * np.log(2)), 0.05)
        block = replace(block, observations=replace(seen, deviation=seen.deviation * unit))
        block = without_weak_photos(block.keeping(scores < _FALSE_TIE * unit), least)
        if len(block.points) == 0:
            return block
    solid = np.isfinite(intersect(block, block.observations, len(block.points))[:, 0])
    return without_weak_photos(block.keeping(solid[block.observations.point]), least)


def adjust_on_ground(
    placements: Sequence[Placement],
    nominal: Sequence[NominalCamera],
    marks: Observations,
    control: Prior,
    navigation: Navigation,
    *,
    mark_deviation: float | None = None,
    is_classical: bool = False,
) -> tuple[FinalBlock, Inverse]:
    """`control` lists the control points in order, and `marks` only theirs: check points have no way in.

    A classical adjustment is plain least squares with the weights as given. It tests, but leaves nothing out.
    """
    block, priors = merged([placement.block for placement in placements]), Priors(lenses=lens_prior(nominal))
    if navigation.has_rolling_shutter:
        block, priors = (
            terms.with_shutter(block, navigation),
            replace(priors, readout_deviation=terms.READOUT_DEVIATION),
        )
    if len(placements) > 1 or block.shutter:
        block = adjust(block, priors, robust=None, iterations=20).block
    screening = screen_marks(block, marks)
    marks = replace(marks, deviation=np.full(len(marks), mark_deviation or screening.deviation))
    usable = block.oriented[marks.photo] if is_classical else screening.usable
    used = (marks[usable].rays(len(control)) > 0) & np.isfinite(control.deviation).any(axis=1)
    for placement in () if is_classical else placements:
        used[placement.wild_control] = False

    controlled = np.isfinite(control.deviation[used]).any(axis=0)
    priors, attitude_scatter, is_rigid = _with_terms(block, priors, placements, navigation, controlled)
    fit = Fit(block, priors, control, used, marks, usable, None if is_classical else 3.0)
    scatter, held, may_be_a_mark = None, np.zeros(priors.lenses.value.shape, bool), np.zeros(len(control), bool)
    if not is_classical:
        fit, scatter = _trusting(block, _with_rescued_marks(block, fit, screening), may_be_a_mark)
        fit, held = _holding_weak_parameters(fit, nominal)
    adjustment, (left_out, scores), tests = fit.adjustment, fit.leave_one_out(), fit.tests()
    for point in np.flatnonzero(scores > SUSPECT).tolist():
        may_be_a_mark[point] = _mark_would_do(fit, tests, point)
    positions = [(term, own) for term, own in adjustment.terms[: len(priors.terms)] if isinstance(term, Positions)]
    final = FinalBlock(
        fit.ties,
        adjustment.sigma0,
        adjustment.redundancy,
        adjustment.converged,
        _precision(fit, held),
        held,
        fit.used,
        left_out,
        np.flatnonzero(scores > SUSPECT),
        may_be_a_mark,
        tests,
        scatter,
        Prior.joined([placement.positions for placement in placements]).index,
        positions[0][0].rows(fit.ties, positions[0][1]).miss if positions else np.zeros((0, 3)),
        adjustment.shift,
        attitude_scatter,
        is_rigid,
        tuple(terms.solved_unknowns(adjustment, fit.inverse.own, navigation)),
        replace(screening, usable=fit.usable, deviation=mark_deviation or screening.deviation),
    )
    return final, fit.inverse


def _precision(fit: Fit, held: np.ndarray) -> Precision:
    sigma0, inverse, (points, redundancies) = fit.adjustment.sigma0, fit.inverse, fit.inverse.of_points()
    points, lenses = (
        sigma0 * np.sqrt(np.einsum("nii->ni", cofactors).clip(0)) for cofactors in (points, inverse.lenses)
    )
    ties, control = np.split(points, [len(fit.ties.points)])
    return Precision(
        sigma0**2 * inverse.poses,
        ties,
        np.where(fit.used[:, None], control, np.nan),
        np.where(held, 0, lenses[:, :-1]),
        lenses[:, -1],
        float(np.einsum("nii->ni", redundancies[: len(fit.ties.observations)]).mean()),
    )


def _with_terms(
    block: Block, priors: Priors, placements: Sequence[Placement], navigation: Navigation, controlled: np.ndarray
) -> tuple[Priors, float | None, bool | None]:
    """Add the navigation; and where nothing holds a part, its present place. Also how well attitudes and rig fit."""
    found: list[Term] = []
    if positions := [placement.positions for placement in placements if len(placement.positions)]:
        found.append(terms.position_term(block, positions, navigation, controlled, priors))
    attitudes, attitude_scatter = terms.attitude_term(block, navigation)
    found += [attitudes] if attitudes else []
    is_rigid = None
    if navigation.station is not None and (rig := terms.rig_term(block, navigation.station)):
        # Two photos are held, or the block would shrink until any offsets were equal.
        ends = rig.leader[
            [0, np.linalg.norm(block.centres[rig.leader] - block.centres[rig.leader[0]], axis=1).argmax()]
        ]
        held = np.isin(np.arange(len(block.centres)), ends)
        trial = adjust(block, replace(priors, terms=(rig,)), held=held, iterations=15, tolerance=1e-4).block
        is_rigid = tie_rms(trial) <= _TIE_STRAIN * tie_rms(block)
        found += [rig] if is_rigid else []

    centres, spread = [], np.full(len(block.centres), np.nan)
    for placement in placements:
        photos = np.flatnonzero(placement.block.oriented)
        # Each photo repeats one assumption, so together they weigh no more than it does.
        root = np.sqrt(len(photos))
        if placement.datum in ("line", "plan", "none"):
            spread[photos] = _LEVEL_DEVIATION * root
        if placement.datum in ("plan", "none") and not len(placement.positions):
            axes = np.array([1, 1, 1] if placement.datum == "none" else [np.inf, np.inf, 1])
            deviations = np.tile(terms.NAVIGATION_DEVIATION * root * axes, (len(photos), 1))
            centres.append(Prior(photos, block.centres[photos], deviations))
    photos = np.flatnonzero(np.isfinite(spread))
    level = Prior(photos, block.camera_from_world[photos], np.outer(spread[photos], np.ones(3)))
    return (
        replace(priors, terms=tuple(found), centres=Prior.joined(centres), attitudes=level),
        attitude_scatter,
        is_rigid,
    )


def _with_rescued_marks(block: Block, fit: Fit, screening: Screening) -> Fit:
    """When a point's marks all miss each other, the photos cannot say which is right. Its coordinates can."""
    marks = fit.all_marks
    misses = replace(fit.ties, points=fit.control.value, observations=marks).errors()
    is_lost = (marks[fit.usable].rays(len(fit.control)) == 0) & np.isfinite(fit.control.deviation).all(axis=1)
    rescued = screening.wrong & is_lost[marks.point] & (misses < screening.tolerance / 2)
    if not rescued.any():
        return fit
    return fit.changed(block, usable=fit.usable | rescued, used=fit.used | (marks[rescued].rays(len(is_lost)) > 0))


def _mark_would_do(fit: Fit, tests: Tests, point: int) -> bool:
    return bool(tests.of_marks[fit.all_marks.point == point].max() > tests.of_coordinates[point] - _DECISIVE)


def _trusting(block: Block, whole: Fit, may_be_a_mark: np.ndarray) -> tuple[Fit, np.ndarray | None]:
    """Adjust with as much of the control as deserves it. Also returns its scatter if it is bad as a whole."""
    trial, used, control = whole, whole.used, whole.control
    spare, spare_marks = min(max(1, used.sum() // 4), used.sum() - 4), len(whole.marks) // 4
    while True:
        tests, scores = trial.tests(), trial.leave_one_out()[1]
        rival = max(SUSPECT**2, tests.of_coordinates.max(initial=0) + _DECISIVE)
        if tests.of_marks.max(initial=0) > rival and spare_marks > 0:
            usable = trial.usable & (np.arange(len(trial.usable)) != tests.of_marks.argmax())
            is_whole, trial, spare_marks = trial is whole, trial.changed(block, usable=usable), spare_marks - 1
            whole = trial if is_whole else whole
        elif scores.max(initial=0) > SUSPECT and spare > 0:
            may_be_a_mark[scores.argmax()] = _mark_would_do(trial, tests, int(scores.argmax()))
            trial, spare = trial.changed(block, used=trial.used & (control.index != scores.argmax())), spare - 1
        else:
            break
    for fit in (trial, whole) if scores.max(initial=0) <= SUSPECT else (whole,):
        if not used.any() or (fit.strain() <= _STRAIN and tie_rms(fit.ties) <= _TIE_STRAIN * tie_rms(block)):
            return fit, None
    is_known = np.isfinite(control.deviation) & whole.used[:, None]
    miss = np.where(is_known, locate_points(block, whole.marks, len(control)) - control.value, 0)
    scatter = np.sqrt((miss**2).sum(axis=0) / np.maximum(is_known.sum(axis=0) - 2, 1))
    return whole.changed(block, control=replace(control, deviation=np.maximum(control.deviation, scatter))), scatter


def _holding_weak_parameters(fit: Fit, nominal: Sequence[NominalCamera]) -> tuple[Fit, np.ndarray]:
    """Hold at their nominal values the camera parameters that the block cannot determine. Returns their mask."""
    lenses = fit.priors.lenses
    held = np.zeros(lenses.value.shape, bool)
    # The focal length goes first, since the size of every distortion term depends on it.
    for weak_in in (_weak_focals, _weak_terms):
        change = np.array([camera.values for camera in fit.ties.cameras]) - lenses.value
        wanted = held | (weak_in(fit, change, nominal) & (lenses.deviation > 0))
        if (wanted != held).any():
            deviation = np.where(wanted, _HELD * lenses.deviation, lenses.deviation)
            trial = fit.changed(fit.ties, priors=replace(fit.priors, lenses=replace(lenses, deviation=deviation)))
            # The block may still object, as when the metadata's focal length is plain wrong.
            if tie_rms(trial.ties) <= _TIE_STRAIN * tie_rms(fit.ties) and trial.strain() <= fit.strain() + 1:
                fit, held = trial, wanted
    return fit, held


def _weak_focals(fit: Fit, change: np.ndarray, nominal: Sequence[NominalCamera]) -> np.ndarray:
    focal = np.array([one.camera.focal for one in nominal])
    spread, stray = np.sqrt(fit.inverse.lenses[:, 0, 0]) / focal, np.abs(change[:, 0]) / focal
    weak = (spread > _UNKNOWN_FOCAL) | ((spread > _WEAK_FOCAL) & (stray > _STRAY_FOCAL))
    # A guess is worth holding only against a value that is as much of one.
    weak &= np.array([one.source != "guess" for one in nominal]) | (spread > _GUESSED_FOCAL)
    return np.outer(weak, np.array(PARAMETERS) == "focal")


def _weak_terms(fit: Fit, change: np.ndarray, _: Sequence[NominalCamera]) -> np.ndarray:
    covariances = fit.inverse.lenses[:, :-1, :-1] * repetition(fit.ties) * max(fit.adjustment.sigma0, 1) ** 2
    return np.array([insignificant(*of_camera) for of_camera in zip(change, covariances, strict=True)])


def repetition(block: Block) -> float:
    """How many times over the ties repeat what they say."""
    return max(1, len(block.observations) / block.oriented.sum() / _INDEPENDENT_TIES)
