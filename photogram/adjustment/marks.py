"""Judge the marks of control and check points by the photos alone, with no use of their coordinates."""

from dataclasses import dataclass, replace
from itertools import combinations, islice

import numpy as np
from scipy.spatial import cKDTree

from photogram.block import Block, Observations, groups
from photogram.intersection import fitted_in_photos, intersect

# A mark is wrong when it misses by this many pixels, and by this many times the usual miss.
_LEAST_BLUNDER, _BLUNDER_FACTOR = 6.0, 8.0
_BEST_MARKING, _UNUSUAL = 0.3, 5.0
_MOST_PAIRS = 300


@dataclass(frozen=True)
class Screening:
    usable: np.ndarray
    """For each mark: its photo is oriented and it agrees with the point's other marks."""
    wrong: np.ndarray
    miss: np.ndarray
    """Pixels from each mark to where the others put the point; NaN when they put it nowhere."""
    deviation: float
    """Of one coordinate of a good mark, in pixels."""
    tolerance: float


def screen_marks(block: Block, marks: Observations) -> Screening:
    inside = np.array([block.view(p).camera.sees(at, -1) for p, at in zip(marks.photo, marks.pixel, strict=True)], bool)
    candidates = np.flatnonzero(block.oriented[marks.photo] & inside)
    by_point = [candidates[rows] for _, rows in groups(marks.point[candidates])]
    plain = [_misses(block, marks[rows], [np.arange(len(rows))])[1][0] for rows in by_point if len(rows) > 1]
    usual = np.nan_to_num(np.median([np.median(miss) for miss in plain]), posinf=0) if len(plain) >= 3 else 0.0
    tie_error = float(np.median(block.errors()))
    tolerance = max(_LEAST_BLUNDER, _BLUNDER_FACTOR * max(min(usual, 2.0), tie_error))

    usable, miss = np.zeros(len(marks), bool), np.full(len(marks), np.nan)
    ties = cKDTree(block.points)
    for rows in by_point:
        if len(rows) == 1:
            usable[rows] = True
            continue
        pairs = [np.array(pair) for pair in islice(combinations(range(len(rows)), 2), _MOST_PAIRS)]
        points, misses = _misses(block, marks[rows], [np.arange(len(rows)), *pairs])
        support = (misses < tolerance).sum(axis=1)
        if not np.isfinite(points).any():
            usable[rows[0]] = True  # Rays from one spot: as good as one ray.
        elif support.max() >= 2:
            # A mark that is wrong along the base still meets one other ray, but not near the ground.
            best = np.flatnonzero(support == support.max())
            usable[rows] = misses[best[ties.query(points[best])[0].argmin()]] < tolerance
            miss[rows] = _misses(block, marks[rows], [np.flatnonzero(usable[rows])])[1][0]
    measured = usable & np.isfinite(miss)
    deviation = max(_deviation(marks.point[measured], miss[measured]), _BEST_MARKING)
    return Screening(usable, block.oriented[marks.photo] & ~usable, miss, deviation, tolerance)


def _deviation(point: np.ndarray, miss: np.ndarray) -> float:
    """Points with a mark far out do not count, or a small blunder would hide in the scatter that it makes."""
    scores = miss / np.sqrt(1 - 1.5 / np.bincount(point)[point].clip(2))
    if len(np.unique(point)) > 3:
        is_usual = ~np.isin(point, point[scores > _UNUSUAL * max(np.median(scores), _BEST_MARKING)])
        point, miss = point[is_usual], miss[is_usual]
    redundancy = 2 * len(miss) - 3 * len(np.unique(point))
    return float(np.sqrt((miss**2).sum() / redundancy)) if redundancy >= 4 else 1.0


def locate_points(block: Block, marks: Observations, count: int) -> np.ndarray:
    """Intersect the marks. A point with one ray is put at the depth of the tie points round it."""
    points = fitted_in_photos(block, marks, intersect(block, marks, count))
    depths = block.depths()
    for at in np.flatnonzero(np.isnan(points[marks.point, 0])):
        rows = np.flatnonzero(block.observations.photo == marks.photo[at])
        nearest = rows[np.linalg.norm(block.observations.pixel[rows] - marks.pixel[at], axis=1).argsort()[:7]]
        view = block.view(marks.photo[at])
        points[marks.point[at]] = view.centre + view.directions(marks.pixel[[at]])[0] * np.median(depths[nearest])
    return points


def stored_from_displayed(pixel: np.ndarray, exif_orientation: int, width: int, height: int) -> np.ndarray:
    """Carry a pixel picked in a viewer that obeys the EXIF orientation back to the pixels as stored."""
    column, row = pixel[::-1] if exif_orientation in (5, 6, 7, 8) else pixel
    return np.array(
        [
            width - 1 - column if exif_orientation in (2, 3, 7, 8) else column,
            height - 1 - row if exif_orientation in (3, 4, 6, 7) else row,
        ]
    )


def _misses(block: Block, marks: Observations, subsets: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """Intersect each subset of one point's marks. Returns those points, and every mark's miss from each."""
    trial = np.repeat(np.arange(len(subsets)), [len(subset) for subset in subsets])
    points = intersect(block, replace(marks[np.concatenate(subsets)], point=trial), len(subsets))
    every = marks[np.tile(np.arange(len(marks)), len(subsets))]
    every = replace(every, point=np.repeat(np.arange(len(subsets)), len(marks)))
    return points, replace(block, points=points, observations=every).errors().reshape(len(subsets), -1)
