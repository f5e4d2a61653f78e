"""Cofactors from a selected inverse of the normal equations. Multiply them by the variance of unit weight."""

from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse

from control.compiled import compiled
from photogram.adjustment.kernels import LENS, POSE
from photogram.adjustment.normals import Normals, image_residuals, inverted
from photogram.block import Observations


class Inverse:
    def __init__(self, normals: Normals) -> None:
        self._normals, self._problem = normals, normals.problem
        self._factor, _, self._point_inverses = normals.reduced(1e-13)

    @cached_property
    def _selected(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        band, border, corner = self._factor.selected_inverse()
        return band, border, corner * self._problem.free_border

    @property
    def poses(self) -> np.ndarray:
        """6×6 for each photo, of its turn and its centre; NaN for one that was not adjusted."""
        slot, (row, column) = self._problem.slot, np.indices((POSE, POSE))
        blocks = self._selected[0][POSE * slot.clip(0)[:, None, None] + np.minimum(row, column), np.abs(row - column)]
        return np.where(slot[:, None, None] >= 0, blocks, np.nan)

    @property
    def lenses(self) -> np.ndarray:
        """11×11 for each camera, its readout time last."""
        rows = np.arange(self._problem.lenses).reshape(-1, LENS)
        return self._selected[2][rows[:, :, None], rows[:, None]]

    @property
    def own(self) -> list[np.ndarray]:
        """The variances of each term's unknowns."""
        variances = self._selected[2].diagonal()[self._problem.lenses :].reshape(-1, 3)
        return np.split(variances, self._problem.own_bounds[1:-1])[: len(self._problem.terms)]

    def of_points(self, first: int = 0) -> tuple[np.ndarray, np.ndarray]:
        """3×3 for each point from `first` on; and for each of their measurements, the 2×2 matrix of redundancy."""
        problem, normals = self._problem, self._normals
        points, adjusted = np.zeros((len(problem.starts) - 1, 3, 3)), np.zeros((len(problem.seen), 2, 2))
        links = (problem.starts, problem.slot[problem.seen.photo], problem.camera)
        _propagate(
            normals.jacobian, normals.weight, *links, self._point_inverses, *self._selected, first, points, adjusted
        )
        redundancies = np.empty_like(adjusted)
        redundancies[problem.order] = np.eye(2) - adjusted * normals.weight[:, None, None]
        return points[first:], redundancies[normals.state.block.observations.point >= first]

    def of_intersections(self, points: np.ndarray, marks: Observations) -> tuple[np.ndarray, np.ndarray]:
        """For points that took no part, like check points: the errors that the block gives them, and their own.

        The first is one matrix for them all, shaped (n, 3, n, 3). The second is 3×3 for each, from its marks alone.
        """
        problem, block = self._problem, replace(self._normals.state.block, points=points)
        jacobian = np.empty((len(marks), 2, POSE + LENS))
        image_residuals(block, marks, jacobian)
        jacobian /= marks.deviation[:, None, None]
        by_point, normals = -jacobian[:, :, 3:POSE].transpose(0, 2, 1), np.zeros((len(points), 3, 3))
        np.add.at(normals, marks.point, by_point @ by_point.transpose(0, 2, 1))
        own = inverted(normals)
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
        return self._factor.sandwich(gain).reshape(len(points), 3, len(points), 3), own


@compiled
def _propagate(
    jacobian: np.ndarray,
    weight: np.ndarray,
    starts: np.ndarray,
    slot: np.ndarray,
    camera: np.ndarray,
    inverses: np.ndarray,
    band: np.ndarray,
    border: np.ndarray,
    corner: np.ndarray,
    first: int,
    points: np.ndarray,
    adjusted: np.ndarray,
) -> None:
    """Fill in the cofactors of each point, and of each adjusted measurement."""
    size, poses = POSE + LENS, len(band)
    most = np.max(starts[1:] - starts[:-1])
    # The unknowns that one point touches, and the place among them of each column of its measurements' derivatives.
    unknown, place = np.empty(size * most, np.int64), np.empty((most, size), np.int64)
    gain, across = np.empty((size * most, 3)), np.empty((size * most, 3))
    local, through = np.empty((size * most, size * most)), np.empty(3)
    for point in range(first, len(starts) - 1):
        count, start, inverse = 0, starts[point], inverses[point]
        for at in range(start, starts[point + 1]):
            twin = start
            while camera[twin] != camera[at]:
                twin += 1
            for column in range(size):
                if column >= POSE and twin < at:
                    place[at - start, column] = place[twin - start, column]
                    continue
                index = POSE * slot[at] + column if column < POSE else poses + LENS * camera[at] + column - POSE
                is_free = index >= 0 and (index < poses or corner[index - poses, index - poses] > 0)
                place[at - start, column] = count if is_free else -1
                if is_free:
                    unknown[count], gain[count] = index, 0.0
                    count += 1
            for axis in range(2):
                row = jacobian[at, axis]
                for k in range(3):
                    through[k] = weight[at] * (row[3] * inverse[0, k] + row[4] * inverse[1, k] + row[5] * inverse[2, k])
                for column in range(size):
                    if place[at - start, column] >= 0:
                        for k in range(3):
                            gain[place[at - start, column], k] += row[column] * through[k]

        for i in range(count):
            for j in range(i + 1):
                low, high = min(unknown[i], unknown[j]), max(unknown[i], unknown[j])
                if high < poses:
                    value = band[low, high - low]
                else:
                    value = border[low, high - poses] if low < poses else corner[low - poses, high - poses]
                local[i, j] = local[j, i] = value
        own = points[point]
        own[:] = inverse
        for i in range(count):
            for k in range(3):
                total = 0.0
                for j in range(count):
                    total += local[i, j] * gain[j, k]
                across[i, k] = total
                for m in range(3):
                    own[m, k] += gain[i, m] * total

        for at in range(start, starts[point + 1]):
            rows, places = jacobian[at], place[at - start]
            for a in range(2):
                for b in range(a + 1):
                    total = 0.0
                    for k in range(3):
                        for m in range(3):
                            total += rows[a, 3 + k] * own[k, m] * rows[b, 3 + m]
                    for i in range(size):
                        if places[i] < 0:
                            continue
                        for k in range(3):
                            total -= across[places[i], k] * (rows[a, i] * rows[b, 3 + k] + rows[b, i] * rows[a, 3 + k])
                        for j in range(size):
                            if places[j] >= 0:
                                total += rows[a, i] * local[places[i], places[j]] * rows[b, j]
                    adjusted[at, a, b] = adjusted[at, b, a] = total
