"""The compiled loops of the bundle adjustment.

A photo has six unknowns: a small rotation in the camera's frame, then its centre. A camera has ten,
then the time that its shutter takes to roll.
"""

import numpy as np

from control.compiled import compiled
from photogram.camera import distort

POSE, LENS = 6, 11


@compiled
def linearise(
    rotations: np.ndarray,
    centres: np.ndarray,
    lenses: np.ndarray,
    points: np.ndarray,
    photo: np.ndarray,
    camera: np.ndarray,
    point: np.ndarray,
    sweep: np.ndarray,
    projected: np.ndarray,
    jacobian: np.ndarray,
) -> None:
    """Fill in each projection and, unless `jacobian` is empty, its derivatives by pose and lens.

    The derivatives by the point are those by the centre, negated. `sweep` is empty for a global shutter.
    """
    ray = np.empty(3)
    for at in range(len(photo)):
        rotation, lens = rotations[photo[at]], lenses[camera[at]]
        for row in range(3):
            ray[row] = 0.0
            for column in range(3):
                centre = centres[photo[at], column] + (lens[10] * sweep[at, column] if len(sweep) else 0.0)
                ray[row] += rotation[row, column] * (points[point[at], column] - centre)
        x, y = ray[0] / ray[2], ray[1] / ray[2]
        xd, yd, xx, xy, yy = distort(lens, x, y)
        focal, stretch, shear = lens[0], 1 + lens[8], lens[9]
        projected[at, 0] = lens[1] + focal * (stretch * xd + shear * yd)
        projected[at, 1] = lens[2] + focal * yd
        if len(jacobian) == 0:
            continue
        r2 = x * x + y * y
        for axis in range(2):
            out = jacobian[at, axis]
            by_xd, by_yd = (focal * stretch, focal * shear) if axis == 0 else (0.0, focal)
            gx, gy = (by_xd * xx + by_yd * xy) / ray[2], (by_xd * xy + by_yd * yy) / ray[2]
            gz = -gx * x - gy * y
            out[0], out[1], out[2] = gz * ray[1] - gy * ray[2], gx * ray[2] - gz * ray[0], gy * ray[0] - gx * ray[1]
            for column in range(3):
                out[3 + column] = -(gx * rotation[0, column] + gy * rotation[1, column] + gz * rotation[2, column])
            radial = (by_xd * x + by_yd * y) * r2
            out[6] = (by_xd * xd + by_yd * yd) / focal
            out[7], out[8] = 1.0 - axis, float(axis)
            out[9], out[10], out[11] = radial, radial * r2, radial * r2 * r2
            out[12] = by_xd * 2 * x * y + by_yd * (r2 + 2 * y * y)
            out[13] = by_xd * (r2 + 2 * x * x) + by_yd * 2 * x * y
            out[14], out[15] = (1 - axis) * focal * xd, (1 - axis) * focal * yd
            out[16] = out[3] * sweep[at, 0] + out[4] * sweep[at, 1] + out[5] * sweep[at, 2] if len(sweep) else 0.0


@compiled
def accumulate(
    jacobian: np.ndarray,
    residual: np.ndarray,
    weight: np.ndarray,
    photo: np.ndarray,
    point: np.ndarray,
    photo_normals: np.ndarray,
    photo_gradient: np.ndarray,
    point_normals: np.ndarray,
    point_gradient: np.ndarray,
) -> None:
    """Add up the 17×17 block of each photo with its lens, and the 3×3 block of each point."""
    for at in range(len(photo)):
        normals, gradient = photo_normals[photo[at]], photo_gradient[photo[at]]
        first, second = jacobian[at, 0], jacobian[at, 1]
        for row in range(POSE + LENS):
            a, b = weight[at] * first[row], weight[at] * second[row]
            pull = a * residual[at, 0] + b * residual[at, 1]
            gradient[row] += pull
            for column in range(POSE + LENS):
                normals[row, column] += a * first[column] + b * second[column]
            if 3 <= row < 6:
                point_gradient[point[at], row - 3] -= pull
                for column in range(3):
                    point_normals[point[at], row - 3, column] += a * first[3 + column] + b * second[3 + column]


@compiled
def eliminate_points(
    jacobian: np.ndarray,
    weight: np.ndarray,
    starts: np.ndarray,
    slot: np.ndarray,
    camera: np.ndarray,
    inverses: np.ndarray,
    point_gradient: np.ndarray,
    band: np.ndarray,
    border: np.ndarray,
    corner: np.ndarray,
    gradient: np.ndarray,
) -> None:
    """Subtract each point's Schur complement. `band[j, i - j]` holds entry (i, j) of the poses' normals.

    A point's measurements stand together, from `starts`. `slot` is the place of each one's photo in the band,
    or -1 for a photo that is held. `border` joins lenses to poses, and `corner` lenses to lenses.
    """
    most = np.max(starts[1:] - starts[:-1])
    coupling, gains = np.empty((3, (POSE + LENS) * most)), np.empty((3, (POSE + LENS) * most))
    first_of, size_of = np.empty(2 * most, np.int64), np.empty(2 * most, np.int64)
    local_of = np.empty(2 * most, np.int64)
    poses = len(band)

    def subtract(out: np.ndarray, row: int, shift: int, here: int, there: int, start: int, stop: int) -> None:
        # Unsigned indices spare a test for negative ones.
        g0, g1, g2 = gains[0, np.uint64(here)], gains[1, np.uint64(here)], gains[2, np.uint64(here)]
        for step in range(start, stop):
            at = np.uint64(there + step)
            out[np.uint64(row), np.uint64(shift + step)] -= (
                g0 * coupling[0, at] + g1 * coupling[1, at] + g2 * coupling[2, at]
            )

    for point in range(len(starts) - 1):
        blocks = filled = 0
        for at in range(starts[point], starts[point + 1]):
            for offset, size, first in ((0, POSE, POSE * slot[at]), (POSE, LENS, poses + LENS * camera[at])):
                if first < 0:
                    continue
                block = 0
                while block < blocks and first_of[block] != first:
                    block += 1
                if block == blocks:
                    first_of[block], size_of[block], local_of[block] = first, size, filled
                    for axis in range(3):
                        for row in range(size):
                            coupling[axis, filled + row] = 0.0
                    blocks, filled = blocks + 1, filled + size
                for axis in range(3):
                    a, b = weight[at] * jacobian[at, 0, 3 + axis], weight[at] * jacobian[at, 1, 3 + axis]
                    for row in range(size):
                        coupling[axis, local_of[block] + row] -= (
                            a * jacobian[at, 0, offset + row] + b * jacobian[at, 1, offset + row]
                        )
        for here in range(filled):
            for axis in range(3):
                gains[axis, here] = (
                    inverses[point, axis, 0] * coupling[0, here]
                    + inverses[point, axis, 1] * coupling[1, here]
                    + inverses[point, axis, 2] * coupling[2, here]
                )
        for left in range(blocks):
            j, here = first_of[left], local_of[left]
            for step in range(size_of[left]):
                gradient[j + step] -= (
                    gains[0, here + step] * point_gradient[point, 0]
                    + gains[1, here + step] * point_gradient[point, 1]
                    + gains[2, here + step] * point_gradient[point, 2]
                )
            for right in range(blocks):
                i, there = first_of[right], local_of[right]
                if j >= poses and i >= poses:
                    for step in range(LENS):
                        subtract(corner, j - poses + step, i - poses, here + step, there, 0, LENS)
                elif i >= poses:
                    for step in range(POSE):
                        subtract(border, j + step, i - poses, here + step, there, 0, LENS)
                elif i > j:
                    for step in range(POSE):
                        subtract(band, j + step, i - j - step, here + step, there, 0, POSE)
                elif i == j:
                    for step in range(POSE):
                        subtract(band, j + step, -step, here + step, there, step, POSE)


@compiled
def pull_on_points(
    jacobian: np.ndarray,
    weight: np.ndarray,
    photo: np.ndarray,
    point: np.ndarray,
    photo_steps: np.ndarray,
    pull: np.ndarray,
) -> None:
    """Add to `pull` what the steps of the poses and lenses do to each point's gradient."""
    for at in range(len(photo)):
        for axis in range(2):
            moved = 0.0
            for column in range(POSE + LENS):
                moved += jacobian[at, axis, column] * photo_steps[photo[at], column]
            for column in range(3):
                pull[point[at], column] -= weight[at] * jacobian[at, axis, 3 + column] * moved
