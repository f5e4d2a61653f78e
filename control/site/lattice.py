"""A designed grid of points, and how observations of it differ from the design."""

import math
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from itertools import pairwise
from typing import Any, NamedTuple, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from control.adjustment.network import Kind, Observation
from control.site.frame import SiteFrame, polar
from control.site.settings import Angle, Length, Place, Settings

_MOST_POINTS = 100_000
_OUTSIDE = 1.25 * math.pi


class _Steps(Settings):
    first: float
    step: Length
    count: int = Field(ge=1, le=_MOST_POINTS)


class Lattice(Place):
    """`north` and `east` are those of the point whose A and B are `at`."""

    azimuth: Angle
    at: tuple[float, float] = (0, 0)
    a: tuple[float, ...] = Field(min_length=1)
    b: tuple[float, ...] = Field(min_length=1)
    lines: tuple[str, ...] = ()
    """A name for each B."""
    names: tuple[str, ...] = ()
    """A name for each point, along A first."""

    @field_validator("a", "b", mode="before")
    @classmethod
    def _listed(cls, value: Any) -> Any:
        steps = _Steps.model_validate(value) if isinstance(value, dict) else None
        return [round(steps.first + n * steps.step, 6) for n in range(steps.count)] if steps else value

    @model_validator(mode="after")
    def _is_sound(self) -> Self:
        if any(second <= first for values in (self.a, self.b) for first, second in pairwise(values)):
            raise ValueError("a and b must each increase")
        if len(self.a) * len(self.b) > _MOST_POINTS:
            raise ValueError(f"there are over {_MOST_POINTS} points")
        for given, count in ((self.lines, len(self.b)), (self.names, len(self.a) * len(self.b))):
            if given and not len(given) == len(set(given)) == count:
                raise ValueError(f"{count} different names are needed")
        return self

    @property
    def frame(self) -> SiteFrame:
        east, north = SiteFrame(self.east, self.north, self.azimuth).world_from_site(-np.array(self.at)).tolist()
        return SiteFrame(east, north, self.azimuth)

    @property
    def site(self) -> np.ndarray:
        """A and B, by line and by point along it."""
        return np.stack(np.meshgrid(self.a, self.b), axis=-1)

    @property
    def point_names(self) -> tuple[str, ...]:
        if self.lines and not self.names:
            return tuple(f"{line}-{a:.10g}" for line in self.lines for a in self.a)
        return self.names or tuple(f"A{a:.10g}B{b:.10g}" for b in self.b for a in self.a)

    def cells(self) -> Iterator[tuple[str, ...]]:
        """The corners of each rectangle, clockwise."""
        names, width = self.point_names, len(self.a)
        for first in (row * width + column for row in range(len(self.b) - 1) for column in range(width - 1)):
            yield tuple(names[first + step] for step in (0, 1, width + 1, width))


class Departure(NamedTuple):
    names: tuple[str, ...]
    """The two ends of a side; or the backsight, the station and the target of an angle."""
    design: float
    error: float


def departures(
    observations: Sequence[Observation], places: Mapping[str, np.ndarray]
) -> tuple[list[Departure], list[Departure]]:
    """Of the angles and of the sides. A set of directions gives the angles between neighbours."""
    circles, turned, sides = defaultdict(list), [], []
    for seen in observations:
        if seen.kind == Kind.DIRECTION:
            circles[seen.circle].append(seen)
        elif seen.kind == Kind.ANGLE:
            turned.append((seen.names, seen.value))
        elif seen.kind == Kind.DISTANCE:
            length = polar(places[seen.station], places[seen.target])[1]
            sides.append(Departure(seen.names, length, seen.value - length))
    for sights in circles.values():
        sights.sort(key=lambda seen: seen.value % math.tau)
        pairs = [
            ((first.target, first.station, second.target), (second.value - first.value) % math.tau)
            for first, second in pairwise([*sights, sights[0]])
            if first.target != second.target
        ]
        # The angle that closes the horizon outside the grid says nothing new.
        turned += [(names, value) for names, value in pairs if value < _OUTSIDE]
    angles = []
    for (back, station, target), value in turned:
        design = (polar(places[station], places[target])[0] - polar(places[station], places[back])[0]) % math.tau
        angles.append(Departure((back, station, target), design, math.remainder(value - design, math.tau)))
    return angles, sides


def loop_closures(lattice: Lattice, angles: Sequence[Departure]) -> Iterator[tuple[tuple[str, ...], float]]:
    """Of each rectangle whose four angles were observed."""
    errors = {angle.names[::-1]: -angle.error for angle in angles} | {angle.names: angle.error for angle in angles}
    for cell in lattice.cells():
        corners = [(cell[(n + 1) % 4], cell[n], cell[n - 1]) for n in range(4)]
        if all(corner in errors for corner in corners):
            yield cell, sum(errors[corner] for corner in corners)
