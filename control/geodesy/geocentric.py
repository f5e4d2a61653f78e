"""Between geocentric coordinates and a system's own, on that system's ellipsoid."""

import numpy as np
from pyproj import Transformer

from control.geodesy.crs import CoordinateSystem


def geocentric_from(points: np.ndarray, system: CoordinateSystem) -> np.ndarray:
    """`points` have ellipsoidal heights."""
    to_degrees, to_cartesian = _steps(system)
    first, second, height = points.T.tolist()
    longitude, latitude = to_degrees.transform(first, second)
    return np.column_stack(to_cartesian.transform(longitude, latitude, height))


def from_geocentric(points: np.ndarray, system: CoordinateSystem) -> np.ndarray:
    to_degrees, to_cartesian = _steps(system)
    first, second, third = points.T.tolist()
    longitude, latitude, height = to_cartesian.transform(first, second, third, direction="INVERSE")
    return np.column_stack([*to_degrees.transform(longitude, latitude, direction="INVERSE"), height])


def grid_jacobians(points: np.ndarray, system: CoordinateSystem) -> np.ndarray:
    """At each geocentric point, the 3×3 change of east, north and height with X, Y and Z."""
    changes = [
        from_geocentric(points + step, system) - from_geocentric(points - step, system) for step in 5 * np.eye(3)
    ]
    return np.stack(changes, axis=-1) / 10


def geocentric_from_local(longitude: float, latitude: float) -> np.ndarray:
    """The rotation of east, north and up at a place, in degrees."""
    lon, lat = np.radians([longitude, latitude])
    east, up = (
        np.array([-np.sin(lon), np.cos(lon), 0]),
        np.array([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)]),
    )
    return np.column_stack([east, np.cross(up, east), up])


def _steps(system: CoordinateSystem) -> tuple[Transformer, Transformer]:
    geographic = system.geographic.crs
    assert geographic.ellipsoid is not None
    shape = f"+a={geographic.ellipsoid.semi_major_metre} +b={geographic.ellipsoid.semi_minor_metre}"
    cartesian = f"+proj=pipeline +step +proj=unitconvert +xy_in=deg +xy_out=rad +step +proj=cart {shape}"
    return Transformer.from_crs(system.crs, geographic, always_xy=True), Transformer.from_pipeline(cartesian)
