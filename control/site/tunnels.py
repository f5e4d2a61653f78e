"""Traverses underground, and the error with which two of them meet. A place is north + i·east."""

import math
from pathlib import Path
from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from control.site.settings import Angle, Length, Place, Settings
from control.site.shafts import Connection, Gyro, Shaft, mean_angle
from control.traverse.sheet import Sheet, TraverseRow, compute_traverse


class Station(Settings):
    """Its angles, and the side to the next station measured each way."""

    name: str
    left: Angle | None = None
    right: Angle | None = None
    distance: Length | None = None
    back: Length | None = None
    rise: float | None = None
    back_rise: float | None = None

    @property
    def angle(self) -> float | None:
        angles = [sign * angle for sign, angle in ((1, self.left), (-1, self.right)) if angle is not None]
        return mean_angle(angles) if angles else None

    @property
    def length(self) -> float | None:
        return self.distance and (self.distance + (self.back or self.distance)) / 2


class End(Place):
    """A known station. `azimuth` is from it to the known point that it sights."""

    azimuth: Angle
    height: float | None = None


class Traverse(Settings):
    name: str
    grade: Literal["breakthrough", "long", "short"] | None = None
    start: End
    end: End | None = None
    stations: tuple[Station, ...] = Field(min_length=2)

    @model_validator(mode="after")
    def _is_whole(self) -> Self:
        *inner, last = self.stations
        if (
            any(one.angle is None or one.distance is None for one in inner)
            or last.distance
            or (self.end and last.angle is None)
        ):
            raise ValueError("every station but the last needs an angle and a distance, and a known end its angle")
        return self

    def sheet(self, file: Path | None = None) -> Sheet:
        rows = [TraverseRow("", azimuth=self.start.azimuth + math.pi)]
        for index, station in enumerate(self.stations):
            end = self.end if station is self.stations[-1] else None
            known = end or (None if index else self.start)
            rows.append(
                TraverseRow(
                    station.name,
                    station.angle,
                    station.length,
                    known.place if known else None,
                    end.azimuth if end else None,
                )
            )
        return compute_traverse(rows, file=file)

    def heights(self) -> tuple[np.ndarray, float | None]:
        """NaN where unknown; and the misclosure, or failing that the sum of both runs."""
        sides = self.stations[:-1]
        forth, back = (np.array([getattr(one, way) for one in sides], float) for way in ("rise", "back_rise"))
        rises, start = np.where(np.isnan(back), forth, (forth - back) / 2), self.start.height
        heights = (math.nan if start is None else start) + np.r_[0, rises.cumsum()]
        if self.end is None or self.end.height is None:
            return heights, float((forth + back).sum())
        along, misclosure = np.cumsum([0, *(one.length or 0 for one in sides)]), heights[-1] - self.end.height
        return heights - np.nan_to_num(misclosure) * along / along[-1], float(misclosure)


class Breakthrough(Settings):
    azimuth: Angle
    """Of the tunnel's centre line where the headings meet."""
    between: tuple[str, str] | None = None
    """Two traverses that end on one mark."""
    planned: tuple[tuple[Place, ...], tuple[Place, ...]] | None = None
    """Or the stations of each heading as designed, up to where they meet."""
    orientation_sd: float = Field(ge=0)
    """Of each heading's first azimuth, in seconds."""
    start_sd: float = Field(default=0.0, ge=0)
    """Across the line, of one heading's start against the other's, in millimetres."""
    level_sd: Length = 50.0
    """For a kilometre, in millimetres."""

    @model_validator(mode="after")
    def _has_headings(self) -> Self:
        if (self.between is None) == (self.planned is None) or any(len(one) < 2 for one in self.planned or ()):
            raise ValueError("give between, or planned with two points or more in each heading")
        return self


class Book(Settings):
    distance_sd: Length = 5.0
    """Of a side, in millimetres."""
    connection: tuple[Connection, ...] = ()
    gyro: tuple[Gyro, ...] = ()
    shaft: tuple[Shaft, ...] = ()
    traverse: tuple[Traverse, ...] = ()
    breakthrough: Breakthrough | None = None

    @model_validator(mode="after")
    def _is_sound(self) -> Self:
        names = [traverse.name for traverse in self.traverse]
        if not (self.connection or self.gyro or self.shaft or names or self.breakthrough):
            raise ValueError("the book is empty")
        if len(set(names)) < len(names):
            raise ValueError("two traverses have one name")
        between = self.breakthrough.between if self.breakthrough else None
        if between and len({one.name for one in self.traverse if one.end is None} & set(between)) < 2:
            raise ValueError("between must name two traverses with no known end")
        return self


def end_variance(
    places: np.ndarray, azimuth: float, angle_sd: float, distance_sd: float, orientation_sd: float = 0
) -> float:
    """Of an open traverse's last point, across an azimuth. Each angle swings all that follows it."""
    turned = (places - places[-1]) * np.exp(-1j * azimuth)
    sides = np.diff(turned)
    of_angles = angle_sd**2 * (turned.real**2).sum() + (orientation_sd * turned[0].real) ** 2
    return float(of_angles + distance_sd**2 * (np.sin(np.angle(sides)) ** 2).sum())
