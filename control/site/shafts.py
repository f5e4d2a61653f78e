"""Carry an azimuth, a place and a height down a shaft. A place is north + i·east."""

import cmath
import math
from collections.abc import Sequence
from typing import Self

import numpy as np
from pydantic import Field, model_validator

from control.site.settings import Angle, Length, Place, Settings

# Of steel: for each degree; in kilograms for each cubic centimetre; and in kilograms on each square centimetre.
_EXPANSION, _DENSITY, _ELASTICITY = 1.2e-5, 7.8e-3, 2e6
# The sine rule is the strong one while the angle that it gives is this near 0 or 180°.
_SHARP = math.radians(20)


def mean_angle(angles: Sequence[float]) -> float:
    return float((angles[0] + np.mean([math.remainder(angle - angles[0], math.tau) for angle in angles])) % math.tau)


def angle_spread(angles: Sequence[float]) -> float | None:
    return float(np.ptp([math.remainder(angle - angles[0], math.tau) for angle in angles])) if len(angles) > 1 else None


class Triangle(Settings):
    """A station and the two plumb wires, A and B."""

    angle: Angle
    """Clockwise to A from the station's other sight."""
    gamma: Angle
    """Clockwise from A to B."""
    to_a: Length
    to_b: Length
    between: Length

    @property
    def misclosure(self) -> float:
        """The measured distance between the wires, less the computed one."""
        return self.between - abs(self.to_a - cmath.rect(self.to_b, self.gamma))

    @property
    def at_a(self) -> float:
        """The triangle's angle at A, with the sign of gamma."""
        sine = self.to_b * math.sin(self.gamma) / self.between
        cosine = (self.to_a**2 + self.between**2 - self.to_b**2) / (2 * self.to_a * self.between)
        if abs(sine) < math.sin(_SHARP):
            return math.atan2(sine, math.copysign(math.sqrt(1 - sine**2), cosine))
        return math.copysign(math.acos(min(max(cosine, -1), 1)), sine)

    @property
    def turn(self) -> float:
        """From the station's other sight to the line from A to B."""
        return self.angle + math.pi - self.at_a


class Connection(Place):
    """`north` and `east` are the surface station's, and `azimuth` is from it to its backsight."""

    side: str
    azimuth: Angle
    surface: Triangle
    below: Triangle

    def carried(self) -> tuple[complex, float]:
        """The station below, and the azimuth of its other sight."""
        wire = self.place + cmath.rect(self.surface.to_a, self.azimuth + self.surface.angle)
        azimuth = (self.azimuth + self.surface.turn - self.below.turn) % math.tau
        return wire - cmath.rect(self.below.to_a, azimuth + self.below.angle), azimuth


class GyroRun(Settings):
    line: tuple[Angle, Angle]
    """The circle on the line, before and after."""
    reversals: tuple[Angle, ...] = Field(min_length=3)
    correction: float = 0.0
    """For the tape's zero, in seconds."""

    @property
    def middles(self) -> list[float]:
        """Schuler's means, which a steady damping does not bias."""
        turns = self.reversals
        return [mean_angle([turns[n], turns[n - 1], turns[n], turns[n + 1]]) for n in range(1, len(turns) - 1)]

    @property
    def azimuth(self) -> float:
        return (mean_angle(self.line) - mean_angle(self.middles) - math.radians(self.correction / 3600)) % math.tau


class Gyro(Settings):
    """Each run is its readings, or the gyro azimuth worked out from them."""

    side: str
    length: Length
    azimuth: Angle
    """Of the known line on the surface."""
    before: tuple[GyroRun | Angle, ...] = Field(min_length=1)
    below: tuple[GyroRun | Angle, ...] = Field(min_length=1)
    after: tuple[GyroRun | Angle, ...] = ()
    convergence: float = 0.0
    """That of the meridian on the surface less that below, in seconds."""

    @property
    def constants(self) -> list[float]:
        return [math.remainder(self.azimuth - _azimuth(run), math.tau) for run in (*self.before, *self.after)]

    @property
    def azimuths(self) -> list[float]:
        constant = mean_angle(self.constants) + math.radians(self.convergence / 3600)
        return [(_azimuth(run) + constant) % math.tau for run in self.below]


def _azimuth(run: GyroRun | float) -> float:
    return run.azimuth if isinstance(run, GyroRun) else run


class Hanging(Settings):
    """One reading of both levels."""

    rod_top: float
    rod_bottom: float
    tape_top: float | None = None
    tape_bottom: float | None = None
    wire: Length | None = None
    """Between the marks on a wire, measured on the surface under the same load."""
    temperature: float = Field(ge=-50, le=70)

    @model_validator(mode="after")
    def _is_tape_or_wire(self) -> Self:
        if [self.tape_top is None, self.tape_bottom is None] != [self.wire is not None] * 2:
            raise ValueError("give tape_top and tape_bottom, or wire")
        return self


class Shaft(Settings):
    name: str
    height: float
    """Of the benchmark on the surface."""
    runs: tuple[Hanging, ...] = Field(min_length=1)
    limit: Length | None = None
    """On the difference of the runs, in millimetres. The standard's own formula is illegible."""
    standard_temperature: float = 20.0
    tape_error: float = 0.0
    """True less nominal length, in millimetres for each metre."""
    weight: Length | None = None
    standard_weight: Length | None = None
    section: Length | None = None
    """In square millimetres."""

    @model_validator(mode="after")
    def _can_stretch(self) -> Self:
        if len({value is None for value in (self.weight, self.standard_weight, self.section)}) > 1:
            raise ValueError("weight, standard_weight and section go together")
        return self

    def corrections(self, run: Hanging) -> tuple[float, float, float, float, float]:
        """The length as read; and what heat, its own error, its own weight and its load add to it."""
        length = run.wire or abs((run.tape_top or 0) - (run.tape_bottom or 0))
        heat, error = (
            _EXPANSION * (run.temperature - self.standard_temperature) * length,
            self.tape_error * length / 1000,
        )
        if run.wire:
            return length, heat, error, 0, 0
        load = ((self.weight or 0) - (self.standard_weight or 0)) / (_ELASTICITY * (self.section or 1) / 100)
        return length, heat, error, 100 * _DENSITY * length**2 / (2 * _ELASTICITY), load * length

    def height_below(self, run: Hanging) -> float:
        return self.height + run.rod_top - sum(self.corrections(run)) - run.rod_bottom
