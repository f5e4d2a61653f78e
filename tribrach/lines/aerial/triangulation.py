"""The adjusted block, and what later stages ask of it."""

from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
import shapely

from control.messages import Text
from photogram.strips import find_strips
from photogram.ties.orientation import thinly_tied
from tribrach.lines.aerial.exposures import looking_down
from tribrach.lines.aerial.inputs import Survey
from tribrach.lines.aerial.placed import Placed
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
class Triangulation(Placed):
    survey: Survey
    ties: Ties
    solution: Solution
    key: str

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
    def weak_photos(self) -> np.ndarray:
        """Those that overlap the others too little, or whose tie points lie in a sliver."""
        frames = np.array([shapely.MultiPoint(one[:, :2]).convex_hull for one in self.footprints.values()])
        tree, weak = shapely.STRtree(frames), set(thinly_tied(self.block).tolist())
        for at, photo in enumerate(self.footprints):
            others = shapely.union_all(frames[np.setdiff1d(tree.query(frames[at]), at)])
            weak |= {photo} if frames[at].intersection(others).area < _LEAST_OVERLAP * frames[at].area else set()
        return np.array(sorted(weak), int)


def triangulate(space: Workspace, survey: Survey, ties: Ties, *, is_classical: bool = False) -> Triangulation:
    weights = survey.options.model_dump(include=_OF_ADJUSTMENT)
    inputs = (ties.key, survey.system, survey.ground, survey.log, survey.positions_place_block, weights, is_classical)
    work = partial(solve, survey, ties.parts, is_classical)
    solution, _ = space.single("triangulation", Text("Adjusting on the ground", "区域网平差"), inputs, work)
    block = solution.final.block
    # Products follow the block itself, so a corrected check point repeats no matching.
    return Triangulation(
        block,
        solution.frame,
        survey.photos,
        survey.stamps,
        survey,
        ties,
        solution,
        digest(ties.key, solution.frame, block.cameras, block.centres, block.points),
    )
