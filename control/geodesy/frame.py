"""A Cartesian frame that touches the ellipsoid at the site, so that grid scale and earth curvature are exact."""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from pyproj import Transformer

from control.geodesy.crs import CoordinateSystem


@dataclass(frozen=True)
class SiteFrame:
    """East, north and up in true metres, from `origin` (east, north in the grid) at height zero.

    Heights pass through as they are: normal heights stay normal, and ellipsoidal ones stay ellipsoidal.
    """

    system: CoordinateSystem
    origin: tuple[float, float]

    def site_from_grid(self, grid: np.ndarray) -> np.ndarray:
        if self.system.is_local:
            return grid - (*self.origin, 0)
        projection, tangent = _transformers(self)
        longitude, latitude = projection.transform(*_columns(grid)[:2])
        return np.column_stack(tangent.transform(longitude, latitude, _columns(grid)[2]))

    def grid_from_site(self, site: np.ndarray) -> np.ndarray:
        if self.system.is_local:
            return site + np.array([*self.origin, 0])
        projection, tangent = _transformers(self)
        east, north, up = _columns(site)
        longitude, latitude, height = tangent.transform(east, north, up, direction="INVERSE")
        return np.column_stack([*projection.transform(longitude, latitude, direction="INVERSE"), height])

    def site_from_grid_near(self, point: np.ndarray) -> np.ndarray:
        """The 4×4 affine form of `site_from_grid` at a point. It is 0.8 mm off at 100 m, and 2 cm at 500 m."""
        steps = 10 * np.eye(3)
        centre, *around = self.site_from_grid(np.vstack([point, point + steps, point - steps]))
        affine = np.eye(4)
        affine[:3, :3] = (np.array(around[:3]) - around[3:]).T / 20
        affine[:3, 3] = centre - affine[:3, :3] @ point
        return affine

    def site_from_level(self, grid: np.ndarray, *, true_north: bool = False) -> np.ndarray:
        """At each point, the rotation from the local level with grid north, or true north, into the site's axes."""
        here, ahead = self.site_from_grid(grid), grid + np.array([0, 10, 0])
        if true_north and not self.system.is_local:
            projection = _transformers(self)[0]
            longitude, latitude = projection.transform(*_columns(grid)[:2])
            ahead[:, 0], ahead[:, 1] = projection.transform(
                longitude, np.add(latitude, 1e-4).tolist(), direction="INVERSE"
            )
        up = (self.site_from_grid(grid + np.array([0, 0, 100])) - here) / 100
        east = np.cross(self.site_from_grid(ahead) - here, up)
        east /= np.linalg.norm(east, axis=1, keepdims=True)
        return np.stack([east, np.cross(up, east), up], axis=-1)


def _columns(points: np.ndarray) -> list[np.ndarray] | list[list[float]]:
    # pyproj takes an array of one element for a scalar, which NumPy deprecates.
    return points.T.tolist() if len(points) == 1 else list(points.T)


@lru_cache(maxsize=8)
def _transformers(frame: SiteFrame) -> tuple[Transformer, Transformer]:
    geographic = frame.system.geographic.crs
    projection = Transformer.from_crs(frame.system.crs, geographic, always_xy=True)
    longitude, latitude = projection.transform(*frame.origin)
    assert geographic.ellipsoid is not None
    shape = f"+a={geographic.ellipsoid.semi_major_metre} +b={geographic.ellipsoid.semi_minor_metre}"
    tangent = Transformer.from_pipeline(
        f"+proj=pipeline +step +proj=unitconvert +xy_in=deg +xy_out=rad +step +proj=cart {shape} "
        f"+step +proj=topocentric {shape} +lon_0={longitude} +lat_0={latitude} +h_0=0"
    )
    return projection, tangent
