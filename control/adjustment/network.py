"""A network as its files describe it. Angles are clockwise radians, and azimuths start from north."""

import math
from dataclasses import dataclass, field
from enum import IntEnum
from pathlib import Path
from typing import NamedTuple

import numpy as np

from control.messages import InputError, Notice, Text


class Kind(IntEnum):
    DIRECTION = 0
    ANGLE = 1
    AZIMUTH = 2
    ZENITH = 3
    DISTANCE = 4
    SLOPE = 5
    HEIGHT_DIFFERENCE = 6
    VECTOR_EAST = 7
    VECTOR_NORTH = 8
    VECTOR_UP = 9
    EAST = 10
    NORTH = 11
    HEIGHT = 12

    @property
    def is_angular(self) -> bool:
        return self <= Kind.ZENITH


VECTOR = (Kind.VECTOR_EAST, Kind.VECTOR_NORTH, Kind.VECTOR_UP)
COORDINATE = (Kind.EAST, Kind.NORTH, Kind.HEIGHT)


class Observation(NamedTuple):
    kind: Kind
    station: str
    target: str
    """For an observed coordinate, the station again."""
    value: float
    deviation: float
    back: str = ""
    """The backsight of an angle."""
    circle: int = -1
    """Directions that were read on one setting of the circle share this number."""
    lift: float = 0.0
    """Height of the target less that of the instrument, for slope distances and zenith angles."""
    file: Path | None = None
    line: int | None = None

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(filter(None, dict.fromkeys((self.back, self.station, self.target))))


@dataclass
class Point:
    coordinates: np.ndarray = field(default_factory=lambda: np.full(3, np.nan))
    """Known or approximate; NaN where there is neither."""
    fixed: np.ndarray = field(default_factory=lambda: np.zeros(3, bool))
    in_datum: np.ndarray = field(default_factory=lambda: np.zeros(3, bool))
    """Coordinates whose corrections are least where the fixed ones leave the network free."""


@dataclass
class Network:
    """Readers add to it, so several files make one network."""

    points: dict[str, Point] = field(default_factory=dict)
    observations: list[Observation] = field(default_factory=list)
    correlated: list[tuple[int, np.ndarray]] = field(default_factory=list)
    """The first row and the covariance matrix of each run of correlated observations."""
    unit_deviation: float | None = None
    """The prior deviation of unit weight, in the input's own terms."""
    trusts_prior: bool = False
    """Scale precisions by the prior deviation, and not by the one that the residuals give."""
    has_only_ratios: bool = False
    """The input gives relative weights but no deviations."""
    positions: dict[str, np.ndarray] = field(default_factory=dict)
    """Rough geocentric positions that came with baselines."""
    sessions: dict[int, str] = field(default_factory=dict)
    """The session of the baseline that starts at each row, where it is known."""
    frees_vectors: bool = False
    """Solve for a turn and a scale between the vectors and the grid."""
    tilts_vectors: bool = False
    """Solve for a plane of height anomalies, between the vectors' ellipsoidal heights and the network's."""
    circles: int = 0
    notices: list[Notice] = field(default_factory=list)

    def point(self, name: str) -> Point:
        if name not in self.points:
            self.points[name] = Point()
        return self.points[name]

    def new_circle(self) -> int:
        self.circles += 1
        return self.circles - 1

    def fix(self, name: str, coordinates: np.ndarray, file: Path | None = None, line: int | None = None) -> None:
        """Hold the coordinates that are not NaN."""
        point, given = self.point(name), np.isfinite(coordinates)
        if (point.fixed & given & (point.coordinates != coordinates)).any():
            raise repeated_name(name, file, line)
        point.coordinates[given] = coordinates[given]
        point.fixed |= given

    def add(self, observation: Observation) -> None:
        ends = 1 if observation.kind in COORDINATE else 3 if observation.kind == Kind.ANGLE else 2
        names = observation.names
        if len(names) != ends:
            cause = Text(
                f"An observation at {observation.station} lacks a point or names one twice.",
                f"{observation.station} 的观测值缺少点名或点名重复。",
            )
            raise InputError(cause, Text("Correct the names.", "请改正点名。"), observation.file, observation.line)
        is_length = observation.kind in (Kind.DISTANCE, Kind.SLOPE)
        if not 0 < observation.deviation < math.inf or (is_length and observation.value <= 0):
            cause = Text(
                "A distance or a standard deviation is missing, zero or negative.", "边长或中误差缺失、为零或为负。"
            )
            raise InputError(cause, Text("Give a positive value.", "请填写正值。"), observation.file, observation.line)
        for name in names:
            self.point(name)
        self.observations.append(observation)

    def add_correlated(self, observations: list[Observation], covariance: np.ndarray) -> None:
        if (
            covariance.shape != (len(observations),) * 2
            or not np.isfinite(covariance).all()
            or np.linalg.eigvalsh(covariance).min() <= 0
        ):
            raise InputError(
                Text(
                    "The covariance matrix is of the wrong size, or not positive definite.",
                    "协方差阵的阶数不符，或不是正定阵。",
                ),
                Text("Export it again with all its digits.", "请保留全部位数重新导出。"),
                observations[0].file,
                observations[0].line,
            )
        self.correlated.append((len(self.observations), covariance))
        for observation, variance in zip(observations, covariance.diagonal().tolist(), strict=True):
            self.add(observation._replace(deviation=variance**0.5))


def repeated_name(name: str, file: Path | None, line: int | None) -> InputError:
    cause = Text(f"{name} is given twice, with different coordinates.", f"{name} 重复出现，且坐标不同。")
    return InputError(
        cause, Text("Rename one of them, or delete the wrong one.", "请给其中一个改名，或删除错误的一个。"), file, line
    )
