"""Levelling and trigonometric heights: sections, closures, and their way into a network."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from control.adjustment.approximate import approximate_coordinates
from control.adjustment.loops import find_routes
from control.adjustment.network import Kind, Network, Observation
from control.formats.fieldwork import Fieldwork
from control.levelling import sections as lines
from control.levelling.sections import Closure, Run
from control.levelling.stations import Book
from control.messages import Notice, Text, listed
from control.standards import Check, Limit
from tribrach.lines.control.level_rules import check_lines, check_methods
from tribrach.lines.control.level_stations import check_stations
from tribrach.lines.job import LEAST_CLOSURES, POINT, Job, held_to, millimetres
from tribrach.lines.options import NetworkOptions
from tribrach.reports.document import Section, Table, number

# In millimetres for a kilometre, where no order says.
_USUAL_ERROR = 10.0
_LENGTH, _LIMIT = Text("Length km", "长度 km"), Text("Limit mm", "限差 mm")


def add_levelling(job: Job, options: NetworkOptions, work: Fieldwork) -> None:
    network, limits = work.network, _Limits(job, options)
    benchmarks = {
        *options.benchmarks,
        *network.points,
        *(name for b in work.books for name in (b.stations[0].back, b.stations[-1].fore)),
    }
    if work.books:
        check_stations(job, options, work.books, limits.order)
    runs = [*work.runs, *(run for book in work.books for run in book.runs(benchmarks))]
    sections = lines.sections_of([lines.with_rod_scale(run, options.rod_scale) for run in runs])
    if options.datum == "fixed" and not any(point.fixed[2] for point in network.points.values()):
        _hold_recorded_starts(job, work.books, sections, network)
    sections = _with_normal_corrections(sections, network)
    _check_sections(job, sections, limits)
    known = {name: float(point.coordinates[2]) for name, point in network.points.items() if point.fixed[2]}
    _check_closures(job, sections, lines.closures(sections, known), limits)
    check_methods(job, sections, limits.order)
    check_lines(job, sections, known, limits.order)

    means = [section.mean for section in sections if section.mean.start != section.mean.end]
    from_cosa = all(run.file and run.file.suffix.lower() == ".in1" for run in means)
    by_stations = (options.weights == "stations" or (options.weights is None and from_cosa)) and all(
        run.stations for run in means
    )
    per_station = (
        sum(run.length for run in means) / 1000 / sum(run.stations or 1 for run in means)
        if means and by_stations
        else 1.0
    )
    usual = job.limit("level_total_error", limits.order).value
    if not network.observations and not work.setups and not work.baselines.observations:
        network.unit_deviation, network.has_only_ratios = (
            (usual or _USUAL_ERROR) * math.sqrt(per_station),
            usual is None,
        )
    for run in means:
        size = (run.stations or 1) * per_station if by_stations else run.length / 1000
        error = job.limit("level_total_error", run.order or limits.order).value or _USUAL_ERROR
        network.add(
            Observation(
                Kind.HEIGHT_DIFFERENCE,
                run.start,
                run.end,
                run.rise,
                error / 1000 * math.sqrt(size),
                file=run.file,
                line=run.line,
            )
        )


class _Limits:
    def __init__(self, job: Job, options: NetworkOptions) -> None:
        self.job, self.order = job, options.level_order or options.order
        self.ground = "_mountain" if options.terrain in ("mountain", "alpine") else ""

    def of_discrepancy(self, section: lines.Section) -> Limit:
        spirit = f"level_two_way{self.ground}" if section.is_two_way else "level_double_run"
        name = {
            "spirit": spirit,
            "reciprocal": "trig_reciprocal",
            "leapfrog": "trig_double_run",
        }.get(section.mean.method, f"{section.mean.method}_spread")
        limit = self._over(name, section.mean)
        return limit.times(section.mean.length / 1000, "mm") if limit.unit == "ppm" else limit

    def of_closure(self, runs: Sequence[Run]) -> Limit:
        """Each order and method has its own limit for its own length; they add as squares."""
        parts = [
            self._over(
                "trig_closure" if run.method in ("reciprocal", "leapfrog") else f"level_closure{self.ground}", run
            )
            for run in runs
        ]
        unknown = next((part for part in parts if part.value is None), None)
        return unknown or replace(parts[0], value=math.hypot(*(part.value or 0 for part in parts)))

    def _over(self, name: str, run: Run) -> Limit:
        return self.job.limit(name, run.order or self.order).over(run.length, run.stations)


def _hold_recorded_starts(job: Job, books: Sequence[Book], sections: Sequence[lines.Section], network: Network) -> None:
    """With no known heights, each separate group of lines starts from the height typed into the instrument."""
    ends, held = [(s.mean.start, s.mean.end, s.mean.length) for s in sections], list[str]()
    for book in books:
        name = book.stations[0].back
        if book.start_height is not None and name not in held and len(find_routes(ends, [*held, name])) == 0:
            network.fix(name, np.array([np.nan, np.nan, book.start_height]))
            held.append(name)
    if held:
        cause = Text(
            f"No known height was given; {listed(held)} kept the height in the instrument.",
            f"没有已知高程，{listed(held)} 沿用仪器中输入的高程。",
        )
        job.notices.append(Notice(cause, Text("Give benchmarks with --known.", "请用 --known 给出已知水准点。")))


def _with_normal_corrections(sections: list[lines.Section], network: Network) -> list[lines.Section]:
    if not any(section.mean.latitudes for section in sections):
        return sections
    rough = Network({name: point for name, point in network.points.items() if point.fixed[2]})
    for run in (section.mean for section in sections if section.mean.start != section.mean.end):
        rough.add(Observation(Kind.HEIGHT_DIFFERENCE, run.start, run.end, run.rise, 1))
    heights = dict(zip(rough.points, np.nan_to_num(approximate_coordinates(rough)[:, 2]), strict=True))

    def corrected(run: Run) -> Run:
        middle = (heights.get(run.start, 0) + heights.get(run.end, 0)) / 2
        return (
            replace(run, rise=run.rise + lines.normal_height_correction(middle, *run.latitudes))
            if run.latitudes
            else run
        )

    return [replace(section, mean=corrected(section.mean)) for section in sections]


def _check_sections(job: Job, sections: Sequence[lines.Section], limits: _Limits) -> None:
    cases = [(f"{s.mean.start} - {s.mean.end}", millimetres(s.discrepancy), limits.of_discrepancy(s)) for s in sections]
    repeated = [case for case in cases if case[1] is not None]
    job.hold("sections.discrepancy", Text("Discrepancy between runs", "测段高差不符值"), repeated, required=True)
    spirit = [
        (1000 * s.discrepancy, s.mean.length)
        for s in sections
        if s.discrepancy is not None and s.mean.method == "spirit"
    ]
    random_error = (lines.per_kilometre(spirit) or 0) / 2 if spirit else None
    job.hold(
        "sections.random_error",
        Text("Random error for a kilometre", "每千米偶然中误差"),
        [("MΔ", random_error, job.limit("level_random_error", limits.order))],
    )
    rows = [
        [
            place,
            number(s.mean.length / 1000),
            number(s.mean.stations, 0),
            number(len(s.runs), 0),
            held_to(value, limit),
            number(limit.value, 1),
            number(1000 * (s.mean.rise - np.mean(s.rises)), 2),
            number(s.mean.rise, 4),
        ]
        for s, (place, value, limit) in zip(sections, cases, strict=True)
    ]
    headings = (
        Text("Section", "测段"),
        _LENGTH,
        Text("Stations", "测站数"),
        Text("Runs", "观测次数"),
        Text("Discrepancy mm", "不符值 mm"),
        _LIMIT,
        Text("Normal ε mm", "不平行改正 mm"),
        Text("Rise m", "高差 m"),
    )
    job.sections.append(Section(Text("Sections", "测段"), [Table(headings, rows)]))
    job.data["levelling"] = {
        "random_error_mm": random_error,
        "sections": [
            {"from": s.mean.start, "to": s.mean.end, "rise": s.mean.rise, "runs": s.rises, "length": s.mean.length}
            for s in sections
        ],
    }


def _check_closures(job: Job, sections: Sequence[lines.Section], closures: Sequence[Closure], limits: _Limits) -> None:
    runs = [[sections[index].mean for index, _ in closure.legs] for closure in closures]
    cases = [
        (" - ".join(c.points), 1000 * c.misclosure, limits.of_closure(of)) for c, of in zip(closures, runs, strict=True)
    ]
    job.hold("closures.misclosure", Text("Misclosure", "闭合差"), cases, required=True)
    total_error = lines.per_kilometre([(1000 * closure.misclosure, closure.length) for closure in closures])
    if len(closures) >= LEAST_CLOSURES:
        job.hold(
            "closures.total_error",
            Text("Total error for a kilometre", "每千米全中误差"),
            [("MW", total_error, job.limit("level_total_error", limits.order))],
        )

    def longest(closure: Closure, of: Sequence[Run]) -> Limit:
        order = of[0].order or limits.order
        of_loop = job.limit("level_loop_length", order)
        return (
            of_loop if closure.points[0] == closure.points[-1] and of_loop.clause else job.limit("level_length", order)
        )

    job.hold(
        "closures.length",
        Text("Length of a route", "路线长度"),
        (
            (" - ".join(c.points[:: len(c.points) - 1]), c.length / 1000, longest(c, of))
            for c, of in zip(closures, runs, strict=True)
        ),
    )
    closed = {index for closure in closures for index, _ in closure.legs}
    spurs = listed(
        f"{s.mean.start} - {s.mean.end}" for index, s in enumerate(sections) if index not in closed and len(s.runs) < 2
    )
    lacking = Text(f"Run once and in no loop: {spurs}.", f"下列测段既未闭合也未重复观测：{spurs}。") if spurs else None
    job.checks.append(Check.precondition("closures.whole", Text("Every section is checked", "各测段均有检核"), lacking))
    failed = [limit.value is not None and abs(value) > limit.value for _, value, limit in cases]
    if suspects := [sections[index].mean for index in lines.section_to_repeat(sections, closures, failed)]:
        names = listed(f"{run.start} - {run.end}" for run in suspects)
        cause = Text(
            f"The failed closures point to {names}, the likeliest first.",
            f"超限的闭合差指向测段 {names}（按可能性排列）。",
        )
        job.notices.append(
            Notice(
                cause,
                Text(
                    "Run it again; on a route, check its known heights too.", "请重测；若为附合路线，还应核对已知高程。"
                ),
                suspects[0].file,
                suspects[0].line,
            )
        )
    rows = [
        [place, number(c.length / 1000), held_to(value, limit), number(limit.value, 1)]
        for c, (place, value, limit) in zip(closures, cases, strict=True)
    ]
    if rows:
        job.sections.append(
            Section(
                Text("Loops and routes", "环线与附合路线"),
                [Table((POINT, _LENGTH, Text("Misclosure mm", "闭合差 mm"), _LIMIT), rows)],
            )
        )
    job.data["levelling"] |= {
        "total_error_mm": total_error,
        "closures": [
            {"points": c.points, "misclosure": c.misclosure, "length": c.length, "limit_mm": limit.value}
            for c, (_, _, limit) in zip(closures, cases, strict=True)
        ],
        "repeat": [[run.start, run.end] for run in suspects],
    }
