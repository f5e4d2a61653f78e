"""Fly a LiDAR over a village of known shape. It shares no code with the line that is tested on it."""

from dataclasses import dataclass
from pathlib import Path

import laspy
import numpy as np
from pyproj import CRS as System

CRS, ORIGIN = "EPSG:4548", np.array([500_000.0, 4_100_000.0, 0.0])
# The village repeats every so many metres.
BLOCK = 200.0
# East, north, half length, half width, turn, height of the eaves and pitch of the roof.
HOUSES = np.array(
    [
        (35, 128, 9, 5, 0.1, 5, 0.5),
        (62, 131, 7, 4.5, 0.1, 4, 0.6),
        (128, 132, 16, 9, -0.2, 8, 0),
        (168, 126, 6, 4, 0.7, 3.5, 0.5),
        (40, 72, 12, 6, 0, 9, 0),
        (72, 70, 6, 4, 1.3, 4, 0.4),
        (126, 68, 8, 5, 0.3, 6, 0.5),
        (30, 168, 14, 7, 0.05, 6, 0.3),
    ]
)
TANKS = np.array([(160, 66, 7, 9), (181, 68, 5, 7)])
POND, WATER_LEVEL = (48.0, 30.0, 17.0), 49.2
_POLES, _POLE_HEIGHT = np.arange(15, BLOCK, 40.0), 9.0
_FLYING_HEIGHT, _SPEED, _NOISE = 150.0, 25.0, 0.02


@dataclass(frozen=True)
class Survey:
    size: tuple[float, float] = (BLOCK, BLOCK)
    density: float = 17.0
    """In one strip."""
    swath: float = 90.0
    side_overlap: float = 0.3
    seed: int = 0
    errors: tuple[tuple[float, ...], ...] = ((0.0, 0, 0.05, 0), (0, 0, -0.04, 4e-4), (0, 0, -0.01, 0))
    """For each strip in turn: its shift east, north and up, and its tilt across."""
    boresight: tuple[float, float, float] = (0, 0, 0)
    """Radians about the aircraft's forward, right and downward axes."""


def terrain(east: np.ndarray, north: np.ndarray) -> np.ndarray:
    east, north = east % BLOCK, north % BLOCK
    hill = 7 * np.exp(-((east - 135) ** 2 / 900 + (north - 172) ** 2 / 150)) + 0.6 * np.sin(
        east * np.pi / 100
    ) * np.sin(north * np.pi / 100)
    terrace = (
        1.6
        * np.clip(north - 30, 0, 0.8)
        / 0.8
        * np.exp(-(((east - 145) / 32) ** 4) - np.maximum((north - 30) / 16, 0) ** 2)
    )
    bank = ((np.hypot(east - POND[0], north - POND[1]) - POND[2]) / 5).clip(0, 1)
    return WATER_LEVEL + bank * (1.2 + hill + terrace)


def fly(survey: Survey, folder: Path) -> list[Path]:
    """Strips run east and west in turn. Their true classes go in the user data, and the path in trajectory.csv."""
    random, (width, height), paths = np.random.default_rng(survey.seed), survey.size, []
    folder.mkdir(parents=True, exist_ok=True)
    step, lines = survey.swath * (1 - survey.side_overlap), ["time,east,north,height"]
    count = max(1, int(np.ceil((height - survey.swath) / step)) + 1)
    for strip, middle in enumerate(height / 2 + step * (np.arange(count) - (count - 1) / 2)):
        way, start = 1 - 2 * (strip % 2), 1000.0 + strip * (width / _SPEED + 60)
        plan = random.uniform(
            (0, middle - survey.swath / 2),
            (width, middle + survey.swath / 2),
            (int(survey.density * width * survey.swath), 2),
        )
        points, kinds, intensity, returns = _returns(plan[np.argsort(way * plan[:, 0])], random)
        times = start + (points[:, 0] if way > 0 else width - points[:, 0]) / _SPEED
        beams = points - np.column_stack([points[:, 0], 0 * times + middle, 0 * times + 50 + _FLYING_HEIGHT])
        *shift, tilt = survey.errors[strip % len(survey.errors)]
        points += (
            shift
            + np.cross(np.multiply(survey.boresight, (way, -way, -1)), beams)
            + random.normal(0, _NOISE, points.shape)
        )
        points[:, 2] += tilt * beams[:, 1]
        header = laspy.LasHeader(point_format=6, version="1.4")
        header.offsets, header.scales = ORIGIN, np.full(3, 0.001)
        header.add_crs(System(CRS))
        cloud = laspy.LasData(header)
        cloud.xyz, cloud.gps_time, cloud.intensity, cloud.user_data = points + ORIGIN, times, intensity, kinds
        cloud.return_number, cloud.number_of_returns = returns.T
        cloud.point_source_id = np.full(len(times), strip + 1)
        cloud.scan_angle = np.degrees(np.arctan(-way * beams[:, 1] / _FLYING_HEIGHT)) / 0.006
        cloud.write(path := folder / f"strip{strip + 1}.laz")
        paths.append(path)
        for second in np.arange(-3, width / _SPEED + 4):
            east = second * _SPEED if way > 0 else width - second * _SPEED
            lines.append(f"{start + second},{ORIGIN[0] + east},{ORIGIN[1] + middle},{50 + _FLYING_HEIGHT}")
    (folder / "trajectory.csv").write_text("\n".join(lines))
    return paths


def check_points(survey: Survey, count: int = 24) -> np.ndarray:
    """On open ground, in the grid."""
    random = np.random.default_rng(survey.seed + 1)
    plan = random.uniform((8, 8), np.subtract(survey.size, 8), (6 * count, 2))
    local, obstacles = plan % BLOCK, np.array([*HOUSES[:, :3], *TANKS[:, :3], POND, (145, 30, 35)])
    plan = plan[(np.linalg.norm(local[:, None] - obstacles[:, :2], axis=2) > 1.3 * obstacles[:, 2] + 2).all(axis=1)][
        :count
    ]
    return ORIGIN + np.column_stack([plan, terrain(*plan.T) + random.normal(0, 0.01, len(plan))])


def _returns(plan: np.ndarray, random: np.random.Generator) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    east, north = (plan % BLOCK).T
    ground = terrain(east, north)
    heights, kinds = ground.copy(), np.full(len(plan), 2, np.uint8)
    is_road = (np.abs(north - 100) < 3.5) | (np.abs(east - 98) < 3)
    for e, n, length, width, turn, eaves, pitch in HOUSES:
        local = (east - e + 1j * (north - n)) * np.exp(-1j * turn)
        inside = (np.abs(local.real) < length) & (np.abs(local.imag) < width)
        heights[inside], kinds[inside] = terrain(e, n) + eaves + pitch * (width - np.abs(local.imag[inside])), 6
    for e, n, radius, top in TANKS:
        inside = np.hypot(east - e, north - n) < radius
        heights[inside], kinds[inside] = terrain(e, n) + top, 6
    kinds[np.hypot(east - POND[0], north - POND[1]) < POND[2]] = 9

    first, first_kinds, scenery = np.full(len(plan), np.nan), np.full(len(plan), 5, np.uint8), np.random.default_rng(7)
    for e, n in np.vstack(
        [scenery.uniform((108, 152), (192, 194), (60, 2)), [(20, 88), (82, 116), (112, 86), (84, 30), (78, 160)]]
    ):
        squares, radius = (east - e) ** 2 + (north - n) ** 2, scenery.uniform(3, 4.5)
        rows = np.flatnonzero(squares < radius**2)
        crown = (
            ground[rows]
            + 2 * radius
            + np.sqrt(radius**2 - squares[rows])
            - random.exponential(0.8, len(rows)).clip(max=4)
        )
        first[rows] = np.fmax(first[rows], crown)
    along = (east - _POLES[0]) % 40 / 40
    on_wire = np.abs(np.abs(north - 108) - 0.6) < 0.07
    first[on_wire], first_kinds[on_wire] = (50.4 + _POLE_HEIGHT - 3 * along * (1 - along))[on_wire], 14
    on_pole = np.hypot((along + 0.5) % 1 * 40 - 20, north - 108) < 0.45
    first[on_pole], first_kinds[on_pole] = ground[on_pole] + random.uniform(1, _POLE_HEIGHT, on_pole.sum()), 15
    stray = np.flatnonzero(np.isnan(first) & (kinds == 2) & (random.random(len(plan)) < 3e-5))
    heights[stray], kinds[stray] = (
        ground[stray] + np.resize([-9, 60], len(stray)) * random.uniform(0.5, 1.5, len(stray)),
        np.resize([7, 18], len(stray)),
    )

    has_first = np.isfinite(first)
    has_last = random.random(len(plan)) < np.select([kinds == 9, has_first & (first_kinds == 5)], [0.02, 0.45], 1)
    rows = np.r_[np.flatnonzero(has_first), np.flatnonzero(has_last)]
    is_last, count = np.arange(len(rows)) >= has_first.sum(), (has_first.astype(int) + has_last)[rows]
    order = np.argsort(rows, kind="stable")
    points = np.column_stack([plan[rows], np.where(is_last, heights[rows], first[rows])])
    tone = np.select([~is_last, kinds[rows] == 9, is_road[rows]], [60, 15, 55], 150) * random.lognormal(
        0, 0.15, len(rows)
    )
    returns = np.column_stack([np.where(is_last, count, 1), count])
    return (
        points[order],
        np.where(is_last, kinds[rows], first_kinds[rows])[order],
        tone[order].astype(np.uint16),
        returns[order],
    )
