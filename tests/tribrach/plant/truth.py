"""Write a simulated survey, and score a report against what was simulated."""

from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from tribrach.demo import refinery

# A stretch of pipe this long is visible if this many rays hit it.
STRETCH, HITS = 0.1, 3


def moved(points, pose):
    return np.asarray(points) @ pose[:3, :3].T + pose[:3, 3]


def pose_error(found, true):
    """In degrees and metres."""
    found, turn = np.array(found), np.array(found)[:3, :3].T @ true[:3, :3]
    return np.degrees(2 * np.arcsin(np.linalg.norm(turn - np.eye(3)) / 8**0.5)), np.linalg.norm((found - true)[:3, 3])


@dataclass
class Survey:
    folder: Path
    plant: refinery.Plant
    poses: list[np.ndarray]
    visible: np.ndarray
    """Rows of the middle and the radius of each visible stretch."""
    world_from_yard: np.ndarray

    def score(self, report, world_from_yard=None):
        pose = self.world_from_yard if world_from_yard is None else world_from_yard
        stations = [
            pose_error(one["world_from_scan"], pose @ true)[1] if one["world_from_scan"] else np.inf
            for one, true in zip(report["stations"], self.poses, strict=True)
        ]
        if "pipes" not in report:
            return {"station": max(stations)}
        real = [(*moved([start, end], pose), radius) for start, end, radius in self.plant.pipes.values()]
        found = [(np.array(one["start"]), np.array(one["end"]), one["radius"]) for one in report["pipes"]]
        hits = [_radius_error(moved(row[:3], pose), row[3], found) for row in self.visible]
        places = [
            (place, radius)
            for start, end, radius in found
            for place in np.linspace(start, end, 2 + int(np.linalg.norm(end - start) / STRETCH))
        ]
        errors = np.array([_radius_error(*place, real) for place in places])
        (tank,) = report["tanks"]
        return {
            "station": max(stations),
            "found": np.isfinite(hits).mean(),
            "false": np.isinf(errors).mean(),
            "radius": errors[np.isfinite(errors)].max(),
            "tank": abs(tank["radius"] - self.plant.tank[2]),
        }


def _radius_error(place, radius, pipes):
    """Infinite unless the place is on the axis of a pipe of about this radius."""
    errors = [np.inf]
    for start, end, other in pipes:
        length = np.linalg.norm(end - start)
        along = (place - start) @ (end - start) / length
        is_on = np.linalg.norm(place - start - along * (end - start) / length) < 0.01
        if is_on and abs(along - length / 2) < (length + STRETCH) / 2 and abs(other - radius) < 0.01:
            errors.append(abs(other - radius))
    return min(errors)


def simulate(folder, seed, count, step, tilt=0.0):
    folder.mkdir(parents=True, exist_ok=True)
    plant, poses, hits = refinery.build(seed), refinery.stations(count, seed, tilt), Counter()
    for n, pose in enumerate(poses):
        points, intensities, solids = refinery.scan(plant, pose, step, 100 * seed + n)
        refinery.write_scan(folder / f"s{n}.laz", points, intensities)
        for solid, (start, end, radius) in plant.pipes.items():
            way = (end - start) / np.linalg.norm(end - start)
            stretches = ((moved(points[solids == solid], pose) - start) @ way // STRETCH).astype(int)
            for stretch, number in zip(*np.unique(stretches, return_counts=True), strict=True):
                if 0 <= (stretch + 0.5) * STRETCH < np.linalg.norm(end - start):
                    hits[(*(start + (stretch + 0.5) * STRETCH * way), radius)] += number
    world = refinery.world_from_yard()
    refinery.write_targets(folder / "targets.csv", plant, world, seed)
    return Survey(folder, plant, poses, np.array([row for row, number in hits.items() if number >= HITS]), world)
