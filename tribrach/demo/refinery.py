"""A plant of known truth, and a scanner that casts rays into it. It shares no code with the plant line."""

from dataclasses import dataclass, field
from itertools import pairwise
from pathlib import Path

import laspy
import numpy as np
from scipy.spatial.transform import Rotation

from control.compiled import compiled

_BOX, _CONE, _BALL, _BEND, _BOARD = range(5)
# Outside diameters of steel pipe, by nominal size.
_OUTSIDE = {50: 0.0603, 80: 0.0889, 100: 0.1143, 150: 0.1683, 200: 0.2191, 250: 0.273, 300: 0.3239}
_STANDS = [
    (3, 2.2),
    (8.2, 2.6),
    (13.6, 6.4),
    (8.6, 8.4),
    (2.4, 8.2),
    (13.4, 1.4),
    (6, 6.3),
    (9.6, 11),
    (1, 5.6),
    (6, 1),
]


@dataclass
class Plant:
    """In the yard's own frame. A solid is its kind, three points, two radii, and the corners of a box round it."""

    solids: list[np.ndarray] = field(default_factory=list)
    pipes: dict[int, tuple[np.ndarray, np.ndarray, float]] = field(default_factory=dict)
    """The start, end and radius of each straight, by its place among the solids."""
    tank: tuple[np.ndarray, np.ndarray, float] = (np.zeros(3), np.zeros(3), 0.0)
    targets: list[np.ndarray] = field(default_factory=list)

    def add(self, kind: int, a: object, b: object, radii: tuple[float, float] = (0, 0), c: object = None) -> None:
        points = np.array([a, b, a if c is None else c], float)
        self.solids.append(np.r_[kind, points.ravel(), radii, points.min(0) - max(radii), points.max(0) + max(radii)])

    def run(self, size: int, *corners: tuple[float, float, float]) -> None:
        """Straights through the corners, with long-radius elbows at them."""
        radius, path = _OUTSIDE[size] / 2, np.array(corners, float)
        ways = np.diff(path, axis=0) / np.linalg.norm(np.diff(path, axis=0), axis=1)[:, None]
        bend = 0.0015 * size
        for at, (start, end) in enumerate(pairwise(path)):
            start, end = start + bend * ways[at] * (at > 0), end - bend * ways[at] * (at < len(ways) - 1)
            self.pipes[len(self.solids)] = start, end, radius
            self.add(_CONE, start, end, (radius, radius))
            if at < len(ways) - 1:
                turn = bend * ways[at + 1]
                self.add(_BEND, end, path[at + 1] + turn, (radius, radius), end + turn)


def build(seed: int = 0) -> Plant:
    random, plant = np.random.default_rng(seed), Plant()

    def about(value: float, spread: float = 0.15) -> float:
        return value + random.uniform(-spread, spread)

    def size(*choices: int) -> int:
        return int(random.choice(choices))

    plant.add(_BOX, (0, 0, -0.2), (16, 12, 0))
    plant.add(_BOX, (-0.2, 0, 0), (0, 12, 3.5))
    plant.add(_BOX, (0, 12, 0), (9, 12.2, 3))
    foot, radius = np.array([about(13), about(9.6), -0.02]), about(1.9)
    plant.tank = foot, foot + np.array([about(0, 0.02), about(0, 0.02), about(4.6)]), radius
    plant.add(_CONE, *plant.tank[:2], (radius, radius))
    north = about(10.2)
    plant.add(_CONE, (3, north, 1.1), (6.4, north, 1.1), (0.6, 0.6))
    for east in (3, 6.4):
        plant.add(_BALL, (east, north, 1.1), (east, north, 1.1), (0.6, 0.6))
    for east in (3.5, 5.6):
        plant.add(_BOX, (east, north - 0.4, 0), (east + 0.3, north + 0.4, 0.7))

    # A rack of equal bays, so that the plant repeats itself.
    for east in (2.0, 5.0, 8.0, 11.0):
        for side in (3.6, 5.4):
            plant.add(_BOX, (east - 0.1, side - 0.1, 0), (east + 0.1, side + 0.1, 2.4))
        plant.add(_BOX, (east - 0.1, 3.5, 2.4), (east + 0.1, 5.5, 2.6))
    a, b, c, d = about(12.4), about(6.6), about(3.6), about(14.4)
    plant.run(size(200, 250, 300), (0, 5.1, 2.8), (a, 5.1, 2.8), (a, 5.1, 0.8), (a, 8, 0.8))
    plant.run(size(100, 150), (0, 4.6, 2.7), (d, 4.6, 2.7), (d, 4.6, 0))
    plant.run(size(50, 80), (b, 4.6, 2.7), (b, 4.6, 0))
    plant.run(80, (0, 4.2, 2.66), (9.6, 4.2, 2.66), (9.6, 4.2, 1.2), (9.6, 1, 1.2), (9.6, 1, 0))
    plant.run(50, (0, 3.85, 2.64), (c, 3.85, 2.64), (c, 3.85, 1), (c + 1, 3.85, 1), (c + 1, 3.85, 0))
    high = about(2.5)
    plant.run(size(80, 100), (4.7, north, 1.65), (4.7, north, high), (4.7, 7.4, high), (4.7, 7.4, 0))
    plant.run(200, (0, 7, 0.7), (1.6, 7, 0.7))
    plant.add(_CONE, (1.6, 7, 0.7), (1.85, 7, 0.7), (_OUTSIDE[200] / 2, _OUTSIDE[100] / 2))
    plant.run(100, (1.85, 7, 0.7), (3.6, 7, 0.7), (3.6, 7, 0))
    # A machine, which no pipe should be found on.
    plant.add(_BOX, (11, 1.8, 0), (12.2, 2.6, 0.3))
    for _ in range(14):
        centre = (about(11.6, 0.4), about(2.2, 0.2), about(0.5, 0.2))
        plant.add(_BALL, centre, centre, (about(0.2, 0.05),) * 2)

    for east, north in ((1.4, 1), (6.4, 2.4), (14.8, 3), (10.4, 7), (7.4, 9.6), (1.2, 9.8), (11, 0.6)):
        centre = (about(east), about(north), about(1.3, 0.5))
        plant.add(_BALL, centre, centre, (0.0725, 0.0725))
        plant.add(_CONE, (*centre[:2], 0), centre, (0.007, 0.007))
        plant.targets.append(np.array(centre))
    for centre, half in (((0.002, about(2.4), 1.6), (0, 0.15, 0.15)), ((about(8), 11.998, 1.9), (0.15, 0, 0.15))):
        plant.add(_BOARD, np.subtract(centre, half), np.add(centre, half), c=centre)
        plant.targets.append(np.array(centre))
    return plant


def stations(count: int, seed: int = 0, tilt: float = 0.0) -> list[np.ndarray]:
    """Each one's `yard_from_scan`, tilted by about `tilt` radians."""
    random, poses = np.random.default_rng(seed + 1000), []
    for stand in _STANDS[:count]:
        pose = np.eye(4)
        pose[:3, :3] = Rotation.from_euler("zxy", [random.uniform(0, 6.28), *random.normal(0, tilt, 2)]).as_matrix()
        pose[:3, 3] = np.array([*stand, 1.6]) + random.uniform(-0.15, 0.15, 3)
        poses.append(pose)
    return poses


def scan(
    plant: Plant, yard_from_scan: np.ndarray, step: float, seed: int = 0, noise: float = 0.002
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Points in the scanner's frame, their intensities, and the solid that each is on: -1 for a mixed pixel."""
    random, solids = np.random.default_rng(seed), np.array(plant.solids)
    azimuths, elevations = np.arange(0, 2 * np.pi, step), np.arange(-1.05, 1.4, step)
    ranges, hit = _cast(solids, yard_from_scan, azimuths, elevations)
    # A beam that straddles an edge returns a range between the two surfaces.
    beside = np.roll(ranges, 1, axis=0)
    is_mixed = (hit >= 0) & (beside - ranges > 0.2) & (beside > 0) & (hit != np.roll(hit, 1, axis=0))
    is_mixed &= random.random(hit.shape) < 0.3
    ranges[is_mixed] += (beside - ranges)[is_mixed] * random.uniform(0.1, 0.9, is_mixed.sum())
    column, row = np.nonzero(hit >= 0)
    level, solid = np.cos(elevations)[row], hit[column, row]
    rays = np.column_stack(
        [level * np.cos(azimuths)[column], level * np.sin(azimuths)[column], np.sin(elevations)[row]]
    )
    points = rays * (ranges[column, row] + random.normal(0, noise, len(row)))[:, None]
    intensities = random.uniform(0.35, 0.6, len(solids))[solid]
    on_board = np.flatnonzero(solids[solid, 0] == _BOARD)
    boards = solids[solid[on_board]]
    offsets = points[on_board] @ yard_from_scan[:3, :3].T + yard_from_scan[:3, 3] - boards[:, 7:10]
    across = np.where(boards[:, 1] == boards[:, 4], offsets[:, 1], offsets[:, 0])
    intensities[on_board] = 0.5 + 0.42 * np.tanh(across / 0.004) * np.tanh(offsets[:, 2] / 0.004)
    intensities = (intensities + random.normal(0, 0.02, len(row))).clip(0, 1)
    return points, intensities, np.where(is_mixed[column, row], -1, solid)


def write_scan(path: Path, points: np.ndarray, intensities: np.ndarray) -> None:
    cloud = laspy.create(point_format=6, file_version="1.4")
    cloud.header.scales, cloud.header.offsets = np.full(3, 1e-4), points[0].round(-2)
    cloud.x, cloud.y, cloud.z = points.T
    cloud.intensity = (65535 * intensities).astype(np.uint16)
    cloud.write(path)


def world_from_yard(origin: tuple[float, float, float] = (500300.0, 4000200.0, 45.0)) -> np.ndarray:
    pose = np.eye(4)
    pose[:3, :3], pose[:3, 3] = Rotation.from_euler("z", 0.4).as_matrix(), origin
    return pose


def write_targets(path: Path, plant: Plant, pose: np.ndarray, seed: int = 0) -> None:
    """As surveyed, to half a millimetre. Every third is a check."""
    places = np.array(plant.targets) @ pose[:3, :3].T + pose[:3, 3]
    places += np.random.default_rng(seed).normal(0, 0.0005, places.shape)
    rows = [
        f"T{n},{east:.4f},{north:.4f},{height:.4f},{'check' if n % 3 == 2 else 'control'}"
        for n, (east, north, height) in enumerate(places, 1)
    ]
    path.write_text("\n".join(["name,east,north,height,role", *rows, ""]), "utf-8")


@compiled
def _cast(
    solids: np.ndarray, pose: np.ndarray, azimuths: np.ndarray, elevations: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    ranges, hit = np.zeros((len(azimuths), len(elevations))), np.full((len(azimuths), len(elevations)), -1, np.int32)
    eye, up, ray = pose[:3, 3].copy(), pose[:3, 2].copy(), np.zeros(3)
    cosines, sines = np.cos(elevations), np.sin(elevations)
    middles, halves = (solids[:, 12:15] + solids[:, 15:18]) / 2 - eye, (solids[:, 15:18] - solids[:, 12:15]) / 2
    for column, azimuth in enumerate(azimuths):
        ahead = np.cos(azimuth) * pose[:3, 0] + np.sin(azimuth) * pose[:3, 1]
        side = np.cross(ahead, up)
        # Only boxes that the column's half plane cuts can be hit.
        is_cut = np.abs((middles * side).sum(axis=1)) <= (halves * np.abs(side)).sum(axis=1)
        for at in np.flatnonzero(is_cut & ((middles * ahead + halves * np.abs(ahead)).sum(axis=1) > 0)):
            solid = solids[at]
            for row in range(len(elevations)):
                near, far = 0.0, 1e9
                for i in range(3):
                    ray[i] = cosines[row] * ahead[i] + sines[row] * up[i]
                    low, high = (solid[12 + i] - eye[i]) / ray[i], (solid[15 + i] - eye[i]) / ray[i]
                    near, far = max(near, min(low, high)), min(far, max(low, high))
                if hit[column, row] >= 0:
                    far = min(far, ranges[column, row])
                while near <= far and solid[0] != _BOX and solid[0] != _BOARD:
                    gap = _gap(solid, eye[0] + near * ray[0], eye[1] + near * ray[1], eye[2] + near * ray[2])
                    if gap < 2e-5:
                        break
                    near += gap
                if near <= far:
                    ranges[column, row], hit[column, row] = near, at
    return ranges, hit


@compiled
def _gap(s: np.ndarray, x: float, y: float, z: float) -> float:
    """No more than the distance to a round solid, so that a ray may safely advance by it."""
    if s[0] == _BALL:
        return np.sqrt((x - s[1]) ** 2 + (y - s[2]) ** 2 + (z - s[3]) ** 2) - s[10]
    if s[0] == _CONE:
        x, y, z, i, j, k = x - s[1], y - s[2], z - s[3], s[4] - s[1], s[5] - s[2], s[6] - s[3]
        length = np.sqrt(i * i + j * j + k * k)
        along, slope = (x * i + y * j + z * k) / length, (s[11] - s[10]) / length
        out = np.sqrt(max(x * x + y * y + z * z - along**2, 0.0)) - s[10] - slope * along
        return max(out / np.sqrt(1 + slope**2), -along, along - length)
    x, y, z = x - s[7], y - s[8], z - s[9]
    bend = np.sqrt((s[1] - s[7]) ** 2 + (s[2] - s[8]) ** 2 + (s[3] - s[9]) ** 2)
    u = (x * (s[1] - s[7]) + y * (s[2] - s[8]) + z * (s[3] - s[9])) / bend
    v = (x * (s[4] - s[7]) + y * (s[5] - s[8]) + z * (s[6] - s[9])) / bend
    squared = (np.sqrt(u * u + v * v) - bend) ** 2 + max(x * x + y * y + z * z - u * u - v * v, 0.0)
    return max(np.sqrt(squared) - s[10], -u, -v)
