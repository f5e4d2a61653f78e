"""Divide an area into named sheets."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fractions import Fraction
from typing import Literal

import numpy as np
import shapely

from control.geodesy.crs import CoordinateSystem, convert
from control.messages import InputError, Text
from mapping.dlg.features import Feature, geometries

SheetSize = Literal["50x50", "40x50", "national"]
# GB/T 13989: each scale's letter, and how many of its sheets go along a side of one at 1:1,000,000.
_SERIES = dict(
    zip(
        (500_000, 250_000, 100_000, 50_000, 25_000, 10_000, 5000, 2000, 1000, 500),
        zip("BCDEFGHIJK", (2, 4, 12, 24, 48, 96, 192, 576, 1152, 2304), strict=True),
        strict=True,
    )
)
_MOST_SHEETS = 100_000


@dataclass(frozen=True)
class Sheet:
    name: str
    frame: shapely.Geometry
    neighbours: tuple[str, ...]
    """Nine names, by rows from the north-west, with its own in the middle. Blank where there is no sheet."""


def national_number(longitude: float, latitude: float, scale: int) -> str:
    """A sheet owns its south and west edges."""
    letter, count = _SERIES[scale]
    column, row = (
        math.floor(Fraction(angle).limit_denominator(10**7) * count / span)
        for angle, span in ((longitude, 6), (latitude, 4))
    )
    digits = 3 if count < 1000 else 4
    within = f"{count - row % count:0{digits}d}{column % count + 1:0{digits}d}"
    return f"{chr(65 + row // count)}{column // count + 31:02d}{letter}{within}"


def sheets_over(area: shapely.Geometry, scale: int, size: SheetSize, system: CoordinateSystem) -> list[Sheet]:
    """Rectangular sheets are named by their south-west corner in kilometres, north first."""
    in_grid: Callable[[np.ndarray], np.ndarray] = np.asarray
    step, bounds = np.array([0.5, 0.4 if size == "40x50" else 0.5]) * scale, np.reshape(area.bounds, (2, 2))
    if size == "national":
        if system.is_local:
            cause = Text(
                "National sheets follow the graticule, which a local system lacks.",
                "独立坐标系没有经纬线，不能按国家标准分幅。",
            )
            raise InputError(cause, Text("Give --crs, or --sheet 50x50.", "请给出 --crs，或改用 --sheet 50x50。"))
        corners = convert(shapely.get_coordinates(area.envelope), system, system.geographic, None)[0]
        step, bounds = np.array([6, 4]) / _SERIES[scale][1], np.array([corners.min(axis=0), corners.max(axis=0)])

        def in_grid(degrees: np.ndarray) -> np.ndarray:
            return convert(degrees, system.geographic, system, None)[0].round(4)

    (west, south), (east, north) = np.floor(bounds / step).astype(int)
    if (east - west + 1) * (north - south + 1) > _MOST_SHEETS:
        cause = Text("The map is far too wide to be cut into sheets.", "图形范围过大，无法分幅。")
        raise InputError(cause, Text("Look for features that lie far from the rest.", "请检查是否有远离测区的要素。"))
    cells = np.mgrid[west : east + 1, south : north + 1].reshape(2, -1).T
    outlines = step * (cells[:, None] + np.array([(0, 0), (1, 0), (1, 1), (0, 1)]))
    frames = shapely.polygons(in_grid(outlines.reshape(-1, 2)).reshape(-1, 4, 2))
    kept = shapely.intersects(area, frames) & ~shapely.touches(area, frames)

    def name(cell: np.ndarray) -> str:
        if size == "national":
            longitude, latitude = step * (cell + 0.5)
            return national_number(longitude, latitude, scale)
        return "{1:.{2}f}-{0:.{2}f}".format(*(step * cell / 1000), 2 if scale == 500 else 1)

    names = {tuple(cell): name(cell) for cell in cells[kept]}
    return [
        Sheet(own, frame, tuple(names.get((x + right, y + up), "") for up in (1, 0, -1) for right in (-1, 0, 1)))
        for ((x, y), own), frame in zip(names.items(), frames[kept], strict=True)
    ]


def cut(features: Sequence[Feature], frame: shapely.Geometry) -> list[Feature]:
    """The parts inside a frame. An invalid shape cannot be cut, and goes whole to the sheet of its first vertex."""
    inside, (_, _, east, north) = [], frame.bounds
    for feature in (features[at] for at in sorted(shapely.STRtree(geometries(features)).query(frame))):
        shape = feature.geometry
        if shapely.get_dimensions(shape) == 0 or not shape.is_valid:
            x, y = shapely.get_coordinates(shape)[0]
            inside += [feature] * bool(shapely.intersects_xy(frame, x, y) and x != east and y != north)
        elif frame.contains_properly(shape):
            inside.append(feature)
        else:
            part = shape.intersection(frame)
            inside += feature.pieces(
                shapely.line_merge(part, directed=True) if shapely.get_dimensions(shape) == 1 else part
            )
    return inside
