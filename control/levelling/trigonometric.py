"""Height differences from vertical angles, and across rivers."""

import math

EARTH_RADIUS = 6_369_000.0
USUAL_REFRACTION = 0.14


def sight_rise(slope: float, elevation: float, refraction: float = USUAL_REFRACTION) -> float:
    """The height of a target above the instrument's axis, with curvature and refraction."""
    return slope * math.sin(elevation) + (1 - refraction) * (slope * math.cos(elevation)) ** 2 / (2 * EARTH_RADIUS)


def horizontal_distance(slope: float, elevation: float, refraction: float = USUAL_REFRACTION) -> float:
    """At the mean height of the two ends. Half the angle at the earth's centre, less refraction, tilts the sight."""
    return slope * math.cos(elevation + (1 - refraction) * slope / (2 * EARTH_RADIUS))


def river_round(outward: float, back: float) -> float:
    """One round of a crossing: collimation and refraction enter both halves alike, and cancel."""
    return (outward - back) / 2
