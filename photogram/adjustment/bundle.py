"""Sparse bundle adjustment: Levenberg-Marquardt on the Schur complement, with a Cauchy loss."""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy.spatial.transform import Rotation

from photogram.adjustment.banded import BorderedFactor, band_order
from photogram.adjustment.kernels import LENS, POSE, accumulate, eliminate_points, linearise, pull_on_points
from photogram.block import Block

_CORRECTING = 1e-5


@dataclass(frozen=True)
class Prior:
    """Direct observations of some photos, points or cameras. A deviation of infinity observes nothing."""

    index: np.ndarray = field(default_factory=lambda: np.zeros(0, np.int64))
    value: np.ndarray = field(default_factory=lambda: np.zeros((0, 3)))
    deviation: np.ndarray = field(default_factory=lambda: np.zeros((0, 3)))

    def __len__(self) -> int:
        return len(self.index)

    def __getitem__(self, rows: np.ndarray) -> "Prior":
        return Prior(self.index[rows], self.value[rows], self.deviation[rows])


@dataclass(frozen=True)
class Priors:
    """All that is known beside the image measurements."""

    points: Prior = field(default_factory=Prior)
    centres: Prior = field(default_factory=Prior)
    attitudes: Prior = field(default_factory=lambda: Prior(value=np.zeros((0, 3, 3))))
    """`camera_from_world` matrices, with deviations in radians about the camera's axes."""
    lenses: Prior = field(default_factory=lambda: Prior(value=np.zeros((0, LENS)), deviation=np.zeros((0, LENS))))
    """Camera parameters. One with a deviation of zero is held, as is a camera that is not listed."""
    shift_centres: bool = False
    """Solve for one offset of all the observed centres, as between GNSS and the control's datum."""


@dataclass(frozen=True)
class Adjustment:
    block: Block
    shift: np.ndarray
    """Observed centres minus adjusted ones."""
    sigma0: float
    redundancy: int
    converged: bool
    _problem: "_Problem" = field(repr=False)

    def precision(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The 3×3 cofactor matrices of some points, and the 10×10 one of each camera."""
        return _Normals(self._problem, self.block, self.shift).cofactors(points)


def adjust(
    block: Block,
    priors: Priors,
    *,
    robust: float | None = 3.0,
    trusted: int | None = None,
    held: np.ndarray | None = None,
    iterations: int = 60,
    tolerance: float = 1e-6,
) -> Adjustment:
    """Adjust a block. Photos in the mask `held` do not move.

    A residual of `robust` deviations gets half weight, except on the points from index `trusted` on.
    """
    problem = _Problem(block, priors, robust, trusted, held)
    shift = np.zeros(3)
    if priors.shift_centres and len(priors.centres):
        shift = np.median(priors.centres.value - block.centres[priors.centres.index], axis=0)
    cost = problem.cost(block, shift)
    damping, converged = 1e-6, False
    for _ in range(iterations):
        normals = _Normals(problem, block, shift)
        gain = 0.0
        while gain <= 0 and damping < 1e4:
            try:
                trial = normals.stepped(damping)
                gain = np.nan_to_num(cost - problem.cost(*trial), nan=-1.0)
                if gain < 0:
                    # Long steps along a curved valley, as of focal length against flying height, overshoot its floor.
                    trial = _Normals(problem, *trial).stepped(max(100 * damping, _CORRECTING))
                    gain = np.nan_to_num(cost - problem.cost(*trial), nan=-1.0)
            except np.linalg.LinAlgError:
                gain = -1.0
            if abs(gain) <= 1e-13 * cost:
                break
            damping = max(damping / 10, 1e-11) if gain > 0 else damping * 10
        if gain > 0:
            (block, shift), cost = trial, cost - gain
        if gain <= tolerance * cost:
            converged = True
            break
    sigma0 = np.sqrt(problem.cost(block, shift, plain=True) / max(problem.redundancy, 1))
    return Adjustment(block, shift, float(sigma0), problem.redundancy, converged, problem)


class _Problem:
    """What stays the same through the iterations."""

    def __init__(
        self, block: Block, priors: Priors, robust: float | None, trusted: int | None, held: np.ndarray | None
    ) -> None:
        self.priors = priors
        self.seen = seen = block.observations[np.argsort(block.observations.point, kind="stable")]
        self.camera = block.camera_of[seen.photo]
        self.starts = np.searchsorted(seen.point, np.arange(len(block.points) + 1))
        self.robust = robust or 1.0
        self.doubted = slice(0, 0 if robust is None else self.starts[-1 if trusted is None else trusted])
        free = np.bincount(seen.photo, minlength=len(block.centres)) > 0
        self.slot, self.band_width = band_order(seen.photo, seen.point, free if held is None else free & ~held)
        self.poses = POSE * int((self.slot >= 0).sum())

        lens_deviation = np.zeros((len(block.cameras), LENS))
        lens_deviation[priors.lenses.index] = priors.lenses.deviation
        lens_deviation[np.bincount(self.camera, minlength=len(block.cameras)) == 0] = 0
        self.free_border = np.r_[lens_deviation.ravel() > 0, [priors.shift_centres and len(priors.centres) > 0] * 3]
        self.lens_weight = 1 / np.where(lens_deviation > 0, lens_deviation, np.inf) ** 2
        self.lens_value = np.zeros_like(lens_deviation)
        self.lens_value[priors.lenses.index] = priors.lenses.value

        direct = sum(np.isfinite(p.deviation).sum() for p in (priors.points, priors.centres, priors.attitudes))
        observed = 2 * len(seen) + direct + np.count_nonzero(self.lens_weight)
        unknown = self.poses + self.free_border.sum() + 3 * np.count_nonzero(np.diff(self.starts))
        self.redundancy = int(observed - unknown)

    def residuals(self, block: Block, jacobian: np.ndarray | None = None) -> np.ndarray:
        projected = np.empty_like(self.seen.pixel, order="C")
        if jacobian is None:
            jacobian = np.empty((0, 2, POSE + LENS))
        rotations, centres, points = map(np.ascontiguousarray, (block.camera_from_world, block.centres, block.points))
        linearise(
            rotations,
            centres,
            _lenses(block),
            points,
            self.seen.photo,
            self.camera,
            self.seen.point,
            projected,
            jacobian,
        )
        return projected - self.seen.pixel

    def prior_residuals(self, block: Block, shift: np.ndarray) -> tuple[np.ndarray, ...]:
        priors = self.priors
        turns = block.camera_from_world[priors.attitudes.index] @ priors.attitudes.value.transpose(0, 2, 1)
        return (
            block.points[priors.points.index] - priors.points.value,
            block.centres[priors.centres.index] + shift - priors.centres.value,
            Rotation.from_matrix(turns).as_rotvec() if len(turns) else np.zeros((0, 3)),
            _lenses(block) - self.lens_value,
        )

    def cost(self, block: Block, shift: np.ndarray, *, plain: bool = False) -> float:
        squares = (self.residuals(block) ** 2).sum(axis=1) / self.seen.deviation**2
        if not plain:
            squares[self.doubted] = self.robust**2 * np.log1p(squares[self.doubted] / self.robust**2)
        *direct, lenses = self.prior_residuals(block, shift)
        priors = (self.priors.points, self.priors.centres, self.priors.attitudes)
        total = sum(((miss / prior.deviation) ** 2).sum() for miss, prior in zip(direct, priors, strict=True))
        return float(squares.sum() + total + (self.lens_weight * lenses**2).sum())


class _Normals:
    """The normal equations at one state, before the points are eliminated."""

    def __init__(self, problem: _Problem, block: Block, shift: np.ndarray) -> None:
        self.problem, self.block, self.shift = problem, block, shift
        seen, priors = problem.seen, problem.priors
        self.jacobian = np.empty((len(seen), 2, POSE + LENS))
        residual = problem.residuals(block, self.jacobian)
        self.weight = 1 / seen.deviation**2
        squares = (residual**2).sum(axis=1) * self.weight
        self.weight[problem.doubted] /= 1 + squares[problem.doubted] / problem.robust**2
        photos, points, size = len(block.centres), len(block.points), POSE + LENS
        self.photos, self.photo_gradient = np.zeros((photos, size, size)), np.zeros((photos, size))
        self.points, self.point_gradient = np.zeros((points, 3, 3)), np.zeros((points, 3))
        sums = (self.photos, self.photo_gradient, self.points, self.point_gradient)
        accumulate(self.jacobian, residual, self.weight, seen.photo, seen.point, *sums)

        point_miss, self.centre_miss, attitude_miss, self.lens_miss = problem.prior_residuals(block, shift)
        for normals, gradient, prior, miss, first in (
            (self.points, self.point_gradient, priors.points, point_miss, 0),
            (self.photos, self.photo_gradient, priors.attitudes, attitude_miss, 0),
            (self.photos, self.photo_gradient, priors.centres, self.centre_miss, 3),
        ):
            rows, axes = prior.index[:, None], first + np.arange(3)
            normals[rows, axes, axes] += 1 / prior.deviation**2
            gradient[rows, axes] += miss / prior.deviation**2

    def stepped(self, damping: float) -> tuple[Block, np.ndarray]:
        problem, block = self.problem, self.block
        factor, gradient, inverses = self._reduced(damping)
        step = -factor.solve(gradient)
        free = problem.slot >= 0
        lens_steps = step[problem.poses : -3].reshape(-1, LENS)
        photo_steps = np.hstack([np.zeros((len(free), POSE)), lens_steps[block.camera_of]])
        photo_steps[free, :POSE] = step[: problem.poses].reshape(-1, POSE)[problem.slot[free]]
        pull = self.point_gradient.copy()
        pull_on_points(self.jacobian, self.weight, problem.seen.photo, problem.seen.point, photo_steps, pull)
        moved = replace(
            block,
            cameras=tuple(
                c.with_values(c.values + change) for c, change in zip(block.cameras, lens_steps, strict=True)
            ),
            camera_from_world=Rotation.from_rotvec(np.nan_to_num(photo_steps[:, :3])).as_matrix()
            @ block.camera_from_world,
            centres=block.centres + photo_steps[:, 3:POSE],
            points=block.points - np.einsum("nij,nj->ni", inverses, pull),
        )
        return moved, self.shift + step[-3:]

    def cofactors(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        problem = self.problem
        factor, gradient, inverses = self._reduced(1e-13)
        lenses = np.arange(problem.poses, len(gradient) - 3)
        right = np.zeros((len(gradient), 3 * len(points) + len(lenses)))
        right[lenses, 3 * len(points) + np.arange(len(lenses))] = 1
        for place, point in enumerate(points):
            for at in range(problem.starts[point], problem.starts[point + 1]):
                coupling = self.weight[at] * self.jacobian[at].T @ self.jacobian[at, :, 3:POSE] @ inverses[point]
                columns = slice(3 * place, 3 * place + 3)
                if (slot := problem.slot[problem.seen.photo[at]]) >= 0:
                    right[POSE * slot : POSE * (slot + 1), columns] += coupling[:POSE]
                right[lenses[LENS * problem.camera[at] :][:LENS], columns] += coupling[POSE:]
        right[problem.poses :][~problem.free_border] = 0
        solved = factor.solve(right)
        by_point = [array[:, : 3 * len(points)].reshape(len(array), len(points), 3) for array in (right, solved)]
        of_points = inverses[points] + np.einsum("kni,knj->nij", *by_point)
        cameras = np.arange(len(lenses) // LENS)
        return of_points, solved[lenses, 3 * len(points) :].reshape(len(cameras), LENS, -1, LENS)[cameras, :, cameras]

    def _reduced(self, damping: float) -> tuple[BorderedFactor, np.ndarray, np.ndarray]:
        """The factored equations of poses, lenses and shift; their gradient; and each point's inverse block."""
        problem, camera_of = self.problem, self.block.camera_of
        poses, size = problem.poses, len(problem.free_border)
        band, border = np.zeros((poses, POSE * (problem.band_width + 1))), np.zeros((poses, size))
        corner, gradient = np.zeros((size, size)), np.zeros(poses + size)

        free = np.flatnonzero(problem.slot >= 0)
        pose_rows = POSE * problem.slot[:, None] + np.arange(POSE)
        lens_rows = LENS * camera_of[:, None] + np.arange(LENS)
        below, across = np.tril_indices(POSE)
        band[pose_rows[free][:, across], below - across] = self.photos[free][:, below, across]
        border[pose_rows[free, :, None], lens_rows[free, None, :]] = self.photos[free, :POSE, POSE:]
        np.add.at(corner, (lens_rows[:, :, None], lens_rows[:, None, :]), self.photos[:, POSE:, POSE:])
        gradient[pose_rows[free]] = self.photo_gradient[free, :POSE]
        np.add.at(gradient, poses + lens_rows, self.photo_gradient[:, POSE:])

        centres = problem.priors.centres
        weight, moving = 1 / centres.deviation**2, problem.slot[centres.index] >= 0
        border[pose_rows[centres.index[moving], 3:], size - 3 + np.arange(3)] = weight[moving]
        diagonal = np.diag_indices(size)
        corner[diagonal] += np.r_[problem.lens_weight.ravel(), weight.sum(axis=0)]
        gradient[poses:] += np.r_[(problem.lens_weight * self.lens_miss).ravel(), (weight * self.centre_miss).sum(0)]

        band[:, 0] *= 1 + damping
        corner[diagonal] *= 1 + damping
        scale = np.trace(self.points, axis1=1, axis2=2)
        inverses = _inverted(self.points + (max(damping, 1e-13) * scale / 3 + (scale == 0))[:, None, None] * np.eye(3))
        links = (problem.starts, problem.slot[problem.seen.photo], problem.camera)
        eliminate_points(
            self.jacobian, self.weight, *links, inverses, self.point_gradient, band, border, corner, gradient
        )

        held = np.flatnonzero(~problem.free_border)
        border[:, held] = corner[held] = corner[:, held] = gradient[poses + held] = 0
        corner[held, held] = 1
        return BorderedFactor(band, border, corner), gradient, inverses


def _lenses(block: Block) -> np.ndarray:
    return np.array([camera.values for camera in block.cameras])


def _inverted(matrices: np.ndarray) -> np.ndarray:
    """Symmetric 3×3 inverses by cofactors, several times faster than LAPACK one at a time."""
    (a, b, c), (_, d, e), (_, _, f) = matrices.transpose(1, 2, 0)
    aa, ab, ac, bb, bc, cc = d * f - e * e, c * e - b * f, b * e - c * d, a * f - c * c, b * c - a * e, a * d - b * b
    adjugate = np.stack([aa, ab, ac, ab, bb, bc, ac, bc, cc], axis=1)
    return (adjugate / (a * aa + b * ab + c * ac)[:, None]).reshape(-1, 3, 3)
