"""Find cross, checker and disc targets to a fraction of a pixel.

All three look the same turned half round, from any direction of view. That symmetry finds the centre, and the
way the brightness varies round it tells the kind.
"""

from dataclasses import dataclass, replace
from functools import cache
from itertools import combinations
from typing import Literal

import cv2
import numpy as np
from scipy.ndimage import map_coordinates

from photogram.block import Block, Observations
from photogram.intersection import intersect

Shape = Literal["disc", "checker", "cross"]

# How many times the brightness rises and falls round the centre.
_WAVES: dict[Shape, int] = {"disc": 0, "checker": 2, "cross": 4}
_RADII = (4, 6, 9, 14, 21, 32, 48)
_LEAST_LIKENESS, _LEAST_SYMMETRY = 0.5, 0.85
# In grey levels, RMS.
_LEAST_CONTRAST = 12.0
# A road marking is symmetric too, but has edges in one direction only.
_LEAST_ROUNDNESS = 0.25
_MOST_SIGHTINGS = 6
# In pixels, for sightings to be of one target.
_AGREEMENT = 2.0
MARGIN = _RADII[-1] + 4


@dataclass(frozen=True)
class Sighting:
    pixel: np.ndarray
    shape: Shape
    score: float


def find_targets(grey: np.ndarray, near: np.ndarray, reach: float) -> list[Sighting]:
    """The targets within `reach` pixels of a place, the clearest first."""
    corner = np.maximum(near - reach - MARGIN, 0).astype(int)
    right, bottom = np.maximum(near + reach + MARGIN + 1, 0).astype(int)
    window = grey[corner[1] : bottom, corner[0] : right].astype(np.float32)
    if min(window.shape) < 4 * _RADII[0]:
        return []
    smooth, found = cv2.GaussianBlur(window, (0, 0), 0.7), list[Sighting]()
    for score, start, radius, shape in sorted(_candidates(window, near - corner, reach), key=lambda c: -c[0])[:40]:
        if any(np.linalg.norm(start + corner - other.pixel) < 2 * radius for other in found):
            continue
        if (centre := _centre(smooth, start, radius)) is not None:
            found.append(Sighting(centre + corner, shape, score))
    return found[:_MOST_SIGHTINGS]


def agreeing(block: Block, sightings: Observations, scores: np.ndarray, place: np.ndarray, reach: float) -> np.ndarray:
    """The rows of the sightings that are one target on the ground near `place`, at most one in each photo."""
    best, merit = np.zeros(0, int), 0.0
    strongest = np.argsort(-scores, kind="stable")[:25].tolist()
    pairs = np.array([pair for pair in combinations(strongest, 2) if np.ptp(sightings.photo[list(pair)])], int)
    rays = replace(sightings[pairs.ravel()], point=np.arange(pairs.size) // 2)
    for point in intersect(block, rays, len(pairs)) if len(pairs) else ():
        if (distance := np.linalg.norm(point - place)) < reach:
            errors = replace(
                block, points=point[None], observations=replace(sightings, point=0 * sightings.photo)
            ).errors()
            rows = np.flatnonzero(errors < _AGREEMENT)
            rows = rows[np.unique(sightings.photo[rows], return_index=True)[1]]
            if len(rows) > 1 and (total := scores[rows].sum() * (2 - distance / reach)) > merit:
                best, merit = rows, total
    return best


def _candidates(window: np.ndarray, near: np.ndarray, reach: float) -> list[tuple[float, np.ndarray, int, Shape]]:
    found = []
    for radius in _RADII:
        step = max(1, radius // 6)
        rows, columns = (size // step for size in window.shape)
        if min(rows, columns) <= 2 * radius // step:
            break
        small = cv2.resize(window[: rows * step, : columns * step], (columns, rows), interpolation=cv2.INTER_AREA)
        disc, patterns = _patterns(radius // step)
        spread = np.sqrt(np.maximum(cv2.filter2D(small**2, -1, disc) - cv2.filter2D(small, -1, disc) ** 2, 1e-3))
        for shape, parts in patterns.items():
            likeness = np.sqrt(sum(cv2.filter2D(small, -1, part) ** 2 for part in parts)) / spread
            is_peak = (likeness == cv2.dilate(likeness, np.ones((5, 5)))) & (likeness > _LEAST_LIKENESS)
            for row, column in zip(*np.nonzero(is_peak & (spread > _LEAST_CONTRAST)), strict=True):
                pixel = (np.array([column, row]) + 0.5) * step - 0.5
                if np.linalg.norm(pixel - near) <= reach + step:
                    # Any stone or drain is a small disc, so size and contrast count too.
                    weight = np.sqrt(spread[row, column] * np.log(radius)) * (0.7 if shape == "disc" else 1)
                    found.append((float(likeness[row, column] * weight), pixel, radius, shape))
    return found


@cache
def _patterns(radius: int) -> tuple[np.ndarray, dict[Shape, list[np.ndarray]]]:
    """Weights for a mean over a disc; and for each shape, the filters whose response is a correlation."""
    offsets = np.add(*np.meshgrid(np.arange(-radius, radius + 1), 1j * np.arange(-radius, radius + 1)))
    disc = (radius + 0.5 - np.abs(offsets)).clip(0, 1)
    disc /= disc.sum()
    patterns = {}
    for shape, waves in _WAVES.items():
        wave = np.exp(1j * waves * np.angle(offsets)) * (np.abs(offsets) > 0)
        parts = [wave.real, wave.imag] if waves else [(0.65 * radius - np.abs(offsets)).clip(-0.5, 0.5)]
        parts = [part - (disc * part).sum() for part in parts]
        patterns[shape] = [(disc * part / np.sqrt((disc * part**2).sum())).astype(np.float32) for part in parts]
    return disc.astype(np.float32), patterns


def _centre(image: np.ndarray, start: np.ndarray, radius: int) -> np.ndarray | None:
    """The nearest centre of symmetry, by least squares between the patch and itself turned half round."""
    steps = np.arange(-radius - 1, radius + 2.0)
    weight = (radius + 0.5 - np.hypot(steps, steps[:, None])).clip(0, 1)
    centre = start.astype(float)
    for _ in range(15):
        if (centre < radius + 1).any() or (centre > np.array(image.shape[::-1]) - radius - 2).any():
            return None
        patch = map_coordinates(image, np.meshgrid(centre[1] + steps, centre[0] + steps, indexing="ij"), order=1)
        odd = patch - patch[::-1, ::-1]
        slopes = np.array([slope - slope[::-1, ::-1] for slope in np.gradient(patch)[::-1]])
        normals = np.einsum("aij,bij->ab", slopes * weight, slopes)
        low, high = np.linalg.eigvalsh(normals)
        if low <= _LEAST_ROUNDNESS * high:
            return None
        change = np.linalg.solve(normals, (slopes * weight * odd).sum(axis=(1, 2)))
        centre -= change
        if np.abs(change).max() < 0.005:
            break
    variance = np.average((patch - np.average(patch, weights=weight)) ** 2, weights=weight)
    symmetry = 1 - np.average(odd**2, weights=weight) / (2 * variance)
    return centre if symmetry > _LEAST_SYMMETRY and np.linalg.norm(centre - start) < radius / 2 else None
