"""Set-ups of a level, and the runs that they add up to."""

import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass, field
from itertools import accumulate
from pathlib import Path

from control.levelling.sections import Run

_TURNING_POINT = re.compile(r"|(tp|zd|转点?)[-_ ]?\d*", re.IGNORECASE)


@dataclass(frozen=True)
class Station:
    back: str
    fore: str
    back_distance: float
    fore_distance: float
    rises: tuple[float, ...]
    """One for each face of the rods, or for each pair of digital readings."""
    faces: tuple[float, ...] = ()
    """K + black - red, for the back and the fore rod."""
    recorded: float | None = None
    """The height that the instrument wrote for the fore point."""
    line: int | None = None

    @property
    def rise(self) -> float:
        return sum(self.rises) / len(self.rises)


@dataclass
class Book:
    """One unbroken line of set-ups."""

    file: Path
    start_height: float | None = None
    numbers_turning_points: bool = False
    """An instrument counts its turning points up, so a bare number in mid-line names no benchmark."""
    stations: list[Station] = field(default_factory=list)
    side_shots: list[tuple[str, float, float | None]] = field(default_factory=list)
    """Intermediate sights: the name, the height above the line's start, and the recorded height."""

    def heights(self) -> list[float]:
        """Of each fore point."""
        return list(accumulate((station.rise for station in self.stations), initial=self.start_height or 0.0))[1:]

    def sections(self, benchmarks: Collection[str]) -> Iterator[list[Station]]:
        stretch: list[Station] = []
        for station in self.stations:
            stretch.append(station)
            is_turning = _TURNING_POINT.fullmatch(station.fore) or (
                self.numbers_turning_points and station.fore.isdigit()
            )
            if station is self.stations[-1] or station.fore in benchmarks or not is_turning:
                yield stretch
                stretch = []

    def runs(self, benchmarks: Collection[str]) -> list[Run]:
        return [
            Run(
                stretch[0].back,
                stretch[-1].fore,
                sum(station.rise for station in stretch),
                sum(station.back_distance + station.fore_distance for station in stretch),
                len(stretch),
                file=self.file,
                line=stretch[0].line,
            )
            for stretch in self.sections(benchmarks)
        ]


def double_faced(
    back: tuple[float, float], fore: tuple[float, float], constants: tuple[float, float]
) -> tuple[tuple[float, float], tuple[float, float]]:
    """From (black, red) readings: the two rises, and K + black - red for each rod.

    The rods are a pair, so a misread decimetre cannot pass as the other rod's constant.
    """
    faces = min(
        ((first + back[0] - back[1], second + fore[0] - fore[1]) for first, second in (constants, constants[::-1])),
        key=lambda pair: abs(pair[0]) + abs(pair[1]),
    )
    black = back[0] - fore[0]
    return (black, black - faces[0] + faces[1]), faces
