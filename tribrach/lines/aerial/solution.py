"""Put the free blocks on the ground."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from control.formats.axes import AXES_REMEDY
from control.formats.points import unsettled_axes
from control.geodesy.frame import SiteFrame
from control.messages import InputError, Notice, Text
from photogram.adjustment import Prior
from photogram.adjustment.final import FinalBlock, adjust_on_ground
from photogram.adjustment.marks import screen_marks, stored_from_displayed
from photogram.adjustment.navigation import Navigation
from photogram.adjustment.placement import Datum, Placement, completed, is_mirrored, place, place_freely
from photogram.adjustment.strength import Strength, predict_strength
from photogram.block import Block, Observations
from photogram.intersection import intersect
from tribrach.lines.aerial.ground import Ground
from tribrach.lines.aerial.inputs import Survey
from tribrach.lines.aerial.points import PointResult, Surveyed, measure_points

# Control and positions that differ in scale by more than this share are not in one unit.
_MOST_SCALE_DIFFERENCE = 0.15
# In pixels, where a classical adjustment is given none.
_USUAL_MARK = 0.5


@dataclass(frozen=True)
class Solution:
    frame: SiteFrame
    final: FinalBlock
    datums: tuple[Datum, ...]
    """One for each part that was placed."""
    parts: tuple[np.ndarray, ...]
    """The photos of each part, those that were placed first."""
    points: tuple[PointResult, ...]
    is_swapped: bool
    """Whether the photos showed the point file's axes to be in the other order."""
    strength: Strength | None
    notices: tuple[Notice, ...]


def solve(survey: Survey, parts: Sequence[Block], is_classical: bool) -> Solution:
    notices, log = list[Notice](), survey.log
    given = _surveyed(survey, survey.ground, parts, notices) if survey.ground else None
    marks, coordinates, deviations = Observations.none(), np.zeros((0, 3)), np.zeros((0, 3))
    mark_deviation = survey.options.mark_sd or (_USUAL_MARK if is_classical else None)
    if given:
        is_control = ~given.ground.is_check
        coordinates, deviations = given.coordinates[is_control], given.deviations[is_control]
        marks = given.marks[is_control[given.marks.point]]
        marks = replace(marks, point=(is_control.cumsum() - 1)[marks.point])
        if is_classical:
            of_checks = given.marks[~is_control[given.marks.point]]
            of_checks = replace(of_checks, deviation=np.full(len(of_checks), mark_deviation))
            parts = [_with_ties(part, of_checks, len(is_control)) for part in parts]

    located = np.flatnonzero(np.isfinite(log.positions[:, 0]) & survey.positions_place_block)
    positions = Prior(located, log.positions[located], log.deviations[located])
    for part in parts if np.isnan(coordinates).any() else ():
        coordinates = completed(part, marks, coordinates, positions)
    is_placed = np.isfinite(coordinates.sum(axis=1))
    anchors = np.vstack([coordinates[is_placed], positions.value])
    east, north = np.round(np.median(anchors[:, :2], axis=0), -1).tolist() if len(anchors) else (0.0, 0.0)
    frame = SiteFrame(survey.system, (east, north))
    in_site = frame.site_from_grid(np.where(is_placed[:, None], coordinates, (east, north, 0)))
    control = Prior(np.arange(len(in_site)), in_site, np.where(is_placed[:, None], deviations, np.inf))
    positions = replace(positions, value=frame.site_from_grid(positions.value))

    tried = [place(part, marks, control, positions) for part in parts]
    if not any(tried):
        _require_local(survey)
        frame, tried[0], marks = SiteFrame(survey.system, (0.0, 0.0)), place_freely(parts[0]), Observations.none()
    placements = [placement for placement in tried if placement]
    if given:
        _require_one_unit(placements, given.ground)
    final, inverse = adjust_on_ground(
        *(placements, survey.cameras, marks, control, _navigation(survey, frame, located)),
        mark_deviation=mark_deviation,
        is_classical=is_classical,
    )
    has_scale = placements[0].datum != "none"
    placed_first = sorted(range(len(parts)), key=lambda index: tried[index] is None)
    return Solution(
        frame,
        final,
        tuple(placement.datum for placement in placements),
        tuple(np.flatnonzero(parts[index].oriented) for index in placed_first),
        measure_points(given, final, inverse, frame, is_placed=has_scale, is_classical=is_classical) if given else (),
        bool(given and given.is_swapped),
        predict_strength(final.block, inverse, final.sigma0, final.screening.deviation) if has_scale else None,
        tuple(notices),
    )


def _navigation(survey: Survey, frame: SiteFrame, located: np.ndarray) -> Navigation:
    options, log = survey.options, survey.log
    attitudes = np.full_like(log.attitudes, np.nan)
    if len(located):
        site_from_level = frame.site_from_level(log.positions[located], true_north=log.from_true_north)
        attitudes[located] = log.attitudes[located] @ site_from_level.mT
    right, top, up = options.lever_arm
    return Navigation(
        *(log.flight, log.sequence(survey.camera_of), log.times),
        attitudes=attitudes,
        attitude_deviation=options.imu_sd and float(np.radians(options.imu_sd)),
        station=log.station,
        lever_arm=(right, -top, -up),
        lever_deviation=options.lever_arm_sd,
        errors=options.pos_errors,
        has_rolling_shutter=options.rolling_shutter,
    )


def _with_ties(part: Block, marks: Observations, count: int) -> Block:
    """In a classical adjustment a check point is a tie point. Its coordinates still have no way in."""
    marks = marks[part.oriented[marks.photo]]
    points = intersect(part, marks, count)
    marks = marks[np.isfinite(points[marks.point, 0])].shifted(len(part.points))
    whole = replace(
        part, points=np.vstack([part.points, points]), observations=Observations.joined([part.observations, marks])
    )
    return whole.keeping(np.arange(len(whole.observations)))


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


def _surveyed(survey: Survey, ground: Ground, parts: Sequence[Block], notices: list[Notice]) -> Surveyed:
    """The photos have the last word on the order of the axes: they settle a guess, and contradict a statement."""
    points, order, marks = ground.points, ground.points.order, _marks_as_stored(survey, ground, parts[0], notices)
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
    usual = (survey.options.gcp_sd_plan, survey.options.gcp_sd_plan, survey.options.gcp_sd_height)
    deviations = np.where(
        np.isnan(points.coordinates), np.inf, np.where(points.deviations > 0, points.deviations, usual)
    )
    return Surveyed(ground, points.coordinates, deviations, marks, bool(mirrored))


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
