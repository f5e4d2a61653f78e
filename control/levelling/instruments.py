"""The instrument tests of GB 12898 Appendix B. Readings are millimetres, distances metres and angles seconds."""

import math
from collections.abc import Mapping
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import BaseModel, ConfigDict, Field, model_validator

from control.levelling.trigonometric import EARTH_RADIUS

_RHO = 206_265.0
_Readings = Annotated[list[float], Field(min_length=1)]
_Pairs = Annotated[list[tuple[float, float]], Field(min_length=2)]
_Positive = Annotated[float, Field(gt=0)]


class InstrumentTest(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False, frozen=True)

    def results(self) -> Mapping[str, float]:
        """Named figures. One that a standard limits has the name of that limit."""
        raise NotImplementedError


class RodBend(InstrumentTest):
    """B3: the gap between the rod's face and a taut line."""

    middle: float
    ends: tuple[float, float]

    def results(self) -> Mapping[str, float]:
        return {"rod_bend": self.middle - sum(self.ends) / 2}


class RodPair(InstrumentTest):
    """B4: (black, red) readings of each rod on the same pegs."""

    first: _Pairs
    second: _Pairs
    constants: tuple[float, float] = (4687, 4787)

    @model_validator(mode="after")
    def _on_the_same_pegs(self) -> Self:
        if len(self.first) != len(self.second):
            raise ValueError("both rods need the same number of readings")
        return self

    def results(self) -> Mapping[str, float]:
        (black_a, red_a), (black_b, red_b) = np.mean(self.first, axis=0), np.mean(self.second, axis=0)
        found = red_a - black_a, red_b - black_b
        worst = max(np.subtract(found, self.constants).tolist(), key=abs)
        return {
            "rod_zero": black_b - black_a,
            "first_constant": found[0],
            "second_constant": found[1],
            "rod_constant": worst,
        }


class RodMetre(InstrumentTest):
    """B5: for each rod, the length of each metre on the standard scale, and that scale's correction."""

    rods: Annotated[list[_Pairs], Field(min_length=1)]

    def results(self) -> Mapping[str, float]:
        metre = float(np.mean([np.sum(rod, axis=1).mean() for rod in self.rods]))
        return {"metre": metre, "rod_metre": metre - 1000}


class RodDecimetres(InstrumentTest):
    """B6: for each part of a rod, the reading at each decimetre line, and the scale's correction there."""

    parts: Annotated[list[_Pairs], Field(min_length=1)]

    def results(self) -> Mapping[str, float]:
        errors = [
            reading - part[0][0] + correction - 100 * step
            for part in self.parts
            for step, (reading, correction) in enumerate(part)
        ]
        return {"rod_decimetre": max(errors, key=abs)}


class Stadia(InstrumentTest):
    """B10: the intervals between the stadia threads at a near and a far rod."""

    near: _Positive
    far: _Positive
    near_intervals: Annotated[list[_Positive], Field(min_length=2)]
    far_intervals: Annotated[list[_Positive], Field(min_length=2)]

    def results(self) -> Mapping[str, float]:
        span = np.mean(self.far_intervals) - np.mean(self.near_intervals)
        constant = 1000 * (self.far - self.near) / span
        variance = sum(
            np.var(intervals, ddof=1) / len(intervals) for intervals in (self.near_intervals, self.far_intervals)
        )
        share = math.sqrt(variance) / abs(span)
        addend = self.near - constant * np.mean(self.near_intervals) / 1000
        return {
            "multiplier": constant,
            "addend": addend,
            "multiplier_deviation": constant * share,
            "stadia_error": share,
        }


class Focusing(InstrumentTest):
    """B11: rows of a peg's distance, its mean reading from peg 0, and its true height above peg 0."""

    pegs: Annotated[list[tuple[_Positive, float, float]], Field(min_length=3)]

    def results(self) -> Mapping[str, float]:
        distance, reading, rise = np.array(self.pegs).T
        sight = reading + rise - 1000 * distance**2 / (2 * EARTH_RADIUS)
        slope, level = np.polyfit(distance, sight, 1)
        return {"focusing_slope": slope, "focusing": max((sight - slope * distance - level).tolist(), key=abs)}


class Collimation(InstrumentTest):
    """B13: readings on rods A and B from set-ups 1 and 2. Set-up 2 is `near` from B and `far` from A."""

    near: _Positive
    far: _Positive
    first_setup: Literal["end", "middle"] = "end"
    a1: _Readings
    b1: _Readings
    a2: _Readings
    b2: _Readings

    @model_validator(mode="after")
    def _far_is_further(self) -> Self:
        if self.far <= self.near:
            raise ValueError("far must exceed near")
        return self

    def results(self) -> Mapping[str, float]:
        a1, b1, a2, b2 = map(np.mean, (self.a1, self.b1, self.a2, self.b2))
        error = ((a2 - b2) - (a1 - b1)) / (2 if self.first_setup == "end" else 1)
        angle = _RHO * (error / 1000 / (self.far - self.near) - (self.near + self.far) / (2 * EARTH_RADIUS))
        return {"collimation": angle, "true_reading": a2 - error * self.far / (self.far - self.near)}


class StationError(InstrumentTest):
    """B14: groups of repeated height differences; each second group has the base turned half round."""

    groups: Annotated[list[Annotated[list[float], Field(min_length=2)]], Field(min_length=2)]

    def results(self) -> Mapping[str, float]:
        squares, means = (
            sum(np.var(group) * len(group) for group in self.groups),
            [np.mean(group) for group in self.groups],
        )
        tilts = [float(a - b) / 2 for a, b in zip(means[::2], means[1::2], strict=False)]
        return {
            "station_error": math.sqrt(squares / sum(len(group) - 1 for group in self.groups)),
            "vertical_axis": max(tilts, key=abs),
        }


class MicrometerRun(InstrumentTest):
    """B15: the readings a, b and c at each setting of the circle."""

    settings: Annotated[list[tuple[float, float, float]], Field(min_length=1)]

    def results(self) -> Mapping[str, float]:
        a, b, c = np.mean(self.settings, axis=0)
        return {"micrometer_run": a - (b + c) / 2}


class VerticalAngle(InstrumentTest):
    """B16: the true less the measured length of each interval on a rod at `distance`."""

    distance: _Positive
    differences: _Readings

    def results(self) -> Mapping[str, float]:
        return {"vertical_angle": math.sqrt(np.mean(np.square(self.differences)) / 2) * _RHO / (1000 * self.distance)}


class Circle(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    rounds: int = Field(ge=1, le=60)
    instrument: Literal["J1", "J2", "J6"]


class InstrumentBook(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True)

    format: Literal[1] = 1
    rod_bend: RodBend | None = None
    rod_pair: RodPair | None = None
    rod_metre: RodMetre | None = None
    rod_decimetres: RodDecimetres | None = None
    stadia: Stadia | None = None
    focusing: Focusing | None = None
    collimation: Collimation | None = None
    station_error: StationError | None = None
    micrometer_run: MicrometerRun | None = None
    vertical_angle: VerticalAngle | None = None
    circle: Circle | None = None

    def results(self) -> dict[str, float]:
        with np.errstate(all="ignore"):
            return {
                name: float(value)
                for _, test in self
                if isinstance(test, InstrumentTest)
                for name, value in test.results().items()
            }
