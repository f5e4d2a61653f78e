"""What the settlements of a structure say of its tilt and its distortion."""

import math
from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Tilt:
    mean: float
    slope: float
    azimuth: float
    """Towards the side that sank most."""
    out_of_plane: np.ndarray


def tilt_of(plan: np.ndarray, rises: np.ndarray) -> Tilt:
    """The plane that fits the changes of height. Marks in one line give the tilt along it."""
    offsets = plan - plan.mean(axis=0)
    gradient = np.linalg.lstsq(offsets, rises - rises.mean(), rcond=0.01)[0]
    return Tilt(
        float(rises.mean()),
        math.hypot(*gradient),
        math.atan2(*-gradient) % math.tau,
        rises - rises.mean() - offsets @ gradient,
    )


def round_a_tank(plan: np.ndarray, rises: np.ndarray) -> tuple[float, float, float]:
    """The diameter of the ring of marks, and the largest differences across it and between neighbours."""
    offsets = plan - plan.mean(axis=0)
    fit = np.linalg.lstsq(np.column_stack([2 * offsets, np.ones(len(plan))]), (offsets**2).sum(axis=1))[0]
    spokes = (offsets - fit[:2]) @ (1, 1j)
    opposite = np.abs(spokes[:, None] + spokes).argmin(axis=1)
    ring = rises[np.argsort(np.angle(spokes))]
    return (
        2 * float(np.abs(spokes).mean()),
        float(np.abs(rises - rises[opposite]).max()),
        float(np.abs(ring - np.roll(ring, 1)).max()),
    )
