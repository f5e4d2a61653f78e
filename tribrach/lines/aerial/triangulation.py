"""Put the free blocks on the ground, and measure the control and check points."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Literal

import numpy as np
import shapely
from scipy.spatial import cKDTree

from control.formats.axes import AXES_REMEDY
from control.formats.points import unsettled_axes
from control.geodesy.frame import SiteFrame
from control.geodesy.grid import Grid
from control.messages import InputError, Notice, Text
from photogram.adjustment.bundle import Prior
from photogram.adjustment.final import FinalBlock, adjust_on_ground
from photogram.adjustment.marks import locate_points, screen_marks, stored_from_displayed
from photogram.adjustment.placement import Datum, Placement, is_mirrored, place, place_freely
from photogram.block import Block, Observations, View, groups
from photogram.ties.orientation import thinly_tied
from tribrach.lines.aerial.inputs import Ground, Survey
from tribrach.lines.aerial.ties import Ties
from tribrach.stages.files import digest
from tribrach.stages.workspace import Workspace

# Control and positions that differ in scale by more than this share are not in one unit.
_MOST_SCALE_DIFFERENCE = 0.15

# The share of a frame that others must cover. Even the last photo of a lone strip has over half.
_LEAST_OVERLAP = 0.4


@dataclass(frozen=True)
class MarkResult:
    photo: int
    pixel: np.ndarray
    line: int
    status: Literal["good", "wrong", "unoriented"]
    miss: float
    """Pixels from where the point's good marks put it."""
    predicted: np.ndarray
    """Where the surveyed coordinates fall in the photo."""


@dataclass(frozen=True)
class PointResult:
    name: str
    role: Literal["control", "check"]
    surveyed: np.ndarray
    difference: np.ndarray
    """Intersected minus surveyed, in the grid; NaN when the point could not be measured."""
    left_out: np.ndarray
    """For control, the difference that it would have had as a check point."""
    used: bool
    marks: tuple[MarkResult, ...]

    @property
    def good_marks(self) -> list[MarkResult]:
        return [mark for mark in self.marks if mark.status == "good"]


@dataclass(frozen=True)
class Solution:
    frame: SiteFrame
    final: FinalBlock
    datums: tuple[Datum, ...]
    """One for each part that was placed."""
    parts: tuple[np.ndarray, ...]
    """The photos of each part, those that were placed first."""
    positions_fit: tuple[bool, ...]
    points: tuple[PointResult, ...]
    notices: tuple[Notice, ...]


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

    def points(self, role: str) -> list[PointResult]:
        return [point for point in self.solution.points if point.role == role]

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


def triangulate(space: Workspace, survey: Survey, ties: Ties) -> Triangulation:
    inputs: tuple[object, ...] = (ties.key, survey.system, survey.ground, survey.default_deviation, survey.positions)
    inputs += (survey.position_deviations, survey.positions_place_block)
    solution, _ = space.single(
        "triangulation", Text("Adjusting on the ground", "区域网平差"), inputs, partial(_solve, survey, ties.parts)
    )
    block = solution.final.block
    # Products follow the block itself, so a corrected check point repeats no matching.
    return Triangulation(
        survey, ties, solution, digest(ties.key, solution.frame, block.cameras, block.centres, block.points)
    )


def _solve(survey: Survey, parts: Sequence[Block]) -> Solution:
    ground, notices = survey.ground, list[Notice]()
    marks, coordinates, is_control = Observations.none(), np.zeros((0, 3)), np.zeros(0, bool)
    deviations = np.zeros((0, 3))
    if ground:
        marks = _marks_as_stored(survey, ground, parts[0], notices)
        coordinates, deviations = _settled_coordinates(ground, parts, marks, notices)
        deviations, is_control = np.where(deviations > 0, deviations, survey.default_deviation), ~ground.is_check

    located = np.flatnonzero(np.isfinite(survey.positions[:, 0]) & survey.positions_place_block)
    anchors = np.vstack([coordinates[is_control], survey.positions[located]])
    east, north = np.round(np.median(anchors[:, :2], axis=0), -1).tolist() if len(anchors) else (0.0, 0.0)
    frame = SiteFrame(survey.system, (east, north))
    control = Prior(np.arange(is_control.sum()), frame.site_from_grid(coordinates[is_control]), deviations[is_control])
    positions = Prior(located, frame.site_from_grid(survey.positions[located]), survey.position_deviations[located])
    control_marks = marks[is_control[marks.point]]
    control_marks = replace(control_marks, point=(is_control.cumsum() - 1)[control_marks.point])

    tried = [place(part, control_marks, control.value, positions) for part in parts]
    if not any(tried):
        _require_local(survey)
        frame, tried[0], control_marks = (
            SiteFrame(survey.system, (0.0, 0.0)),
            place_freely(parts[0]),
            Observations.none(),
        )
    placements = [placement for placement in tried if placement]
    if ground:
        _require_one_unit(placements, ground)
    final = adjust_on_ground(placements, survey.cameras, control_marks, control)
    placed_first = sorted(range(len(parts)), key=lambda index: tried[index] is None)
    return Solution(
        frame,
        final,
        tuple(placement.datum for placement in placements),
        tuple(np.flatnonzero(parts[index].oriented) for index in placed_first),
        tuple(len(placement.positions) > 0 for placement in placements),
        _measure_points(ground, coordinates, marks, final, frame, placements[0].datum != "none") if ground else (),
        tuple(notices),
    )


def _marks_as_stored(survey: Survey, ground: Ground, part: Block, notices: list[Notice]) -> Observations:
    """Some marking tools show a photo turned by its EXIF tag and some do not. The rays tell which was used."""
    marks = Observations(ground.mark_photo, ground.mark_point, ground.mark_pixel, np.ones(len(ground.mark_photo)))
    photos = [survey.photos[index] for index in marks.photo]
    if all(photo.exif_orientation == 1 for photo in photos):
        return marks
    pixels = [
        stored_from_displayed(at, p.exif_orientation, p.width, p.height)
        for at, p in zip(marks.pixel, photos, strict=True)
    ]
    turned = replace(marks, pixel=np.array(pixels))
    is_turned = screen_marks(part, turned).usable.sum() > screen_marks(part, marks).usable.sum()
    how = Text("turned by their EXIF tag", "按 EXIF 方向旋转后") if is_turned else Text("as stored", "按存储方向")
    cause = Text(f"Marks were read as made on the photos {how.en}.", f"刺点坐标视为在{how.zh}的像片上量取。")
    notices.append(Notice(cause, None, ground.marks_file))
    return turned if is_turned else marks


def _settled_coordinates(
    ground: Ground, parts: Sequence[Block], marks: Observations, notices: list[Notice]
) -> tuple[np.ndarray, np.ndarray]:
    """The photos have the last word on the order of the axes: they settle a guess, and contradict a statement."""
    points, order = ground.points, ground.points.order
    mirrored = next(
        (found for part in parts if (found := is_mirrored(part, marks, points.coordinates)) is not None), None
    )
    if mirrored and not order.is_guess:
        cause = Text(
            "The axes look swapped: the points are a mirror image of their marks in the photos.",
            "东、北坐标疑似颠倒：各点与其在像片上的刺点成镜像。",
        )
        raise InputError(cause, AXES_REMEDY, points.path)
    if mirrored is None and order.evidence == "none":
        raise unsettled_axes(points.path)
    if mirrored:
        order = order.flipped("photos")
        swapped = replace(ground.as_read, coordinates=ground.as_read.coordinates[:, [1, 0, 2]])
        points = replace(swapped.converted(points.system), deviations=points.deviations[:, [1, 0, 2]])
    elif mirrored is False and order.is_guess:
        order = replace(order, evidence="photos")
    notices.append(order.notice(points.path))
    return points.coordinates, points.deviations


def _require_local(survey: Survey) -> None:
    if not survey.system.is_local:
        raise InputError(
            Text(
                "The block cannot be placed: it has neither two marked control points nor usable positions.",
                "区域网无法定位：既没有两个已刺点的像控点，也没有与像片相符的位置。",
            ),
            Text(
                "Mark at least three control points, or give --crs local for a result with no scale.",
                "请至少刺 3 个像控点，或用 --crs local 得到没有比例的成果。",
            ),
            survey.ground.points.path if survey.ground else survey.positions_file,
        )


def _require_one_unit(placements: Sequence[Placement], ground: Ground) -> None:
    for ratio in (placement.scale_of_control for placement in placements):
        if ratio and abs(ratio - 1) > _MOST_SCALE_DIFFERENCE:
            raise InputError(
                Text(
                    f"The control makes the block {ratio:.2f} times as large as the positions do: "
                    "it is in another coordinate system or unit.",
                    f"按像控点求得的区域网尺度是按像片位置求得的 {ratio:.2f} 倍，其坐标系或单位有误。",
                ),
                Text(
                    "Name the control's system on the file's first line, or add --ignore-gps if the GPS is wrong.",
                    "请在文件首行写明像控点的坐标系；若是 GPS 有误，请加 --ignore-gps。",
                ),
                ground.points.path,
            )


def _measure_points(
    ground: Ground, coordinates: np.ndarray, marks: Observations, final: FinalBlock, frame: SiteFrame, is_placed: bool
) -> tuple[PointResult, ...]:
    block, of_control = final.block, ~ground.is_check[marks.point]
    screening = screen_marks(block, marks)
    usable, miss = screening.usable.copy(), screening.miss.copy()
    if is_placed:
        usable[of_control] = final.screening.usable
    computed = locate_points(block, marks[usable], len(coordinates))
    surveyed = frame.site_from_grid(coordinates)
    predicted = replace(block, points=surveyed, observations=marks).residuals() + marks.pixel
    control_index = (~ground.is_check).cumsum() - 1

    results = []
    for index, name in enumerate(ground.points.names):
        rows = np.flatnonzero(marks.point == index)
        good, is_check = rows[usable[rows]], bool(ground.is_check[index])
        if np.isnan(miss[good]).all() and len(good):
            # One ray cannot check a point. For control, it still shows how near it passes.
            centre, ray = block.centres[marks.photo[good[0]]], block.directions(marks[good])[0]
            computed[index] = np.nan if is_check else centre + ray * ((surveyed[index] - centre) @ ray)
        difference = np.full(3, np.nan)
        if is_placed and np.isfinite(computed[index, 0]):
            difference = frame.grid_from_site(computed[[index]])[0] - coordinates[index]
        statuses: list[Literal["good", "wrong", "unoriented"]] = [
            "good" if usable[row] else "wrong" if block.oriented[marks.photo[row]] else "unoriented" for row in rows
        ]
        point_marks = tuple(
            MarkResult(
                int(marks.photo[row]),
                marks.pixel[row],
                int(ground.mark_line[row]),
                status,
                float(miss[row]),
                predicted[row],
            )
            for row, status in zip(rows, statuses, strict=True)
        )
        used = not is_check and bool(final.used_control[control_index[index]])
        left_out = np.full(3, np.nan) if is_check else final.left_out[control_index[index]] if used else difference
        if used and np.isfinite(left_out[0]):
            left_out = frame.grid_from_site((surveyed[index] + left_out)[None])[0] - coordinates[index]
        results.append(
            PointResult(
                name, "check" if is_check else "control", coordinates[index], difference, left_out, used, point_marks
            )
        )
    return tuple(results)
