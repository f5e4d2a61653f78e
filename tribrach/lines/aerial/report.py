"""What the aerial report says."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np

from control.messages import Notice, Text, listed
from mapping.inspection.accuracy import largest, rmse
from mapping.specification import Specification
from photogram.camera import PARAMETERS
from tribrach.lines.aerial.figures import block_figures, mark_crops, product_figures
from tribrach.lines.aerial.findings import findings
from tribrach.lines.aerial.points import HEIGHT, MarkResult, PointResult
from tribrach.lines.aerial.products import Products
from tribrach.lines.aerial.summary import plan_and_height_rmse, summary
from tribrach.lines.aerial.triangulation import Triangulation
from tribrach.lines.maps.specify import conditions
from tribrach.reports.document import (
    Facts,
    Figure,
    Figures,
    Findings,
    Flagged,
    Paragraph,
    Report,
    Section,
    Table,
    Thumbnails,
    Words,
    number,
)
from tribrach.stages.files import digest
from tribrach.stages.workspace import Workspace

_ROLES = {"control": Text("control", "像控点"), "check": Text("check", "检查点")}
_POINT, _RMSE = Text("Point", "点名"), Text("RMSE", "中误差")
# Below this share of measured ground, the DEM is mostly a guess.
_LITTLE_GROUND = 0.5
# A check point this far above the DEM, in metres, and close to the DSM, stands on something.
_RAISED = 1.0


def aerial_report(
    space: Workspace,
    specification: Specification,
    triangulation: Triangulation,
    products: Products | None,
    found: Findings,
) -> Report:
    sections = [_job(specification, triangulation)]
    notices = [*findings(triangulation), *found.notices, *space.notices]
    if products:
        sections.append(_products(specification, triangulation, products))
        notices += _product_notices(triangulation, products)
    sections.append(_block(triangulation))
    if triangulation.solution.points:
        sections.append(_points(specification, triangulation))
    if triangulation.solution.points and triangulation.survey.has_files:
        sections.append(_marks(space, triangulation))
    sections += [_cameras(triangulation), *found.sections]
    if leftovers := listed(space.leftovers()):
        cause = Text(
            f"These files are from an earlier run, and this verdict does not cover them: {leftovers}.",
            f"下列文件来自之前的运行，不在本结论范围内：{leftovers}。",
        )
        notices.append(Notice(cause, Text("Run again without --until.", "请去掉 --until 重新运行。"), space.out))

    what = (
        Text("The block and its products", "区域网及其成果")
        if products
        else Text("The aerial triangulation only", "仅空中三角测量")
    )
    title, held = specification.standard.title, conditions(specification)
    scope = Text(f"{what.en}, against {title}{held.en}.", f"{what.zh}，依据 {title}{held.zh}。")
    data = summary(specification, triangulation, products) | found.data | {"files": space.products}
    return Report(Text("Aerial survey report", "航空摄影测量成果报告"), scope, found.checks, notices, sections, data)


def _job(specification: Specification, triangulation: Triangulation) -> Section:
    survey, options = triangulation.survey, triangulation.survey.options
    heights = (
        Text("That of the control", "同像控点")
        if any(point.used for point in triangulation.points("control", HEIGHT))
        else Text("That of the photos' positions", "同像片位置")
    )
    files = (
        (Text("Photos", "像片"), survey.folder),
        (Text("Points", "像控点"), options.gcp),
        (Text("Marks", "刺点"), options.marks),
        (Text("Positions", "像片位置"), options.pos),
        (Text("Camera file", "相机文件"), options.camera),
    )
    rows: list[tuple[Words, Words]] = [
        (Text("Coordinate system", "坐标系"), survey.system.name),
        (Text("Height datum", "高程基准"), heights if triangulation.has_scale else Text("None", "无")),
        (Text("Standard", "技术依据"), specification.standard.title),
        *((name, str(path)) for name, path in files if path),
    ]
    return Section(Text("Job", "任务"), [Facts(rows)])


def _products(specification: Specification, triangulation: Triangulation, products: Products) -> Section:
    surfaces, mismatches = products.surfaces, products.orthophoto.seams[:, 2]
    measured, spread, most = np.isfinite(mismatches).sum(), number(rmse(mismatches), 2), number(largest(mismatches), 2)
    facts = Facts(
        [
            (Text("Mapped area", "成图面积"), f"{surfaces.outline.area:,.0f} m²"),
            ("DOM", f"{products.orthophoto.dom.grid.cell:g} m"),
            (
                "DSM",
                Text(
                    f"{surfaces.dsm.grid.cell:g} m; {surfaces.matched_share:.0%} matched, the rest filled",
                    f"{surfaces.dsm.grid.cell:g} m；{surfaces.matched_share:.0%} 为匹配所得，其余为填补",
                ),
            ),
            (
                "DEM",
                Text(
                    f"{surfaces.dem.grid.cell:g} m; {surfaces.ground_share:.0%} on ground that was seen",
                    f"{surfaces.dem.grid.cell:g} m；{surfaces.ground_share:.0%} 为可见地面",
                ),
            ),
            (
                Text("Seam mismatch", "镶嵌拼接误差"),
                Text(
                    f"RMS {spread} px, largest {most} px, at {measured} of {len(mismatches)} places; "
                    "foliage is not measured",
                    f"中误差 {spread} 像元，最大 {most} 像元；"
                    f"{len(mismatches)} 处中量测了 {measured} 处，树冠不参与量测",
                ),
            ),
        ]
    )
    figures = Figures(product_figures(products, specification.limit("dom_seam").value))
    names = [point.name for point in triangulation.points("check")]
    if not names:
        return Section(Text("Products", "成果"), [figures, facts])
    errors = np.column_stack([products.dom_errors, products.dsm_errors, products.dem_errors, products.contour_errors])
    headings = (
        _POINT,
        Text("DOM ΔE", "DOM ΔY（东）"),
        Text("DOM ΔN", "DOM ΔX（北）"),
        "DSM ΔH",
        "DEM ΔH",
        Text("Contours ΔH", "等高线 ΔH"),
    )
    rows: list[list[Words]] = [
        [name, *(number(value, signed=True) for value in row)] for name, row in zip(names, errors, strict=True)
    ]
    rows.append([_RMSE, *(number(rmse(column)) for column in errors.T)])
    lead = Paragraph(
        Text(
            "The products at the check points, minus the surveyed values, in metres:", "检查点处的成果值减实测值（m）："
        )
    )
    return Section(Text("Products", "成果"), [figures, facts, lead, Table(headings, rows)])


def _product_notices(triangulation: Triangulation, products: Products) -> Iterator[Notice]:
    if products.surfaces.ground_share < _LITTLE_GROUND:
        share = 1 - products.surfaces.ground_share
        cause = Text(
            f"{share:.0%} of the DEM is interpolated under trees, roofs or water.",
            f"DEM 有 {share:.0%} 位于树木、房屋或水面处，为内插值。",
        )
        yield Notice(
            cause, Text("Survey spot heights there before you rely on it.", "使用前请在这些区域补测高程点。"), "dem.tif"
        )
    on_top = (products.dem_errors < -_RAISED) & (np.abs(products.dsm_errors) < _RAISED / 2)
    if names := listed(
        point.name for point, raised in zip(triangulation.points("check"), on_top, strict=True) if raised
    ):
        cause = Text(
            f"The check points {names} lie on the DSM but well above the DEM. "
            "Either they are on roofs, or the DEM has lost ground there.",
            f"检查点 {names} 与 DSM 相符但远高于 DEM：或是点位在房顶，或是 DEM 在该处削去了地面。",
        )
        yield Notice(
            cause, Text("Use points on the ground as check points.", "请选用地面上的点作为检查点。"), "dem.tif"
        )


def _block(triangulation: Triangulation) -> Section:
    survey, block, final = triangulation.survey, triangulation.block, triangulation.solution.final
    rows: list[tuple[Words, Words]] = [
        (
            Text("Photos oriented", "已定向像片"),
            f"{block.oriented.sum()} / {len(survey.photos) + len(survey.unreadable)}",
        ),
        (
            Text("Ground pixel, median", "地面分辨率（中位数）"),
            f"{triangulation.ground_pixel:.4f} m" if triangulation.has_scale else "—",
        ),
        (Text("Tie points / measurements", "连接点 / 像点"), f"{len(block.points):,} / {len(block.observations):,}"),
        (Text("Reprojection RMS", "重投影中误差"), f"{number(rmse(block.errors()), 2)} px"),
        (Text("σ₀ / redundancy", "单位权中误差 / 多余观测数"), f"{final.sigma0:.2f} / {final.redundancy:,}"),
    ]
    if len(final.positions):
        miss = plan_and_height_rmse(list(final.position_misses))
        rows.append(
            (
                Text("Positions: RMS in plan / height", "像片位置残差：平面 / 高程"),
                f"{number(miss['plan'])} / {number(miss['height'])} m",
            )
        )
        if final.used_control.any():
            shift = " / ".join(number(value, 2, signed=True) for value in final.position_shift)
            rows.append(
                (
                    Text("Positions minus control: east / north / height", "像片位置相对像控点的偏移：东 / 北 / 高"),
                    f"{shift} m",
                )
            )
    return Section(Text("Aerial triangulation", "空中三角测量"), [Facts(rows), Figures(block_figures(triangulation))])


def _points(specification: Specification, triangulation: Triangulation) -> Section:
    def held_to(value: float, limit_name: str, *, signed: bool) -> Words | Flagged:
        limit, text = specification.limit(limit_name).value, number(value, signed=signed)
        return Flagged(text, "fail") if limit is not None and abs(value) > limit else text

    def row(point: PointResult) -> list[Words | Flagged]:
        east, north, height = point.difference
        role = (
            _ROLES[point.role]
            if point.used or point.role == "check"
            else Flagged(Text("left out", "未参加平差"), "warn")
        )
        return [
            point.name,
            role,
            str(len(point.good_marks)),
            *(number(value) for value in point.surveyed[[1, 0, 2]]),
            number(north, signed=True),
            number(east, signed=True),
            held_to(float(np.hypot(east, north)), f"{point.role}_plan", signed=False),
            held_to(height, f"{point.role}_height", signed=True),
        ]

    control, checks = triangulation.points("control"), triangulation.points("check")
    headings = (
        *(_POINT, Text("Role", "点别"), Text("Rays", "光线数")),
        *(Text("North", "X（北）"), Text("East", "Y（东）"), Text("Height", "高程")),
        *(Text("ΔN", "ΔX"), Text("ΔE", "ΔY"), Text("Plan", "平面"), "ΔH"),
    )
    totals = (
        (Text("Check points", "检查点"), [point.difference for point in checks]),
        (Text("Control, each left out in turn", "像控点（逐点留一检验）"), [point.left_out for point in control]),
        (
            Text("Control residuals, which are not accuracy", "像控点残差（不代表精度）"),
            [point.difference for point in control],
        ),
    )
    rows: list[list[Words]] = [[name, *map(number, plan_and_height_rmse(errors).values())] for name, errors in totals]
    return Section(
        Text("Control and check points", "像控点与检查点"),
        [
            Paragraph(
                Text(
                    "Intersected minus surveyed, in metres. Check points took no part in the adjustment.",
                    "前方交会值减实测值（m）。检查点未参加平差。",
                )
            ),
            Table(headings, [row(point) for point in (*checks, *control)]),
            Table((_RMSE, Text("Plan", "平面"), Text("Height", "高程")), rows),
        ],
    )


def _marks(space: Workspace, triangulation: Triangulation) -> Section:
    survey, by_photo = triangulation.survey, defaultdict(list)
    for mark in (mark for point in triangulation.solution.points for mark in point.marks):
        if mark.photo not in triangulation.ties.corrupt:
            by_photo[mark.photo].append(mark)
    work = [
        (survey.photos[photo], [(mark.pixel, mark.predicted) for mark in marks]) for photo, marks in by_photo.items()
    ]
    names = [digest(survey.stamps[photo], marks) for photo, marks in by_photo.items()]
    crops = space.pieces(
        "crops", Text("Cropping marks", "截取刺点影像"), (), mark_crops, len(work), work.__getitem__, names
    )
    crop_of = {
        id(mark): crop
        for marks, pictures in zip(by_photo.values(), crops, strict=True)
        for mark, crop in zip(marks, pictures, strict=True)
    }

    def caption(mark: MarkResult) -> Words | Flagged:
        name = survey.photos[mark.photo].name
        if mark.status == "wrong":
            return Flagged(Text(f"{name}: rejected", f"{name}：已剔除"), "fail")
        return f"{name} {number(mark.miss, 1)} px" if np.isfinite(mark.miss) else name

    lead = Text(
        "The cross is the mark, and the ring is where the surveyed coordinates fall. "
        "The figure is the mark's residual.",
        "十字为刺点位置，圆圈为实测坐标的投影位置，数字为刺点残差。",
    )
    strips = [
        Thumbnails(
            Text(f"{point.name} ({_ROLES[point.role].en})", f"{point.name}（{_ROLES[point.role].zh}）"),
            [Figure(caption(mark), crop_of[id(mark)]) for mark in point.marks if id(mark) in crop_of],
        )
        for point in triangulation.solution.points
    ]
    return Section(Text("Marks", "刺点"), [Paragraph(lead), *strips])


def _cameras(triangulation: Triangulation) -> Section:
    block, final = triangulation.block, triangulation.solution.final
    blocks: list[Paragraph | Table] = []
    for index, (nominal, camera) in enumerate(zip(triangulation.survey.cameras, block.cameras, strict=True)):
        if count := int((block.oriented & (block.camera_of == index)).sum()):
            size = f"{nominal.name}, {camera.width} × {camera.height}"
            blocks.append(Paragraph(Text(f"{size} px, {count} photos", f"{size} 像素，{count} 张")))
            digits = (1, 1, 1, *(5,) * 7)
            deviations = np.where(final.precision.lenses[index] > 0, final.precision.lenses[index], np.nan)
            rows = (
                (Text("Start", "初值"), nominal.camera.values),
                (Text("Adjusted", "平差值"), camera.values),
                (Text("Deviation", "中误差"), deviations),
            )
            blocks.append(Table(("", *PARAMETERS), [[name, *map(number, values, digits)] for name, values in rows]))
            if block.shutter:
                readout = (
                    f"{1000 * block.shutter.readouts[index]:.1f} ± {1000 * final.precision.readouts[index]:.1f} ms"
                )
                blocks.append(
                    Paragraph(Text(f"Readout of the rolling shutter: {readout}", f"卷帘快门读出时间：{readout}"))
                )
    return Section(Text("Cameras", "相机"), blocks)
