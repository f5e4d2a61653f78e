"""The section along an exploration line."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from control.site.frame import SiteFrame

GROUND_KINDS = ("end", "control", "station", "ground")


class GridCrossing(NamedTuple):
    axis: str
    """X for a line of one northing, Y for one of one easting."""
    value: float
    chainage: float


@dataclass(frozen=True)
class LineSection:
    """Its points are in order of chainage, which starts at the left end."""

    name: str
    frame: SiteFrame
    length: float
    names: tuple[str, ...]
    kinds: np.ndarray
    chainages: np.ndarray
    offsets: np.ndarray
    """To the left of the line, which is up on its projected plan."""
    heights: np.ndarray
    depths: np.ndarray
    ground: np.ndarray
    """Chainage and height; NaN breaks the line."""


def left_to_right(first: np.ndarray, second: np.ndarray) -> SiteFrame:
    """West is on the left; or north, if the line runs due north and south."""
    left, right = sorted((first, second), key=lambda end: (round(float(end[0]), 3), -end[1]))
    return SiteFrame.along(left, right)


def grid_crossings(frame: SiteFrame, start: float, end: float, spacing: float) -> list[GridCrossing]:
    found = []
    for axis, origin, rate in (("X", frame.north, math.cos(frame.azimuth)), ("Y", frame.east, math.sin(frame.azimuth))):
        low, high = sorted((origin + rate * start, origin + rate * end))
        steps = (
            range(math.ceil(low / spacing - 1e-9), math.floor(high / spacing + 1e-9) + 1) if abs(rate) > 1e-9 else ()
        )
        found += [GridCrossing(axis, step * spacing, (step * spacing - origin) / rate) for step in steps]
    return sorted(found, key=lambda crossing: crossing.chainage)
