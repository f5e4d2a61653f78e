"""Carry free blocks onto the ground by a similarity, which cannot bend them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from scipy.optimize import least_squares
from scipy.spatial.transform import Rotation

from photogram.adjustment.marks import locate_points, screen_marks
from photogram.adjustment.priors import Prior
from photogram.block import Block, Observations
from photogram.similarity import Similarity, fit_similarity, fit_similarity_robustly, lies_on_a_line

Datum = Literal["control", "positions", "line", "plan", "none"]

# With no scale, the frame's unit is chosen so that a ground pixel has this size.
_NOMINAL_GROUND_PIXEL = 0.04
# Positions that a similarity misses by more than this share of their spread are not those of these photos.
_WORST_POSITIONS = 0.35
_UP = np.array([0, 0, 1.0])


@dataclass(frozen=True)
class Placement:
    block: Block
    datum: Datum
    """What holds the block. On a `line`, its roll comes only from the cameras looking down.

    With control in `plan` only, so does all its tilt, and its heights have no datum.
    """
    wild_control: np.ndarray
    """Indices of control points that are grossly off."""
    positions: Prior
    """Those of the block's positions that fit it."""
    scale_of_control: float | None = None
    """The size of the block by its control, over its size by the positions."""


def is_mirrored(part: Block, marks: Observations, coordinates: np.ndarray) -> bool | None:
    """Whether the points are a mirror image of the photos, as when east and north are swapped. None if unsure."""
    index, model = _in_model(part, marks[np.isfinite(coordinates[marks.point, 0])], len(coordinates))
    if np.isnan(coordinates[index, 2]).any():
        model, coordinates = model - np.outer(model @ part.up(), part.up()), np.nan_to_num(coordinates) * (1, 1, 0)
    if len(index) < 3 or lies_on_a_line(model, part):
        return None
    fits = []
    for target in (coordinates[index], coordinates[index][:, [1, 0, 2]]):
        fit, _ = fit_similarity_robustly(model, target)
        miss = np.median(np.linalg.norm(fit(model) - target, axis=1))
        is_close = miss < 0.25 * np.linalg.norm(target.std(axis=0))
        fits.append(bool(is_close and (fit.rotation @ part.up())[2] > 0))
    return None if fits[0] == fits[1] else fits[1]


def completed(part: Block, marks: Observations, control: np.ndarray, positions: Prior) -> np.ndarray:
    """Points that lack their plan or their height, with a fair value for it from the photos where they give one."""
    index, model = _in_model(part, marks, len(control))
    known, target = np.isfinite(control[index]), control[index]
    positions = positions[part.oriented[positions.index]]
    if by_positions := _fit(part, part.centres[positions.index], positions.value):
        model = by_positions.similarity(model)
    elif known[:, 0].sum() >= 2:
        model = Rotation.align_vectors([[0, 0, 1]], [part.up()])[0].apply(model)
        flat = fit_similarity(model[known[:, 0]] * (1, 1, 0), np.nan_to_num(target[known[:, 0]]) * (1, 1, 0), _UP)
        model = flat(model - (0, 0, np.median(model[:, 2])))
    else:
        return control
    model += [np.median((target - model)[known[:, axis], axis]) if known[:, axis].any() else 0 for axis in range(3)]
    middle, size = model.mean(axis=0), np.linalg.norm(model.std(axis=0))

    def moved(change: np.ndarray) -> np.ndarray:
        return middle + change[:3] + (1 + change[3]) * Rotation.from_rotvec(change[4:]).apply(model - middle)

    def misses(change: np.ndarray) -> np.ndarray:
        # What the points leave free stays as it began.
        return np.r_[(moved(change) - target)[known], 0.01 * change * np.repeat([1, size], [3, 4])]

    result = control.copy()
    if known.any():
        result[index] = np.where(known, target, moved(least_squares(misses, np.zeros(7), loss="soft_l1").x))
    return result


def place(part: Block, marks: Observations, control: Prior, positions: Prior) -> Placement | None:
    """Place a part by its control, or failing that by its positions. `marks` are those of control points only."""
    index, model = _in_model(part, marks[np.isfinite(control.deviation[marks.point]).any(axis=1)], len(control))
    known, target = np.isfinite(control.deviation[index]), control.value[index]
    positions = positions[part.oriented[positions.index]]
    by_positions = _fit(part, part.centres[positions.index], positions.value)
    if by_positions and by_positions.miss > _WORST_POSITIONS:
        by_positions = None
    positions = positions[by_positions.kept if by_positions else np.zeros(len(positions), bool)]
    by_control = _fit(part, model, target) if known[:, 0].sum() >= 2 else None
    wild = index[~by_control.kept] if by_control else index[:0]
    ratio = None
    if by_control and by_positions and len(positions) > 3 and max(by_control.miss, by_positions.miss) < 0.05:
        ratio = by_control.similarity.scale / by_positions.similarity.scale

    if by_control and not by_control.on_a_line and not lies_on_a_line(model[known[:, 2]], part):
        return Placement(by_control.similarity.moved(part), "control", wild, positions, ratio)
    if by_positions and not by_positions.on_a_line:
        similarity = by_positions.similarity
        if len(index):
            shift = np.median(target - similarity(model), axis=0)
            similarity = replace(similarity, shift=similarity.shift + shift)
        return Placement(similarity.moved(part), "positions", wild, positions, ratio)
    fit = by_control or by_positions
    datum: Datum = "line" if by_positions or known[:, 2].any() else "plan"
    return Placement(fit.similarity.moved(part), datum, wild, positions, ratio) if fit else None


def place_freely(part: Block) -> Placement:
    """A level frame of no scale, with the ground near the origin."""
    level = Rotation.align_vectors([[0, 0, 1]], [part.up()])[0].as_matrix()
    scale = _NOMINAL_GROUND_PIXEL / float(np.median(part.ground_pixels()))
    similarity = Similarity(scale, level, -scale * level @ np.median(part.points, axis=0))
    return Placement(similarity.moved(part), "none", np.zeros(0, int), Prior())


def merged(parts: Sequence[Block]) -> Block:
    """Parts that share no photo, as one block. Each camera is taken from the first part that uses it."""
    whole = parts[0]
    for part in parts[1:]:
        known = set(whole.camera_of[whole.oriented].tolist())
        whole = Block(
            tuple(whole.cameras[at] if at in known else camera for at, camera in enumerate(part.cameras)),
            whole.camera_of,
            np.where(part.oriented[:, None, None], part.camera_from_world, whole.camera_from_world),
            np.where(part.oriented[:, None], part.centres, whole.centres),
            np.vstack([whole.points, part.points]),
            Observations.joined([whole.observations, part.observations.shifted(len(whole.points))]),
        )
    return whole


@dataclass(frozen=True)
class _Fit:
    similarity: Similarity
    kept: np.ndarray
    on_a_line: bool
    miss: float
    """The median miss, as a share of the spread of the targets."""


def _fit(part: Block, model: np.ndarray, target: np.ndarray) -> _Fit | None:
    if len(model) < 2 or np.ptp(target[:, :2], axis=0).max() < 1e-3:
        return None
    on_a_line = lies_on_a_line(model, part)
    similarity, kept = fit_similarity_robustly(model, target, part.up() if on_a_line else None)
    if not on_a_line and lies_on_a_line(model[kept], part):
        on_a_line, (similarity, kept) = True, fit_similarity_robustly(model, target, part.up())
    spread = np.linalg.norm(target[kept].std(axis=0))
    if similarity.scale <= 0 or spread < 1e-3:
        return None
    miss = np.median(np.linalg.norm(similarity(model) - target, axis=1)) / spread
    return _Fit(similarity, kept, on_a_line, float(miss))


def _in_model(part: Block, marks: Observations, count: int) -> tuple[np.ndarray, np.ndarray]:
    points = locate_points(part, marks[screen_marks(part, marks).usable], count)
    index = np.flatnonzero(np.isfinite(points[:, 0]))
    return index, points[index]
