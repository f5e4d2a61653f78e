"""The checks, tables and plot of an adjusted or planned network."""

import numpy as np
from matplotlib.collections import EllipseCollection, LineCollection

from control.adjustment import quality
from control.adjustment.estimation import Solution
from control.adjustment.network import Kind, Network, Observation
from control.formats.angles import ARCSECOND, format_angle
from control.messages import Notice, Text, listed
from control.standards import Check
from tribrach.lines.job import COORDINATE_HEADINGS, POINT, Job, coordinate_cells, points_json
from tribrach.reports.document import Facts, Figure, Figures, Flagged, Section, Table, Words, number, ratio
from tribrach.reports.maps import drawing

_KIND_NAMES = {
    Kind.DIRECTION: Text("direction", "方向"),
    Kind.ANGLE: Text("angle", "角度"),
    Kind.AZIMUTH: Text("azimuth", "方位角"),
    Kind.ZENITH: Text("zenith angle", "天顶距"),
    Kind.DISTANCE: Text("distance", "边长"),
    Kind.SLOPE: Text("slope distance", "斜距"),
    Kind.HEIGHT_DIFFERENCE: Text("height difference", "高差"),
    Kind.VECTOR_EAST: Text("first part of the vector", "向量第一分量"),
    Kind.VECTOR_NORTH: Text("second part of the vector", "向量第二分量"),
    Kind.VECTOR_UP: Text("third part of the vector", "向量第三分量"),
    Kind.EAST: Text("first coordinate", "第一坐标"),
    Kind.NORTH: Text("second coordinate", "第二坐标"),
    Kind.HEIGHT: Text("third coordinate", "第三坐标"),
}
_MOST_SUSPECTS, _MOST_LABELS = 10, 150
_UNCHECKED = 0.001


def report_solution(job: Job, network: Network, solution: Solution, *, level_order: str | None, planned: bool) -> None:
    deviations, sides = quality.deviations(solution), quality.sides(solution)
    suspects = [] if planned else quality.suspects(solution).tolist()
    facts = _checks(job, network, solution, sides, level_order)
    if not planned:
        _test_observations(job, network, solution, suspects)
    sections = [
        _summary(network, solution, sides, facts, planned),
        _points(solution),
        _observations(network, solution, suspects, planned),
    ]
    job.sections[:0] = sections[:2]
    job.sections += [*([_sides(solution, sides)] if len(sides.ends) else []), sections[2]]
    job.write_points(solution.names, solution.coordinates, deviations)

    ellipses = np.where(np.isfinite(solution.coordinates[:, :1]), quality.ellipses(solution.covariances), np.nan)
    keys = ("sd_east", "sd_north", "sd_height", "ellipse_major", "ellipse_minor", "ellipse_azimuth_deg")
    figures = np.hstack([deviations, ellipses * (1, 1, 180 / np.pi)]).tolist()
    job.data["network"] = {
        "sigma0": solution.sigma0,
        "redundancy": solution.redundancy,
        "defect": solution.defect,
        "points": [
            point | dict(zip(keys, row, strict=True))
            for point, row in zip(points_json(solution.names, solution.coordinates), figures, strict=True)
        ],
        "suspects": [
            {"kind": seen.kind.name.lower(), "points": seen.names, "line": seen.line, "score": solution.scores[row]}
            for row in suspects[:_MOST_SUSPECTS]
            for seen in [network.observations[row]]
        ],
    }


def _checks(
    job: Job, network: Network, solution: Solution, sides: quality.Sides, level_order: str | None
) -> list[tuple[Words, Words]]:
    caution = quality.caution(network, solution)
    deviations, names = quality.deviations(solution), solution.names
    facts: list[tuple[Words, Words]] = []
    before = len(job.checks)
    if len(sides.ends):
        of_points, of_sides, apart = (
            np.hypot(*deviations.T[:2]),
            sides.length_deviations / sides.lengths,
            np.hypot(*sides.ellipses.T[:2]),
        )
        point, side, pair = int(np.nanargmax(of_points)), int(of_sides.argmax()), int(apart.argmax())
        ends = [" - ".join(names[end] for end in sides.ends[row]) for row in (side, pair)]
        job.hold(
            "network.weakest_point",
            Text("Weakest point", "最弱点点位中误差"),
            [(names[point], caution * of_points[point], job.limit("weakest_point"))],
        )
        job.hold(
            "network.weakest_side",
            Text("Weakest side", "最弱边相对中误差"),
            [(ends[0], caution * of_sides[side], job.limit("weakest_side"))],
        )
        job.hold(
            "network.weakest_neighbours",
            Text("Weakest neighbours", "最弱相邻点相对点位中误差"),
            [(ends[1], caution * apart[pair], job.limit("weakest_neighbours"))],
        )
        if len(job.checks) == before:
            job.checks.append(
                Check.at_most("network.plan", Text("Precision in plan", "平面精度"), None, job.limit("weakest_side"))
            )
        facts += [
            (Text("Weakest point", "最弱点"), f"{names[point]}  {1000 * of_points[point]:.1f} mm"),
            (Text("Weakest side", "最弱边"), f"{ends[0]}  {ratio(of_sides[side])}"),
        ]
    if solution.adjusted[:, 2].any():
        point = int(np.nanargmax(deviations[:, 2]))
        job.hold(
            "network.weakest_height",
            Text("Weakest height", "最弱点高程中误差"),
            [(names[point], caution * deviations[point, 2], job.limit("weakest_height", level_order))],
        )
        facts.append((Text("Weakest height", "最弱高程点"), f"{names[point]}  {1000 * deviations[point, 2]:.1f} mm"))
    if caution > 1.05:
        larger = Text(
            f"{caution:.2f} times these, lest the residuals be small by luck",
            f"顾及改正数偶然偏小，取以上数值的 {caution:.2f} 倍",
        )
        facts.append((Text("The checks use", "检查项采用"), larger))
    if not any(check.clause for check in job.checks):
        job.checks.append(Check.at_most("network.precision", Text("Precision", "精度"), None, job.limit("")))

    # Levelling has its own rule for this, which knows about sections run both ways.
    judged = [
        (seen, r)
        for seen, r in zip(network.observations, solution.redundancies.tolist(), strict=True)
        if seen.kind != Kind.HEIGHT_DIFFERENCE or "levelling" not in job.data
    ]
    checked = {name for seen, redundancy in judged if redundancy > _UNCHECKED for name in seen.names}
    free = {name for name, moves in zip(names, solution.adjusted, strict=True) if moves.any()}
    alone = listed(sorted(free & {name for seen, _ in judged for name in seen.names} - checked)[:20])
    lacking = Text(f"No redundant observation checks {alone}.", f"{alone} 没有多余观测可供检核。") if alone else None
    job.checks += (
        [Check.precondition("network.checked", Text("Every point is checked", "各点均有多余观测"), lacking)]
        if judged
        else []
    )
    return facts


def _test_observations(job: Job, network: Network, solution: Solution, suspects: list[int]) -> None:
    lacking = None
    if suspects:
        seen, blunder = network.observations[suspects[0]], solution.blunders[suspects[0]]
        kind, ends, size = (
            _KIND_NAMES[seen.kind],
            " - ".join(seen.names),
            f"{blunder / _unit(seen):+.1f}" + ("″" if seen.kind.is_angular else " mm"),
        )
        lacking = Text(
            f"The {kind.en} {ends} is the likeliest blunder, by about {size}. Suspects in all: {len(suspects)}.",
            f"{kind.zh} {ends} 最可能含有粗差，约 {size}；共 {len(suspects)} 个观测值未通过检验。",
        )
        remedy = Text(
            "Check it and the known points, then adjust again. Nothing was removed.",
            "请核对该观测值及已知点后重新平差。程序未剔除任何观测值。",
        )
        job.notices.append(Notice(lacking, remedy, seen.file, seen.line))
    job.checks.append(Check.precondition("network.blunders", Text("No blunder is detected", "未检出粗差"), lacking))
    if (
        solution.variance_ratio
        and not network.has_only_ratios
        and solution.variance_ratio**0.5 > quality.largest_ratio(solution.redundancy)
    ):
        factor = solution.variance_ratio**0.5
        cause = Text(
            f"The residuals are {factor:.2f} times what the deviations promise.",
            f"后验单位权中误差是先验值的 {factor:.2f} 倍。",
        )
        job.notices.append(
            Notice(cause, Text("Look for blunders, then at the variance components.", "请先排查粗差，再查看方差分量。"))
        )


def _summary(
    network: Network, solution: Solution, sides: quality.Sides, facts: list[tuple[Words, Words]], planned: bool
) -> Section:
    head: list[tuple[Words, Words]] = [
        (Text("Points / observations", "点数 / 观测值数"), f"{len(solution.names)} / {len(network.observations)}"),
        (Text("Redundancy / datum defect", "多余观测数 / 秩亏数"), f"{solution.redundancy} / {solution.defect}"),
        (
            Text("σ₀ prior / posterior", "单位权中误差：先验 / 后验"),
            f"{number(None if network.has_only_ratios else network.unit_deviation or 1)} / {number(solution.sigma0)}",
        ),
    ]
    names = _KIND_NAMES | {Kind.VECTOR_EAST: Text("vector parts", "向量分量"), Kind.EAST: Text("coordinates", "坐标")}
    rows: list[list[Words]] = [
        [
            names[kind],
            number(count, 0),
            number(redundancy, 1),
            number(None if planned or network.has_only_ratios else factor, 2),
        ]
        for kind, (count, redundancy, factor) in quality.variance_components(network, solution).items()
    ]
    components = Table(
        (
            Text("Variance components", "方差分量"),
            Text("Number", "个数"),
            Text("Redundancy", "多余观测分量"),
            Text("Real over assumed deviation", "后验与先验中误差之比"),
        ),
        rows,
    )
    return Section(
        Text("Adjustment", "平差概况"),
        [Facts(head + facts), *([Figures(_plot(solution, sides))] if len(sides.ends) else []), components],
    )


def _plot(solution: Solution, sides: quality.Sides) -> list[Figure]:
    plan, figures = solution.coordinates[:, :2], list[Figure]()
    placed, ellipses = np.isfinite(plan[:, 0]), quality.ellipses(solution.covariances)
    pad = 0.08 * np.ptp(plan[placed], axis=0).max()
    (west, south), (east, north) = plan[placed].min(axis=0) - pad, plan[placed].max(axis=0) + pad
    enlargement = float(f"{0.25 * np.median(sides.lengths) / max(ellipses[:, 0].max(), 1e-9):.1g}")
    caption = Text(
        f"The network. Ellipses are {enlargement:,.0f} times their size; ▲ is held",
        f"控制网图。误差椭圆放大 {enlargement:,.0f} 倍，▲ 为已知点",
    )
    with drawing(figures, caption, (west, south, east, north)) as sheet:
        axes, moves = sheet.axes, solution.adjusted[:, 0]
        axes.add_collection(LineCollection(list(plan[solution.sides]), colors="0.6", linewidths=0.5))
        major, minor, azimuth = ellipses[moves].T
        style = {
            "units": "xy",
            "offsets": plan[moves],
            "offset_transform": axes.transData,
            "facecolors": "none",
            "edgecolors": "#1558b0",
            "linewidths": 0.8,
        }
        axes.add_collection(
            EllipseCollection(2 * enlargement * major, 2 * enlargement * minor, 90 - np.degrees(azimuth), **style)
        )
        axes.plot(*plan[moves].T, "k.", markersize=3)
        axes.plot(*plan[placed & ~moves].T, "^", color="#b3261e")
        # In a cluster only one name is legible, and a known point's comes first.
        room, labelled = max(east - west, north - south) * np.array([0.1, 0.03]), list[int]()
        for row in sorted(np.flatnonzero(placed) if placed.sum() <= _MOST_LABELS else [], key=moves.__getitem__):
            if (np.abs(plan[labelled] - plan[row]) > room).any(axis=1).all():
                labelled.append(int(row))
                axes.annotate(solution.names[row], plan[row], (4, 4), textcoords="offset points")
    return figures


def _points(solution: Solution) -> Section:
    rows: list[list[Words]] = []
    for name, at, deviations, (major, minor, azimuth) in zip(
        solution.names,
        solution.coordinates,
        1000 * quality.deviations(solution),
        quality.ellipses(solution.covariances),
        strict=True,
    ):
        ellipse = [number(1000 * major, 1), number(1000 * minor, 1), format_angle(azimuth)] if major > 0 else ["—"] * 3
        rows.append([name, *coordinate_cells(at), *coordinate_cells(deviations, 1), *ellipse])
    headings = (
        POINT,
        *COORDINATE_HEADINGS,
        Text("σN mm", "Mx mm"),
        Text("σE mm", "My mm"),
        Text("σH mm", "Mh mm"),
        "E mm",
        "F mm",
        "T",
    )
    return Section(Text("Points", "平差成果"), [Table(headings, rows)])


def _sides(solution: Solution, sides: quality.Sides) -> Section:
    columns = (
        sides.ends,
        sides.azimuths,
        sides.azimuth_deviations,
        sides.lengths,
        sides.length_deviations,
        sides.ellipses,
    )
    rows = [
        [
            " - ".join(solution.names[end] for end in ends),
            format_angle(azimuth, 2),
            number(turn / ARCSECOND, 2),
            number(length, 4),
            number(1000 * along, 1),
            ratio(along / length),
            number(1000 * major, 1),
            number(1000 * minor, 1),
            format_angle(way),
        ]
        for ends, azimuth, turn, length, along, (major, minor, way) in zip(
            *(column.tolist() for column in columns), strict=True
        )
    ]
    headings = (
        Text("Side", "边"),
        Text("Azimuth", "方位角"),
        "σ ″",
        Text("Length m", "边长 m"),
        "σ mm",
        Text("Relative", "相对中误差"),
        "E mm",
        "F mm",
        "T",
    )
    return Section(Text("Sides", "边长与相对精度"), [Table(headings, rows)])


def _observations(network: Network, solution: Solution, suspects: list[int], planned: bool) -> Section:
    rows: list[list[Words | Flagged]] = []
    failing, columns = set(suspects), (solution.residuals, solution.scores, solution.redundancies, solution.detectable)
    for row, (seen, residual, score, redundancy, detectable) in enumerate(
        zip(network.observations, *(c.tolist() for c in columns), strict=True)
    ):
        unit, tested = _unit(seen), number(score, 1)
        observed: list[Words | Flagged] = [
            format_angle(seen.value, 2) if seen.kind.is_angular else number(seen.value, 4),
            number(residual / unit, 2),
            Flagged(tested, "fail") if row in failing else tested,
        ]
        rows.append(
            [
                " - ".join(seen.names),
                _KIND_NAMES[seen.kind],
                number(seen.deviation / unit, 2),
                number(redundancy, 2),
                number(detectable / unit, 1),
                *([] if planned else observed),
            ]
        )
    headings: tuple[Words, ...] = (
        Text("Points", "观测"),
        Text("Kind", "类型"),
        "σ ″ | mm",
        Text("Redundancy", "多余观测分量"),
        Text("Detectable ″ | mm", "可发现粗差 ″ | mm"),
    )
    headings += (
        ()
        if planned
        else (Text("Observed", "观测值"), Text("Residual ″ | mm", "改正数 ″ | mm"), Text("Test", "检验量"))
    )
    return Section(Text("Observations", "观测值"), [Table(headings, rows)])


def _unit(seen: Observation) -> float:
    return ARCSECOND if seen.kind.is_angular else 0.001
