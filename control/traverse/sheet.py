"""A traverse as crews compute it: angles corrected alike, and coordinates in proportion to length."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np

from control.messages import InputError, Text


@dataclass(frozen=True)
class TraverseRow:
    """A point, the angle at it, and the side that leaves it."""

    name: str
    angle: float | None = None
    distance: float | None = None
    known: complex | None = None
    """North + i·east."""
    azimuth: float | None = None
    line: int | None = None


@dataclass(frozen=True)
class Sheet:
    """Arrays have an entry for each row, and NaN where the sheet is blank."""

    kind: Literal["closed", "connecting", "unoriented", "open"]
    rows: tuple[TraverseRow, ...]
    angle_corrections: np.ndarray
    azimuths: np.ndarray
    increments: np.ndarray
    increment_corrections: np.ndarray
    coordinates: np.ndarray
    angular_misclosure: float | None
    angles: int
    """How many angles the angular misclosure is shared among."""
    misclosure: complex | None
    length: float
    likely_angle: str | None
    """The point whose angle alone would best explain the misclosures, and the same for a side."""
    likely_side: tuple[str, str] | None
    stations: tuple[str, ...]


def compute_traverse(rows: Sequence[TraverseRow], *, right_angles: bool = False, file: Path | None = None) -> Sheet:
    rows = list(rows)
    first, last = _measured_part(rows, file)
    start, is_loop = rows[first].known, rows[first].name == rows[last].name
    assert start is not None
    end = start if is_loop else rows[last].known
    if is_loop and last == len(rows) - 1 and rows[last].angle is not None:
        rows.append(TraverseRow(rows[first + 1].name))

    def known_azimuth(at: int) -> float | None:
        if not 0 <= at < len(rows):
            return None
        here, there = end if at == last else rows[at].known, rows[at + 1].known if at + 1 < len(rows) else None
        if at + 1 < len(rows) and there is None:
            there = next((row.known for row in rows if row.name == rows[at + 1].name and row.known is not None), None)
        if rows[at].azimuth is None and here is not None and there is not None and rows[at].distance is None:
            return float(np.angle(there - here))
        return rows[at].azimuth

    sign = -1 if right_angles else 1
    turns = np.array([math.nan if row.angle is None else sign * row.angle - math.pi for row in rows])
    opening, backsight = known_azimuth(first), known_azimuth(first - 1)
    first_angle = first + 1
    if opening is None and backsight is not None and math.isfinite(turns[first]):
        opening, first_angle = backsight + turns[first], first
    if opening is None and (end is None or is_loop):
        raise InputError(
            Text("The traverse has no orientation.", "导线没有定向。"),
            Text("Give a backsight and its angle, or an azimuth.", "请给出后视点及连接角，或起始方位角。"),
            file,
            rows[first].line,
        )
    closing = known_azimuth(last) if opening is not None else None
    if is_loop and last + 1 < len(rows) and rows[last + 1].name == rows[first + 1].name:
        closing, first_angle = opening, first + 1

    azimuths, corrections = np.full(len(rows), math.nan), np.full(len(rows), math.nan)
    azimuths[first : last + 1] = (opening or 0) + np.r_[0, np.cumsum(turns[first + 1 : last + 1])]
    distances = np.array([row.distance for row in rows[first:last]], float)
    angular, likely_angle, shared = None, None, range(first_angle, last + 1)
    if closing is not None and end is not None and math.isfinite(turns[last]):
        angular = math.remainder(azimuths[last] - closing, math.tau)
        raw = start + np.r_[0, np.cumsum(distances * np.exp(1j * azimuths[first:last]))]
        # Turning the rest of the traverse back about the wrong angle brings its end home.
        misses = np.abs(raw + (raw[-1] - raw) * np.exp(-1j * angular) - end)[first_angle - first :]
        likely_angle = rows[first_angle + int(misses.argmin())].name
        corrections[shared] = -sign * angular / len(shared)
        azimuths[shared] -= angular * np.arange(1, len(shared) + 1) / len(shared)
    if opening is None and end is not None:
        azimuths += np.angle((end - start) / (distances * np.exp(1j * azimuths[first:last])).sum())
    if first and backsight is not None:
        azimuths[first - 1] = backsight

    increments, spread, coordinates = np.full((3, len(rows)), complex(math.nan, math.nan))
    increments[first:last] = distances * np.exp(1j * azimuths[first:last])
    misclosure = None if end is None else complex(start + increments[first:last].sum() - end)
    spread[first:last] = -(misclosure or 0) * distances / distances.sum()
    coordinates[:] = [complex(math.nan, math.nan) if row.known is None else row.known for row in rows]
    coordinates[first : last + 1] = start + np.r_[0, np.cumsum((increments + spread)[first:last])]
    along = first + int(np.abs(np.sin(azimuths[first:last] - np.angle(misclosure or 1))).argmin())
    return Sheet(
        "open" if end is None else "closed" if is_loop else "unoriented" if opening is None else "connecting",
        tuple(rows),
        corrections,
        azimuths % math.tau,
        increments,
        spread,
        coordinates,
        angular,
        len(shared),
        misclosure,
        float(distances.sum()),
        likely_angle,
        (rows[along].name, rows[along + 1].name) if misclosure and opening is not None else None,
        tuple(row.name for row in rows[first : last + 1]),
    )


def _measured_part(rows: Sequence[TraverseRow], file: Path | None) -> tuple[int, int]:
    """The rows of the first and the last station."""
    measured = [at for at, row in enumerate(rows) if row.distance is not None]
    first, last = (measured[0], measured[-1] + 1) if measured else (0, len(rows))

    def fault(at: int, en: str, zh: str) -> InputError:
        row = rows[min(at, len(rows) - 1)]
        remedy = Text(
            "Each row has a point, its angle, and the distance to the next point.",
            "每行依次为点名、该点的转折角、至下一点的边长。",
        )
        return InputError(Text(f"{row.name} {en}.", f"{row.name} {zh}。"), remedy, file, row.line)

    if last >= len(rows):
        raise fault(last, "is followed by no point: the file may be cut off", "之后没有点，文件可能不完整")
    if rows[first].known is None:
        raise fault(first, "starts the traverse but has no coordinates", "是导线起点，但没有坐标")
    for at in range(first, last):
        if not (rows[at].distance or 0) > 0 or (at > first and rows[at].angle is None):
            raise fault(at, "lacks its angle or its distance", "缺少转折角或边长")
        if at > first and (rows[at].known is not None or rows[at].azimuth is not None):
            raise fault(
                at, "is known but lies in mid-traverse: split the traverse there", "是导线中间的已知点，请在该点处分段"
            )
        if rows[at].name in (row.name for row in rows[first:at]) or (at > first and rows[at].name == rows[last].name):
            raise fault(at, "is a repeated name", "点名重复")
    return first, last
