"""The adjusted block, and what later stages ask of it."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import shapely
from scipy.spatial import cKDTree

from control.geodesy.grid import Grid
from control.messages import Text
from photogram.block import Block, View, groups
from photogram.strips import find_strips
from photogram.ties.orientation import thinly_tied
from tribrach.lines.aerial.exposures import looking_down
from tribrach.lines.aerial.inputs import Survey
from tribrach.lines.aerial.points import PointResult
from tribrach.lines.aerial.solution import Solution, solve
from tribrach.lines.aerial.ties import Ties
from tribrach.stages.files import digest
from tribrach.stages.workspace import Workspace

_OF_ADJUSTMENT = {
    *("gcp_sd_plan", "gcp_sd_height", "mark_sd", "imu_sd"),
    *("lever_arm", "lever_arm_sd", "pos_errors", "rolling_shutter"),
}
# The share of a frame that others must cover. Even the last photo of a lone strip has over half.
_LEAST_OVERLAP = 0.4


@dataclass(frozen=True)
class Triangulation:
    survey: Survey
    ties: Ties
    solution: Solution
    key: str

    @property
    def block(self) -> Block:
        return self.solution.final.block

    @property
    def has_scale(self) -> bool:
        return "none" not in self.solution.datums

    def points(self, role: str, axis: int | None = None) -> list[PointResult]:
        """With an axis, only those that were surveyed on it."""
        return [point for point in self.solution.points if point.role == role and (axis is None or point.has(axis))]

    @cached_property
    def looks_down(self) -> np.ndarray:
        rotations = np.where(self.block.oriented[:, None, None], self.block.camera_from_world, np.nan)
        return looking_down(rotations, self.block.camera_of, self.survey.log)

    @cached_property
    def strips(self) -> list[np.ndarray]:
        block, log = self.block, self.survey.log
        return find_strips(
            np.where(self.looks_down[:, None], block.centres, np.nan), log.sequence(block.camera_of), log.times
        )

    @cached_property
    def tie_keys(self) -> list[tuple]:
        seen = self.block.observations
        return list(zip(seen.photo.tolist(), *seen.pixel.T.tolist(), strict=True))

    @cached_property
    def tie_names(self) -> tuple[str, ...]:
        """Empty unless the ties came with names. A check point that served as a tie has none."""
        if not self.ties.names:
            return ()
        firsts = np.unique(self.block.observations.point, return_index=True)[1]
        return tuple(self.ties.names.get(self.tie_keys[row], "") for row in firsts)

    @cached_property
    def ground_pixel(self) -> float:
        return float(np.median(self.block.ground_pixels()))

    @cached_property
    def tie_points(self) -> np.ndarray:
        """In the grid."""
        return self.solution.frame.grid_from_site(self.block.points)

    @cached_property
    def _tie_tree(self) -> cKDTree:
        return cKDTree(self.tie_points[:, :2])

    def ties_near(self, tile: Grid) -> np.ndarray:
        """The tie points in and round a tile, and never fewer than a few dozen."""
        west, south, east, north = tile.bounds
        middle = (west + east) / 2, (south + north) / 2
        rows = self._tie_tree.query_ball_point(middle, 0.75 * max(east - west, north - south), p=np.inf)
        nearest = self._tie_tree.query(middle, k=min(40, len(self.tie_points)))[1]
        return self.tie_points[np.union1d(rows, nearest).astype(int)]

    @cached_property
    def footprints(self) -> dict[int, np.ndarray]:
        """Each oriented photo's outline on the ground, in the grid, at the level of its lower tie points."""
        outlines = {}
        for photo, rows in groups(self.block.observations.photo):
            view, heights = self.block.view(photo), self.block.points[self.block.observations.point[rows], 2]
            outline = view.on_level(view.camera.outline(), np.percentile(heights, 10))
            outlines[photo] = self.solution.frame.grid_from_site(outline)
        return outlines

    @cached_property
    def _boxes(self) -> np.ndarray:
        return np.array([[*one[:, :2].min(axis=0), *one[:, :2].max(axis=0)] for one in self.footprints.values()])

    @cached_property
    def weak_photos(self) -> np.ndarray:
        """Those that overlap the others too little, or whose tie points lie in a sliver."""
        frames = np.array([shapely.MultiPoint(one[:, :2]).convex_hull for one in self.footprints.values()])
        tree, weak = shapely.STRtree(frames), set(thinly_tied(self.block).tolist())
        for at, photo in enumerate(self.footprints):
            others = shapely.union_all(frames[np.setdiff1d(tree.query(frames[at]), at)])
            weak |= {photo} if frames[at].intersection(others).area < _LEAST_OVERLAP * frames[at].area else set()
        return np.array(sorted(weak), int)

    def views_over(self, tile: Grid) -> dict[int, View]:
        """The photos that may see a tile, with their views in the grid."""
        west, south, east, north = tile.bounds
        slack = 0.15 * (self._boxes[:, 2:] - self._boxes[:, :2])
        near = ((self._boxes[:, :2] - slack < (east, north)) & (self._boxes[:, 2:] + slack > (west, south))).all(axis=1)
        middle = np.array([(west + east) / 2, (south + north) / 2, self.tie_points[0, 2]])
        site_from_grid = self.solution.frame.site_from_grid_near(middle)
        return {
            photo: self.block.view(photo).in_frame(site_from_grid)
            for photo in np.array(list(self.footprints))[near].tolist()
        }


def triangulate(space: Workspace, survey: Survey, ties: Ties, *, is_classical: bool = False) -> Triangulation:
    weights = survey.options.model_dump(include=_OF_ADJUSTMENT)
    inputs = (ties.key, survey.system, survey.ground, survey.log, survey.positions_place_block, weights, is_classical)
    work = partial(solve, survey, ties.parts, is_classical)
    solution, _ = space.single("triangulation", Text("Adjusting on the ground", "区域网平差"), inputs, work)
    block = solution.final.block
    # Products follow the block itself, so a corrected check point repeats no matching.
    return Triangulation(
        survey, ties, solution, digest(ties.key, solution.frame, block.cameras, block.centres, block.points)
    )
