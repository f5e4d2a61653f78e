"""The compiled loops that eliminate the points and bring them back. Equations are formed anew, never kept."""

from functools import partial
from typing import NamedTuple

import numpy as np

from control.compiled import compiled
from photogram.adjustment.batches import Batches
from photogram.adjustment.rays import EQUATION, LENS, POSE, Geometry, Rays, linearise


class Bordered(NamedTuple):
    """A symmetric matrix. `band[j, i - j]` holds entry (i, j) of the poses, and `corner` those of all else."""

    band: np.ndarray
    border: np.ndarray
    corner: np.ndarray


class Points(NamedTuple):
    whitening: np.ndarray
    """The inverse of the Cholesky factor of each point's 3×3 block of the normals."""
    gradient: np.ndarray


def eliminate(
    geometry: Geometry,
    rays: Rays,
    batches: Batches,
    damping: float,
    points: Points,
    normals: Bordered,
    gradient: np.ndarray,
) -> np.ndarray:
    """Subtract the points' Schur complement, and return each photo's equations times themselves.

    `points` comes with the normals and the gradient of the control.
    """
    photos = np.zeros((len(geometry.centres), EQUATION, EQUATION))
    for share in batches.shared(partial(_reduce, geometry, rays, batches, damping, points, len(normals.band))):
        for reduced in share:
            _add(*reduced, photos, *normals, gradient)
    return photos


def point_steps(
    geometry: Geometry, rays: Rays, batches: Batches, points: Points, photo_steps: np.ndarray
) -> np.ndarray:
    """What follows for the points from each photo's steps of pose and lens."""
    pull = points.gradient.copy()
    list(batches.shared(partial(_pull, geometry, rays, batches, photo_steps, pull)))
    return -np.einsum("nij,ni->nj", points.whitening, np.einsum("nij,nj->ni", points.whitening, pull))


@compiled
def _reduce(
    geometry: Geometry, rays: Rays, batches: Batches, damping: float, points: Points, poses: int, start: int, stop: int
) -> list[tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]]:
    """For each batch: its photos and their own products; its unknowns and their complement, with the gradient last."""
    reduced = []
    for batch in range(start, stop):
        equations, photo, point = equations_of(geometry, rays, batches, batch)
        runs, members = runs_of(photo), batches.points[batches.point_starts[batch] : batches.point_starts[batch + 1]]
        photos, products = photo[runs[:-1]], np.empty((len(runs) - 1, EQUATION, EQUATION))
        for run in range(len(photos)):
            rows = equations[runs[run] : runs[run + 1]].reshape(-1, EQUATION)
            np.dot(rows.T, rows, products[run])
        _solve_points(equations, point, members, damping, points)
        unknowns, columns = columns_of(photos, batches.slot, geometry.camera_of, poses)
        coupling = coupling_of(equations, point, runs, columns, len(unknowns), batches.place, len(members), points)
        for at, member in enumerate(members):
            for axis in range(3):
                for k in range(axis + 1):
                    coupling[3 * at + axis, -1] += points.whitening[member, axis, k] * points.gradient[member, k]
        reduced.append((photos, products, unknowns, np.dot(coupling.T, coupling)))
    return reduced


@compiled
def _add(
    photos: np.ndarray,
    products: np.ndarray,
    unknowns: np.ndarray,
    complement: np.ndarray,
    totals: np.ndarray,
    band: np.ndarray,
    border: np.ndarray,
    corner: np.ndarray,
    gradient: np.ndarray,
) -> None:
    for run, photo in enumerate(photos):
        for a in range(EQUATION):
            for b in range(EQUATION):
                totals[photo, a, b] += products[run, a, b]
    poses = len(band)
    for a, j in enumerate(unknowns):
        gradient[j] -= complement[a, -1]
        for b in range(a if j < poses else 0, len(unknowns)):
            i = unknowns[b]
            if i < poses:
                if 0 <= i - j < band.shape[1]:
                    band[j, i - j] -= complement[a, b]
            elif j < poses:
                border[j, i - poses] -= complement[a, b]
            else:
                corner[j - poses, i - poses] -= complement[a, b]


@compiled
def _pull(
    geometry: Geometry, rays: Rays, batches: Batches, photo_steps: np.ndarray, pull: np.ndarray, start: int, stop: int
) -> None:
    for batch in range(start, stop):
        equations, photo, point = equations_of(geometry, rays, batches, batch)
        for at in range(len(photo)):
            first = second = 0.0
            for column in range(POSE + LENS):
                step = photo_steps[np.uint64(photo[at]), column]
                first, second = first + equations[at, 0, column] * step, second + equations[at, 1, column] * step
            for k in range(3):
                pull[point[at], k] -= equations[at, 0, 3 + k] * first + equations[at, 1, 3 + k] * second


@compiled
def equations_of(
    geometry: Geometry, rays: Rays, batches: Batches, batch: int
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Those of one batch, with the photo and the point of each."""
    start, stop = batches.ray_starts[batch], batches.ray_starts[batch + 1]
    equations = np.empty((stop - start, 2, EQUATION))
    linearise(geometry, rays, start, equations)
    return equations, rays.photo[start:stop], rays.point[start:stop]


@compiled
def runs_of(photo: np.ndarray) -> np.ndarray:
    """Where each photo's rays begin, and where the last end."""
    runs, count = np.empty(len(photo) + 1, np.int64), 0
    for at in range(len(runs)):
        if at == 0 or at == len(photo) or photo[at] != photo[at - 1]:
            runs[count], count = at, count + 1
    return runs[:count]


@compiled
def columns_of(
    photos: np.ndarray, slot: np.ndarray, camera_of: np.ndarray, poses: int
) -> tuple[np.ndarray, np.ndarray]:
    """The unknowns of a batch; and where among them each photo's pose (-1 if held) and lens begin."""
    unknowns, columns = np.empty((POSE + LENS) * len(photos), np.int64), np.full((len(photos), 2), -1)
    count = 0
    for part, size in enumerate((POSE, LENS)):
        for at, photo in enumerate(photos):
            first, twin = poses + LENS * camera_of[photo] if part else POSE * slot[photo], 0
            while camera_of[photos[twin]] != camera_of[photo]:
                twin += 1
            if part == 1 and twin < at:
                columns[at, part] = columns[twin, part]
            elif first >= 0:
                columns[at, part] = count
                for step in range(size):
                    unknowns[count], count = first + step, count + 1
    return unknowns[:count], columns


@compiled
def coupling_of(
    equations: np.ndarray,
    point: np.ndarray,
    runs: np.ndarray,
    columns: np.ndarray,
    unknowns: int,
    place: np.ndarray,
    count: int,
    points: Points,
) -> np.ndarray:
    """The normals between a batch's whitened points and its unknowns, with one column to spare."""
    coupling, whitening = np.zeros((3 * count, unknowns + 1)), points.whitening
    for run in range(len(runs) - 1):
        pose, lens = columns[run, 0], columns[run, 1]
        for at in range(runs[run], runs[run + 1]):
            own = np.uint64(point[at])
            for axis in range(3):
                row, a, b = np.uint64(3 * place[own] + axis), 0.0, 0.0
                for k in range(3):
                    a -= whitening[own, axis, k] * equations[at, 0, 3 + k]
                    b -= whitening[own, axis, k] * equations[at, 1, 3 + k]
                if pose >= 0:
                    for k in range(POSE):
                        coupling[row, np.uint64(pose + k)] += a * equations[at, 0, k] + b * equations[at, 1, k]
                for k in range(LENS):
                    value = a * equations[at, 0, POSE + k] + b * equations[at, 1, POSE + k]
                    coupling[row, np.uint64(lens + k)] += value
    return coupling


@compiled
def _solve_points(
    equations: np.ndarray, point: np.ndarray, members: np.ndarray, damping: float, points: Points
) -> None:
    blocks, gradient = points
    for at in range(len(point)):
        own = np.uint64(point[at])
        for row in range(3):
            a, b = equations[at, 0, 3 + row], equations[at, 1, 3 + row]
            gradient[own, row] -= a * equations[at, 0, EQUATION - 1] + b * equations[at, 1, EQUATION - 1]
            for column in range(row + 1):
                blocks[own, row, column] += a * equations[at, 0, 3 + column] + b * equations[at, 1, 3 + column]
    for member in members:
        m = blocks[member]
        trace = m[0, 0] + m[1, 1] + m[2, 2]
        extra = max(damping, 1e-13) * trace / 3 + (trace == 0)
        m[0, 0] = 1 / np.sqrt(m[0, 0] + extra)
        b, c = m[1, 0] * m[0, 0], m[2, 0] * m[0, 0]
        m[1, 1] = 1 / np.sqrt(m[1, 1] + extra - b * b)
        e = (m[2, 1] - b * c) * m[1, 1]
        m[2, 2] = 1 / np.sqrt(m[2, 2] + extra - c * c - e * e)
        m[1, 0], m[2, 1] = -b * m[0, 0] * m[1, 1], -e * m[1, 1] * m[2, 2]
        m[2, 0] = -(c * m[0, 0] + e * m[1, 0]) * m[2, 2]
