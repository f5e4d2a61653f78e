"""A site's own axes: those of a building grid, an exploration grid or one section line."""

import math
from dataclasses import dataclass

import numpy as np


def polar(start: np.ndarray, end: np.ndarray) -> tuple[float, float]:
    """The azimuth and the distance from one place to another."""
    east, north = (end[:2] - start[:2]).tolist()
    return math.atan2(east, north) % math.tau, math.hypot(east, north)


@dataclass(frozen=True)
class SiteFrame:
    """A runs from the origin along the azimuth, and B to the right of it."""

    east: float
    north: float
    azimuth: float

    @classmethod
    def along(cls, start: np.ndarray, end: np.ndarray) -> "SiteFrame":
        return cls(float(start[0]), float(start[1]), polar(start, end)[0])

    def site_from_world(self, plan: np.ndarray) -> np.ndarray:
        return (plan[..., :2] - (self.east, self.north)) @ self._axes

    def world_from_site(self, site: np.ndarray) -> np.ndarray:
        return site @ self._axes + (self.east, self.north)

    @property
    def _axes(self) -> np.ndarray:
        """A reflection, and so its own inverse."""
        sine, cosine = math.sin(self.azimuth), math.cos(self.azimuth)
        return np.array([[sine, cosine], [cosine, -sine]])
