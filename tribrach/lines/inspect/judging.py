"""Hold one kind of error of one product to its limit, and show the working."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import shapely

from control.messages import Notice, Text, listed
from control.standards import Check, Limit, load_standard
from mapping.inspection.diagnosis import causes, spread
from mapping.inspection.statistics import Accuracy, assess, score
from mapping.specification import Specification
from tribrach.lines.inspect.evidence import Evidence
from tribrach.lines.job import COORDINATE_HEADINGS, POINT, Job
from tribrach.lines.maps.specify import conditions
from tribrach.reports.document import Facts, Figure, Figures, Flagged, Section, Table, Words, number
from tribrach.reports.maps import chart, drawing

# With fewer points, an RMSE may be out by half.
LEAST_POINTS = 10
# Shares of the product that the points should span, and must.
_WELL_SPREAD, _LEAST_SPREAD = 0.5, 0.15
_ASPRS_POINTS, _MOST_LISTED = 30, 40
AXES = {
    "plan": Text("in plan", "平面"),
    "height": Text("in height", "高程"),
    "space": Text("in space", "点位"),
    "distance": Text("in distances", "间距"),
}
_COLUMNS = {
    "plan": ("d_east", "d_north"),
    "height": ("d_height",),
    "space": ("d_east", "d_north", "d_height"),
    "distance": ("d_length",),
}
_HEADINGS = {
    "d_east": Text("ΔE", "ΔY"),
    "d_north": Text("ΔN", "ΔX"),
    "d_height": Text("ΔH", "ΔH"),
    "d_length": Text("ΔS", "ΔS"),
}


@dataclass(frozen=True)
class Sample:
    product: str
    subject: Text
    axis: str
    evidence: Evidence
    errors: np.ndarray
    is_due: np.ndarray
    limit: Limit
    sheets: Sequence[tuple[str, shapely.Geometry]]


def judge(job: Job, sample: Sample, specification: Specification, is_equal: bool) -> dict[str, Any]:
    """Adds the checks and a section to the job, and returns the figures."""
    rules, limit, names = load_standard("gbt24356"), sample.limit, np.array(sample.evidence.names, str)
    most = limit.times(specification.limit("largest_error").value)
    found, axis = assess(sample.errors, most.value, is_equal=is_equal), AXES[sample.axis]
    id, title = (
        f"{sample.product}.{sample.axis}",
        Text(f"{sample.subject.en} {axis.en}", f"{sample.subject.zh}{axis.zh}"),
    )
    area, is_measured = shapely.union_all([area for _, area in sample.sheets]), np.isfinite(found.sizes)
    missed, share = sample.is_due & ~is_measured, rules.limit("gross_share")
    lacking = _lacking(job, sample, found, missed, spread(sample.evidence.places[is_measured, :2], area), share)
    gross = 100 * found.is_gross.sum() / found.measured if found.measured else None
    job.checks += [
        Check.at_most(f"{id}_rmse", Text(f"{title.en}, RMSE", f"{title.zh}中误差"), found.rmse, limit, lacking=lacking),
        Check.at_most(
            f"{id}_gross", Text(f"{title.en}, gross errors", f"{title.zh}粗差率"), gross, share, lacking=lacking
        ),
    ]
    if found.measured:
        job.checks.append(
            Check.at_least(
                f"{id}_points",
                Text(f"{title.en}, points", f"{title.zh}检查点数"),
                found.measured,
                rules.limit("check_points"),
            )
        )
    # Table 9.5.3 of GB/T 50537 holds every point of a triangulation.
    if sample.product == "at" and (every := specification.limit(f"check_{sample.axis}")).clause:
        job.checks.append(
            Check.at_most(
                f"{id}_largest",
                Text(f"{title.en}, largest", f"{title.zh}最大误差"),
                found.largest,
                every,
                lacking=lacking,
            )
        )
    if sample.axis in ("plan", "height"):
        job.notices += [
            replace(one, file=sample.product.upper())
            for one in causes(sample.evidence.places, sample.errors, limit.value or np.inf)
        ]
    if found.interval and limit.value and found.interval[0] < limit.value < found.interval[1]:
        cause = Text(
            f"{title.en}: the limit lies within the RMSE's confidence interval, so this is a near thing.",
            f"{title.zh}：限差落在中误差的置信区间内，结论处于临界。",
        )
        job.notices.append(Notice(cause, Text("More points would settle it.", "增加检查点可提高把握。")))
    points, grade = (
        score(rules, found.rmse, limit.value)
        if gross is not None and gross <= (share.value or 0)
        else score(rules, gross and np.inf, 1)
    )
    blocks: list[Facts | Figures | Table] = [_facts(sample, found, specification, is_equal, points, grade)]
    if found.measured:
        blocks += [
            Figures(_figures(sample, found, area)),
            *_by_sheet(job, sample, most, is_equal, id, title),
            _table(sample, found),
        ]
    job.sections.append(Section(title, blocks))
    return {
        "product": sample.product,
        "axis": sample.axis,
        "limit": limit.value,
        **{name: getattr(found, name) for name in ("used", "rmse", "interval", "largest", "bias", "is_biased")},
        "score": points,
        "gross": names[found.is_gross],
        "not_found": names[missed],
        "outside": names[~is_measured & ~sample.is_due],
        "points": [
            {"name": name} | dict(zip(_COLUMNS[sample.axis], row, strict=True))
            for name, row in zip(names[is_measured], sample.errors[is_measured], strict=True)
        ],
    }


def _lacking(
    job: Job, sample: Sample, found: Accuracy, missed: np.ndarray, spanned: float, share: Limit
) -> Text | None:
    names = np.array(sample.evidence.names, str)
    for rows, why, remedy in (
        (
            missed,
            Text("These could not be read in the product", "下列点在成果中无法量测"),
            Text("Give their places as --picks, or leave them out.", "请用 --picks 给出量测值，或将其剔除。"),
        ),
        (
            ~sample.is_due & np.isnan(found.sizes),
            Text("These lie outside the product, or have nothing to check", "下列点不在成果范围内，或没有可检查的内容"),
            None,
        ),
        (
            found.is_gross,
            Text("These are gross, and are left out of the RMSE", "下列点为粗差，不参与中误差统计"),
            Text("Check them in the field.", "请实地核查。"),
        ),
    ):
        if rows.any():
            which, axis = listed(names[rows][:_MOST_LISTED]) + " …" * bool(rows.sum() > _MOST_LISTED), AXES[sample.axis]
            job.notices.append(
                Notice(
                    Text(f"{why.en} {axis.en}: {which}.", f"{why.zh}（{axis.zh}）：{which}。"),
                    remedy,
                    sample.product.upper(),
                )
            )
    if not found.measured:
        return Text("No check point could be measured in the product.", "成果中没有可量测的检查点。")
    if found.used < LEAST_POINTS:
        return Text(
            f"{found.used} points are too few: at least {LEAST_POINTS} are needed.",
            f"有效检查点只有 {found.used} 个，至少需要 {LEAST_POINTS} 个。",
        )
    if missed.any() and 100 * (missed | found.is_gross).sum() / (found.measured + missed.sum()) > (share.value or 0):
        return Text(
            f"{missed.sum()} points could not be read in the product, and may be gross.",
            f"有 {missed.sum()} 个点无法量测，可能是粗差。",
        )
    bunched = Text(
        f"The points are badly spread: they span {spanned:.0%} of the product.",
        f"检查点分布不均，只覆盖成果范围的 {spanned:.0%}。",
    )
    job.notices += [Notice(bunched, Text("Survey more in the rest.", "请在其余范围补测。"))] * (spanned < _WELL_SPREAD)
    return bunched if spanned < _LEAST_SPREAD else None


def _facts(
    sample: Sample, found: Accuracy, specification: Specification, is_equal: bool, points: float | None, grade: Text
) -> Facts:
    held, limit = (
        conditions(specification),
        f"{number(sample.limit.value)} m, {specification.standard.title} {sample.limit.clause}",
    )
    working = specification.working(sample.limit)
    tested = Text("significant at 5%", "显著（α = 0.05）") if found.is_biased else Text("not significant", "不显著")
    bias, scored = " / ".join(number(value, signed=True) for value in found.bias), number(points, 1)
    rows: list[tuple[Words, Words]] = [
        (Text("Allowed RMSE", "允许中误差"), Text(f"{limit}{held.en}{working.en}", f"{limit}{held.zh}{working.zh}")),
        (
            Text("The check", "检测方式"),
            Text("Of equal accuracy: √(ΣΔ²/2n)", "同精度检测：√(ΣΔ²/2n)")
            if is_equal
            else Text("Of higher accuracy: √(ΣΔ²/n)", "高精度检测：√(ΣΔ²/n)"),
        ),
        (
            Text("Points measured / used / gross", "量测点数 / 统计点数 / 粗差点数"),
            f"{found.measured} / {found.used} / {found.is_gross.sum()}",
        ),
        (Text("Gross above, m", "粗差界限 m"), number(found.gross_above)),
        (Text("RMSE, m", "中误差 m"), number(found.rmse)),
        (
            Text("Its 95% confidence interval, m", "其 95% 置信区间 m"),
            " – ".join(map(number, found.interval or (None,))),
        ),
        (Text("Largest error, m", "最大误差 m"), number(found.largest)),
        (Text("Bias, m", "系统偏差 m"), Text(f"{bias}, {tested.en}", f"{bias}，{tested.zh}")),
        (
            Text("GB/T 24356 score of accuracy", "GB/T 24356 数学精度得分"),
            Text(
                f"{scored}, {grade.en}. From secondary sources; it does not decide the verdict.",
                f"{scored}，{grade.zh}。评分规则引自二手资料，不影响结论。",
            ),
        ),
    ]
    return Facts(rows + ([("ASPRS", _asprs(sample, found))] if found.measured and sample.axis != "distance" else []))


def _asprs(sample: Sample, found: Accuracy) -> Text:
    """Edition 2 gives an RMSE with the check points' own error in it, and has no rule that drops gross errors."""
    columns, symbol = {"plan": ([0, 1], "H"), "height": ([2], "V"), "space": ([0, 1, 2], "3D")}[sample.axis]
    own = (sample.evidence.deviations[np.isfinite(found.sizes)][:, columns] ** 2).sum(axis=1).mean()
    size = f"RMSE_{symbol} = {100 * np.sqrt(np.nanmean(found.sizes**2) + np.nan_to_num(own)):.1f} cm"
    lacks = [Text(f" It asks for {_ASPRS_POINTS} points.", f"该标准要求至少 {_ASPRS_POINTS} 个点。")] * (
        found.measured < _ASPRS_POINTS
    )
    lacks += [
        Text(
            " It asks for the points' own deviations, which the list lacks.",
            "该标准要求计入检查点自身的误差，但点表中没有。",
        )
    ] * bool(np.isnan(own))
    return Text(
        f"By the ASPRS Positional Accuracy Standards, Edition 2 (2023), at all {found.measured} points: {size}."
        + "".join(one.en for one in lacks),
        f"按 ASPRS 位置精度标准第 2 版（2023）统计全部 {found.measured} 个点：{size}。"
        + "".join(one.zh for one in lacks),
    )


def _figures(sample: Sample, found: Accuracy, area: shapely.Geometry) -> list[Figure]:
    figures, rows = list[Figure](), np.flatnonzero(np.isfinite(found.sizes))
    places, errors, is_gross = sample.evidence.places[rows], sample.errors[rows], found.is_gross[rows]
    caption = Text(
        "Errors; a height too high points up. Gross ones are red, and cut short",
        "误差矢量图：高程偏高时箭头向上；红色为粗差，箭头已截短",
    )
    with drawing(figures, caption, area.bounds) as sheet:
        for _, outline in sample.sheets:
            sheet.outline(outline, "0.6")
        arrows = errors[:, :2] if errors.shape[1] > 1 else np.pad(errors, ((0, 0), (1, 0)))
        cut = np.minimum(1, (found.gross_above if not is_gross.all() else np.inf) / found.sizes[rows].clip(1e-9))
        sheet.axes.scatter(
            places[:, 0],
            places[:, 1],
            np.where(is_gross, 30, 8),
            np.where(is_gross, "#b3261e", "#1558b0"),
            linewidths=0,
        )
        sheet.errors(
            [sample.evidence.names[row] for row in rows],
            places,
            arrows * cut[:, None],
            float(np.ptp(np.reshape(area.bounds, (2, 2)), axis=0).max()),
        )
    with chart(
        figures, Text("Histogram, with the bounds of gross errors", "误差直方图，虚线为粗差界限"), ("Δ, m", "n"), 3.6
    ) as axes:
        values = errors[:, 0] if errors.shape[1] == 1 else found.sizes[rows]
        reach = (
            1.25 * min(found.gross_above, 1e4)
            if np.isfinite(found.gross_above) and not is_gross.all()
            else np.abs(values).max() + 1e-3
        )
        axes.hist(
            values.clip(-reach, reach),
            np.linspace(-reach if errors.shape[1] == 1 else 0, reach, 26).tolist(),
            color="#1558b0",
            rwidth=0.9,
        )
        for bound in (
            (-found.gross_above, found.gross_above)[errors.shape[1] > 1 :] if np.isfinite(found.gross_above) else ()
        ):
            axes.axvline(bound, color="#b3261e", linestyle="--", linewidth=0.8)
    return figures


def _by_sheet(job: Job, sample: Sample, most: Limit, is_equal: bool, id: str, title: Text) -> list[Table]:
    """A bad sheet must not hide among good ones."""
    rows: list[list[Words | Flagged]] = []
    cases, shares = [], []
    for name, area in sample.sheets if len(sample.sheets) > 1 else ():
        own = assess(
            sample.errors[shapely.intersects_xy(area, *sample.evidence.places.T[:2])], most.value, is_equal=is_equal
        )
        cases += [(name, own.rmse, sample.limit)] * (own.measured >= LEAST_POINTS)
        shares += [
            (name, 100 * own.is_gross.sum() / max(own.measured, 1), load_standard("gbt24356").limit("gross_share"))
        ] * (own.measured >= 2 * LEAST_POINTS)
        is_over = Check.at_most("", title, own.rmse, sample.limit).status == "fail"
        rows.append(
            [
                name,
                number(own.measured, 0),
                number(own.is_gross.sum(), 0),
                Flagged(number(own.rmse), "fail") if is_over else number(own.rmse),
                number(own.largest),
            ]
        )
    job.hold(f"{id}_sheets", Text(f"{title.en}, RMSE of the worst sheet", f"{title.zh}最差图幅中误差"), cases)
    job.hold(
        f"{id}_sheets_gross", Text(f"{title.en}, gross errors of the worst sheet", f"{title.zh}最差图幅粗差率"), shares
    )
    headings = (
        Text("Sheet", "图幅"),
        Text("Points", "点数"),
        Text("Gross", "粗差数"),
        Text("RMSE", "中误差"),
        Text("Largest", "最大误差"),
    )
    return [Table(headings, rows)] if rows else []


def _table(sample: Sample, found: Accuracy) -> Table:
    columns, gross = _COLUMNS[sample.axis], Flagged(Text("gross", "粗差"), "fail")
    order = [1, 0, 2][: len(columns)] if len(columns) > 1 else [0]
    rows: list[list[Words | Flagged]] = [
        [
            name,
            *map(number, place[[1, 0, 2]]),
            *(number(value, signed=True) for value in error[order]),
            gross if is_gross else "",
        ]
        for name, place, error, is_gross in zip(
            sample.evidence.names, sample.evidence.places, sample.errors, found.is_gross, strict=True
        )
    ]
    return Table((POINT, *COORDINATE_HEADINGS, *(_HEADINGS[columns[at]] for at in order), Text("Remark", "备注")), rows)
