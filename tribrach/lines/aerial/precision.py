"""The statistics of the adjustment, and where the block is weak."""

import numpy as np

from control.geodesy.grid import Grid
from control.messages import Notice, Text
from control.standards import Check
from mapping.specification import Specification
from photogram.adjustment.final import repetition
from photogram.adjustment.strength import Strength, dome_weights
from photogram.angles import ANGLE_NAMES
from photogram.formats.exchange import orientations
from photogram.formats.stored import StoredBlock
from tribrach.lines.aerial.figures import ROLE_STYLES
from tribrach.lines.aerial.points import HEIGHT
from tribrach.lines.aerial.triangulation import Triangulation
from tribrach.lines.job import COORDINATE_HEADINGS, POINT
from tribrach.reports.document import Facts, Figure, Figures, Findings, Paragraph, Section, Table, Words, number
from tribrach.reports.maps import drawing

# The rim of any block is weak, so this share of it may be.
_RIM = 0.1
# A dome of more than this many ground pixels matters. Check points show one when it is so many deviations high.
_DOME, _CLEAR = 2.0, 4.0
_AXES = (Text("plan", "平面"), Text("height", "高程"))
_SOLVED = {
    "shift": Text("Shift of the positions, m", "像片位置的系统偏移 m"),
    "lever arm": Text("Lever arm, m", "偏心分量 m"),
    "group shift": Text("Shift of a strip or flight, m", "航线或架次的偏移 m"),
    "group drift": Text("Drift along a strip, m", "航线内的漂移 m"),
    "boresight": Text("Boresight, °", "视准轴偏角 °"),
    "rig turn": Text("Turn in the rig, °", "镜头间的安置角 °"),
    "rig offset": Text("Offset in the rig, m", "镜头间的偏移 m"),
}


def review_precision(specification: Specification, triangulation: Triangulation, stored: StoredBlock) -> Findings:
    found, solution, system = Findings(), triangulation.solution, triangulation.survey.options.angles
    final, (photos, values, deviations) = solution.final, orientations(stored, system)
    names = ("east", "north", "height", *ANGLE_NAMES[system])
    keys = ("photo", *names, *(f"sd_{name}" for name in names))
    rows = np.hstack([values, deviations]).tolist()
    found.data["orientations"] = [
        dict(zip(keys, (n, *row), strict=True)) for n, row in zip(stored.photo_names[photos], rows, strict=True)
    ]

    def medians(figures: np.ndarray, digits: int) -> str:
        return " / ".join(number(value, digits) for value in np.median(figures, axis=0))

    facts = [
        (
            Text("Centres: median σ east / north / height, m", "摄站中误差中位数：东 / 北 / 高 m"),
            medians(deviations[:, :3], 3),
        ),
        (Text("Angles: median σ, °", "角元素中误差中位数 °"), medians(deviations[:, 3:], 4)),
        (
            Text("Tie points: median σ east / north / height, m", "连接点中误差中位数：东 / 北 / 高 m"),
            medians(final.precision.ties, 3),
        ),
        (Text("Ties: mean redundancy number", "连接点平均多余观测分量"), number(final.precision.tie_redundancy, 2)),
        (Text("σ of a mark, px", "刺点中误差（像素）"), number(final.screening.deviation, 2)),
    ]
    blocks: list[Facts | Figures | Table | Paragraph] = [Facts(facts)]
    if solution.strength:
        blocks.append(_review_strength(specification, triangulation, solution.strength, found))
        found.notices += _doming(specification, triangulation, solution.strength)
    blocks += [*_control_table(triangulation), *_navigation(triangulation, found)]
    order = [1, 0, 2, 3, 4, 5]
    table: list[list[Words]] = [
        [str(name), *map(number, [*at[order], *spread[order]], (3, 3, 3, 4, 4, 4) * 2)]
        for name, at, spread in zip(stored.photo_names[photos], values, deviations, strict=True)
    ]
    angles = ["ω°", "φ°", "κ°"] if system == "opk" else ["φ°", "ω°", "κ°"]
    headings: tuple[Words, ...] = (
        Text("Photo", "像片"),
        *COORDINATE_HEADINGS,
        *angles,
        Text("σN", "Mx"),
        Text("σE", "My"),
        Text("σH", "Mh"),
    )
    found.sections += [
        Section(Text("Precision and reliability", "精度与可靠性"), blocks),
        Section(Text("Orientations", "外方位元素"), [Table((*headings, *(f"σ{angle}" for angle in angles)), table)]),
    ]
    return found


def _review_strength(
    specification: Specification, triangulation: Triangulation, strength: Strength, found: Findings
) -> Figures:
    """Check points say nothing of the places that they are far from. The predicted errors do."""
    frame, allowed = triangulation.solution.frame, specification.allowed_rmse()
    places, is_weak = frame.grid_from_site(strength.points), strength.of_block > allowed
    lacking = None
    if (shares := is_weak.mean(axis=0)).max() > _RIM:
        axis = int((strength.of_block / allowed).max(axis=0, initial=0, where=np.isfinite(allowed)).argmax())
        north, east = places[strength.of_block[:, axis].argmax(), 1::-1]
        worst, name = strength.of_block[:, axis].max(), _AXES[axis]
        lacking = Text(
            f"The block is too weakly held in {name.en} over {shares[axis]:.0%} of its area: by up to {worst:.2f} m, "
            f"near north {north:.0f}, east {east:.0f}, where {allowed[axis]:.2f} m is allowed.",
            f"区域网 {shares[axis]:.0%} 的范围{name.zh}控制不足：X={north:.0f}、Y={east:.0f} 附近预测中误差达 "
            f"{worst:.2f} m，允许值为 {allowed[axis]:.2f} m。",
        )
        found.notices.append(
            Notice(lacking, Text("Add control where the map is crossed.", "请在图中打叉处增加像控点。"))
        )
    found.checks.append(
        Check.precondition("block.strength", Text("The control holds the whole block", "控制点能控制全区"), lacking)
    )
    found.data["predicted"] = {
        "dome": strength.dome,
        "places": [
            {"east": east, "north": north, "sd_plan": plan, "sd_height": height, "weak": weak}
            for (east, north, _), (plan, height), weak in zip(
                places, strength.total, is_weak[:, 0] | is_weak[:, 1], strict=True
            )
        ],
    }

    figures, grid = (
        list[Figure](),
        Grid.covering((*strength.points.min(axis=0)[:2], *strength.points.max(axis=0)[:2]), strength.cell),
    )
    west, south, east, north = np.add(grid.bounds, np.tile(frame.origin, 2)).tolist()
    for axis, name in enumerate(_AXES):
        caption = Text(
            f"Predicted error of a check point in {name.en}; × is too weakly held",
            f"检查点{name.zh}中误差预测值，× 处控制不足",
        )
        with drawing(figures, caption, (west, south, east, north)) as sheet:
            cells = np.full(grid.shape, np.nan)
            cells[grid.cell_of(strength.points)] = strength.total[:, axis]
            style = {"cmap": "YlOrRd", "vmin": 0, "vmax": np.percentile(strength.total[:, axis], 97)}
            sheet.legend_bar(sheet.axes.imshow(cells, extent=(west, east, south, north), **style), "m", extend="max")
            sheet.axes.plot(
                *(strength.points[is_weak[:, axis], :2] + frame.origin).T, "kx", markersize=3, markeredgewidth=0.6
            )
            for role, (marker, _) in ROLE_STYLES.items():
                points = [p.surveyed[:2] for p in triangulation.points(role, 2 * axis) if p.used or role == "check"]
                sheet.axes.plot(*np.reshape(points, (-1, 2)).T, marker, color="w", markeredgecolor="k", markersize=6)
    return Figures(figures)


def _doming(specification: Specification, triangulation: Triangulation, strength: Strength) -> list[Notice]:
    least, allowed = _DOME * triangulation.ground_pixel, specification.allowed_rmse()[1]
    remedy = Text(
        "Add height control in the middle and at the rim, RTK positions, or oblique photos.",
        "请在测区中部和四周增加高程控制点，或采用 RTK 摄站坐标、补拍倾斜像片。",
    )
    checks = [point for point in triangulation.points("check", HEIGHT) if point.is_measured]
    if len(checks) > 5:
        places, errors = np.array([p.surveyed for p in checks]), np.array([p.difference[2] for p in checks])
        plan, weights = places[:, :2] - places[:, :2].mean(axis=0), dome_weights(places)
        design = np.column_stack([(plan**2).sum(axis=1), plan, np.ones(len(plan))])
        scatter = np.linalg.norm(design @ np.linalg.lstsq(design, errors)[0] - errors) / np.sqrt(len(errors) - 4)
        if abs(rise := weights @ errors) > max(least, _CLEAR * scatter * np.linalg.norm(weights)):
            cause = Text(
                f"The check points show doming: the middle of the block is {rise:+.2f} m against its rim.",
                f"检查点显示区域网有穹隆变形：中部相对边缘 {rise:+.2f} m。",
            )
            return [Notice(cause, remedy)]
    if (risk := 2 * strength.dome * np.sqrt(repetition(triangulation.block))) > np.fmax(least, 2 * allowed):
        cause = Text(
            f"Nothing rules out doming: the middle of the block may be {risk:.2f} m too high or low against its rim.",
            f"无法排除穹隆变形：区域网中部相对边缘可能偏高或偏低 {risk:.2f} m。",
        )
        return [Notice(cause, remedy)]
    return []


def _control_table(triangulation: Triangulation) -> list[Table | Paragraph]:
    rows: list[list[Words]] = [
        [
            point.name,
            *(number(value) for value in point.deviation[[1, 0, 2]]),
            *(number(value, signed=True) for value in point.left_out[[1, 0, 2]]),
            " / ".join(number(value, 2) for value in point.redundancy[[1, 0, 2]]),
            number(point.score, 1),
            number(np.fmin.reduce([mark.redundancy for mark in point.marks], initial=np.nan), 2),
            number(np.fmax.reduce([mark.score for mark in point.marks], initial=np.nan), 1),
        ]
        for point in triangulation.solution.points
    ]
    lead = Text(
        "Predicted deviations, and each control point's error when it alone is left out, in metres. "
        "r is the share of a blunder that would show, and a test above 5 is suspect.",
        "预测中误差及各像控点的留一检验误差（m）。r 为多余观测分量，检验量大于 5 视为可疑。",
    )
    headings = (
        *(POINT, Text("σN", "Mx"), Text("σE", "My"), Text("σH", "Mh")),
        *(
            Text("Left out ΔN", "留一 ΔX"),
            Text("ΔE", "ΔY"),
            "ΔH",
            Text("Coordinates r", "坐标 r"),
            Text("Test", "检验量"),
        ),
        *(Text("Marks, least r", "刺点最小 r"), Text("Worst test", "最大检验量")),
    )
    return [Paragraph(lead), Table(headings, rows)] if rows else []


def _navigation(triangulation: Triangulation, found: Findings) -> list[Table]:
    survey, final = triangulation.survey, triangulation.solution.final
    rows: list[list[Words]] = []
    found.data["navigation"] = []
    for solved in final.solved:
        factor = np.degrees(1) if solved.kind in ("boresight", "rig turn") else 1
        # Users give the camera's axes as right, top and up.
        values = factor * solved.values * (1 if solved.kind.endswith(("shift", "drift")) else np.array([1, -1, -1]))
        photo = "" if solved.kind in ("shift", "lever arm") else survey.photos[solved.photo].name
        found.data["navigation"].append(
            {"kind": solved.kind, "photo": photo, "values": values, "sd": factor * solved.deviations}
        )
        rows.append([_SOLVED[solved.kind], photo, *map(number, (*values, *(factor * solved.deviations)))])
    uses_attitudes = any(solved.kind == "boresight" for solved in final.solved)
    if final.attitude_scatter is not None and not uses_attitudes and (survey.options.pos or survey.options.imu_sd):
        scatter = np.degrees(final.attitude_scatter)
        cause = Text(
            f"The attitudes scatter by {scatter:.2f}° about the block's, and were not used. See --imu-sd and --angles.",
            f"姿态角相对平差结果的离散度为 {scatter:.2f}°，未予使用。参见 --imu-sd 和 --angles。",
        )
        remedy = (
            Text("Check their system and their unit.", "请核对其转角系统和单位。") if survey.options.imu_sd else None
        )
        found.notices.append(Notice(cause, remedy, survey.positions_file))
    if survey.options.rig and final.is_rigid is None:
        cause = Text(
            "No two oriented photos share a number, so --rig has no effect.",
            "没有编号相同的已定向像片，--rig 未起作用。",
        )
        remedy = Text("Give the photos of all the heads, or leave it out.", "请给出各镜头的像片，或去掉该选项。")
        found.notices.append(Notice(cause, remedy, survey.folder))
    elif survey.options.rig and not final.is_rigid:
        cause = Text(
            "The photos of one number do not keep a fixed turn and offset, so each was oriented by itself.",
            "同一编号的各像片之间没有固定的相对位姿，已按独立像片平差。",
        )
        found.notices.append(
            Notice(cause, Text("Check that the heads count in step.", "请检查各镜头的编号是否同步。"), survey.folder)
        )
    headings = (Text("Solved for", "附加参数"), Text("From photo", "起始像片"), "1", "2", "3", "σ1", "σ2", "σ3")
    return [Table(headings, rows)] if rows else []
