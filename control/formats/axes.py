"""Settle which column is north, and take zone prefixes off or put them on."""

from dataclasses import dataclass
from pathlib import Path
from typing import Literal

import numpy as np

from control.geodesy.crs import ZONE_STEP, CoordinateSystem, zone_meridian
from control.messages import InputError, Notice, Text, listed

Axes = Literal["en", "ne"]
Evidence = Literal["flag", "header", "format", "magnitudes", "custom", "photos", "none"]

_BECAUSE = {
    "flag": Text("as --axes says", "依据 --axes"),
    "header": Text("as the header says", "依据表头"),
    "format": Text("as the file format has it", "依据文件格式"),
    "magnitudes": Text("from the size of the numbers", "依据数值大小"),
    "custom": Text("since X is north in Chinese tables", "按测量习惯 X 为北"),
    "photos": Text("since the other order mirrors the photos", "另一种顺序与像片成镜像"),
    "none": Text("for want of evidence", "暂无依据"),
}
AXES_REMEDY = Text(
    "Give --axes en if the first coordinate column is east, or --axes ne if it is north.",
    "第一列坐标为东坐标时请加 --axes en，为北坐标时请加 --axes ne。",
)


@dataclass(frozen=True)
class AxisOrder:
    """The order of a file's two plan columns, and what it rests on."""

    axes: Axes
    evidence: Evidence

    @property
    def is_guess(self) -> bool:
        return self.evidence in ("custom", "none")

    def flipped(self, evidence: Evidence) -> "AxisOrder":
        return AxisOrder("en" if self.axes == "ne" else "ne", evidence)

    def east_first(self, pairs: np.ndarray) -> np.ndarray:
        return pairs if self.axes == "en" else pairs[:, ::-1]

    def notice(self, file: Path) -> Notice:
        order = Text("east, north", "东、北") if self.axes == "en" else Text("north, east", "北、东")
        because = _BECAUSE[self.evidence]
        cause = Text(f"Columns read as {order.en}, {because.en}.", f"坐标列按{order.zh}顺序读取（{because.zh}）。")
        return Notice(cause, None, file)


def settle_axes(pairs: np.ndarray, stated: AxisOrder, system: CoordinateSystem, file: Path) -> AxisOrder:
    """Weigh what the file states against the magnitudes. A contradiction is an error, never a silent repair."""
    other = stated.flipped("magnitudes")
    fits, other_fits = (_fits(order.east_first(pairs), system) for order in (stated, other))
    if stated.is_guess and fits != other_fits:
        return AxisOrder(stated.axes, "magnitudes") if fits else other
    if fits or system.is_local:
        return stated
    if other_fits:
        raise InputError(
            Text(
                f"The axes look swapped: the points lie in {system.name} only with east and north exchanged.",
                f"东、北坐标疑似颠倒：只有互换后，点位才落在 {system.name} 范围内。",
            ),
            AXES_REMEDY,
            file,
        )
    example = f"({pairs[0, 0]:.3f}, {pairs[0, 1]:.3f})"
    raise InputError(
        Text(
            f"Coordinates such as {example} lie outside {system.name}: they are in another coordinate system or zone.",
            f"{example} 等坐标不在 {system.name} 范围内，应属其他坐标系或投影带。",
        ),
        Text(
            "Name their system on the first line of the file, or correct --crs (local for a site grid).",
            "请在文件首行写明其坐标系，或改正 --crs（独立坐标系用 local）。",
        ),
        file,
    )


def zone_prefix(eastings: np.ndarray) -> np.ndarray:
    """The Chinese zone number in front of each easting, or 0."""
    prefix = (eastings // ZONE_STEP).astype(int)
    return np.where((prefix >= 13) & (prefix <= 45), prefix, 0)


def match_prefix(plan: np.ndarray, system: CoordinateSystem) -> np.ndarray:
    """Write eastings as the system does, with or without the zone prefix. A prefix of another zone stays."""
    if system.is_local or system.is_geographic or system.metres_per_unit != 1:
        return plan
    false_easting, meridian = system.parameter("False easting"), system.parameter("Longitude of natural origin")
    if false_easting is None or meridian is None or false_easting % ZONE_STEP != ZONE_STEP / 2:
        return plan
    east = plan[:, 0]
    own_zone = [zone for zone in range(13, 46) if abs(zone_meridian(zone) - meridian) < 1e-6]
    belongs = np.isin(zone_prefix(east), own_zone) | ((east > 0) & (east < ZONE_STEP))
    moved = east + (false_easting // ZONE_STEP - east // ZONE_STEP) * ZONE_STEP
    return np.column_stack([np.where(belongs, moved, east), plan[:, 1]])


def prefix_notices(before: np.ndarray, after: np.ndarray, file: Path) -> list[Notice]:
    changed = before[:, 0] != after[:, 0]
    if not changed.any():
        return []
    zones = listed(sorted(set(zone_prefix(np.r_[before[changed, 0], after[changed, 0]]).tolist()) - {0}))
    cause = Text(
        f"Eastings were matched to the system's use of the zone prefix ({zones}).",
        f"东坐标的带号（{zones}）已按坐标系的写法统一。",
    )
    return [Notice(cause, None, file)]


def _fits(plan: np.ndarray, system: CoordinateSystem) -> bool:
    if system.is_local:
        east, north = np.median(plan, axis=0)
        gauss_east = zone_prefix(np.array([east]))[0] > 0 or east < ZONE_STEP
        return bool(gauss_east and 1e5 < east % ZONE_STEP < 9e5 and 1.9e6 < north < 6e6)
    return bool(system.covers(match_prefix(plan, system)).mean() > 0.5)
