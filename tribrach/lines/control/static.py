"""Static baselines from RINEX files: every pair of receivers in each session."""

import math
from collections.abc import Sequence
from itertools import combinations

import numpy as np

from control.adjustment.network import VECTOR, Network, Observation
from control.formats.rinex import Occupation, RinexFile
from control.formats.rtklib import StaticSolution, solve_static
from control.geodesy.crs import wgs84
from control.geodesy.geocentric import from_geocentric, geocentric_from_local
from control.gnss.sessions import find_sessions
from control.messages import InputError, Notice, Text, listed
from control.standards import Check
from tribrach.lines.job import Job
from tribrach.reports.document import Section, Table, Words, number

# RTKLIB's own deviations ignore set-up and multipath. These are a receiver's usual figures, in east, north and up.
_CONSTANT, _PROPORTIONAL = np.array([0.003, 0.003, 0.006]), 0.5e-6
_USUAL_MASK = 15


def add_rinex(job: Job, files: Sequence[RinexFile], network: Network) -> None:
    orbits = [file for file in files if file.occupation is None]
    receivers = [(file, file.occupation) for file in files if file.occupation]
    sessions = find_sessions([(occupation.start, occupation.end) for _, occupation in receivers])
    if not orbits or not sessions:
        cause = Text(
            "A baseline needs two receivers that recorded together, and a navigation file.",
            "解算基线需要两台接收机的同步观测文件和导航电文文件。",
        )
        raise InputError(
            cause, Text("Give all the RINEX files of the day.", "请给出当天的全部 RINEX 文件。"), files[0].path
        )
    mask = math.radians(job.limit("gnss_elevation_mask").value or _USUAL_MASK)
    rows: list[list[Words]] = []
    lengths = []
    for session in sessions:
        name = f"{session.start:%Y-%m-%d %H:%M}"
        for (base, here), (rover, there) in combinations((receivers[at] for at in session.members), 2):
            place = f"{here.station} - {there.station}"
            if here.station == there.station:
                cause = Text(
                    f"{base.path.name} has the same mark at the same time.", f"与 {base.path.name} 同一时间的点名相同。"
                )
                raise InputError(cause, Text("Correct its MARKER NAME.", "请改正 MARKER NAME。"), rover.path)
            solution = solve_static(base, rover, orbits, (session.start, session.end), mask)
            if solution is None:
                cause = Text(
                    f"{place} of {name} has no fixed solution, and was left out.",
                    f"{name} 的基线 {place} 没有固定解，未采用。",
                )
                remedy = Text(
                    "Check that the navigation files cover it, or observe longer.",
                    "请检查导航文件是否覆盖该时段，或延长观测。",
                )
                job.notices.append(Notice(cause, remedy, rover.path))
                continue
            vector, covariance = _mark_to_mark(solution, here, there)
            network.positions.setdefault(here.station, solution.base)
            network.sessions[len(network.observations)] = name
            parts = [
                Observation(k, here.station, there.station, v, 0, file=rover.path)
                for k, v in zip(VECTOR, vector, strict=True)
            ]
            # Of all the pairs of n receivers only n - 1 are independent, and this gives them that weight.
            network.add_correlated(parts, covariance * len(session.members) / 2)
            minutes = _sound_minutes(job, solution)
            lengths.append((f"{place}, {name}", minutes))
            rows.append(
                [place, name, *(number(part, 4) for part in vector), number(solution.ratio, 1), number(minutes, 0)]
            )
    _check(job, [occupation for _, occupation in receivers], lengths, network)
    headings = (
        Text("Baseline", "基线"),
        Text("Session", "时段"),
        "ΔX",
        "ΔY",
        "ΔZ",
        "Ratio",
        Text("Sound minutes", "有效时长 min"),
    )
    job.sections.append(Section(Text("Baseline solutions", "基线解算"), [Table(headings, rows)]))


def _mark_to_mark(solution: StaticSolution, here: Occupation, there: Occupation) -> tuple[np.ndarray, np.ndarray]:
    places = from_geocentric(np.array([solution.base, solution.base + solution.vector]), wgs84())
    start, end = (geocentric_from_local(*place[:2]) for place in places)
    variances = _CONSTANT**2 + (_PROPORTIONAL * np.linalg.norm(solution.vector)) ** 2
    return solution.vector + start @ here.offset - end @ there.offset, end @ np.diag(variances) @ end.T


def _sound_minutes(job: Job, solution: StaticSolution) -> float:
    """How long the satellites were enough, and well enough spread."""
    seconds, satellites, pdop = solution.epochs.T
    is_sound = (satellites >= (job.limit("gnss_satellites").value or 0)) & (
        pdop <= (job.limit("gnss_pdop").value or np.inf)
    )
    return float(is_sound.sum() * np.median(np.diff(seconds)) / 60) if len(seconds) > 1 else 0.0


def _check(job: Job, occupations: Sequence[Occupation], lengths: Sequence[tuple[str, float]], network: Network) -> None:
    title, least = Text("Sound length of a session", "有效观测时段长度"), job.limit("gnss_session_length")
    job.checks += Check.worst_of(
        Check.at_least("gnss.session_length", title, minutes, least).at(place).if_regulated()
        for place, minutes in lengths
    )
    lost = listed(sorted({occupation.station for occupation in occupations} - set(network.points)))
    lacking = Text(f"No fixed baseline reaches {lost}.", f"{lost} 没有固定解的基线。") if lost else None
    job.checks.append(Check.precondition("gnss.solved", Text("Every point is solved", "各点均有基线"), lacking))
    if len(antennas := sorted({occupation.antenna or "?" for occupation in occupations})) > 1:
        cause = Text(
            f"The antennas differ ({listed(antennas)}), and their phase centres were taken as equally high.",
            f"天线型号不一（{listed(antennas)}），解算时未顾及相位中心高度之差。",
        )
        remedy = Text(
            "Where heights matter, give each antenna's height to its phase centre.",
            "如需高程，请将天线高改为量至相位中心。",
        )
        job.notices.append(Notice(cause, remedy))
    if flat := listed(sorted({occupation.station for occupation in occupations if not occupation.offset[2]})):
        cause = Text(f"The antenna's height is zero at {flat}.", f"{flat} 的天线高为零。")
        job.notices.append(
            Notice(
                cause,
                Text("If it stood on a tripod, enter it in the header.", "若架设了脚架，请在文件头中填写天线高。"),
            )
        )
