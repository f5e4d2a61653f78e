"""Turn what the aircraft recorded into weighted terms.

Files seldom say how good positions and attitudes are, and often flatter them, so that is measured.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from scipy.spatial.transform import Rotation

from photogram.adjustment.bundle import Adjustment, adjust
from photogram.adjustment.priors import Prior, Priors
from photogram.adjustment.terms import Attitudes, Positions, Rig
from photogram.block import Block, Shutter, groups
from photogram.similarity import fit_similarity
from photogram.strips import find_strips, velocities

PositionErrors = Literal["none", "block", "flight", "strip", "drift"]

# Positions that scatter more than this, in metres, come from a navigation receiver and drift together.
_SURVEY_GRADE, NAVIGATION_DEVIATION = 0.15, 3.0
_LEAST_POSITION_DEVIATION = 0.02
# How far one flight or strip may be off the others, in metres, and how far it may drift from end to end.
_GROUP_DEVIATION = {"flight": 3.0, "strip": 0.3, "drift": 0.3}
# Attitudes that scatter more than this err with heading and wind, and are left out unless the user weights them.
_IMU_GRADE, _LEAST_ATTITUDE_DEVIATION = np.radians(0.1), np.radians(0.002)
_FALSE_ATTITUDES = np.radians(10)
_LEAST_SAMPLE, _OUTLIER = 6, 4.0
# A rig is taken as rigid to this share of a pixel.
_RIGID = 0.2
READOUT_DEVIATION = 0.1


@dataclass(frozen=True)
class Navigation:
    """Arrays have a row for each photo."""

    flight: np.ndarray
    sequence: np.ndarray
    """Photos that were taken one after another share a number."""
    times: np.ndarray
    attitudes: np.ndarray | None = None
    """`camera_from_world` but for the boresight; NaN for none."""
    attitude_deviation: float | None = None
    station: np.ndarray | None = None
    """Photos that a rig took together share a number."""
    lever_arm: tuple[float, float, float] = (0, 0, 0)
    """To the antenna, on the camera's axes."""
    lever_deviation: float = 0.0
    errors: PositionErrors = "block"
    has_rolling_shutter: bool = False

    @classmethod
    def unknown(cls, photos: int) -> "Navigation":
        return cls(np.zeros(photos, int), np.zeros(photos, int), np.full(photos, np.nan))


@dataclass(frozen=True)
class Solved:
    """Unknowns of the navigation, with their standard deviations."""

    kind: Literal["shift", "lever arm", "group shift", "group drift", "boresight", "rig turn", "rig offset"]
    photo: int
    """One photo of the flight, strip or camera that they belong to."""
    values: np.ndarray
    deviations: np.ndarray


def with_shutter(block: Block, navigation: Navigation) -> Block:
    depths, of_rays = np.ones(len(block.centres)), block.depths()
    for photo, rows in groups(block.observations.photo):
        depths[photo] = np.median(of_rays[rows])
    moving = velocities(block.centres, navigation.sequence, navigation.times)
    return replace(block, shutter=Shutter(np.zeros(len(block.cameras)), moving, depths))


def position_term(
    block: Block, parts: Sequence[Prior], navigation: Navigation, controlled: np.ndarray, priors: Priors
) -> Positions:
    """`parts` holds the positions of each part of the block, and `controlled` the axes that control fixes."""
    observed = Prior.joined(list(parts))
    part = np.repeat(np.arange(len(parts)), list(map(len, parts)))
    if navigation.station is not None:
        # One antenna serves the whole rig.
        rows = _leaders(block, navigation.station, observed.index)
        observed, part = observed[rows], part[rows]
    stated = np.nan_to_num(observed.deviation, nan=0.0)
    term = _grouped(block, observed, navigation)
    if len(observed) >= _LEAST_SAMPLE:
        for is_last in (False, True):
            scatter, misses = _scatter(block, term, part)
            deviation = np.maximum(stated, np.maximum(scatter, _LEAST_POSITION_DEVIATION))
            deviation = np.where(np.abs(misses) > _OUTLIER * deviation, _OUTLIER * np.abs(misses), deviation)
            term = replace(term, observed=replace(observed, deviation=deviation))
            if not is_last:
                # Part of the first scatter is the free block's own warp, which the positions take out.
                block = adjust(block, replace(priors, terms=(term,)), iterations=10, tolerance=1e-4).block
        if controlled.any() and scatter.max() > _SURVEY_GRADE:
            deviation = np.maximum(deviation, NAVIGATION_DEVIATION)
    else:
        deviation = np.where(stated > 0, stated, NAVIGATION_DEVIATION)
    east, north, up = np.where(controlled & (navigation.errors != "none"), np.inf, 0).tolist()
    return replace(term, observed=replace(observed, deviation=deviation), shift=(east, north, up))


def attitude_term(block: Block, navigation: Navigation) -> tuple[Attitudes | None, float | None]:
    """The term, if the attitudes are good enough to use; and their scatter about the block's, in radians."""
    if navigation.attitudes is None:
        return None, None
    photos = np.flatnonzero(block.oriented & np.isfinite(navigation.attitudes[:, 0, 0]))
    if len(photos) < _LEAST_SAMPLE:
        return None, None
    group = np.unique(block.camera_of[photos], return_inverse=True)[1]
    mounts = Rotation.from_matrix(block.camera_from_world[photos] @ navigation.attitudes[photos].mT)
    means = np.array([mounts[rows].mean().as_matrix() for _, rows in groups(group)])[group]
    misses = (mounts * Rotation.from_matrix(means).inv()).as_rotvec()
    scatter = _robust_scatter(misses, len(photos) - group.max() - 1)
    if scatter.max() > (_FALSE_ATTITUDES if navigation.attitude_deviation else _IMU_GRADE):
        return None, float(scatter.max())
    deviation = np.maximum(scatter, navigation.attitude_deviation or _LEAST_ATTITUDE_DEVIATION)
    deviations = np.where(np.abs(misses) > _OUTLIER * deviation, _OUTLIER * np.abs(misses), deviation)
    return Attitudes(Prior(photos, means @ navigation.attitudes[photos], deviations), group), float(scatter.max())


def rig_term(block: Block, station: np.ndarray) -> Rig | None:
    photos = np.flatnonzero(block.oriented)
    leaders = photos[_leaders(block, station, photos)]
    leaders = leaders[block.camera_of[leaders] == np.bincount(block.camera_of[leaders]).argmax()]
    leader_of = dict(zip(station[leaders].tolist(), leaders.tolist(), strict=True))
    pairs = [(leader, photo) for photo in photos if (leader := leader_of.get(station[photo], photo)) != photo]
    if not pairs:
        return None
    leader, photo = np.array(pairs).T
    group = np.unique(block.camera_of[photo], return_inverse=True)[1]
    turns = Rotation.from_matrix(block.camera_from_world[photo] @ block.camera_from_world[leader].mT)
    means = np.array([turns[rows].mean().as_matrix() for _, rows in groups(group)])
    turn, offset = _RIGID / block.view(leader[0]).camera.focal, _RIGID * float(np.median(block.ground_pixels()))
    return Rig(leader, photo, group, means, turn, offset)


def solved_unknowns(adjustment: Adjustment, variances: Sequence[np.ndarray], navigation: Navigation) -> list[Solved]:
    solved = []
    for (term, own), variance in zip(adjustment.terms, variances, strict=True):
        named: list[tuple] = []
        if isinstance(term, Positions):
            firsts = [] if term.group is None else _firsts(term.observed.index, term.group)
            named = [("shift", 0, own[0]), ("lever arm", 0, own[1] + term.lever_arm)]
            named += zip(
                ["group shift"] * len(firsts) + ["group drift"] * len(firsts), firsts * 2, own[2:], strict=True
            )
        elif isinstance(term, Attitudes) and term.group is not None and navigation.attitudes is not None:
            for turn, (_, rows) in zip(own, groups(term.group), strict=True):
                photo = term.observed.index[rows[0]]
                mount = Rotation.from_matrix(term.observed.value[rows[0]] @ navigation.attitudes[photo].T)
                named.append(("boresight", photo, (Rotation.from_rotvec(turn) * mount).as_rotvec()))
        elif isinstance(term, Rig):
            firsts = _firsts(term.photo, term.group)
            turns = Rotation.from_rotvec(own[: len(firsts)]) * Rotation.from_matrix(term.camera_from_leader)
            kinds = ["rig turn"] * len(firsts) + ["rig offset"] * len(firsts)
            named = list(zip(kinds, firsts * 2, [*turns.as_rotvec(), *own[len(firsts) :]], strict=True))
        solved += [
            Solved(kind, int(photo), values, adjustment.sigma0 * np.sqrt(of_one))
            for (kind, photo, values), of_one in zip(named, variance, strict=False)
            if of_one.any()
        ]
    return solved


def _firsts(photos: np.ndarray, group: np.ndarray) -> list[int]:
    return [photos[rows[0]] for _, rows in groups(group)]


def _leaders(block: Block, station: np.ndarray, photos: np.ndarray) -> np.ndarray:
    """The rows of `photos` that lead their stations: those of the camera that looks most nearly down."""
    down = np.bincount(block.camera_of[photos], block.camera_from_world[photos, 2, 2])
    order = np.argsort(down[block.camera_of[photos]], kind="stable")
    return np.sort(order[np.unique(station[photos][order], return_index=True)[1]])


def _grouped(block: Block, observed: Prior, navigation: Navigation) -> Positions:
    term = Positions(observed, lever=navigation.lever_deviation, lever_arm=np.array(navigation.lever_arm, float))
    if navigation.errors not in _GROUP_DEVIATION:
        return term
    group, phase = navigation.flight.copy(), np.zeros(len(block.centres))
    if navigation.errors != "flight":
        for strip in find_strips(block.centres, navigation.sequence, navigation.times):
            group[strip], phase[strip] = group.max() + 1, np.linspace(-0.5, 0.5, len(strip))
    deviation = _GROUP_DEVIATION[navigation.errors]
    return replace(
        term,
        group=np.unique(group[observed.index], return_inverse=True)[1],
        phase=phase[observed.index],
        group_shift=deviation,
        group_drift=deviation * (navigation.errors == "drift"),
    )


def _scatter(block: Block, term: Positions, part: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Of the positions about the antennas, once all that the adjustment will solve for is taken out."""
    recorded = term.observed.value
    antennas = recorded + term.rows(block, np.zeros_like(term.own_deviations())).miss
    misses, spent = np.zeros_like(recorded), 0
    for _, rows in groups(part):
        misses[rows], spent = fit_similarity(antennas[rows], recorded[rows])(antennas[rows]) - recorded[rows], spent + 3
    if term.lever:
        by_lever = block.camera_from_world[term.observed.index].mT.reshape(-1, 3)
        misses -= (by_lever @ np.linalg.lstsq(by_lever, misses.ravel())[0]).reshape(-1, 3)
    if term.group is not None and term.phase is not None:
        for _, rows in groups(term.group):
            design = np.vander(term.phase[rows], 2 if term.group_drift else 1)
            misses[rows] -= design @ np.linalg.lstsq(design, misses[rows])[0]
        spent = max(spent, term.groups * (2 if term.group_drift else 1))
    scatter = _robust_scatter(misses, len(misses) - spent)
    scatter[:2] = np.sqrt((scatter[:2] ** 2).mean())
    return scatter, misses


def _robust_scatter(misses: np.ndarray, freedom: int) -> np.ndarray:
    """The RMS along each axis, without the few that are far out."""
    usual = np.abs(misses) <= _OUTLIER * 1.5 * np.median(np.abs(misses), axis=0)
    return np.sqrt((misses**2 * usual).sum(axis=0) / np.maximum(freedom - (~usual).sum(axis=0), 1))
