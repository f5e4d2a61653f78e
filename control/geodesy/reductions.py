"""Carry measured distances and directions onto the grid, and choose a grid that distorts little."""

import math
from dataclasses import dataclass

import numpy as np
from pyproj import Proj, Transformer

from control.geodesy.crs import CoordinateSystem

_MEAN_RADIUS = 6_371_000.0
# Advice is rounded as project systems are: to minutes of arc, and to metres.
_MERIDIAN_STEP, _HEIGHT_STEP = 5 / 60, 10.0


def weather_ppm(celsius: float, hectopascals: float, reference: float, micrometres: float = 0.85) -> float:
    """The first velocity correction in dry air (IAG 1999). `reference` is the instrument's (n - 1)·10⁶."""
    standard = 287.6155 + 4.88660 / micrometres**2 + 0.06800 / micrometres**4
    return reference - standard * (273.15 / 1013.25) * hectopascals / (273.15 + celsius)


def with_constants(distance: float, addend: float, ppm: float) -> float:
    return distance * (1 + ppm * 1e-6) + addend


def centred(distance: float, offset: float, angle: float) -> tuple[float, float]:
    """For an instrument `offset` from its mark, with `angle` clockwise from the mark to the target.

    Returns the distance from the mark, and what to add to the direction.
    """
    along, across = distance - offset * math.cos(angle), offset * math.sin(angle)
    return math.hypot(along, across), math.atan2(across, along)


def to_grid(starts: np.ndarray, ends: np.ndarray, system: CoordinateSystem) -> tuple[np.ndarray, np.ndarray]:
    """For lines between grid points: grid length over ground length, and the arc-to-chord correction of directions."""
    geodesic = system.crs.get_geod()
    assert geodesic is not None
    to_degrees = Transformer.from_crs(system.crs, system.geographic.crs, always_xy=True)
    (lon1, lat1), (lon2, lat2) = (to_degrees.transform(*points.T[:2].tolist()) for points in (starts, ends))
    azimuths, _, lengths = map(np.array, geodesic.inv(lon1, lat1, lon2, lat2))
    convergence = np.array(Proj(system.crs).get_factors(lon1, lat1).meridian_convergence)
    east, north = (ends - starts).T[:2]
    arc_to_chord = (np.arctan2(east, north) - np.radians(azimuths - convergence) + np.pi) % (2 * np.pi) - np.pi

    flattening = 1 - geodesic.es * np.sin(np.radians(lat1)) ** 2
    across = geodesic.a / np.sqrt(flattening)
    radius = 1 / (
        np.cos(np.radians(azimuths)) ** 2 * flattening / (across * (1 - geodesic.es))
        + np.sin(np.radians(azimuths)) ** 2 / across
    )
    return np.hypot(east, north) / lengths * radius / (radius + (starts[:, 2] + ends[:, 2]) / 2), arc_to_chord


def distortion(points: np.ndarray, system: CoordinateSystem) -> np.ndarray:
    """Grid length over ground length, less one, at each point."""
    return to_grid(points, points + np.array([70.0, 70, 0]), system)[0] - 1


@dataclass(frozen=True)
class Advice:
    meridian: float
    height: float
    distortion: float
    """The largest that remains over the site."""


def advise(geographic: np.ndarray) -> list[Advice]:
    """Grids for points of longitude, latitude and height, in the standard's order of preference.

    The national 3° zone; that zone with a projection height; a meridian of its own; and both.
    """
    longitude, latitude, height = geographic.T
    national = 3.0 * round(float(np.mean(longitude)) / 3)

    def grid(meridian: float, *, raised: bool) -> Advice:
        stretch = (np.radians(longitude - meridian) * np.cos(np.radians(latitude))) ** 2 / 2 - height / _MEAN_RADIUS
        surface = (
            _HEIGHT_STEP * round(-(stretch.max() + stretch.min()) / 2 * _MEAN_RADIUS / _HEIGHT_STEP) if raised else 0.0
        )
        return Advice(round(meridian, 6), surface, float(np.abs(stretch + surface / _MEAN_RADIUS).max()))

    middle = round((longitude.min() + longitude.max()) / 2 / _MERIDIAN_STEP)
    own = min(
        (grid((middle + step) * _MERIDIAN_STEP, raised=False) for step in range(-36, 37)),
        key=lambda one: one.distortion,
    )
    return [grid(national, raised=False), grid(national, raised=True), own, grid(middle * _MERIDIAN_STEP, raised=True)]
