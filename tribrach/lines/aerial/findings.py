"""What the adjustment found wrong with the inputs, in words: the file, the cause and the remedy."""

from collections.abc import Iterator

import numpy as np

from control.messages import Notice, Text, listed
from photogram.adjustment.final import SUSPECT
from photogram.camera import PARAMETERS
from tribrach.lines.aerial.points import HEIGHT
from tribrach.lines.aerial.ties import OVERLAP_REMEDY
from tribrach.lines.aerial.triangulation import Triangulation

NO_SCALE = Text(
    "Neither control nor positions place the block, so its frame is local and has no scale.",
    "没有可用于定位的像控点或位置，成果为独立坐标系，没有比例。",
)
_ON_A_LINE = Text(
    "The control and positions that place the block are collinear, so its roll about that line is only assumed.",
    "用于定位的像控点和位置共线，区域网绕该直线的倾斜只是假定值。",
)
_NO_HEIGHTS = Text(
    "No control point has a height, so the heights have no datum and the block's tilt is only assumed.",
    "像控点均无高程，成果高程没有基准，区域网的倾斜只是假定值。",
)
_DISAGREES = Text("The control disagrees with the photos.", "像控点与像片不符。")
# A navigation receiver is never this far off in plan, in metres; a wrong datum is.
_MOST_SHIFT = 20.0


def unoriented_photos(triangulation: Triangulation) -> list[str]:
    return _names(triangulation, np.flatnonzero(~triangulation.block.oriented))


def datum_doubt(triangulation: Triangulation) -> Text | None:
    solution = triangulation.solution
    if not triangulation.has_scale:
        return NO_SCALE
    if "line" in solution.datums:
        return _ON_A_LINE
    if "plan" in solution.datums:
        return _NO_HEIGHTS
    if solution.final.control_scatter is not None:
        return _DISAGREES
    if not solution.final.converged:
        return Text("The adjustment did not converge.", "平差未收敛。")
    return _shifted(triangulation)


def findings(triangulation: Triangulation) -> list[Notice]:
    of_inputs = (*triangulation.survey.notices, *triangulation.ties.notices, *triangulation.solution.notices)
    of_control = _control(triangulation) if triangulation.survey.ground else ()
    return [*of_inputs, *_photos(triangulation), *_datum(triangulation), *of_control]


def _names(triangulation: Triangulation, photos: np.ndarray) -> list[str]:
    return [triangulation.survey.photos[photo].name for photo in photos]


def _photos(triangulation: Triangulation) -> Iterator[Notice]:
    survey, solution = triangulation.survey, triangulation.solution
    explained = np.concatenate([*solution.parts, np.array(triangulation.ties.corrupt, int)])
    if loose := listed(_names(triangulation, np.setdiff1d(np.arange(len(survey.photos)), explained))):
        cause = Text(
            f"These photos have too little overlap or texture to be oriented, and were left out: {loose}.",
            f"下列像片重叠不足或缺少纹理，无法定向，未参与处理：{loose}。",
        )
        yield Notice(cause, OVERLAP_REMEDY, survey.folder)
    if thin := listed(_names(triangulation, triangulation.weak_photos)):
        cause = Text(
            f"These photos have too little overlap to be oriented firmly: {thin}.",
            f"下列像片重叠不足，定向不可靠：{thin}。",
        )
        yield Notice(cause, OVERLAP_REMEDY, survey.folder)
    for index, photos in list(enumerate(solution.parts))[1:]:
        names = listed(_names(triangulation, photos))
        fate = Text("was placed by its own control or positions", "已按其自身的像控点或位置定位")
        if index >= len(solution.datums):
            fate = Text(
                "has no control or positions to place it, and was left out", "没有可用于定位的像控点或位置，未参与处理"
            )
        cause = Text(
            f"The block is split. A part that shares no tie points with the rest {fate.en}: {names}.",
            f"区域网已断开。下列像片与其余部分没有连接点，{fate.zh}：{names}。",
        )
        remedy = Text(
            "Fly the gap between the parts, or run each as a job of its own.",
            "请补飞两部分之间的区域，或分别作为独立任务处理。",
        )
        yield Notice(cause, remedy, survey.folder)
    for camera, held in zip(survey.cameras, solution.final.undetermined, strict=True):
        name = camera.name
        if terms := listed(np.array(PARAMETERS[1:])[held[1:]]):
            yield Notice(
                Text(f"{name}: {terms} were not significant, and were held.", f"{name}：{terms} 不显著，已固定。")
            )
        if not held[0]:
            continue
        cause = Text(
            f"The block cannot determine the focal length of {name}, so it was held at its nominal value. "
            "An error in it scales all height differences.",
            f"区域网无法确定 {name} 的焦距，已固定为标称值；焦距误差会按比例影响所有高差。",
        )
        yield Notice(
            cause,
            Text(
                "Give a calibration with --camera, or add oblique photos.",
                "请用 --camera 提供检校参数，或补拍倾斜像片。",
            ),
        )


def _shifted(triangulation: Triangulation) -> Text | None:
    shift = float(np.hypot(*triangulation.solution.final.position_shift[:2]))
    if shift <= _MOST_SHIFT or not triangulation.survey.positions_share_datum:
        return None
    return Text(
        f"The control lies {shift:.0f} m from where the positions of the photos put it, "
        "so it may be in another coordinate system.",
        f"像控点与按像片位置推算的点位相差 {shift:.0f} m，可能属于其他坐标系。",
    )


def _datum(triangulation: Triangulation) -> Iterator[Notice]:
    survey, solution = triangulation.survey, triangulation.solution
    file = survey.ground.points.path if survey.ground else survey.positions_file
    spread = Text("Add control points on both sides of the block.", "请在区域网两侧增加像控点。")
    has_control = solution.final.used_control.any()
    if not triangulation.has_scale:
        yield Notice(NO_SCALE, Text("Mark at least three control points.", "请至少刺 3 个像控点。"), file)
    elif "line" in solution.datums:
        yield Notice(_ON_A_LINE, spread, file)
    elif "plan" in solution.datums:
        yield Notice(_NO_HEIGHTS, Text("Level three or more of them.", "请至少测定 3 个点的高程。"), file)
    elif "positions" in solution.datums and has_control:
        cause = Text(
            "The control is collinear or too sparse, so the tilt of the block rests on the positions of the photos.",
            "像控点共线或数量不足，区域网的倾斜只能依靠像片位置确定。",
        )
        yield Notice(cause, spread, file)
    if len(solution.final.positions) and not any(point.used for point in triangulation.points("control", HEIGHT)):
        cause = Text(
            "Only the positions of the photos place the block in height. Heights are in their datum, which may be "
            "ellipsoidal or barometric and not normal height.",
            "区域网的高程仅由像片位置确定，沿用其基准，可能是大地高或气压高，而非正常高。",
        )
        yield Notice(cause, Text("Add control points with --gcp.", "请用 --gcp 加入像控点。"), survey.positions_file)
    if cause_of_shift := _shifted(triangulation):
        remedy = Text(
            "Check its datum and --crs; add --ignore-gps if the GPS is wrong.",
            "请核对其基准和 --crs；若是 GPS 有误，请加 --ignore-gps。",
        )
        yield Notice(cause_of_shift, remedy, file)
    located = np.flatnonzero(
        np.isfinite(survey.positions[:, 0]) & triangulation.block.oriented & survey.positions_place_block
    )
    if unused := listed(_names(triangulation, np.setdiff1d(located, solution.final.positions))):
        cause = Text(
            f"These positions do not fit the photos, and were not used: {unused}.",
            f"下列像片的位置与像片不符，未予使用：{unused}。",
        )
        yield Notice(
            cause,
            Text("Check that each row belongs to its photo.", "请核对各位置与像片是否对应。"),
            survey.positions_file,
        )


def _control(triangulation: Triangulation) -> Iterator[Notice]:
    survey, final = triangulation.survey, triangulation.solution.final
    assert survey.ground is not None
    file, lines = (
        survey.ground.points.path,
        dict(zip(survey.ground.points.names, survey.ground.points.lines, strict=True)),
    )
    if final.control_scatter is not None:
        plan, height = np.hypot(*final.control_scatter[:2]), final.control_scatter[2]
        cause = Text(
            f"The control disagrees with the photos, by about {plan:.2f} m in plan and {height:.2f} m in height. "
            "It was weighted that loosely, so it places the block but does not bend it.",
            f"像控点与像片不符，平面约差 {plan:.2f} m，高程约差 {height:.2f} m。"
            "已按此降权，像控点只用于定位，不会使区域网变形。",
        )
        remedy = Text(
            "Check the names and coordinates, or survey the control again.", "请核对点名和坐标，或重测像控点。"
        )
        yield Notice(cause, remedy, file)
    suspects = [triangulation.points("control")[index].name for index in final.suspects]
    ambiguous = [triangulation.points("control")[index].name for index in np.flatnonzero(final.may_be_a_mark)]
    for point in triangulation.solution.points:
        for mark in (mark for mark in point.marks if mark.score > SUSPECT):
            photo = survey.photos[mark.photo].name
            cause = Text(
                f"The mark of {point.name} in {photo} is {mark.score:.1f} deviations off, and was kept.",
                f"{point.name} 在 {photo} 上的刺点残差达 {mark.score:.1f} 倍中误差，未予剔除。",
            )
            yield Notice(cause, Text("Mark it again.", "请重新刺点。"), survey.ground.marks_file, mark.line or None)
        for mark in (mark for mark in point.marks if mark.status == "wrong"):
            photo = survey.photos[mark.photo].name
            how = Text(
                "is outside the frame, or does not meet the point's other marks", "超出像幅，或与该点的其他刺点不相交"
            )
            if np.isfinite(mark.miss):
                how = Text(
                    f"is {mark.miss:.0f} px from where the point's other marks put it",
                    f"与该点其他刺点所定位置相差 {mark.miss:.0f} 像素",
                )
            cause = Text(
                f"The mark of {point.name} in {photo} {how.en}, and was rejected.",
                f"{point.name} 在 {photo} 上的刺点{how.zh}，已剔除。",
            )
            yield Notice(
                cause,
                Text("Mark it again, or delete the row.", "请重新刺点或删除该行。"),
                survey.ground.marks_file,
                mark.line or None,
            )
        if not triangulation.has_scale:
            continue
        if not point.is_measured:
            cause = Text(
                f"{point.name} has too few good marks to be measured.", f"{point.name} 的有效刺点不足，无法量测。"
            )
            yield Notice(
                cause,
                Text("Mark it in two or more oriented photos.", "请在至少两张已定向的像片上刺点。"),
                file,
                lines[point.name],
            )
        elif point.role == "control" and (not point.used or point.name in suspects):
            plan, height = np.nan_to_num([np.hypot(*point.left_out[:2]), point.left_out[2]])
            fate = (
                Text("Too few points remain to leave it out", "剩余点数不足，未予剔除")
                if point.used
                else Text("It was left out of the adjustment", "未参加平差")
            )
            cause = Text(
                f"The rest of the block misses {point.name} by {plan:.2f} m in plan and {height:+.2f} m in height. "
                f"{fate.en}.",
                f"{point.name} 与区域网其余部分不符，平面差 {plan:.2f} m，高程差 {height:+.2f} m，{fate.zh}。",
            )
            remedy = Text(
                "Its marks agree with each other, so check its coordinates, and that the right target is marked.",
                "其各刺点彼此相符，请核对其坐标，并确认刺点目标无误。",
            )
            if point.name in ambiguous or len(point.good_marks) < 2:
                remedy = Text(
                    "One wrong mark would explain this as well as a wrong coordinate. Mark it in more photos.",
                    "刺点错误与坐标错误均可造成此差异，无法区分。请在更多像片上刺点。",
                )
            yield Notice(cause, remedy, file, lines[point.name])
