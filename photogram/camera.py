"""The frame camera. Its axes are x right, y down and z forward; the centre of the top-left pixel is (0, 0)."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from control.compiled import compiled

PARAMETERS = ("focal", "cx", "cy", "k1", "k2", "k3", "p1", "p2", "b1", "b2")


@dataclass(frozen=True)
class Camera:
    """Brown's model with OpenCV's signs, plus affinity `b1` and shear `b2`. Lengths are in pixels."""

    width: int
    height: int
    focal: float
    cx: float
    cy: float
    k1: float = 0.0
    k2: float = 0.0
    k3: float = 0.0
    p1: float = 0.0
    p2: float = 0.0
    b1: float = 0.0
    b2: float = 0.0

    @classmethod
    def ideal(cls, width: int, height: int, focal: float) -> "Camera":
        return cls(width, height, focal, (width - 1) / 2, (height - 1) / 2)

    @property
    def values(self) -> np.ndarray:
        return np.array([getattr(self, name) for name in PARAMETERS], dtype=float)

    def with_values(self, values: np.ndarray) -> "Camera":
        changes: dict[str, Any] = dict(zip(PARAMETERS, values.tolist(), strict=True))
        return replace(self, **changes)

    def pixels_from_rays(self, rays: np.ndarray) -> np.ndarray:
        """Project directions shaped (..., 3). Those behind the camera or far outside its view give NaN."""
        flat = np.ascontiguousarray(rays, dtype=float).reshape(-1, 3)
        return _project(self.values, flat, self.reach).reshape(*rays.shape[:-1], 2)

    def rays_from_pixels(self, pixels: np.ndarray) -> np.ndarray:
        """Directions with z = 1 through pixels shaped (n, 2)."""
        return _unproject(self.values, np.ascontiguousarray(pixels, dtype=float))

    def sees(self, pixels: np.ndarray, border: float = 0.0) -> np.ndarray:
        column, row = pixels[..., 0], pixels[..., 1]
        right, bottom = self.width - 1 - border, self.height - 1 - border
        return (column >= border) & (column <= right) & (row >= border) & (row <= bottom)

    def outline(self, steps: int = 4) -> np.ndarray:
        """Pixels round the frame, clockwise from the top left."""
        corners = np.array([[0, 0], [1, 0], [1, 1], [0, 1], [0, 0]]) * (self.width - 1.0, self.height - 1.0)
        return np.vstack([np.linspace(corners[at], corners[at + 1], steps, endpoint=False) for at in range(4)])

    @cached_property
    def reach(self) -> float:
        """The squared radius past which the distortion polynomial could fold far points back into the frame."""
        return 1.3 * float((self.rays_from_pixels(self.outline(1))[:, :2] ** 2).sum(axis=1).max())


@compiled
def distort(values: np.ndarray, x: float, y: float) -> tuple[float, float, float, float, float]:
    """The distorted point, then the derivatives dx/dx, dx/dy (which equals dy/dx) and dy/dy."""
    k1, k2, k3, p1, p2 = values[3], values[4], values[5], values[6], values[7]
    r2 = x * x + y * y
    radial = 1 + r2 * (k1 + r2 * (k2 + r2 * k3))
    slope = 2 * (k1 + r2 * (2 * k2 + 3 * r2 * k3))
    return (
        x * radial + 2 * p1 * x * y + p2 * (r2 + 2 * x * x),
        y * radial + 2 * p2 * x * y + p1 * (r2 + 2 * y * y),
        radial + slope * x * x + 2 * p1 * y + 6 * p2 * x,
        slope * x * y + 2 * p1 * x + 2 * p2 * y,
        radial + slope * y * y + 2 * p2 * x + 6 * p1 * y,
    )


@compiled
def project(values: np.ndarray, reach: float, x: float, y: float, z: float) -> tuple[float, float]:
    if not (z > 0 and x * x + y * y <= reach * z * z):
        return np.nan, np.nan
    xd, yd, _, _, _ = distort(values, x / z, y / z)
    return values[1] + values[0] * ((1 + values[8]) * xd + values[9] * yd), values[2] + values[0] * yd


@compiled
def _project(values: np.ndarray, rays: np.ndarray, reach: float) -> np.ndarray:
    pixels = np.empty((len(rays), 2))
    for at in range(len(rays)):
        pixels[at, 0], pixels[at, 1] = project(values, reach, rays[at, 0], rays[at, 1], rays[at, 2])
    return pixels


@compiled
def _unproject(values: np.ndarray, pixels: np.ndarray) -> np.ndarray:
    rays = np.ones((len(pixels), 3))
    for at in range(len(pixels)):
        yd = (pixels[at, 1] - values[2]) / values[0]
        xd = ((pixels[at, 0] - values[1]) / values[0] - values[9] * yd) / (1 + values[8])
        x, y = xd, yd
        for _ in range(20):
            xn, yn, xx, xy, yy = distort(values, x, y)
            determinant = xx * yy - xy * xy
            if determinant < 0.05 or abs(xn - xd) + abs(yn - yd) < 1e-12:
                break
            x -= (yy * (xn - xd) - xy * (yn - yd)) / determinant
            y -= (xx * (yn - yd) - xy * (xn - xd)) / determinant
        rays[at, 0], rays[at, 1] = x, y
    return rays
