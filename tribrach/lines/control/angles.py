"""Rounds of angles and distances: their station checks, and their way into a network."""

import math
from collections import defaultdict
from collections.abc import Sequence
from statistics import fmean

import numpy as np

from control.adjustment.approximate import approximate_coordinates
from control.adjustment.network import Kind, Network, Observation
from control.formats.angles import ARCSECOND, format_angle
from control.geodesy.reductions import to_grid
from control.levelling.trigonometric import horizontal_distance, sight_rise
from control.messages import Notice, Text
from control.standards import Check
from control.traverse.conditions import Triangulation
from control.traverse.rounds import ReducedSetup, Setup, Sight, reduce_setup
from tribrach.lines.job import Job, held_to, millimetres
from tribrach.lines.options import NetworkOptions
from tribrach.reports.document import Flagged, Section, Table, Words, number

# In metres: how well the heights of instrument and target are taped, together, and how well each is centred.
_TAPING, _CENTRING = 0.003, 0.0005
_SPREADS = {
    "zero_closure": ("zero", Text("Closure of a half round", "半测回归零差")),
    "collimation_spread": ("2c", Text("Range of 2C in a round", "一测回内 2C 互差")),
    "round_spread": ("direction", Text("A direction between rounds", "同一方向值各测回互差")),
    "zenith_spread": ("zenith", Text("A zenith angle between rounds", "垂直角较差")),
    "index_spread": ("index", Text("Index error between rounds", "指标差较差")),
    "distance_spread": ("distance", Text("A distance between rounds", "测距测回间较差")),
}


def check_rounds(job: Job, options: NetworkOptions, setups: Sequence[Setup]) -> list[ReducedSetup]:
    reduced = [reduce_setup(setup) for setup in setups]
    sights = [(f"{one.setup.station} - {sight.target}", sight) for one in reduced for sight in one.sights]
    stations = [(one.setup.station, one) for one in reduced]

    def column(name: str, records: Sequence[tuple[str, object]]) -> list[Words | Flagged]:
        """Check one field of some records against the limit of the same name, and give its cells."""
        (id, title), limit = _SPREADS[name], job.limit(name, instrument=options.theodolite, edm=options.edm)
        convert = millimetres if name == "distance_spread" else _seconds
        cases = [(at, convert(getattr(one, name.replace("round_", "direction_"))), limit) for at, one in records]
        job.hold(f"rounds.{id}", title, cases)
        return [held_to(value, limit) for _, value, _ in cases]

    zero, collimation = (column(name, stations) for name in list(_SPREADS)[:2])
    direction, zenith, index, distance = (column(name, sights) for name in list(_SPREADS)[2:])
    job.hold(
        "rounds.inclination",
        Text("Inclination of a sight", "视线倾角"),
        ((at, s.zenith and math.degrees(s.zenith) - 90, job.limit("sight_inclination")) for at, s in sights),
    )
    _count_rounds(job, options, reduced)

    rows = [
        [
            place,
            number(sight.rounds, 0),
            format_angle(sight.direction, 1),
            direction[row],
            "—" if sight.zenith is None else format_angle(sight.zenith, 1),
            zenith[row],
            index[row],
            number(sight.slope, 4),
            distance[row],
        ]
        for row, (place, sight) in enumerate(sights)
    ]
    seconds = Text("Range ″", "互差 ″")
    headings = (
        Text("Sight", "方向"),
        Text("Rounds", "测回数"),
        Text("Direction", "方向值"),
        seconds,
        Text("Zenith", "天顶距"),
        seconds,
        Text("Index range ″", "指标差较差 ″"),
        Text("Slope m", "斜距 m"),
        Text("Range mm", "互差 mm"),
    )
    of_stations = Table(
        (Text("Station", "测站"), Text("Zero closure ″", "归零差 ″"), Text("2C range ″", "2C 互差 ″")),
        [[at, *cells] for (at, _), *cells in zip(stations, zero, collimation, strict=True)],
    )
    job.sections.append(Section(Text("Rounds", "测站观测"), [of_stations, Table(headings, rows)]))
    job.data["sights"] = [
        {
            "station": r.setup.station,
            "target": s.target,
            "direction_deg": math.degrees(s.direction),
            "zenith_deg": s.zenith and math.degrees(s.zenith),
            "slope": s.slope,
        }
        for r in reduced
        for s in r.sights
    ]
    return reduced


def _count_rounds(job: Job, options: NetworkOptions, reduced: Sequence[ReducedSetup]) -> None:
    sights = [((one.setup.station, sight.target), sight) for one in reduced for sight in one.sights]
    sides = defaultdict[str, list[Sight]](list)
    for ends, sight in sights:
        sides[" - ".join(sorted(ends))].append(sight)
    measured = {place: of_side for place, of_side in sides.items() if any(sight.slope for sight in of_side)}
    least = job.limit("traverse_rounds", instrument=options.theodolite)
    # A triangulation measures a side or two; a traverse measures all but its orientations.
    if least.value is None or 2 * len(measured) < len(sides):
        least = job.limit("rounds", instrument=options.theodolite)
    ends, fewest = min(sights, key=lambda item: item[1].rounds)
    check = Check.at_least("rounds.number", Text("Rounds in both faces", "测回数"), fewest.rounds, least)
    job.checks.append(check.at(" - ".join(ends)).if_regulated())

    least, doubled_from = job.limit("distance_rounds", edm=options.edm), job.limit("distance_second_period").value
    job.checks += Check.worst_of(
        Check.at_least(
            "rounds.distance_number",
            Text("Rounds of a distance", "测距测回数"),
            sum(sight.distance_rounds for sight in of_side),
            least.times(2 if max(sight.slope or 0 for sight in of_side) >= 1000 * (doubled_from or math.inf) else 1),
        ).at(place)
        for place, of_side in measured.items()
        if least.value is not None
    )


def add_rounds(
    job: Job, options: NetworkOptions, reduced: Sequence[ReducedSetup], network: Network, *, with_heights: bool
) -> range:
    """Add directions, horizontal distances and height differences. Returns their rows."""
    first, angular = len(network.observations), options.direction_sd * ARCSECOND
    network.unit_deviation = network.unit_deviation or options.direction_sd
    lengths: dict[tuple[str, str], list[float]] = defaultdict(list)
    for one in reduced:
        setup, circle = one.setup, network.new_circle()
        for sight in one.sights:
            seen = Observation(
                Kind.DIRECTION,
                setup.station,
                sight.target,
                sight.direction,
                angular,
                circle=circle,
                file=setup.file,
                line=sight.line,
            )
            if len(one.sights) > 1:
                network.add(seen._replace(deviation=math.hypot(angular, _CENTRING / (sight.slope or math.inf))))
            if sight.slope is None:
                continue
            elevation = 0 if sight.zenith is None else math.pi / 2 - sight.zenith
            length = horizontal_distance(sight.slope, elevation, options.refraction)
            lengths[setup.station, sight.target].append(length)
            network.add(seen._replace(kind=Kind.DISTANCE, value=length, deviation=_nominal(options, length)))
            if (
                with_heights
                and sight.zenith is not None
                and setup.instrument_height is not None
                and sight.target_height is not None
            ):
                rise = (
                    sight_rise(sight.slope, elevation, options.refraction)
                    + setup.instrument_height
                    - sight.target_height
                )
                network.add(
                    seen._replace(
                        kind=Kind.HEIGHT_DIFFERENCE, value=rise, deviation=math.hypot(2 * angular * length, _TAPING)
                    )
                )
    factor = job.limit("distance_two_way")
    both_ways = [
        (a, b, float(np.mean(there)), float(np.mean(lengths[b, a])))
        for (a, b), there in lengths.items()
        if a < b and (b, a) in lengths
    ]
    cases = (
        (f"{a} - {b}", 1000 * (there - back), factor.times(1000 * _nominal(options, there), "mm"))
        for a, b, there, back in both_ways
    )
    job.hold("rounds.two_way", Text("A distance there and back", "往返测距较差"), cases)
    gaps = [there - back for _, _, there, back in both_ways]
    error = 1000 * math.sqrt(np.mean(np.square(gaps)) / 2) if gaps else None
    job.hold(
        "rounds.distance_error", Text("Error of a distance", "测距中误差"), [("mD", error, job.limit("distance_error"))]
    )
    # The tables' ratio is for their mean side, so a shorter side is allowed the same error.
    sides = [*(there for _, _, there, _ in both_ways), 1000 * (job.limit("traverse_mean_side").value or 0)]
    job.hold(
        "rounds.distance_ratio",
        Text("Relative error of a distance", "测距相对中误差"),
        [("mD/D", error and error / 1000 / max(fmean(sides[:-1]), sides[-1]), job.limit("distance_ratio"))],
    )
    return range(first, len(network.observations))


def reduce_to_grid(job: Job, network: Network, rows: range) -> None:
    """Distances measured on the ground become grid distances, and directions become chords."""
    if job.system is None or job.system.is_local or not rows:
        return
    coordinates = approximate_coordinates(network)
    if np.isnan(coordinates[:, 2]).all():
        cause = Text(
            "No point has a height, so distances were not reduced to the ellipsoid.",
            "各点均无高程，边长未归算到椭球面。",
        )
        job.notices.append(
            Notice(
                cause,
                Text("Give a known point's height: 100 m makes 16 ppm.", "请给出已知点的高程：每 100 m 影响 16 ppm。"),
            )
        )
        coordinates[:, 2] = 0
    coordinates[np.isnan(coordinates[:, 2]), 2] = np.nanmean(coordinates[:, 2])
    at = dict(zip(network.points, coordinates, strict=True))
    plane = [
        row
        for row in rows
        if (seen := network.observations[row]).kind != Kind.HEIGHT_DIFFERENCE
        and np.isfinite(at[seen.station] + at[seen.target]).all()
    ]
    if not plane:
        return
    starts, ends = (np.array([at[network.observations[row].names[end]] for row in plane]) for end in (0, 1))
    scales, turns = to_grid(starts, ends, job.system)
    for row, scale, turn in zip(plane, scales.tolist(), turns.tolist(), strict=True):
        seen = network.observations[row]
        network.observations[row] = seen._replace(
            value=seen.value * scale if seen.kind == Kind.DISTANCE else seen.value + turn
        )
    ppm = 1e6 * (float(scales.mean()) - 1)
    job.notices.append(
        Notice(
            Text(
                f"Distances were reduced to the grid, by {ppm:+.1f} ppm.", f"边长已归算到投影面，改正 {ppm:+.1f} ppm。"
            )
        )
    )


def check_conditions(job: Job, network: Network) -> None:
    figures, closure, factor = Triangulation(network), job.limit("triangle_closure"), job.limit("condition_factor")
    triangles = figures.triangles()
    if not triangles:
        return
    # Where sides are measured, no angle carries a length, and a thin triangle does no harm.
    if (least := job.limit("triangle_angle")).clause and not figures.sides():
        smallest, place = figures.smallest_angle()
        title = Text("Smallest angle of a triangle", "三角形最小内角")
        job.checks.append(
            Check.at_least("conditions.shape", title, math.degrees(smallest), least.as_advice()).at(place)
        )
    job.hold(
        "conditions.triangle",
        Text("Closure of a triangle", "三角形闭合差"),
        ((" - ".join(t.points), t.misclosure / ARCSECOND, closure) for t in triangles),
    )
    rows = [
        [
            " - ".join(t.points),
            Text("triangle", "图形条件"),
            held_to(t.misclosure / ARCSECOND, closure),
            number(closure.value, 1),
            "″",
        ]
        for t in triangles
    ]
    of_angle = job.limit("angle_error").value
    for id, title, conditions in (
        ("pole", Text("Pole condition", "极条件"), figures.poles()),
        ("side", Text("Side condition", "边条件"), figures.sides()),
    ):
        cases = [
            (
                " - ".join(c.points),
                1e6 * c.misclosure,
                factor.times(of_angle and 1e6 * c.deviation(of_angle * ARCSECOND), "ppm"),
            )
            for c in conditions
        ]
        job.hold(f"conditions.{id}", title, cases)
        rows += [[place, title, held_to(value, limit), number(limit.value, 1), "ppm"] for place, value, limit in cases]
    ferrero = math.sqrt(np.mean([t.misclosure**2 for t in triangles]) / 3) / ARCSECOND
    job.hold(
        "conditions.angle_error",
        Text("Error of an angle", "测角中误差"),
        [("Ferrero", ferrero, job.limit("angle_error"))],
    )
    headings = (
        Text("Points", "图形"),
        Text("Kind", "类型"),
        Text("Misclosure", "闭合差"),
        Text("Limit", "限差"),
        Text("Unit", "单位"),
    )
    job.sections.append(Section(Text("Conditions", "条件闭合差"), [Table(headings, rows)]))


def _nominal(options: NetworkOptions, length: float) -> float:
    return (options.distance_sd + options.distance_sd_ppm * length / 1000) / 1000


def _seconds(angle: float | None) -> float | None:
    return None if angle is None else angle / ARCSECOND
