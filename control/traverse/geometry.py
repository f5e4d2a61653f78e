"""Forward and inverse problems, intersection and resection.

A point is the complex number north + i·east, whose phase is then its azimuth.
"""

import cmath
import math
from collections.abc import Sequence

import numpy as np

# Rays that cross at less than this sine fix no point.
_GLANCING = 0.005


def forward(start: complex, azimuth: float, distance: float) -> complex:
    return start + cmath.rect(distance, azimuth)


def inverse(start: complex, end: complex) -> tuple[float, float]:
    """Azimuth and distance."""
    return cmath.phase(end - start) % math.tau, abs(end - start)


def intersection(first: complex, first_azimuth: float, second: complex, second_azimuth: float) -> complex | None:
    crossing = math.sin(first_azimuth - second_azimuth)
    if abs(crossing) < _GLANCING:
        return None
    return forward(first, first_azimuth, ((second - first) * cmath.rect(1, -second_azimuth)).imag / crossing)


def arc_section(
    first: complex, first_distance: float, second: complex, second_distance: float
) -> tuple[complex, complex]:
    """The two points at these distances: to the right of the line from first to second, then to its left."""
    base = abs(second - first)
    along = (first_distance**2 - second_distance**2 + base**2) / (2 * base)
    across = math.sqrt(max(first_distance**2 - along**2, 0))
    way = (second - first) / base
    return first + way * complex(along, across), first + way * complex(along, -across)


def resection(targets: Sequence[complex], directions: Sequence[float]) -> complex | None:
    """The station that sees three or more points in these directions; None on or near the danger circle."""
    middle = np.mean(targets)
    size = np.abs(np.array(targets) - middle).max()
    # With w the circle's turn and q = station·w, each (target·w - q)·exp(-i·direction) is real: linear in w and q.
    turned = np.exp(-1j * np.array(directions))
    seen = (np.array(targets) - middle) / size * turned
    _, strengths, ways = np.linalg.svd(np.column_stack([seen.imag, seen.real, -turned.imag, -turned.real]))
    turn, product = complex(*ways[-1, :2]), complex(*ways[-1, 2:])
    if strengths[2] < _GLANCING * strengths[0] or abs(turn) < 1e-6:
        return None
    return complex(middle + size * product / turn)


def plane_similarity(source: np.ndarray, target: np.ndarray) -> tuple[complex, complex]:
    """The factor and the shift for which factor·source + shift lies nearest the target."""
    centred = source - source.mean()
    factor = np.vdot(centred, target - target.mean()) / np.vdot(centred, centred)
    return complex(factor), complex(target.mean() - factor * source.mean())
