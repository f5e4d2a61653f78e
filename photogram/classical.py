"""Resection, relative and absolute orientation, as the textbooks set them.

Photo coordinates have x right and y up, from the principal point, in the unit of the focal length.
"""

from collections.abc import Callable
from dataclasses import dataclass

import cv2
import numpy as np
from scipy.optimize import least_squares

from control.messages import InputError, Text
from photogram.angles import AngleSystem, angles_from_camera, angles_of, rotation_of
from photogram.similarity import fit_similarity


@dataclass(frozen=True)
class Estimate:
    values: np.ndarray
    deviations: np.ndarray
    residuals: np.ndarray
    """Computed minus measured, a row for each point."""
    sigma0: float
    """NaN with no redundancy."""


def project(points: np.ndarray, focal: float, pose: np.ndarray, system: AngleSystem) -> np.ndarray:
    """The collinearity equations. A pose is the centre, then three angles."""
    rays = (points - pose[:3]) @ rotation_of(pose[3:], system)
    return -focal * rays[:, :2] / rays[:, 2:]


def resection(photo: np.ndarray, ground: np.ndarray, focal: float, system: AngleSystem) -> Estimate:
    """The pose of one photo. It needs no starting values."""
    _require(len(photo), 4)
    middle = ground.mean(axis=0)
    try:
        _, turn, shift = cv2.solvePnP(
            ground - middle, photo * (1, -1) / focal, np.eye(3), None, flags=cv2.SOLVEPNP_SQPNP
        )
    except cv2.error as error:
        raise _degenerate() from error
    rotation = cv2.Rodrigues(turn)[0]
    start = np.r_[middle - rotation.T @ shift.ravel(), angles_from_camera(rotation, system)]
    return _solve(lambda pose: project(ground, focal, pose, system) - photo, start)


def intersection(photos: np.ndarray, poses: np.ndarray, focal: float, system: AngleSystem) -> Estimate:
    """One point, from a row of photo coordinates for each pose."""
    rays = np.einsum("nij,nj->ni", rotation_of(poses[:, 3:], system), _rays(photos, focal))
    across = np.eye(3) - rays[:, :, None] * rays[:, None] / (rays**2).sum(axis=1)[:, None, None]
    start = np.linalg.lstsq(across.sum(axis=0), np.einsum("nij,nj->i", across, poses[:, :3]))[0]
    return _solve(lambda at: np.vstack([project(at[None], focal, pose, system) for pose in poses]) - photos, start)


def relative_orientation(left: np.ndarray, right: np.ndarray, focal: float, system: AngleSystem) -> Estimate:
    """The right photo's three angles, by/bx and bz/bx, with the left one held. The residuals are y-parallaxes."""
    _require(len(left), 5)
    first, second = _rays(left, focal), _rays(right, focal)

    def parallaxes(values: np.ndarray) -> np.ndarray:
        base, turned = np.r_[1, values[3:]], second @ rotation_of(values[:3], system).T
        across = np.cross((0, 0, 1), base) / np.hypot(1, values[3])
        up = np.cross(base, across) / np.linalg.norm(base)
        return focal * (turned @ across / (turned @ up) - first @ across / (first @ up))[:, None]

    a, b = (points @ (1, 1j) - (points @ (1, 1j)).mean() for points in (left, right))
    return _solve(parallaxes, np.array([0, 0, np.angle(np.vdot(b, a)), 0, 0]))


def absolute_orientation(model: np.ndarray, ground: np.ndarray, system: AngleSystem) -> Estimate:
    """The shift, the scale and the three angles that carry a model onto the ground."""
    _require(len(model), 3)
    fit = fit_similarity(model, ground)
    start = np.r_[fit.shift, fit.scale, angles_of(fit.rotation, system)]
    return _solve(lambda values: values[:3] + values[3] * model @ rotation_of(values[4:], system).T - ground, start)


def _rays(photo: np.ndarray, focal: float) -> np.ndarray:
    return np.column_stack([photo, np.full(len(photo), -focal)])


def _solve(misses: Callable[[np.ndarray], np.ndarray], start: np.ndarray) -> Estimate:
    with np.errstate(all="ignore"):
        if not np.isfinite(misses(start)).all():
            raise _degenerate()
        # Changes are solved for, so that a step of differencing does not grow with a grid coordinate.
        found = least_squares(
            lambda change: misses(start + change).ravel(), 0 * start, "3-point", x_scale="jac", ftol=1e-14, gtol=None
        )
    lengths = np.linalg.norm(found.jac, axis=0)
    if not lengths.all() or np.linalg.matrix_rank(found.jac / lengths, 1e-5) < len(start):
        raise _degenerate()
    redundancy = len(found.fun) - len(start)
    sigma0 = np.sqrt(2 * found.cost / redundancy) if redundancy else np.nan
    deviations = sigma0 * np.linalg.norm(np.linalg.pinv(found.jac / lengths), axis=1) / lengths
    return Estimate(start + found.x, deviations, misses(start + found.x), float(sigma0))


def _require(count: int, least: int) -> None:
    if count < least:
        cause = Text(f"There are {count} points, and {least} are needed.", f"只有 {count} 个点，至少需要 {least} 个。")
        raise InputError(cause, Text("Measure more points.", "请增加量测点。"))


def _degenerate() -> InputError:
    cause = Text("The points or rays lie on one line, and fix no solution.", "各点共线或光线平行，无法求解。")
    return InputError(cause, Text("Use points that are well spread.", "请选用分布良好的点。"))
