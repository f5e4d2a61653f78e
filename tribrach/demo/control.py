"""The control demo: make a crew's field books for points of known truth, and run the real line on them."""

import math
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np

from tribrach.lines.control.network import run_adjust
from tribrach.lines.options import JobOptions, NetworkOptions

_CRS = "EPSG:4527"
_RADIUS, _REFRACTION = 6_371_000.0, 0.14
_SIGHTS, _ROUNDS = 5, 2
_SECOND = math.pi / 648_000


def run_demo(out: Path, options: JobOptions) -> dict[str, Any]:
    random = np.random.default_rng(4)
    places = [(column, row) for row in range(3) for column in range(4)[:: -1 if row % 2 else 1]]
    plan = np.array(places) * 420.0 + random.uniform(-90, 90, (len(places), 2))
    heights = 52 + 0.004 * plan[:, 0] + random.uniform(-2, 2, len(plan))
    points = {
        f"KZ{n}": np.array([39_500_000 + e, 4_100_000 + north, h])
        for n, ((e, north), h) in enumerate(zip(plan, heights, strict=True), 1)
    }
    files = write_field_books(points, ("KZ1", "KZ4", "KZ12"), out / "sample", random)
    settings = {"crs": _CRS, "order": "grade1", "level_order": "fourth"}
    return run_adjust(NetworkOptions.model_validate(dict(options) | files | settings), out)


def write_field_books(
    points: dict[str, np.ndarray], known: tuple[str, ...], folder: Path, random: np.random.Generator
) -> dict[str, Any]:
    """For grid points near a central meridian. Returns the options that name the files."""
    listed = [
        "点名,X,Y,高程",
        *(f"{name},{points[name][1]:.4f},{points[name][0]:.4f},{points[name][2]:.4f}" for name in known),
    ]
    folder.mkdir(parents=True, exist_ok=True)
    for name, lines in (
        ("rounds.csv", _rounds(points, random)),
        ("level.csv", _levelling(points, random)),
        ("known.csv", listed),
    ):
        (folder / name).write_text("\n".join(lines) + "\n", "gbk", newline="\r\n")
    return {"files": (folder / "rounds.csv", folder / "level.csv"), "known": folder / "known.csv"}


def _rounds(points: dict[str, np.ndarray], random: np.random.Generator) -> list[str]:
    lines = ["测站,仪器高,测回,目标,棱镜高,盘左,盘右,天顶距盘左,天顶距盘右,斜距"]
    for station, here in points.items():
        nearest = sorted(points, key=lambda name: float(np.linalg.norm(points[name] - here)))[1 : _SIGHTS + 1]
        targets = sorted(nearest, key=lambda name: math.atan2(*(points[name] - here)[:2]))
        instrument, prism = round(random.uniform(1.4, 1.6), 3), 1.5
        for number in range(_ROUNDS):
            zero = math.atan2(*(points[targets[0]] - here)[:2]) - number * math.pi / _ROUNDS - 0.002
            for target in [*targets, targets[0]]:
                east, north, rise = points[target] - here + (0, 0, prism - instrument)
                level = math.hypot(east, north) * (1 + (here[2] + rise / 2) / _RADIUS)
                zenith = math.atan2(level, rise) + (1 - _REFRACTION) * level / (2 * _RADIUS)
                direction = math.atan2(east, north) - zero
                # With 2C of 8″ and an index error of 5″, which the two faces must cancel.
                errors = random.normal((4, -4, 5, 5), (1.5, 1.5, 1.2, 1.2)) * _SECOND
                angles = map(_packed, np.array([direction, direction + math.pi, zenith, math.tau - zenith]) + errors)
                slope = math.hypot(level, rise) + random.normal(0, 0.001)
                lines.append(f"{station},{instrument},{number + 1},{target},{prism},{','.join(angles)},{slope:.4f}")
    return lines


def _levelling(points: dict[str, np.ndarray], random: np.random.Generator) -> list[str]:
    lines = ["后视点,前视点,后视距,前视距,后黑,后红,前黑,前红"]
    for start, end in pairwise([*points, next(iter(points))]):
        rise, length = points[end][2] - points[start][2], float(np.linalg.norm(points[end] - points[start]))
        stations = 2 * math.ceil(max(length / 320, abs(rise) / 3))
        for at in range(stations):
            back = random.uniform(1.4, 1.6) + rise / stations / 2
            constants = (4.687, 4.787)[:: -1 if at % 2 else 1]
            readings = np.array(
                [back, back + constants[0], back - rise / stations, back - rise / stations + constants[1]]
            )
            sights = length / stations / 2 + random.uniform(-0.5, 0.5, 2)
            names = start if at == 0 else "", end if at == stations - 1 else ""
            lines.append(
                ",".join(
                    [
                        *names,
                        *(f"{s:.1f}" for s in sights),
                        *(f"{r:04.0f}" for r in 1000 * readings + random.normal(0, 0.4, 4)),
                    ]
                )
            )
    return lines


def _packed(radians: float) -> str:
    minutes, tenths = divmod(round(radians % math.tau / _SECOND * 10) % 12_960_000, 600)
    return f"{minutes // 60}.{minutes % 60:02}{tenths:03}"
