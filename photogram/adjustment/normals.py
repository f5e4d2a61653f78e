"""The normal equations of a block: points eliminated, poses in a band, and all else in its border."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.spatial.transform import Rotation

from photogram.adjustment.banded import BorderedFactor, band_order
from photogram.adjustment.kernels import LENS, POSE, accumulate, eliminate_points, linearise, pull_on_points
from photogram.adjustment.priors import Priors
from photogram.adjustment.terms import Attitudes, Positions, Term
from photogram.block import Block, Observations


@dataclass(frozen=True)
class State:
    block: Block
    own: np.ndarray
    """The unknowns of all the terms, shaped (k, 3)."""


class Problem:
    """What stays the same through the iterations."""

    def __init__(
        self, block: Block, priors: Priors, robust: float | None, trusted: int | None, held: np.ndarray | None
    ) -> None:
        self.priors, self.terms = priors, _terms(priors)
        self.order = np.argsort(block.observations.point, kind="stable")
        self.seen = seen = block.observations[self.order]
        self.camera = block.camera_of[seen.photo]
        self.starts = np.searchsorted(seen.point, np.arange(len(block.points) + 1))
        self.robust = robust or 1.0
        self.doubted = slice(0, 0 if robust is None else self.starts[-1 if trusted is None else trusted])
        free = np.bincount(seen.photo, minlength=len(block.centres)) > 0
        pairs = np.vstack([np.zeros((0, 2), int), *(term.pairs() for term in self.terms)])
        self.slot, self.band_width = band_order(
            np.r_[seen.photo, pairs.ravel()],
            np.r_[seen.point, len(block.points) + np.arange(pairs.size) // 2],
            free if held is None else free & ~held,
        )
        self.poses, self.lenses = POSE * int((self.slot >= 0).sum()), LENS * len(block.cameras)

        lens_value, lens_deviation = np.zeros((2, len(block.cameras), LENS))
        lens_value[priors.lenses.index, :-1] = priors.lenses.value
        lens_deviation[priors.lenses.index, :-1] = priors.lenses.deviation
        lens_deviation[:, -1] = priors.readout_deviation if block.shutter else 0
        lens_deviation[np.bincount(self.camera, minlength=len(block.cameras)) == 0] = 0
        own = [term.own_deviations() for term in self.terms]
        self.own_bounds = np.cumsum([0, *map(len, own)])
        deviation = np.concatenate([part.ravel() for part in (lens_deviation, *own)])
        self.free_border, self.border_weight = deviation > 0, 1 / np.where(deviation > 0, deviation, np.inf) ** 2
        self.border_value = np.r_[lens_value.ravel(), np.zeros(len(deviation) - self.lenses)]
        self.start = State(block, np.vstack([np.zeros((0, 3)), *(term.start(block) for term in self.terms)]))

        direct = [term.rows(block, own).deviation for term, own in self.with_unknowns(self.start)]
        observed = 2 * len(seen) + sum(np.isfinite(part).sum() for part in (priors.points.deviation, *direct))
        unknown = self.poses + self.free_border.sum() + 3 * np.count_nonzero(np.diff(self.starts))
        self.redundancy = int(observed + np.count_nonzero(self.border_weight) - unknown)

    def with_unknowns(self, state: State) -> list[tuple[Term, np.ndarray]]:
        return list(zip(self.terms, np.split(state.own, self.own_bounds[1:-1]), strict=False))

    def point_misses(self, block: Block) -> np.ndarray:
        """Zero on an axis that is not observed, whose value may be NaN."""
        points = self.priors.points
        return np.where(np.isfinite(points.deviation), block.points[points.index] - points.value, 0)

    def border_misses(self, state: State) -> np.ndarray:
        return np.r_[lens_values(state.block).ravel(), state.own.ravel()] - self.border_value

    def cost(self, state: State, *, plain: bool = False) -> float:
        block = state.block
        squares = (image_residuals(block, self.seen) ** 2).sum(axis=1) / self.seen.deviation**2
        if not plain:
            squares[self.doubted] = self.robust**2 * np.log1p(squares[self.doubted] / self.robust**2)
        direct = [term.rows(block, own)[:2] for term, own in self.with_unknowns(state)]
        direct.append((self.point_misses(block), self.priors.points.deviation))
        total = sum(((miss / deviation) ** 2).sum() for miss, deviation in direct)
        return float(squares.sum() + total + self.border_weight @ self.border_misses(state) ** 2)

    def term_equations(self, state: State) -> tuple[sparse.csr_array, np.ndarray]:
        """The design matrix of the terms and their residuals, both of unit weight."""
        entries, misses, done = [(np.zeros(0), np.zeros(0, int), np.zeros(0, int))], [np.zeros(0)], 0
        for (term, own), first in zip(self.with_unknowns(state), self.own_bounds, strict=False):
            rows = term.rows(state.block, own)
            columns = [(POSE * self.slot[triple // 2] + 3 * (triple % 2), blocks) for triple, blocks in rows.by_pose]
            columns += [(self.poses + self.lenses + 3 * (first + triple), blocks) for triple, blocks in rows.by_own]
            for column, blocks in columns:
                at, row, step = np.indices((len(column), 3, 3))[:, column >= 0].reshape(3, -1)
                entries.append(
                    ((blocks / rows.deviation[:, :, None])[at, row, step], done + 3 * at + row, column[at] + step)
                )
            misses.append((rows.miss / rows.deviation).ravel())
            done += rows.miss.size
        value, row, column = map(np.concatenate, zip(*entries, strict=True))
        shape = done, self.poses + len(self.free_border)
        return sparse.csr_array((value, (row, column)), shape=shape), np.concatenate(misses)


class Normals:
    """The normal equations at one state, before the points are eliminated."""

    def __init__(self, problem: Problem, state: State) -> None:
        self.problem, self.state = problem, state
        seen, control, block = problem.seen, problem.priors.points, state.block
        self.jacobian = np.empty((len(seen), 2, POSE + LENS))
        self.residual = image_residuals(block, seen, self.jacobian)
        self.weight = 1 / seen.deviation**2
        squares = (self.residual**2).sum(axis=1) * self.weight
        self.weight[problem.doubted] /= 1 + squares[problem.doubted] / problem.robust**2
        photos, points, size = len(block.centres), len(block.points), POSE + LENS
        self.photos, self.photo_gradient = np.zeros((photos, size, size)), np.zeros((photos, size))
        self.points, self.point_gradient = np.zeros((points, 3, 3)), np.zeros((points, 3))
        sums = (self.photos, self.photo_gradient, self.points, self.point_gradient)
        accumulate(self.jacobian, self.residual, self.weight, seen.photo, seen.point, *sums)
        rows, axes = control.index[:, None], np.arange(3)
        self.points[rows, axes, axes] += 1 / control.deviation**2
        self.point_gradient[control.index] += problem.point_misses(block) / control.deviation**2
        self.terms = problem.term_equations(state) if problem.terms else None

    def stepped(self, damping: float) -> State:
        problem, block = self.problem, self.state.block
        factor, gradient, inverses = self.reduced(damping)
        pose_steps, lens_steps, own_steps = np.split(
            -factor.solve(gradient), np.cumsum([problem.poses, problem.lenses])
        )
        free, lens_steps = problem.slot >= 0, lens_steps.reshape(-1, LENS)
        photo_steps = np.hstack([np.zeros((len(free), POSE)), lens_steps[block.camera_of]])
        photo_steps[free, :POSE] = pose_steps.reshape(-1, POSE)[problem.slot[free]]
        pull = self.point_gradient.copy()
        pull_on_points(self.jacobian, self.weight, problem.seen.photo, problem.seen.point, photo_steps, pull)
        lenses, turns = lens_values(block) + lens_steps, Rotation.from_rotvec(np.nan_to_num(photo_steps[:, :3]))
        moved = replace(
            block,
            cameras=tuple(camera.with_values(lens[:-1]) for camera, lens in zip(block.cameras, lenses, strict=True)),
            camera_from_world=turns.as_matrix() @ block.camera_from_world,
            centres=block.centres + photo_steps[:, 3:POSE],
            points=block.points - np.einsum("nij,nj->ni", inverses, pull),
            shutter=block.shutter and replace(block.shutter, readouts=lenses[:, -1]),
        )
        return State(moved, self.state.own + own_steps.reshape(-1, 3))

    def reduced(self, damping: float) -> tuple[BorderedFactor, np.ndarray, np.ndarray]:
        """The factored equations of the poses and the border; their gradient; and each point's inverse block."""
        problem, camera_of = self.problem, self.state.block.camera_of
        poses, size = problem.poses, len(problem.free_border)
        band, border = np.zeros((poses, POSE * (problem.band_width + 1))), np.zeros((poses, size))
        corner, gradient = np.diag(problem.border_weight), np.zeros(poses + size)
        gradient[poses:] = problem.border_weight * problem.border_misses(self.state)

        free = np.flatnonzero(problem.slot >= 0)
        pose_rows = POSE * problem.slot[:, None] + np.arange(POSE)
        lens_rows = LENS * camera_of[:, None] + np.arange(LENS)
        below, across = np.tril_indices(POSE)
        band[pose_rows[free][:, across], below - across] = self.photos[free][:, below, across]
        border[pose_rows[free, :, None], lens_rows[free, None, :]] = self.photos[free, :POSE, POSE:]
        np.add.at(corner, (lens_rows[:, :, None], lens_rows[:, None, :]), self.photos[:, POSE:, POSE:])
        gradient[pose_rows[free]] = self.photo_gradient[free, :POSE]
        np.add.at(gradient, poses + lens_rows, self.photo_gradient[:, POSE:])
        if self.terms:
            design, misses = self.terms
            normals = design.T @ design
            lower = sparse.tril(normals[:poses, :poses], format="coo")
            band[lower.col, lower.row - lower.col] += lower.data
            border += normals[:poses, poses:].toarray()
            corner += normals[poses:, poses:].toarray()
            gradient += design.T @ misses

        band[:, 0] *= 1 + damping
        corner[np.diag_indices(size)] *= 1 + damping
        scale = np.trace(self.points, axis1=1, axis2=2)
        inverses = inverted(self.points + (max(damping, 1e-13) * scale / 3 + (scale == 0))[:, None, None] * np.eye(3))
        links = (problem.starts, problem.slot[problem.seen.photo], problem.camera)
        eliminate_points(
            self.jacobian, self.weight, *links, inverses, self.point_gradient, band, border, corner, gradient
        )

        held = np.flatnonzero(~problem.free_border)
        border[:, held] = corner[held] = corner[:, held] = gradient[poses + held] = 0
        corner[held, held] = 1
        return BorderedFactor(band, border, corner), gradient, inverses


def image_residuals(block: Block, seen: Observations, jacobian: np.ndarray | None = None) -> np.ndarray:
    """Projected minus measured, even behind the camera. Fills in `jacobian` if one is given."""
    projected = np.empty_like(seen.pixel, order="C")
    rotations, centres, points = map(np.ascontiguousarray, (block.camera_from_world, block.centres, block.points))
    linearise(
        *(rotations, centres, lens_values(block), points),
        *(seen.photo, block.camera_of[seen.photo], seen.point),
        block.sweeps(seen) if block.shutter else np.zeros((0, 3)),
        projected,
        np.empty((0, 2, POSE + LENS)) if jacobian is None else jacobian,
    )
    return projected - seen.pixel


def lens_values(block: Block) -> np.ndarray:
    """Each camera's parameters, then its readout time."""
    readouts = block.shutter.readouts if block.shutter else np.zeros(len(block.cameras))
    return np.column_stack([[camera.values for camera in block.cameras], readouts])


def inverted(matrices: np.ndarray) -> np.ndarray:
    """Symmetric 3×3 inverses by cofactors, several times faster than LAPACK one at a time."""
    (a, b, c), (_, d, e), (_, _, f) = matrices.transpose(1, 2, 0)
    aa, ab, ac, bb, bc, cc = d * f - e * e, c * e - b * f, b * e - c * d, a * f - c * c, b * c - a * e, a * d - b * b
    adjugate = np.stack([aa, ab, ac, ab, bb, bc, ac, bc, cc], axis=1)
    return (adjugate / (a * aa + b * ab + c * ac)[:, None]).reshape(-1, 3, 3)


def _terms(priors: Priors) -> list[Term]:
    shift = np.inf if priors.shift_centres else 0.0
    plain: list[Term] = [Positions(priors.centres, (shift, shift, shift))] if len(priors.centres) else []
    return [*priors.terms, *plain, *([Attitudes(priors.attitudes)] if len(priors.attitudes) else [])]
