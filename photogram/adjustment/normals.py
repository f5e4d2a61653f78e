"""The normal equations of a block: points eliminated, poses in a band, and all else in its border."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse
from scipy.spatial.transform import Rotation

from photogram.adjustment.banded import BorderedFactor, band_order
from photogram.adjustment.batches import batched
from photogram.adjustment.priors import Priors
from photogram.adjustment.rays import LENS, POSE, Geometry, Rays
from photogram.adjustment.schur import Bordered, Points, eliminate, point_steps
from photogram.adjustment.terms import Attitudes, Positions, Term
from photogram.block import Block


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
        seen = block.observations
        free = np.bincount(seen.photo, minlength=len(block.centres)) > 0
        pairs = np.vstack([np.zeros((0, 2), int), *(term.pairs() for term in self.terms)])
        self.slot, self.band_width = band_order(
            np.r_[seen.photo, pairs.ravel()],
            np.r_[seen.point, len(block.points) + np.arange(pairs.size) // 2],
            free if held is None else free & ~held,
        )
        self.batches, self.order = batched(seen, len(block.points), self.slot)
        doubted = 0 if robust is None else len(block.points) if trusted is None else trusted
        self.rays = Rays.of(block, seen[self.order], float(robust or 1), doubted)
        self.poses, self.lenses = POSE * int((self.slot >= 0).sum()), LENS * len(block.cameras)

        lens_value, lens_deviation = np.zeros((2, len(block.cameras), LENS))
        lens_value[priors.lenses.index, :-1] = priors.lenses.value
        lens_deviation[priors.lenses.index, :-1] = priors.lenses.deviation
        lens_deviation[:, -1] = priors.readout_deviation if block.shutter else 0
        lens_deviation[np.bincount(block.camera_of[free], minlength=len(block.cameras)) == 0] = 0
        own = [term.own_deviations() for term in self.terms]
        self.own_bounds = np.cumsum([0, *map(len, own)])
        deviation = np.concatenate([part.ravel() for part in (lens_deviation, *own)])
        self.free_border, self.border_weight = deviation > 0, 1 / np.where(deviation > 0, deviation, np.inf) ** 2
        self.border_value = np.r_[lens_value.ravel(), np.zeros(len(deviation) - self.lenses)]
        self.start = State(block, np.vstack([np.zeros((0, 3)), *(term.start(block) for term in self.terms)]))

        direct = [term.rows(block, own).deviation for term, own in self.with_unknowns(self.start)]
        observed = 2 * len(seen) + sum(np.isfinite(part).sum() for part in (priors.points.deviation, *direct))
        unknown = self.poses + self.free_border.sum() + 3 * np.count_nonzero(seen.rays(len(block.points)))
        self.redundancy = int(observed + np.count_nonzero(self.border_weight) - unknown)

    def with_unknowns(self, state: State) -> list[tuple[Term, np.ndarray]]:
        return list(zip(self.terms, np.split(state.own, self.own_bounds[1:-1]), strict=False))

    def point_misses(self, block: Block) -> np.ndarray:
        """Zero on an axis that is not observed, whose value may be NaN."""
        points = self.priors.points
        return np.where(np.isfinite(points.deviation), block.points[points.index] - points.value, 0)

    def border_misses(self, state: State) -> np.ndarray:
        return np.r_[Geometry.of(state.block).lenses.ravel(), state.own.ravel()] - self.border_value

    def cost(self, state: State, *, plain: bool = False) -> float:
        block, rays = state.block, self.rays
        squares = rays.squares(block)
        if not plain:
            np.copyto(squares, rays.robust**2 * np.log1p(squares / rays.robust**2), where=rays.point < rays.trusted)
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
    """The damped normal equations at one state, with the points eliminated. Raises LinAlgError if singular."""

    def __init__(self, problem: Problem, state: State, damping: float) -> None:
        self.problem, self.state, self.geometry = problem, state, Geometry.of(state.block)
        block, control, poses, size = state.block, problem.priors.points, problem.poses, len(problem.free_border)
        self.points = Points(np.zeros((len(block.points), 3, 3)), np.zeros((len(block.points), 3)))
        self.points.whitening[control.index[:, None], np.arange(3), np.arange(3)] = 1 / control.deviation**2
        self.points.gradient[control.index] = problem.point_misses(block) / control.deviation**2
        band, border = np.zeros((poses, POSE * (problem.band_width + 1))), np.zeros((poses, size))
        normals, self.gradient = Bordered(band, border, corner := np.zeros((size, size))), np.zeros(poses + size)
        photos = eliminate(self.geometry, problem.rays, problem.batches, damping, self.points, normals, self.gradient)

        diagonals = band[:, 0].copy(), corner.diagonal().copy()
        self._add_direct(photos, normals)
        band[:, 0] += damping * (band[:, 0] - diagonals[0])
        corner[np.diag_indices(size)] += damping * (corner.diagonal() - diagonals[1])
        held = np.flatnonzero(~problem.free_border)
        border[:, held] = corner[held] = corner[:, held] = self.gradient[poses + held] = 0
        corner[held, held] = 1
        self.factor = BorderedFactor(*normals)

    def stepped(self) -> State:
        problem, block = self.problem, self.state.block
        pose_steps, lens_steps, own_steps = np.split(
            -self.factor.solve(self.gradient), np.cumsum([problem.poses, problem.lenses])
        )
        free, lens_steps = problem.slot >= 0, lens_steps.reshape(-1, LENS)
        photo_steps = np.hstack([np.zeros((len(free), POSE)), lens_steps[block.camera_of]])
        photo_steps[free, :POSE] = pose_steps.reshape(-1, POSE)[problem.slot[free]]
        lenses, turns = self.geometry.lenses + lens_steps, Rotation.from_rotvec(np.nan_to_num(photo_steps[:, :3]))
        moved = replace(
            block,
            cameras=tuple(camera.with_values(lens[:-1]) for camera, lens in zip(block.cameras, lenses, strict=True)),
            camera_from_world=turns.as_matrix() @ block.camera_from_world,
            centres=block.centres + photo_steps[:, 3:POSE],
            points=block.points + point_steps(self.geometry, problem.rays, problem.batches, self.points, photo_steps),
            shutter=block.shutter and replace(block.shutter, readouts=lenses[:, -1]),
        )
        return State(moved, self.state.own + own_steps.reshape(-1, 3))

    def _add_direct(self, photos: np.ndarray, normals: Bordered) -> None:
        """What would be there if the points were known: each photo's own block, the priors and the terms."""
        problem, (band, border, corner), gradient = self.problem, normals, self.gradient
        poses, free = problem.poses, np.flatnonzero(problem.slot >= 0)
        corner += np.diag(problem.border_weight)
        gradient[poses:] += problem.border_weight * problem.border_misses(self.state)
        pose_rows = POSE * problem.slot[free, None] + np.arange(POSE)
        lens_rows = LENS * self.geometry.camera_of[:, None] + np.arange(LENS)
        below, across = np.tril_indices(POSE)
        band[pose_rows[:, across], below - across] += photos[free][:, below, across]
        border[pose_rows[:, :, None], lens_rows[free, None, :]] += photos[free, :POSE, POSE:-1]
        np.add.at(corner, (lens_rows[:, :, None], lens_rows[:, None, :]), photos[:, POSE:-1, POSE:-1])
        gradient[pose_rows] += photos[free, :POSE, -1]
        np.add.at(gradient, poses + lens_rows, photos[:, POSE:-1, -1])
        if problem.terms:
            design, misses = problem.term_equations(self.state)
            product = design.T @ design
            lower = sparse.tril(product[:poses, :poses], format="coo")
            band[lower.col, lower.row - lower.col] += lower.data
            border += product[:poses, poses:].toarray()
            corner += product[poses:, poses:].toarray()
            gradient += design.T @ misses


def _terms(priors: Priors) -> list[Term]:
    shift = np.inf if priors.shift_centres else 0.0
    plain: list[Term] = [Positions(priors.centres, (shift, shift, shift))] if len(priors.centres) else []
    return [*priors.terms, *plain, *([Attitudes(priors.attitudes)] if len(priors.attitudes) else [])]
