"""Predict the accuracy of a block that is only planned, and choose the fewest control points that meet a limit."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import shapely

from photogram.adjustment import Prior, Priors, adjust
from photogram.adjustment.statistics import Inverse
from photogram.adjustment.strength import in_stereo, marks_of, plan_and_height
from photogram.adjustment.terms import Positions
from photogram.block import Block, Observations
from photogram.calibration import NominalCamera, lens_prior
from photogram.planning.flight import Ground, Strip

# Matching finds thousands, but neighbours err together, so a photo's ties count as this many.
_TIES_IN_A_PHOTO = 80
_SAMPLES, _CANDIDATES = 250, 500
# Three points hold a block, and a fourth shows whether one of them is wrong.
_LEAST_CONTROL, _MOST_CONTROL = 4, 150
# Each exposure is taken as known to this share of the flying height, which only keeps the equations solvable.
_LOOSE = 0.1
# The worst places decide, but not they alone, or no single point would seem to help.
_EMPHASIS = 4


@dataclass(frozen=True)
class Deviations:
    tie: float
    """In pixels, like the next."""
    mark: float
    control: tuple[float, float, float]
    positions: tuple[float, float, float] | None = None


@dataclass(frozen=True)
class Layout:
    points: np.ndarray
    is_full: np.ndarray
    """The others give only a height."""


def lattice(area: shapely.Geometry, spacing: float) -> np.ndarray:
    """Places inside an area and along its edge."""
    west, south, east, north = area.bounds
    plan = np.stack(np.meshgrid(np.arange(west, east, spacing), np.arange(south, north, spacing)), axis=-1).reshape(
        -1, 2
    )
    inside = plan[shapely.contains_xy(area.buffer(-spacing / 2), *plan.T)]
    edge = shapely.get_coordinates(area.simplify(spacing / 20).segmentize(spacing))
    return np.vstack([inside, np.unique(edge, axis=0)])


class PlannedBlock:
    """Coordinates are the grid's, less an origin on the site."""

    def __init__(
        self,
        strips: Sequence[Strip],
        camera: NominalCamera,
        ground: Ground,
        boundary: shapely.Geometry,
        deviations: Deviations,
    ) -> None:
        self.deviations, self._ground = deviations, ground
        centres = np.vstack([strip.centres for strip in strips])
        rotations = np.array([strip.camera_from_world for strip in strips for _ in strip.centres])
        bare = Block(
            (camera.camera,), np.zeros(len(centres), int), rotations, centres, np.zeros((0, 3)), Observations.none()
        )
        height = float(np.median(centres[:, 2] - np.concatenate([strip.low for strip in strips])))
        size = height / camera.camera.focal * np.sqrt(camera.camera.width * camera.camera.height)
        flown = shapely.union_all([shapely.LineString(strip.centres[:, :2]).buffer(0.7 * size) for strip in strips])
        ties, seen = in_stereo(bare, self.on_ground(lattice(flown, size / _TIES_IN_A_PHOTO**0.5)), deviations.tie)
        self.block = replace(bare, points=ties, observations=seen)
        loose, photos = _LOOSE * height, np.flatnonzero(np.bincount(seen.photo))
        spread = np.tile(deviations.positions or (loose,) * 3, (len(photos), 1))
        positions = Positions(Prior(photos, centres[photos], spread), (loose, loose, loose))
        self.priors = Priors(lenses=lens_prior([camera]), terms=(positions,))
        self.samples, self._sample_marks = self.markable(boundary, _SAMPLES)

    def on_ground(self, plan: np.ndarray) -> np.ndarray:
        return np.column_stack([plan, self._ground(plan)])

    def markable(self, area: shapely.Geometry, count: int) -> tuple[np.ndarray, Observations]:
        """About so many places in an area that are in stereo, with their marks."""
        spacing = max(np.sqrt(area.area / count), 1.5 * area.length / count)
        return in_stereo(self.block, self.on_ground(lattice(area, spacing)), self.deviations.mark)

    def errors(self, layout: Layout) -> np.ndarray:
        """The standard deviations, in plan and height, of a check point at each sample."""
        joint, own = self._inverse(layout).of_intersections(self.samples, self._sample_marks)
        return plan_and_height(np.einsum("ninj->nij", joint) + own)

    def optimised(self, allowed: shapely.Geometry, limits: np.ndarray) -> Layout:
        """Add the point that helps most, then try moving each one, until every sample is within the limits."""
        places, marks = self.markable(allowed, _CANDIDATES)
        count, none = len(places), Layout(np.zeros((0, 3)), np.zeros(0, bool))
        every = Observations.joined([marks, self._sample_marks.shifted(count)])
        joint, own = self._inverse(none).of_intersections(np.vstack([places, self.samples]), every)
        search = _Search(joint, own, count, np.diag(np.square(self.deviations.control)), limits)
        chosen: list[int] = []
        while len(chosen) < min(count, _MOST_CONTROL) and (
            len(chosen) < _LEAST_CONTROL or search.worst(chosen) > search.goal
        ):
            chosen.append(search.best_addition(chosen))
            # Moving points costs most and gains least when they are many.
            for _ in range(2 * len(chosen) if _LEAST_CONTROL <= len(chosen) <= 16 else 0):
                chosen = [*chosen[1:], search.best_addition(chosen[1:])]
        return Layout(places[chosen], np.ones(len(chosen), bool))

    def _inverse(self, layout: Layout) -> Inverse:
        block, first = self.block, len(self.block.points)
        if len(layout.points):
            marks = marks_of(block, layout.points, self.deviations.mark).shifted(first)
            seen = Observations.joined([block.observations, marks])
            block = replace(block, points=np.vstack([block.points, layout.points]), observations=seen)
        deviations = np.where(layout.is_full[:, None] | [False, False, True], self.deviations.control, np.inf)
        control = Prior(first + np.arange(len(layout.points)), layout.points, deviations)
        return adjust(block, replace(self.priors, points=control), robust=None, iterations=0).inverse()


class _Search:
    """Surveying a point conditions the covariance of all the others, so no adjustment need be repeated."""

    def __init__(self, joint: np.ndarray, own: np.ndarray, count: int, survey: np.ndarray, limits: np.ndarray) -> None:
        self.count, self.limits = count, limits
        self.joint, self.noise = joint.reshape(3 * len(own), -1), own[:count] + survey
        self.blocks, self.own = np.einsum("ninj->nij", joint), own[count:]
        # Where even control everywhere would miss the limits, come near what it would give.
        floor = self.worst(list(range(0, count, 1 + count // _MOST_CONTROL)))
        self.goal = 1.0 if floor < 1 else 1.1 * floor

    def worst(self, chosen: list[int]) -> float:
        return float(np.sqrt(self._shares(self._conditioned(chosen)[1]).max()))

    def best_addition(self, chosen: list[int]) -> int:
        gain, variances = self._conditioned(chosen)
        ahead, behind = gain[:, : 3 * self.count], gain[:, 3 * self.count :]
        across = (self.joint[: 3 * self.count, 3 * self.count :] - ahead.T @ behind).reshape(self.count, 3, -1)
        by_place = ahead.T.reshape(self.count, 3, -1)
        lower = np.linalg.cholesky(self.blocks[: self.count] - by_place @ by_place.mT + self.noise)
        drops = ((np.linalg.inv(lower) @ across) ** 2).sum(axis=1).reshape(self.count, -1, 3)
        costs = (self._shares(variances - drops) ** _EMPHASIS).sum(axis=(1, 2))
        costs[chosen] = np.inf
        return int(costs.argmin())

    def _conditioned(self, chosen: list[int]) -> tuple[np.ndarray, np.ndarray]:
        """A matrix whose square the chosen points take off the covariance; and the samples' variances after that."""
        rows = (3 * np.array(chosen, int)[:, None] + np.arange(3)).ravel()
        observed = self.joint[np.ix_(rows, rows)]
        for at, place in enumerate(chosen):
            observed[3 * at : 3 * at + 3, 3 * at : 3 * at + 3] += self.noise[place]
        gain = np.linalg.solve(np.linalg.cholesky(observed), self.joint[rows])
        before = np.einsum("nii->ni", self.blocks[self.count :] + self.own)
        return gain, before - (gain[:, 3 * self.count :] ** 2).sum(axis=0).reshape(-1, 3)

    def _shares(self, variances: np.ndarray) -> np.ndarray:
        return variances @ np.array([[1, 0], [1, 0], [0, 1]]) / self.limits**2
