"""A block: oriented photos, ground points and the image measurements that join them."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from control.compiled import compiled
from photogram.camera import Camera


@dataclass(frozen=True)
class Observations:
    """Image measurements: photo index, point index, (column, row), and standard deviation in pixels."""

    photo: np.ndarray
    point: np.ndarray
    pixel: np.ndarray
    deviation: np.ndarray

    def __len__(self) -> int:
        return len(self.photo)

    def __getitem__(self, rows: np.ndarray) -> "Observations":
        rows = np.flatnonzero(rows) if rows.dtype == bool else rows
        return Observations(*(values.take(rows, axis=0) for values in vars(self).values()))

    @classmethod
    def none(cls) -> "Observations":
        return cls(np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros((0, 2)), np.zeros(0))

    @classmethod
    def joined(cls, parts: Sequence["Observations"]) -> "Observations":
        return cls(
            *(np.concatenate(field) for field in zip(*(vars(p).values() for p in [cls.none(), *parts]), strict=True))
        )

    def shifted(self, points: int) -> "Observations":
        """The same measurements, for points that stand this much later in the list."""
        return replace(self, point=self.point + points)

    def rays(self, points: int) -> np.ndarray:
        """How many measurements each point has."""
        return np.bincount(self.point, minlength=points)


@dataclass(frozen=True)
class View:
    """One oriented photo: a point at `world` lies along `camera_from_world @ (world - centre)`."""

    camera: Camera
    camera_from_world: np.ndarray
    centre: np.ndarray

    def pixels_from_world(self, points: np.ndarray) -> np.ndarray:
        return self.camera.pixels_from_rays((points - self.centre) @ self.camera_from_world.T)

    def directions(self, pixels: np.ndarray) -> np.ndarray:
        """World directions through pixels, one unit deep along the camera's axis."""
        return self.camera.rays_from_pixels(pixels) @ np.linalg.inv(self.camera_from_world).T

    def on_level(self, pixels: np.ndarray, height: float | np.ndarray) -> np.ndarray:
        """Where the rays through pixels meet a level. Rays near the horizon are cut short."""
        directions = self.directions(pixels)
        descent = np.minimum(directions[:, 2], -0.3 * np.linalg.norm(directions, axis=1))
        return self.centre + directions * ((height - self.centre[2]) / descent)[:, None]

    def in_frame(self, world_from_other: np.ndarray) -> "View":
        """The same view for points in another frame, given by a 4×4 affine transform that is nearly rigid."""
        linear, shift = world_from_other[:3, :3], world_from_other[:3, 3]
        return View(self.camera, self.camera_from_world @ linear, np.linalg.solve(linear, self.centre - shift))


@dataclass(frozen=True)
class Shutter:
    """A rolling shutter: the camera moves on while the rows are read, from the top."""

    readouts: np.ndarray
    """Seconds, for each camera."""
    velocities: np.ndarray
    depths: np.ndarray
    """Of the usual ground in each photo."""


@dataclass(frozen=True)
class Block:
    """Photos keep their index from start to end: one that is not oriented has a centre of NaN."""

    cameras: tuple[Camera, ...]
    camera_of: np.ndarray
    camera_from_world: np.ndarray
    centres: np.ndarray
    points: np.ndarray
    observations: Observations
    shutter: Shutter | None = None

    @property
    def oriented(self) -> np.ndarray:
        return np.isfinite(self.centres[:, 0])

    def view(self, photo: int) -> View:
        """A rolling shutter becomes a shear of the view, which is exact at the usual depth of its ground."""
        camera, rotation = self.cameras[self.camera_of[photo]], self.camera_from_world[photo]
        if self.shutter:
            travel = rotation @ self.shutter.velocities[photo] * self.shutter.readouts[self.camera_of[photo]]
            phase = np.array([0, camera.focal, camera.cy - (camera.height - 1) / 2]) / camera.height
            rotation = np.linalg.solve(np.eye(3) + np.outer(travel, phase) / self.shutter.depths[photo], rotation)
        return View(camera, rotation, self.centres[photo])

    def sweeps(self, seen: Observations) -> np.ndarray:
        """How far the camera has moved when each measurement's row is read, for each second of readout."""
        assert self.shutter is not None
        heights = np.array([camera.height for camera in self.cameras])[self.camera_of[seen.photo]]
        return self.shutter.velocities[seen.photo] * ((seen.pixel[:, 1] + 0.5) / heights - 0.5)[:, None]

    def origins(self, seen: Observations) -> np.ndarray:
        """Where the ray of each measurement starts."""
        centres = self.centres.take(seen.photo, axis=0)
        if self.shutter is None:
            return centres
        return centres + self.sweeps(seen) * self.shutter.readouts[self.camera_of[seen.photo], None]

    def residuals(self) -> np.ndarray:
        """Projected minus measured, in pixels; NaN where a point is out of view."""
        seen = self.observations
        return self._by_camera(Camera.pixels_from_rays, seen, self._in_camera(), 2) - seen.pixel

    def errors(self) -> np.ndarray:
        """The length of each residual; infinite where a point is out of view."""
        return np.fmin(lengths(self.residuals()), np.inf)

    def depths(self) -> np.ndarray:
        return self._in_camera()[:, 2]

    def ground_pixels(self) -> np.ndarray:
        """The size of a pixel at the point, for each measurement."""
        focals = np.array([camera.focal for camera in self.cameras])
        return self.depths() / focals[self.camera_of[self.observations.photo]]

    def directions(self, seen: Observations) -> np.ndarray:
        """The unit world direction of each measurement."""
        rays = self._by_camera(Camera.rays_from_pixels, seen, seen.pixel, 3)
        rays = _turned(np.ascontiguousarray(self.camera_from_world.mT), seen.photo, rays)
        return rays / lengths(rays)[:, None]

    def up(self) -> np.ndarray:
        """Against the mean direction of view: a fair vertical for an aerial block that has no other."""
        mean = -self.camera_from_world[self.oriented, 2].mean(axis=0)
        return mean / np.linalg.norm(mean)

    def keeping(self, rows: np.ndarray) -> "Block":
        """Only these measurements, and only the points that still have two."""
        seen = self.observations[rows]
        kept = seen.rays(len(self.points)) >= 2
        seen = seen[kept[seen.point]]
        return replace(
            self, points=self.points[kept], observations=replace(seen, point=(kept.cumsum() - 1)[seen.point])
        )

    def _in_camera(self) -> np.ndarray:
        seen = self.observations
        offsets = self.points.take(seen.point, axis=0) - self.origins(seen)
        return _turned(np.ascontiguousarray(self.camera_from_world), seen.photo, offsets)

    def _by_camera(
        self, method: Callable[[Camera, np.ndarray], np.ndarray], seen: Observations, values: np.ndarray, width: int
    ) -> np.ndarray:
        if len(self.cameras) == 1:
            return method(self.cameras[0], values)
        result = np.empty((len(seen), width))
        for index, rows in groups(self.camera_of[seen.photo]):
            result[rows] = method(self.cameras[index], values[rows])
        return result


@compiled
def _turned(rotations: np.ndarray, photo: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    turned = np.zeros((len(photo), 3))
    for at in range(len(photo)):
        for row in range(3):
            for column in range(3):
                turned[at, row] += rotations[photo[at], row, column] * vectors[at, column]
    return turned


def lengths(vectors: np.ndarray) -> np.ndarray:
    return np.sqrt(np.einsum("ni,ni->n", vectors, vectors))


def groups(keys: np.ndarray) -> Iterator[tuple[int, np.ndarray]]:
    """Each distinct key, in order, with the rows that hold it."""
    order = np.argsort(keys, kind="stable")
    starts = _starts(keys[order])
    return zip(keys[order[starts]].tolist(), np.split(order, starts[1:]), strict=False)


def renumbered(indices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The distinct indices, and the place of each among them. It needs no sorting."""
    is_used = np.bincount(indices) > 0
    return np.flatnonzero(is_used), (is_used.cumsum() - 1)[indices]


def rank_within(keys: np.ndarray, scores: np.ndarray) -> np.ndarray:
    """For each row, how many rows of the same key come before it, lowest score first."""
    order = np.lexsort((scores, keys))
    ranks = np.empty(len(keys), np.int64)
    starts = _starts(keys[order])
    ranks[order] = np.arange(len(keys)) - starts.repeat(np.diff(starts, append=len(keys)))
    return ranks


def _starts(keys: np.ndarray) -> np.ndarray:
    return np.flatnonzero(np.r_[len(keys) > 0, keys[1:] != keys[:-1]])
