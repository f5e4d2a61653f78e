"""Predict the error that a well-marked check point would have, at places all over a block."""

from dataclasses import dataclass

import numpy as np
from scipy.spatial import cKDTree

from control.geodesy.grid import Grid
from photogram.adjustment.statistics import Inverse
from photogram.block import Block, Observations, groups, rank_within
from photogram.intersection import intersect

_PLACES = 400
# A crew marks a point in no more photos than this.
_MOST_MARKS = 8
_LEAST_ANGLE = np.radians(5)


@dataclass(frozen=True)
class Strength:
    points: np.ndarray
    cell: float
    total: np.ndarray
    """Standard deviations in plan and in height."""
    of_block: np.ndarray
    """The part of them that the orientation causes, which more control would lessen."""
    dome: float
    """The standard deviation of the middle's height against the rim's."""


def marks_of(block: Block, points: np.ndarray, deviation: float) -> Observations:
    """Exact marks of the points, in the photos that see them. Where those are many, they are spread through them."""
    parts, tree = [], cKDTree(points[:, :2])
    for photo in np.flatnonzero(block.oriented).tolist():
        view = block.view(photo)
        outline = view.on_level(view.camera.outline(1), points[:, 2].min())[:, :2]
        middle = outline.mean(axis=0)
        near = np.array(tree.query_ball_point(middle, 1.2 * np.linalg.norm(outline - middle, axis=1).max()), int)
        pixel = view.pixels_from_world(points[near])
        seen = view.camera.sees(pixel, 0.01 * view.camera.width)
        parts.append(Observations(np.full(seen.sum(), photo), near[seen], pixel[seen], np.full(seen.sum(), deviation)))
    marks = Observations.joined(parts)
    rank, rays = rank_within(marks.point, marks.photo), marks.rays(len(points))[marks.point]
    return marks[rank * _MOST_MARKS % rays < _MOST_MARKS]


def in_stereo(block: Block, points: np.ndarray, deviation: float) -> tuple[np.ndarray, Observations]:
    """Those of the points that the photos can intersect, and their marks."""
    points = points[np.isfinite(intersect(block, marks_of(block, points, deviation), len(points), _LEAST_ANGLE)[:, 0])]
    return points, marks_of(block, points, deviation) if len(points) else Observations.none()


def plan_and_height(covariances: np.ndarray) -> np.ndarray:
    """Standard deviations from 3×3 covariances."""
    east, north, up = np.einsum("...ii->i...", covariances).clip(0)
    return np.sqrt(np.stack([east + north, up], axis=-1))


def predict_strength(block: Block, inverse: Inverse, sigma0: float, mark_deviation: float) -> Strength | None:
    """At the middle of every cell that holds tie points."""
    low, high = np.percentile(block.points[:, :2], (0.1, 99.9), axis=0)
    cell = float(np.sqrt((high - low).prod() / min(_PLACES, len(block.points))))
    # A corridor fills little of its bounds.
    cell *= np.sqrt(len(np.unique((block.points[:, :2] // cell) @ (1, 1j))) * cell**2 / (high - low).prod())
    grid = Grid.covering((*low, *high), cell)
    filled = list(groups(np.ravel_multi_index(grid.cell_of(block.points), grid.shape)))
    places = [(*grid.centres().reshape(-1, 2)[key], np.median(block.points[rows, 2])) for key, rows in filled]
    points, marks = in_stereo(block, np.array(places), mark_deviation)
    if len(points) < 6:
        return None
    joint, own = inverse.of_intersections(points, marks)
    of_block = sigma0**2 * np.einsum("ninj->nij", joint)
    bulge = dome_weights(points)
    dome = sigma0 * float(np.sqrt(max(bulge @ joint[:, 2, :, 2] @ bulge, 0)))
    return Strength(points, cell, plan_and_height(of_block + own), plan_and_height(of_block), dome)


def dome_weights(points: np.ndarray) -> np.ndarray:
    """What turns height errors at these points into the height of a fitted dome's middle above its rim."""
    plan = points[:, :2] - points[:, :2].mean(axis=0)
    squares = (plan**2).sum(axis=1)
    return np.linalg.pinv(np.column_stack([-squares / squares.max(), plan, np.ones(len(plan))]))[0]
