"""Image measurements as equations of unit weight.

A photo has six unknowns: a small rotation in the camera's frame, then its centre. A camera has ten,
then the time that its shutter takes to roll.
"""

from typing import NamedTuple

import numpy as np

from control.compiled import compiled
from control.threads import in_shares
from photogram.block import Block, Observations
from photogram.camera import distort

POSE, LENS = 6, 11
# An equation has its derivatives by pose and lens, and then its residual.
EQUATION = POSE + LENS + 1
_SHARE = 50_000


class Geometry(NamedTuple):
    rotations: np.ndarray
    centres: np.ndarray
    lenses: np.ndarray
    """Each camera's parameters, then its readout time."""
    camera_of: np.ndarray
    points: np.ndarray

    @classmethod
    def of(cls, block: Block) -> "Geometry":
        readouts = block.shutter.readouts if block.shutter else np.zeros(len(block.cameras))
        lenses = np.column_stack([[camera.values for camera in block.cameras], readouts])
        return cls(
            *map(np.ascontiguousarray, (block.camera_from_world, block.centres, lenses, block.camera_of, block.points))
        )


class Rays(NamedTuple):
    photo: np.ndarray
    point: np.ndarray
    pixel: np.ndarray
    deviation: np.ndarray
    sweep: np.ndarray
    """Empty for a global shutter."""
    robust: float
    """A residual of this many deviations gets half weight, on the points before index `trusted`."""
    trusted: int

    @classmethod
    def of(cls, block: Block, seen: Observations, robust: float = 1.0, trusted: int = 0) -> "Rays":
        sweep = block.sweeps(seen) if block.shutter else np.zeros((0, 3))
        return cls(seen.photo, seen.point, np.ascontiguousarray(seen.pixel), seen.deviation, sweep, robust, trusted)

    def equations(self, block: Block) -> np.ndarray:
        """Two for each ray, even behind the camera."""
        equations = np.empty((len(self.photo), 2, EQUATION))
        linearise(Geometry.of(block), self, 0, equations)
        return equations

    def squares(self, block: Block) -> np.ndarray:
        """Of each ray's residual, in deviations."""
        geometry = Geometry.of(block)

        def share(start: int, stop: int) -> np.ndarray:
            linearise(geometry, self, start, misses := np.empty((stop - start, 2, 1)))
            return misses[:, 0, 0] ** 2 + misses[:, 1, 0] ** 2

        return np.concatenate([np.zeros(0), *in_shares(share, len(self.photo), _SHARE)])


@compiled
def linearise(geometry: Geometry, rays: Rays, first: int, out: np.ndarray) -> None:
    """Fill `out` with the equations of the rays from `first` on, or if it is one wide, with their plain residuals.

    The derivatives by the point are those by the centre, negated.
    """
    rotations, centres, lenses, camera_of, points = geometry
    photos, ids, pixels, deviations, sweep, robust, trusted = rays
    sx = sy = sz = 0.0
    for row in range(len(out)):
        at = np.uint64(first + row)
        photo, point = np.uint64(photos[at]), np.uint64(ids[at])
        turn, lens = rotations[photo], lenses[camera_of[photo]]
        if len(sweep):
            sx, sy, sz = sweep[at, 0], sweep[at, 1], sweep[at, 2]
        east = points[point, 0] - (centres[photo, 0] + lens[10] * sx)
        north = points[point, 1] - (centres[photo, 1] + lens[10] * sy)
        up = points[point, 2] - (centres[photo, 2] + lens[10] * sz)
        right = turn[0, 0] * east + turn[0, 1] * north + turn[0, 2] * up
        down = turn[1, 0] * east + turn[1, 1] * north + turn[1, 2] * up
        depth = turn[2, 0] * east + turn[2, 1] * north + turn[2, 2] * up
        nearness, root = 1 / depth, 1 / deviations[at]
        x, y = right * nearness, down * nearness
        xd, yd, xx, xy, yy = distort(lens, x, y)
        focal, stretch, shear = lens[0], 1 + lens[8], lens[9]
        misses = lens[1] + focal * (stretch * xd + shear * yd) - pixels[at, 0], lens[2] + focal * yd - pixels[at, 1]
        if out.shape[2] == 1:
            out[row, 0, 0], out[row, 1, 0] = root * misses[0], root * misses[1]
            continue
        if ids[at] < trusted:
            root = robust / np.sqrt((robust * deviations[at]) ** 2 + misses[0] ** 2 + misses[1] ** 2)
        r2 = x * x + y * y
        for axis in range(2):
            own, across = out[row, axis], root if axis == 0 else 0.0
            by_x, by_y = (root * stretch, root * shear) if axis == 0 else (0.0, root)
            by_xd, by_yd = focal * by_x, focal * by_y
            gx, gy = (by_xd * xx + by_yd * xy) * nearness, (by_xd * xy + by_yd * yy) * nearness
            gz = -gx * x - gy * y
            own[0], own[1], own[2] = gz * down - gy * depth, gx * depth - gz * right, gy * right - gx * down
            for column in range(3):
                own[3 + column] = -(gx * turn[0, column] + gy * turn[1, column] + gz * turn[2, column])
            radial = (by_xd * x + by_yd * y) * r2
            own[6], own[7], own[8] = by_x * xd + by_y * yd, across, root - across
            own[9], own[10], own[11] = radial, radial * r2, radial * r2 * r2
            own[12] = by_xd * 2 * x * y + by_yd * (r2 + 2 * y * y)
            own[13] = by_xd * (r2 + 2 * x * x) + by_yd * 2 * x * y
            own[14], own[15] = across * focal * xd, across * focal * yd
            own[16], own[17] = own[3] * sx + own[4] * sy + own[5] * sz, root * misses[axis]
