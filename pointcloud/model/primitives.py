"""Planes, spheres, cylinders, cones and tori, and their fit by orthogonal least squares."""

from dataclasses import dataclass
from typing import Protocol, Self, TypeVar

import numpy as np

from control.compiled import compiled

_MOST_POINTS, _STEP = 6000, 1e-6


def unit(vectors: np.ndarray) -> np.ndarray:
    return vectors / np.maximum(np.sqrt((vectors * vectors).sum(axis=-1, keepdims=True)), 1e-30)


@compiled
def across(axis: np.ndarray) -> np.ndarray:
    """Two unit vectors that make a right-handed frame with the axis. The first is level unless the axis is upright."""
    first = np.cross(np.array([0.0, 1, 0] if abs(axis[2]) > 0.9 else [0.0, 0, 1]), axis)
    first /= np.sqrt((first**2).sum())
    return np.stack((first, np.cross(axis, first)))


def scatter(residuals: np.ndarray) -> float:
    """The standard deviation, unmoved by outliers."""
    return 1.4826 * float(np.median(np.abs(residuals)))


class Shape(Protocol):
    @property
    def freedom(self) -> int: ...

    def distances(self, points: np.ndarray) -> np.ndarray:
        """Square to the surface, and positive outside."""

    def nudged(self, step: np.ndarray) -> Self: ...


_Shape = TypeVar("_Shape", bound=Shape)


@dataclass(frozen=True)
class Plane:
    centre: np.ndarray
    normal: np.ndarray
    freedom = 3

    @classmethod
    def through(cls, points: np.ndarray) -> "Plane":
        centre = points.mean(axis=0)
        offsets = points - centre
        return cls(centre, np.linalg.eigh(offsets.T @ offsets)[1][:, 0].copy())

    def distances(self, points: np.ndarray) -> np.ndarray:
        return (points - self.centre) @ self.normal

    def nudged(self, step: np.ndarray) -> "Plane":
        return Plane(self.centre + step[2] * self.normal, unit(self.normal + step[:2] @ across(self.normal)))

    def flattened(self, points: np.ndarray) -> np.ndarray:
        return (points - self.centre) @ across(self.normal).T

    def raised(self, flat: np.ndarray) -> np.ndarray:
        return self.centre + flat @ across(self.normal)


@dataclass(frozen=True)
class Sphere:
    centre: np.ndarray
    radius: float
    freedom: int = 4
    """With 3, the radius is held."""

    @classmethod
    def through(cls, points: np.ndarray) -> "Sphere":
        return cls(*round_through(points))

    def distances(self, points: np.ndarray) -> np.ndarray:
        return np.linalg.norm(points - self.centre, axis=1) - self.radius

    def nudged(self, step: np.ndarray) -> "Sphere":
        return Sphere(self.centre + step[:3], self.radius + step[3:].sum(), self.freedom)


@dataclass(frozen=True)
class Cone:
    """A cylinder, unless it has a slope."""

    centre: np.ndarray
    axis: np.ndarray
    radius: float
    """At the centre."""
    slope: float = 0.0
    """The growth of the radius along the axis."""
    freedom: int = 5
    """With 6, the slope is fitted too."""

    @classmethod
    def through(cls, points: np.ndarray, normals: np.ndarray, *, tapered: bool = False) -> "Cone":
        """A start for the fit. The normals of a cone lie in a plane square to its axis, so they must face one way."""
        spread = normals - tapered * normals.mean(axis=0)
        axis, middle = np.linalg.eigh(spread.T @ spread)[1][:, 0].copy(), points.mean(axis=0)
        flat, along = (points - middle) @ across(axis).T, (points - middle) @ axis
        if not tapered:
            centre, radius = round_through(flat)
            return cls(middle + centre @ across(axis), axis, radius)
        # Seen along the axis, every normal passes through it.
        sideways = unit(normals @ across(axis).T)[:, ::-1] * (1, -1)
        centre = np.linalg.lstsq(sideways, (sideways * flat).sum(axis=1))[0]
        slope, radius = np.linalg.lstsq(np.c_[along, np.ones(len(along))], np.linalg.norm(flat - centre, axis=1))[0]
        return cls(middle + centre @ across(axis), axis, radius, slope, 6)

    def distances(self, points: np.ndarray) -> np.ndarray:
        return _from_cone(points, self.centre, self.axis, self.radius, self.slope)

    def nudged(self, step: np.ndarray) -> "Cone":
        shift, turn = step[:4].reshape(2, 2) @ across(self.axis)
        slope = self.slope + step[5:].sum()
        return Cone(self.centre + shift, unit(self.axis + turn), self.radius + step[4], slope, self.freedom)

    def along(self, points: np.ndarray) -> np.ndarray:
        return (points - self.centre) @ self.axis

    def angles(self, points: np.ndarray) -> np.ndarray:
        first, second = across(self.axis) @ (points - self.centre).T
        return np.arctan2(second, first) % (2 * np.pi)

    def at(self, along: float) -> np.ndarray:
        return self.centre + along * self.axis

    def arc(self, points: np.ndarray) -> float:
        """How much of the way round the points cover, in radians."""
        counts = np.bincount((self.angles(points) * 18 / np.pi).astype(int))
        return float((counts > len(points) / 200).sum() * np.pi / 18)


@dataclass(frozen=True)
class Torus:
    centre: np.ndarray
    axis: np.ndarray
    bend: float
    radius: float
    freedom = 7

    def distances(self, points: np.ndarray) -> np.ndarray:
        out = _from_cone(points, self.centre, self.axis, self.bend, 0.0)
        return np.hypot(out, (points - self.centre) @ self.axis) - self.radius

    def nudged(self, step: np.ndarray) -> "Torus":
        axis = unit(self.axis + step[3:5] @ across(self.axis))
        return Torus(self.centre + step[:3], axis, self.bend + step[5], self.radius + step[6])


def round_through(points: np.ndarray) -> tuple[np.ndarray, float]:
    """The algebraic circle or sphere. It comes out small on an arc, so it only starts a fit."""
    middle = points.mean(axis=0)
    offsets = points - middle
    solution = np.linalg.lstsq(np.c_[2 * offsets, np.ones(len(points))], (offsets**2).sum(axis=1))[0]
    return middle + solution[:-1], float(np.sqrt(max(solution[-1] + solution[:-1] @ solution[:-1], 0)))


def fit(shape: _Shape, points: np.ndarray, rounds: int = 12) -> _Shape:
    """Gauss-Newton from `shape`, with outliers weighted down."""
    points = np.ascontiguousarray(points[:: 1 + len(points) // _MOST_POINTS])
    for _ in range(rounds):
        normal, right = _normal_equations(jacobian(shape, points), shape.distances(points))
        step = np.linalg.solve(normal, right)
        shape = shape.nudged(step)
        if np.abs(step).max() < 5e-5:
            break
    return shape


def jacobian(shape: Shape, points: np.ndarray) -> np.ndarray:
    if isinstance(shape, Cone) and shape.freedom == 5:
        # Cylinders are fitted by the thousand.
        return _cylinder_slopes(points, shape.centre, shape.axis, across(shape.axis))
    nudged = [shape.nudged(step).distances(points) for step in _STEP * np.eye(shape.freedom)]
    return (np.array(nudged) - shape.distances(points)).T / _STEP


@compiled
def _normal_equations(slopes: np.ndarray, misses: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    count, scale = slopes.shape[1], 4.5 * np.median(np.abs(misses)) + 1e-5
    normal, right = 1e-7 * np.eye(count), np.zeros(count)
    for at, miss in enumerate(misses):
        weight = 1 / (1 + (miss / scale) ** 2)
        for i in range(count):
            right[i] -= weight * slopes[at, i] * miss
            for j in range(count):
                normal[i, j] += weight * slopes[at, i] * slopes[at, j]
    return normal, right


@compiled
def _cylinder_slopes(points: np.ndarray, centre: np.ndarray, axis: np.ndarray, frame: np.ndarray) -> np.ndarray:
    slopes = np.empty((len(points), 5))
    for at in range(len(points)):
        u = v = along = 0.0
        for i in range(3):
            offset = points[at, i] - centre[i]
            u, v, along = u + offset * frame[0, i], v + offset * frame[1, i], along + offset * axis[i]
        out = np.sqrt(u * u + v * v) + 1e-30
        slopes[at] = -u / out, -v / out, -along * u / out, -along * v / out, -1.0
    return slopes


@compiled
def _from_cone(points: np.ndarray, centre: np.ndarray, axis: np.ndarray, radius: float, slope: float) -> np.ndarray:
    result, cosine = np.empty(len(points)), 1 / np.sqrt(1 + slope**2)
    for at in range(len(points)):
        x, y, z = points[at, 0] - centre[0], points[at, 1] - centre[1], points[at, 2] - centre[2]
        along = x * axis[0] + y * axis[1] + z * axis[2]
        result[at] = (np.sqrt(max(x * x + y * y + z * z - along**2, 0.0)) - radius - slope * along) * cosine
    return result
