"""What follows from the displacements: rates, the tilt of a structure, the lean of a tower, and frost heave."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from control.messages import InputError, Text
from control.site.settlement import round_a_tank, tilt_of
from control.standards import Check
from tribrach.lines.options.site import DeformationOptions
from tribrach.lines.site.work import AZIMUTH, NAME, Column, SiteJob, in_mm, some

_DATUM_CHECKS = ("height.datum", "height.drift", "height.benchmarks", "epochs.distinct")
_TILT = Column("tilt", Text("Tilt ‰", "倾斜 ‰"), 3, 1000)
_TOWARDS = Column(AZIMUTH.key, Text("Towards", "倾斜方向"), 0)


@dataclass(frozen=True)
class History:
    names: tuple[str, ...]
    places: np.ndarray
    shifts: np.ndarray
    """From the first epoch, by epoch, point and axis. NaN where not measured."""
    deviations: np.ndarray
    days: np.ndarray | None

    def rows(self, names: Iterable[str]) -> list[int]:
        if unknown := some(name for name in names if name not in self.names):
            cause = Text(
                f"{unknown} is not in both the first and the last epoch.", f"{unknown} 未同时出现在首末两期中。"
            )
            raise InputError(cause, Text("Correct the name.", "请改正点名。"))
        return [self.names.index(name) for name in names]


def add_rates(job: SiteJob, options: DeformationOptions, history: History) -> dict[str, Any]:
    if history.days is None:
        return {}
    span = history.days[-1] - history.days[-2]
    mean, latest = history.shifts[-1] / history.days[-1], (history.shifts[-1] - history.shifts[-2]) / span
    # Both displacements hold the first epoch's error, which drops out of their difference.
    noise = np.fmax(history.deviations[-1, :, 2], history.deviations[-2, :, 2]) / span
    columns = (
        NAME,
        Column("mean_plan", Text("Mean in plan mm/d", "平均水平速率 mm/d"), 3, 1000),
        Column("mean_height", Text("Mean up mm/d", "平均垂直速率 mm/d"), 3, 1000),
        Column("last_plan", Text("Latest in plan mm/d", "本期水平速率 mm/d"), 3, 1000),
        Column("last_height", Text("Latest up mm/d", "本期垂直速率 mm/d"), 3, 1000),
        Column("sd_last_height", "σ mm/d", 3, 1000),
    )
    values = (np.hypot(*mean.T[:2]), mean[:, 2], np.hypot(*latest.T[:2]), latest[:, 2], noise)
    data: dict[str, Any] = {
        "rates": job.table(Text("Rates", "变形速率"), columns, zip(history.names, *values, strict=True))
    }
    limit, title = job.rule("settlement_rate"), Text("Rate at which observation may end", "可终止观测的沉降速率")
    # Marks that all sink together would otherwise seem to have settled.
    doubts = [check for check in job.checks if check.id in _DATUM_CHECKS and check.status != "pass"]
    is_datum_sure = not doubts and options.datum != "free"
    checks = []
    for row in np.flatnonzero(np.isfinite(mean[:, 2])):
        lacking = None
        if not is_datum_sure:
            lacking = Text("The datum is in doubt.", "基准尚不可靠。")
        elif 1000 * noise[row] * (job.rule("largest_error").value or 1) > (limit.value or 0):
            lacking = Text(
                "The last two epochs are too close in time to show so slow a rate.",
                "末两期间隔过短，不足以判定如此小的速率。",
            )
        rate = 1000 * abs(latest[row, 2])
        checks.append(Check.at_most("height.rate", title, rate, limit, lacking=lacking).at(history.names[row]))
    job.checks += Check.worst_of(checks)
    return data | ({"settled": all(check.status == "pass" for check in checks)} if checks else {})


def add_structure(job: SiteJob, options: DeformationOptions, history: History) -> dict[str, Any]:
    if options.work == "tank":
        _count_marks(job, options)
    if not options.structure:
        return {}
    rows = history.rows(options.structure)
    plan, rises = history.places[rows, :2], history.shifts[-1, rows, 2]
    if np.isnan(plan).any() or np.isnan(rises).any() or len(rows) < (3 if options.work == "tank" else 2):
        raise InputError(
            Text(
                "A tilt needs the place and the settlement of each mark, and a tank three marks.",
                "计算倾斜须有各观测点的平面位置和沉降量，油罐至少需三点。",
            ),
            Text(
                "Check --structure, and give the places with --positions.",
                "请检查 --structure，并用 --positions 给出点位。",
            ),
        )
    tilt = tilt_of(plan, rises)
    facts = [
        (in_mm("mean", "Mean change in height", "平均沉降量"), tilt.mean),
        (in_mm("differential", "Largest difference", "最大沉降差"), np.ptp(rises)),
        (_TILT, tilt.slope),
        (_TOWARDS, math.degrees(tilt.azimuth)),
        (in_mm("out_of_plane", "Furthest from the tilted plane", "最大非平面沉降"), np.abs(tilt.out_of_plane).max()),
    ]
    if options.work == "tank":
        columns = (
            Column("diameter", Text("Diameter m", "直径 m"), 2),
            in_mm("across", "Largest difference across", "最大对径点沉降差"),
            in_mm("neighbours", "Largest between neighbours", "最大相邻点沉降差"),
        )
        facts += zip(columns, round_a_tank(plan, rises), strict=True)
    return {"structure": job.facts(Text("The structure", "基础沉降与倾斜"), facts)}


def _count_marks(job: SiteJob, options: DeformationOptions) -> None:
    title = Text("Marks round the tank", "油罐沉降观测标志数")
    sizes = [size for size in job.standard.choices("tank_volumes") if size <= (options.volume or math.inf)]
    if sizes:
        count = len(set(options.structure)) if options.volume and options.structure else None
        job.checks.append(Check.at_least("tank.marks", title, count, job.rule("tank_marks", f"{max(sizes):g}")))


def add_lean(job: SiteJob, options: DeformationOptions, history: History) -> dict[str, Any]:
    rows = []
    for pair in options.plumb:
        ends = history.rows(pair.split(":"))
        height = -np.diff(history.places[ends, 2]).sum()
        east, north = -np.diff(history.shifts[-1, ends, :2], axis=0).sum(axis=0)
        if len(ends) != 2 or not height > 0 or math.isnan(east):
            cause = Text(
                f"{pair} is not a mark above another, both observed in plan.", f"{pair} 不是有平面观测的上、下两点。"
            )
            raise InputError(
                cause,
                Text(
                    "Write TOP:FOOT; --positions can give their heights.",
                    "请写成“上点:下点”，高程可由 --positions 给出。",
                ),
            )
        offset = math.hypot(east, north)
        rows.append([pair, height, offset, offset / height, math.degrees(math.atan2(east, north)) % 360])
    columns = (
        NAME,
        Column("height", Text("Height m", "高差 m")),
        in_mm("offset", "Top moved", "顶部相对位移"),
        _TILT,
        _TOWARDS,
    )
    return {"lean": job.table(Text("Lean since the first epoch", "相对首期的倾斜"), columns, rows)} if rows else {}


def add_frost(job: SiteJob, history: History) -> dict[str, Any]:
    longest = None if history.days is None else np.diff(history.days).max()
    job.checks.append(
        Check.at_most("frost.interval", Text("Time between epochs", "观测间隔"), longest, job.rule("frost_interval"))
    )
    rows = [
        [name, np.nanmax(rises), None if history.days is None else history.days[np.nanargmax(rises)], rises[-1]]
        for name, rises in zip(history.names, history.shifts.T[2], strict=True)
        if np.isfinite(rises[-1])
    ]
    columns = (
        NAME,
        in_mm("heave", "Greatest heave", "最大冻胀量"),
        Column("day", Text("On day", "出现于第几天"), 0),
        in_mm("left", "At the last epoch", "末期残余量"),
    )
    return {"frost": job.table(Text("Frost heave", "冻胀量"), columns, rows)}
