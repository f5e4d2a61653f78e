"""Cofactors from a selected inverse of the normal equations. Multiply them by the variance of unit weight."""

from dataclasses import replace
from functools import cached_property, partial

import numpy as np
from scipy import sparse

from control.compiled import compiled
from photogram.adjustment.batches import Batches
from photogram.adjustment.normals import Normals
from photogram.adjustment.rays import EQUATION, LENS, POSE, Geometry, Rays
from photogram.adjustment.schur import Bordered, Points, columns_of, coupling_of, equations_of, runs_of
from photogram.block import Observations


class Inverse:
    def __init__(self, normals: Normals) -> None:
        self._normals, self._problem = normals, normals.problem

    @cached_property
    def _selected(self) -> Bordered:
        band, border, corner = self._normals.factor.selected_inverse()
        return Bordered(band, np.ascontiguousarray(border), np.ascontiguousarray(corner * self._problem.free_border))

    @property
    def poses(self) -> np.ndarray:
        """6×6 for each photo, of its turn and its centre; NaN for one that was not adjusted."""
        slot, (row, column) = self._problem.slot, np.indices((POSE, POSE))
        blocks = self._selected.band[POSE * slot.clip(0)[:, None, None] + np.minimum(row, column), np.abs(row - column)]
        return np.where(slot[:, None, None] >= 0, blocks, np.nan)

    @property
    def lenses(self) -> np.ndarray:
        """11×11 for each camera, its readout time last."""
        rows = np.arange(self._problem.lenses).reshape(-1, LENS)
        return self._selected.corner[rows[:, :, None], rows[:, None]]

    @property
    def own(self) -> list[np.ndarray]:
        """The variances of each term's unknowns."""
        variances = self._selected.corner.diagonal()[self._problem.lenses :].reshape(-1, 3)
        return np.split(variances, self._problem.own_bounds[1:-1])[: len(self._problem.terms)]

    def of_points(self, first: int = 0) -> tuple[np.ndarray, np.ndarray]:
        """3×3 for each point from `first` on; and for each of their measurements, the 2×2 matrix of redundancy."""
        problem, normals = self._problem, self._normals
        points, adjusted = np.zeros(normals.points.whitening.shape), np.zeros((len(problem.order), 2, 2))
        given = (normals.geometry, problem.rays, problem.batches, normals.points, self._selected, first)
        list(problem.batches.shared(partial(_propagate, *given, points, adjusted)))
        rows = np.flatnonzero(problem.rays.point >= first)
        return points[first:], np.eye(2) - adjusted[rows[np.argsort(problem.order[rows])]]

    def of_intersections(self, points: np.ndarray, marks: Observations) -> tuple[np.ndarray, np.ndarray]:
        """For points that took no part, like check points: the errors that the block gives them, and their own.

        The first is one matrix for them all, shaped (n, 3, n, 3). The second is 3×3 for each, from its marks alone.
        """
        problem, block = self._problem, replace(self._normals.state.block, points=points)
        jacobian = Rays.of(block, marks).equations(block)[..., :-1]
        by_point, normals = -jacobian[:, :, 3:POSE].transpose(0, 2, 1), np.zeros((len(points), 3, 3))
        np.add.at(normals, marks.point, by_point @ by_point.transpose(0, 2, 1))
        own = _inverted(normals)
        gains = own[marks.point] @ by_point @ jacobian
        columns = np.hstack(
            [
                POSE * problem.slot[marks.photo, None] + np.arange(POSE),
                problem.poses + LENS * block.camera_of[marks.photo, None] + np.arange(LENS),
            ]
        )
        rows, columns = np.broadcast_arrays(3 * marks.point[:, None, None] + np.arange(3)[:, None], columns[:, None])
        is_free = (columns >= 0) & np.r_[np.ones(problem.poses, bool), problem.free_border][columns]
        shape = (3 * len(points), problem.poses + len(problem.free_border))
        gain = sparse.csr_array((gains[is_free], (rows[is_free], columns[is_free])), shape=shape)
        return self._normals.factor.sandwich(gain).reshape(len(points), 3, len(points), 3), own


def _inverted(matrices: np.ndarray) -> np.ndarray:
    """Symmetric 3×3 inverses by cofactors. That of a singular one is not finite."""
    (a, b, c), (_, d, e), (_, _, f) = matrices.transpose(1, 2, 0)
    aa, ab, ac, bb, bc, cc = d * f - e * e, c * e - b * f, b * e - c * d, a * f - c * c, b * c - a * e, a * d - b * b
    adjugate = np.stack([aa, ab, ac, ab, bb, bc, ac, bc, cc], axis=1)
    return (adjugate / (a * aa + b * ab + c * ac)[:, None]).reshape(-1, 3, 3)


@compiled
def _propagate(
    geometry: Geometry,
    rays: Rays,
    batches: Batches,
    points: Points,
    inverse: Bordered,
    first: int,
    of_points: np.ndarray,
    of_rays: np.ndarray,
    start: int,
    stop: int,
) -> None:
    """Add up the cofactors of each point, and of each adjusted measurement, in the batches with points from `first`."""
    for batch in range(start, stop):
        members = batches.points[batches.point_starts[batch] : batches.point_starts[batch + 1]]
        if len(members) == 0 or members.max() < first:
            continue
        equations, photo, point = equations_of(geometry, rays, batches, batch)
        runs = runs_of(photo)
        unknowns, columns = columns_of(photo[runs[:-1]], batches.slot, geometry.camera_of, len(inverse.band))
        coupling = coupling_of(equations, point, runs, columns, len(unknowns), batches.place, len(members), points)
        local = _part_of(inverse, unknowns)
        across, whitened = np.dot(coupling, local), np.zeros((len(members), 3, 3))
        for at, member in enumerate(members):
            for a, b in np.ndindex(3, 3):
                whitened[at, a, b] = (a == b) + np.dot(across[3 * at + a], coupling[3 * at + b])
            for a, b, j, k in np.ndindex(3, 3, 3, 3):
                whitening = points.whitening[member, j, a] * points.whitening[member, k, b]
                of_points[member, a, b] += whitening * whitened[at, j, k]

        places, block, joint = np.empty(EQUATION, np.int64), np.empty((EQUATION, EQUATION)), np.empty((2, 3))
        for run in range(len(runs) - 1):
            # The spare column, whose cofactors are zero, stands for a held pose and for the residual.
            for k in range(EQUATION):
                column = columns[run, int(k >= POSE)]
                places[k] = len(unknowns) if column < 0 or k == EQUATION - 1 else column + k - POSE * (k >= POSE)
            for j, k in np.ndindex(EQUATION, EQUATION):
                block[j, k] = local[places[j], places[k]]
            spread = np.dot(equations[runs[run] : runs[run + 1]].reshape(-1, EQUATION), block)
            for at in range(runs[run], runs[run + 1]):
                own, row = point[at], 3 * batches.place[point[at]]
                for a in range(2):
                    for j in range(3):
                        total = 0.0
                        for k in range(POSE + LENS):
                            total += equations[at, a, k] * across[row + j, places[k]]
                        joint[a, j] = total
                for a, b in ((0, 0), (0, 1), (1, 1)):
                    total = 0.0
                    for k in range(POSE + LENS):
                        total += spread[2 * (at - runs[run]) + a, k] * equations[at, b, k]
                    for j in range(3):
                        for k in range(3):
                            u, v = equations[at, a, 3 + k], equations[at, b, 3 + k]
                            total += points.whitening[own, j, k] * (joint[a, j] * v + joint[b, j] * u)
                            total += equations[at, a, 3 + j] * of_points[own, j, k] * v
                    ray = batches.ray_starts[batch] + at
                    of_rays[ray, a, b] = of_rays[ray, b, a] = total


@compiled
def _part_of(matrix: Bordered, unknowns: np.ndarray) -> np.ndarray:
    """With a spare row and column. Beyond the band it is zero, which is harmless: no point joins those photos."""
    band, border, corner = matrix
    part, poses = np.zeros((len(unknowns) + 1, len(unknowns) + 1)), len(band)
    for a, i in enumerate(unknowns):
        for b, j in enumerate(unknowns[: a + 1]):
            if i >= poses:
                part[a, b] = part[b, a] = border[j, i - poses] if j < poses else corner[j - poses, i - poses]
            elif i - j < band.shape[1]:
                part[a, b] = part[b, a] = band[j, i - j]
    return part
