"""GNSS baselines: loops, repeats, the free adjustment, and the tests of the constrained one."""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from control.adjustment.estimation import Solution, adjust_network
from control.adjustment.network import COORDINATE, Kind, Network
from control.geodesy.anomalies import extrapolated
from control.geodesy.crs import CoordinateSystem, wgs84
from control.geodesy.geocentric import from_geocentric, grid_jacobians
from control.gnss.baselines import Baseline, Loop, add_in_grid, baselines_of, loops, repeats
from control.messages import InputError, Notice, Text, listed
from control.standards import Check, Limit
from tribrach.lines.job import POINT, Job, held_to
from tribrach.reports.document import Flagged, Section, Table, Words, number

_PLANE = 3


@dataclass(frozen=True)
class FreeNetwork:
    network: Network
    baselines: list[Baseline]
    solution: Solution
    deviation: float | None
    """What the standard allows a baseline of the mean length, in millimetres."""


def check_baselines(job: Job, network: Network) -> FreeNetwork:
    baselines = baselines_of(network)
    constant, ppm = job.limit("gnss_constant").value, job.limit("gnss_ppm").value
    mean = float(np.mean([baseline.length for baseline in baselines] or [0]))
    deviation = None if constant is None or ppm is None else math.hypot(constant, ppm * mean / 1000)

    def times(name: str, count: float) -> Limit:
        return job.limit(name).times(deviation and deviation * math.sqrt(count), "mm")

    found = loops(baselines)
    rows = _check_loops(job, found, times)
    twice = [
        (f"{a.start} - {a.end}", 1000 * (a.length - b.length), times("gnss_repeat", 2)) for a, b in repeats(baselines)
    ]
    job.hold("gnss.repeat", Text("Repeated baseline", "复测基线较差"), twice, required=True)

    _check_sessions(job, baselines)

    solution = adjust_network(_with_least_datum(job, network))
    job.hold(
        "gnss.residual",
        Text("Residual in the free adjustment", "无约束平差改正数"),
        _components(baselines, [solution.residuals[b.row : b.row + 3] for b in baselines], times("gnss_residual", 1)),
        required=True,
    )
    allowed = Text("Limit mm", "限差 mm")
    tables = [
        Table((POINT, Text("Kind", "类型"), "Wx mm", "Wy mm", "Wz mm", allowed), rows),
        Table(
            (Text("Repeated baseline", "复测基线"), Text("Difference mm", "较差 mm"), allowed),
            [[p, held_to(v, of), number(of.value, 1)] for p, v, of in twice],
        ),
        Table(
            (POINT, "X", "Y", "Z"),
            [
                [name, *(number(v, 4) for v in at)]
                for name, at in zip(solution.names, solution.coordinates.tolist(), strict=True)
            ],
        ),
    ]
    job.sections.append(Section(Text("Baselines", "基线检核与无约束平差"), [table for table in tables if table.rows]))
    job.data["gnss"] = {
        "sigma0": solution.sigma0,
        "loops": [
            {"points": loop.points, "synchronous": loop.is_synchronous, "misclosure": loop.misclosure} for loop in found
        ],
        "geocentric": dict(zip(solution.names, solution.coordinates, strict=True)),
    }
    return FreeNetwork(network, baselines, solution, deviation)


def _check_loops(job: Job, found: Sequence[Loop], times: Callable[[str, float], Limit]) -> list[list[Words | Flagged]]:
    rows: list[list[Words | Flagged]] = []
    for name, title in (
        ("synchronous", Text("Synchronous loop", "同步环闭合差")),
        ("asynchronous", Text("Asynchronous loop", "异步环闭合差")),
    ):
        of_kind = [
            (" - ".join(loop.points), loop)
            for loop in found
            if loop.is_synchronous == (name == "synchronous") and loop.sides > 2
        ]
        # Three components within the limit keep the whole misclosure within its own, which is √3 times as wide.
        cases = [
            (place, 1000 * float(np.abs(loop.misclosure).max()), times(f"gnss_{name}", loop.sides))
            for place, loop in of_kind
        ]
        job.hold(f"gnss.{name}", title, cases, required=True)
        job.hold(
            f"gnss.{name}_ratio",
            title,
            (
                (place, 1e6 * float(np.linalg.norm(loop.misclosure)) / loop.length, job.limit(f"gnss_{name}_ratio"))
                for place, loop in of_kind
            ),
        )
        for (place, _, limit), (_, loop) in zip(cases, of_kind, strict=True):
            rows.append(
                [place, title, *(held_to(1000 * part, limit) for part in loop.misclosure), number(limit.value, 1)]
            )
    across = [loop for loop in found if not loop.is_synchronous]
    job.hold(
        "gnss.loop_sides",
        Text("Sides of a loop", "异步环边数"),
        ((" - ".join(loop.points), loop.sides, job.limit("gnss_loop_sides")) for loop in across),
    )
    error = (
        1000 * math.sqrt(np.mean([loop.misclosure @ loop.misclosure / loop.sides for loop in across]) / 3)
        if across
        else None
    )
    job.hold(
        "gnss.network_error",
        Text("Error of the network", "控制网测量中误差"),
        [("GNSS", error, times("gnss_network_error", 1))],
    )
    lacking = (
        None
        if across
        else Text("No loop spans two sessions, so nothing checks the set-ups.", "没有异步环，对中和量高无从检核。")
    )
    job.checks.append(
        Check.precondition("gnss.independent", Text("There are independent loops", "存在异步环"), lacking)
    )
    return rows


def in_grid(job: Job, free: FreeNetwork) -> Solution:
    """The free solution as east, north and ellipsoidal height."""
    solution = free.solution
    job.system = _grid(job, free)
    ellipsoid = job.system.geographic.crs.ellipsoid
    if ellipsoid is None or abs(ellipsoid.semi_major_metre - 6_378_137) > 0.01:
        cause = Text(f"{job.system.name} is not on a geocentric datum.", f"{job.system.name} 不是地心坐标系。")
        raise InputError(
            cause, Text("Give two or more of its points with --known.", "请用 --known 给出该坐标系中至少两个已知点。")
        )
    turns = grid_jacobians(solution.coordinates, job.system)
    of_sides = turns[solution.sides[:, 0]]
    cause = Text(
        "Heights are ellipsoidal, and coordinates are in the frame of the baselines.",
        "高程为大地高，坐标属于基线所在的参考框架。",
    )
    job.notices.append(
        Notice(
            cause,
            Text("Fit normal heights with tribrach control heights.", "请用 tribrach control heights 拟合正常高。"),
        )
    )
    return replace(
        solution,
        coordinates=from_geocentric(solution.coordinates, job.system),
        covariances=turns @ solution.covariances @ turns.transpose(0, 2, 1),
        side_covariances=of_sides @ solution.side_covariances @ of_sides.transpose(0, 2, 1),
    )


def add_baselines(job: Job, free: FreeNetwork, network: Network, heights: str | None) -> None:
    positions = dict(zip(free.solution.names, free.solution.coordinates, strict=True))
    add_in_grid(free.network, positions, _grid(job, free), network, 3 if heights else 2)
    anchors = sum(bool(point.fixed[0]) for point in network.points.values())
    title = Text("Known points", "联测的已知点数")
    job.checks.append(
        Check.at_least("gnss.known_points", title, anchors, job.limit("gnss_known_points")).if_regulated()
    )
    network.frees_vectors = anchors > 1 or any(seen.kind == Kind.AZIMUTH for seen in network.observations)
    network.tilts_vectors = heights == "normal"
    if heights is None:
        cause = Text(
            "Baselines were adjusted in plan only. --baseline-heights brings their heights in.",
            "基线只参加了平面平差。如需三维约束平差，请给出 --baseline-heights。",
        )
        job.notices.append(Notice(cause))
    elif heights == "normal":
        _check_levelled(job, free, network)


def _check_levelled(job: Job, free: FreeNetwork, network: Network) -> None:
    """A plane of anomalies takes three levelled points, and holds only among them."""
    levelled = {name for name, point in network.points.items() if point.fixed[2]}
    levelled |= {name for seen in network.observations if seen.kind == Kind.HEIGHT_DIFFERENCE for name in seen.names}
    names = np.array(free.solution.names)
    plan, is_levelled = from_geocentric(free.solution.coordinates, _grid(job, free))[:, :2], np.isin(names, [*levelled])
    if (count := int(is_levelled.sum())) < _PLANE:
        raise InputError(
            Text(f"Only {count} of the baselines' points have normal heights.", f"基线点中只有 {count} 个有正常高。"),
            Text(
                "Level three or more, or leave --baseline-heights out.", "请至少联测三点，或去掉 --baseline-heights。"
            ),
        )
    lacking = None
    if outside := listed(names[extrapolated(plan, plan[is_levelled])]):
        lacking = Text(
            f"These points lie outside the levelled ones: {outside}.", f"下列点超出联测点的范围：{outside}。"
        )
    elif count == _PLANE:
        lacking = Text("No fourth levelled point checks the plane of anomalies.", "没有第四个联测点检核高程异常平面。")
    job.checks.append(
        Check.precondition("gnss.levelled", Text("Heights are fitted and checked", "拟合高程有检核"), lacking)
    )


def check_constraint(job: Job, free: FreeNetwork, network: Network, solution: Solution) -> None:
    """The known points must not strain the baselines."""
    assert free.baselines
    axes = 3 if any(seen.kind == Kind.VECTOR_UP for seen in network.observations) else 2
    turn = grid_jacobians(free.solution.coordinates.mean(axis=0)[None], _grid(job, free))[0, :axes]
    rows = [row for row, seen in enumerate(network.observations) if seen.kind == Kind.VECTOR_EAST][
        -len(free.baselines) :
    ]
    changes = [
        solution.residuals[row : row + axes] - turn @ free.solution.residuals[b.row : b.row + 3]
        for row, b in zip(rows, free.baselines, strict=True)
    ]
    limit = job.limit("gnss_constraint").times(free.deviation, "mm")
    job.hold(
        "gnss.constraint",
        Text("Change of a residual under constraint", "约束与无约束平差改正数较差"),
        _components(free.baselines, changes, limit),
        required=True,
    )
    # A free scale would swallow a wrong known point unseen, so the scale itself is held to the known sides' limit.
    if network.frees_vectors:
        job.hold(
            "gnss.known_side",
            Text("Scale between known points and baselines", "约束点间边长相对误差"),
            [("GNSS", solution.vector_frame[0], job.limit("known_side"))],
        )
        job.data["gnss"]["scale_ppm"] = 1e6 * solution.vector_frame[0]


def _grid(job: Job, free: FreeNetwork) -> CoordinateSystem:
    """The job's own grid, or else the zone in which the network lies."""
    system = job.system if job.system and not job.system.is_local else wgs84()
    if not system.is_geographic:
        return system
    return system.projected_at(*from_geocentric(free.solution.coordinates.mean(axis=0)[None], wgs84())[0, :2])


def _check_sessions(job: Job, baselines: Sequence[Baseline]) -> None:
    """Without sessions, the baselines of a single one would pass for independent loops."""
    if not baselines or not all(baseline.session for baseline in baselines):
        lacking = Text(
            "Some baselines name no session, so their independence is unknown. Give a table with a session column.",
            "部分基线没有时段号，无法确认其是否独立。请改用带时段列的基线表。",
        )
        job.checks.append(Check.precondition("gnss.sessions", Text("The sessions are known", "时段已知"), lacking))
        return
    sessions = defaultdict[str | None, set[str]](set)
    for baseline in baselines:
        sessions[baseline.session] |= {baseline.start, baseline.end}
    points, visits = len(set().union(*sessions.values())), sum(map(len, sessions.values()))
    figures = (
        ("sessions", Text("Mean sessions at a point", "平均观测时段数"), visits / points),
        (
            "redundancy",
            Text("Independent over necessary baselines", "独立基线数与必要基线数之比"),
            (visits - len(sessions)) / (points - 1),
        ),
    )
    for name, title, value in figures:
        job.checks.append(Check.at_least(f"gnss.{name}", title, value, job.limit(f"gnss_{name}")).if_regulated())


def _with_least_datum(job: Job, network: Network) -> Network:
    if any(seen.kind in COORDINATE for seen in network.observations) or any(
        point.fixed.any() for point in network.points.values()
    ):
        return network
    name = next((name for name in network.points if name in network.positions), None)
    if name is None:
        cause = Text(
            f"The baselines give no position for any of {listed(list(network.points)[:5])}.",
            f"基线文件没有给出 {listed(list(network.points)[:5])} 等任何一点的位置。",
        )
        raise InputError(
            cause,
            Text(
                "Add a station file, or give known points with --known and --crs.",
                "请加入测站文件，或用 --known 和 --crs 给出已知点。",
            ),
        )
    network.fix(name, network.positions[name])
    job.notices.append(
        Notice(Text(f"The free adjustment holds {name} at its rough position.", f"无约束平差固定 {name} 的概略位置。"))
    )
    return network


def _components(
    baselines: Sequence[Baseline], values: Sequence[np.ndarray], limit: Limit
) -> list[tuple[str, float, Limit]]:
    return [
        (f"{b.start} - {b.end}", 1000 * float(np.abs(value).max()), limit)
        for b, value in zip(baselines, values, strict=True)
    ]
