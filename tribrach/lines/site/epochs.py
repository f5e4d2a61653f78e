"""Read one epoch of a monitoring survey, adjust it as a free network, and hold it to its class."""

import copy
import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from itertools import accumulate
from pathlib import Path

import numpy as np

from control.adjustment import quality
from control.adjustment.estimation import Solution
from control.adjustment.network import Kind, Network, Observation
from control.formats.fieldwork import Fieldwork, format_of, read_fieldwork
from control.levelling import sections as levelling
from control.levelling.trigonometric import horizontal_distance
from control.messages import InputError, Text
from control.site.epochs import AXES, Part, Survey, adjust_free
from control.standards import Check, Limit, load_standard
from control.traverse.rounds import ReducedSetup
from tribrach.lines.control.angles import add_rounds, check_rounds
from tribrach.lines.job import LEAST_CLOSURES
from tribrach.lines.options import NetworkOptions
from tribrach.lines.options.site import DeformationOptions
from tribrach.lines.site.work import USUAL_CORRECTIONS, SiteJob, some

# In metres: the deviation of a point that its table gives as errorless, and the finest digit that one can hold.
_ERRORLESS = 1e-5
_UNCHECKED = 0.001


@dataclass
class Epoch:
    path: Path
    surveys: dict[Part, Survey] = field(default_factory=dict)
    checks: list[Check] = field(default_factory=list)
    is_table: bool = False

    @property
    def name(self) -> str:
        return self.path.name


def read_epoch(job: SiteJob, options: DeformationOptions, path: Path) -> Epoch:
    """A folder is one epoch of several files."""
    files = (
        sorted(file for file in path.iterdir() if file.is_file() and file.name[0] != ".") if path.is_dir() else [path]
    )
    own, epoch = copy.copy(job), Epoch(path)
    own.checks, own.sections, own.data = [], [], {}
    if len(files) == 1 and format_of(files[0]) == "points":
        epoch.surveys, epoch.is_table = _from_table(job, own, options, files[0]), True
    else:
        epoch.surveys = _from_fieldwork(own, options, read_fieldwork(files, USUAL_CORRECTIONS), path)
    epoch.checks = [check.at(epoch.name) for check in own.checks]
    return epoch


def _from_table(job: SiteJob, own: SiteJob, options: DeformationOptions, path: Path) -> dict[Part, Survey]:
    points, surveys = job.in_job_system(job.read_points(path)), dict[Part, Survey]()
    for (part, axes), usual in zip(AXES.items(), (options.plan_sd, options.height_sd), strict=True):
        if not len(rows := np.flatnonzero(np.isfinite(points.coordinates[:, axes[0]]))):
            continue
        values, deviations = points.coordinates[rows][:, axes], points.deviations[rows][:, axes]
        deviations = np.where(np.isnan(deviations), (usual or np.nan) / 1000, deviations)
        is_stated = bool((deviations > 0).any())
        if is_stated:
            deviations = np.maximum(np.nan_to_num(deviations, nan=np.nanmax(deviations)), _ERRORLESS)
        else:
            digit = next((d for d in (1e-2, 1e-3, 1e-4) if np.allclose(values, (values / d).round() * d, 0, 1e-7)), 0)
            # Round figures may be exact ones, so no table is taken for coarser than a millimetre.
            deviations = np.full(values.shape, min(digit or _ERRORLESS, 1e-3) / 2)
        names = tuple(points.names[row] for row in rows)
        cofactors, prior = np.diag(deviations.ravel() ** 2), "stated" if is_stated else "rounding"
        surveys[part] = Survey(names, values, cofactors, prior, benchmarks=points.fixed & set(names))  # type: ignore[arg-type]
    own.unjudged(
        "epoch.observed",
        Text("A table of coordinates does not show how well they were observed.", "坐标成果表不能反映观测质量。"),
    )
    return surveys


def _from_fieldwork(job: SiteJob, options: DeformationOptions, work: Fieldwork, path: Path) -> dict[Part, Survey]:
    if work.rinex or work.baselines.observations:
        raise InputError(
            Text("An epoch cannot hold baselines.", "各期数据不能直接使用基线。"),
            Text(
                "Adjust them with control gnss, and give its points.csv.",
                "请先用 control gnss 平差，再给出其 points.csv。",
            ),
            path,
        )
    network = work.network
    job.notices += network.notices
    if work.setups:
        usual = NetworkOptions(files=(path,), distance_sd=options.distance_sd, distance_sd_ppm=options.distance_sd_ppm)
        reduced = check_rounds(job, usual, work.setups)
        add_rounds(job, usual, reduced, network, with_heights=False)
        job.checks.clear()
        if options.work == "ground":
            _check_distances(job, usual, reduced)
    if options.known:
        known = job.read_points(options.known)
        for name, coordinates in zip(known.names, known.coordinates, strict=True):
            network.fix(name, np.where(network.point(name).fixed, np.nan, coordinates))
    networks = [network] if network.observations else []
    if work.runs or work.books:
        # Levelling has a variance of its own, so it joins the rest only where that has heights too.
        has_heights = any(
            seen.kind in (Kind.ZENITH, Kind.SLOPE, Kind.HEIGHT_DIFFERENCE) for seen in network.observations
        )
        if not has_heights:
            networks.append(Network(copy.deepcopy(network.points), has_only_ratios=options.level_sd is None))
        _add_levelling(job, options, work, networks[-1])
    if not networks:
        raise InputError(
            Text("The epoch holds no observations.", "该期没有观测值。"), Text("Check it.", "请检查。"), path
        )
    surveys: dict[Part, Survey] = {}
    for one in networks:
        solution, found = adjust_free(one)
        _check_network(job, options, one, solution)
        surveys |= found
    return surveys


def _check_distances(job: SiteJob, meter: NetworkOptions, reduced: Sequence[ReducedSetup]) -> None:
    """Table 8.2.5. Many books hold only the mean of a round's readings, so their number is not judged."""
    nominal = f"{meter.distance_sd:g} mm + {meter.distance_sd_ppm:g} ppm"

    def case(ends: tuple[str, str], gap: float, length: float, name: str) -> tuple[str, float, Limit]:
        kilometres = max(length / 1000, job.rule("monitor_least_distance").value or 0)
        limit = job.rule(name).times(meter.distance_sd + meter.distance_sd_ppm * kilometres, "mm")
        return f"{' - '.join(ends)}, {nominal}", 1000 * gap, limit

    lengths, rounds, readings, spreads = defaultdict(list), defaultdict[tuple[str, str], int](int), [], []
    for one in reduced:
        numbered = defaultdict(list)
        for reading in one.setup.readings:
            if reading.slope and reading.round is not None:
                numbered[reading.target, reading.round, reading.target_height].append(reading.slope)
        readings += [
            case((one.setup.station, target), float(np.ptp(own)), own[0], "monitor_reading_spread")
            for (target, *_), own in numbered.items()
            if len(own) > 1
        ]
        for sight in one.sights:
            if sight.slope:
                ends, elevation = (one.setup.station, sight.target), math.pi / 2 - (sight.zenith or math.pi / 2)
                lengths[ends].append(horizontal_distance(sight.slope, elevation, meter.refraction))
                rounds[ends] += sight.distance_rounds
                if sight.distance_spread is not None:
                    spreads.append(case(ends, sight.distance_spread, sight.slope, "monitor_round_spread"))
    both_ways = [
        case((a, b), float(np.mean(there) - np.mean(lengths[b, a])), there[0], "monitor_distance_two_way")
        for (a, b), there in lengths.items()
        if a < b and (b, a) in lengths
    ]
    job.hold("epoch.readings", Text("A distance within a round", "一测回读数间互差"), readings)
    job.hold("epoch.round_spread", Text("A distance between rounds", "单程测回间互差"), spreads)
    job.hold("epoch.distance_two_way", Text("A distance there and back", "往返测互差"), both_ways)
    ways = dict.fromkeys(way for ends in rounds for way in (ends, ends[::-1]))
    counts = [(" - ".join(way), rounds[way], job.rule("monitor_distance_rounds")) for way in ways]
    job.at_least("epoch.distance_rounds", Text("Rounds of a distance, each way", "测距单程测回数"), counts)


def _add_levelling(job: SiteJob, options: DeformationOptions, work: Fieldwork, network: Network) -> None:
    marks = {*network.points, *(n for book in work.books for n in (book.stations[0].back, book.stations[-1].fore))}
    sections = levelling.sections_of([*work.runs, *(run for book in work.books for run in book.runs(marks))])
    _check_levelling(job, options, work, sections)
    means = [section.mean for section in sections if section.mean.start != section.mean.end]
    by_stations = all(run.stations and run.file and run.file.suffix.lower() == ".in1" for run in means)
    sizes = np.array([run.stations if by_stations else run.length for run in means], float)
    kilometres = sizes * sum(run.length for run in means) / 1000 / (sizes.sum() or 1)
    # Any standard may judge the survey, but only this one says how good a monitoring network is.
    bound = load_standard("gbt50537").limit("monitor_total_error", order=options.grade or "II")
    error = options.level_sd or bound.value or math.nan
    for run, size in zip(means, kilometres.tolist(), strict=True):
        deviation = error / 1000 * math.sqrt(size)
        network.add(
            Observation(Kind.HEIGHT_DIFFERENCE, run.start, run.end, run.rise, deviation, file=run.file, line=run.line)
        )


def _check_levelling(
    job: SiteJob, options: DeformationOptions, work: Fieldwork, sections: Sequence[levelling.Section]
) -> None:
    """Only loops close: a route between benchmarks would hold them to be at rest."""
    loops = levelling.closures(sections, {})
    repeats = [
        (f"{s.mean.start} - {s.mean.end}", 1000 * d, s.mean) for s in sections if (d := s.discrepancy) is not None
    ]
    per_kilometre = levelling.per_kilometre([(1000 * loop.misclosure, loop.length) for loop in loops])

    def over(limit: Limit, metres: float, least: str = "") -> Limit:
        return limit.over(max(metres, 1000 * (job.rule(least).value or 0)))

    if options.work == "building":
        closure, two_way, total, least = job.rule("settlement_closure"), None, None, "settlement_least_length"
        _check_stations(job, work, sections, loops)
    elif options.work == "ground":
        two_way, total = (job.graded(name, options.grade) for name in ("monitor_two_way", "monitor_total_error"))
        # The table has no closure, but the error of a kilometre and the largest error of §1.0.4 imply one.
        closure = replace(total.times(job.rule("largest_error").value or math.nan), per="sqrt_km")
        least = "monitor_least_length"
    else:
        closure, two_way, total = (job.rule(f"level_{n}", "second") for n in ("closure", "two_way", "total_error"))
        least = ""
    cases = [(" - ".join(loop.points), 1000 * loop.misclosure, over(closure, loop.length, least)) for loop in loops]
    job.hold("epoch.closure", Text("Misclosure of a loop", "环线闭合差"), cases, required=True)
    cases = [(at, gap, over(two_way or closure, run.length, least)) for at, gap, run in repeats]
    job.hold("epoch.two_way", Text("Discrepancy between runs", "测段往返测高差不符值"), cases, required=True)
    if total and len(loops) >= LEAST_CLOSURES:
        title = Text("Total error for a kilometre", "每千米高差全中误差")
        job.checks.append(Check.at_most("epoch.total_error", title, per_kilometre, total))


def _check_stations(
    job: SiteJob, work: Fieldwork, sections: Sequence[levelling.Section], loops: Sequence[levelling.Closure]
) -> None:
    counts = [[sections[index].mean.stations for index, _ in loop.legs] for loop in loops]
    if len(loops) >= LEAST_CLOSURES:
        squares = [loop.misclosure**2 / sum(filter(None, n)) for loop, n in zip(loops, counts, strict=True) if all(n)]
        job.checks.append(
            Check.at_most(
                "epoch.station_error",
                Text("Error of a station", "每站高差中误差"),
                1000 * math.sqrt(np.mean(squares)) if squares else None,
                job.rule("settlement_station_error"),
            )
        )
    stations = [station for book in work.books for station in book.stations]
    running = [
        total
        for book in work.books
        for total in accumulate(station.back_distance - station.fore_distance for station in book.stations)
    ]
    for name, title, values in (
        ("sight", Text("Length of a sight", "视线长度"), [max(s.back_distance, s.fore_distance) for s in stations]),
        ("imbalance", Text("Imbalance", "前后视距差"), [s.back_distance - s.fore_distance for s in stations]),
        ("running_imbalance", Text("Running imbalance", "前后视距累积差"), running),
    ):
        limit = job.rule(f"settlement_{name}")
        job.hold(
            f"epoch.{name}", title, ((f"{s.back} - {s.fore}", v, limit) for s, v in zip(stations, values, strict=True))
        )


def _check_network(job: SiteJob, options: DeformationOptions, network: Network, solution: Solution) -> None:
    suspects, lacking, file = quality.suspects(solution), None, None
    if len(suspects):
        seen = network.observations[suspects[0]]
        place, file = f"{' - '.join(seen.names)} ({seen.kind.name.lower()}, {seen.line})", seen.file
        lacking = Text(
            f"The observation {place} is a likely blunder, which can fake or hide a movement.",
            f"观测值 {place} 可能含有粗差，会造成或掩盖位移。",
        )
    remedy = Text("Check it, and run again. Nothing was removed.", "请核对后重新计算。程序未剔除任何观测值。")
    job.require("epoch.blunders", Text("No blunder is detected", "未检出粗差"), lacking, remedy, file)
    pairs = zip(network.observations, solution.redundancies, strict=True)
    alone = some(sorted(set(solution.names) - {name for seen, r in pairs if r > _UNCHECKED for name in seen.names}))
    lacking = Text(f"No redundant observation checks {alone}.", f"{alone} 没有多余观测可供检核。") if alone else None
    job.checks.append(Check.precondition("epoch.checked", Text("Every point is checked", "各点均有多余观测"), lacking))

    sides, caution = quality.sides(solution), 1000 * quality.caution(network, solution)
    places = [" - ".join(solution.names[end] for end in ends) for ends in sides.ends]
    for name, title, values in (
        ("neighbours", Text("Weakest neighbours", "相邻点相对点位中误差"), np.hypot(*sides.ellipses.T[:2])),
        ("distance_rmse", Text("Error of a side", "边长中误差"), sides.length_deviations),
    ):
        limit = job.graded(f"monitor_{name}", options.grade)
        job.hold(
            f"epoch.{name}",
            title,
            ((at, caution * v, limit) for at, v in zip(places, values, strict=True)),
            required=True,
        )
    if places:
        limit = job.graded("monitor_mean_side", options.grade)
        job.checks.append(Check.at_most("epoch.mean_side", Text("Mean side", "平均边长"), sides.lengths.mean(), limit))
    if not places and not any(check.clause for check in job.checks):
        why = Text(
            "The limits of levelling need loops or repeated runs, with their lengths.",
            "水准测量的限差须有环线或往返测及其长度。",
        )
        job.unjudged("epoch.observed", why)
