"""From the epochs of a monitoring survey to the points that moved."""

import re
from collections import defaultdict
from collections.abc import Sequence
from itertools import combinations, product
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from control.messages import InputError, Notice, Text
from control.site.congruence import Comparison, compare, least_points
from control.site.epochs import AXES, Part
from control.site.records import UNDATED, parse_moment
from control.standards import Check
from mapping.site.deformation import settlement_map, vector_map
from mapping.site.paper import graph
from tribrach.lines.options.site import DeformationOptions
from tribrach.lines.site.epochs import Epoch, read_epoch
from tribrach.lines.site.history import History, add_frost, add_lean, add_rates, add_structure
from tribrach.lines.site.work import NAME, Column, SiteJob, in_mm, some
from tribrach.reports.document import Facts, Section, Words, number

_PARTS = {"plan": Text("plan", "平面"), "height": Text("height", "高程")}
_DATUMS = {
    "fixed": Text("fixed", "固定基准"),
    "quasi-stable": Text("quasi-stable", "拟稳基准"),
    "free": Text("free", "重心基准"),
    "given": Text("as the tables give it", "沿用成果表的基准"),
}
_COLUMNS = (
    NAME,
    in_mm("d_east", "East", "ΔY（东）"),
    in_mm("d_north", "North", "ΔX（北）"),
    in_mm("d_height", "Up", "ΔH"),
    in_mm("sd_east", "σE", "My"),
    in_mm("sd_north", "σN", "Mx"),
    in_mm("sd_height", "σH", "Mh"),
    Column("score", Text("Test over critical", "检验量与临界值之比"), 2),
    Column("p_value", "p", 4),
    Column("moved", Text("Moved", "显著位移")),
)
_REFERENCE = Text("Name the points on firm ground with --reference.", "请用 --reference 指定位于稳定地基上的点。")


def run_deformation(options: DeformationOptions, out: Path | str) -> dict[str, Any]:
    job = SiteJob("deformation", options, out, ("displacements", "history", "deformation"))
    with threadpool_limits(1):
        epochs = [read_epoch(job, options, path) for path in options.epochs]
        parts = _parts(job, options, epochs)
        series = {part: _series(options, epochs, part, options.alpha / len(parts)) for part in parts}
    _require_distinct(job, epochs, parts)
    by_id = defaultdict(list)
    for check in (check for epoch in epochs for check in epoch.checks):
        by_id[check.id].append(check)
    job.checks += [worst for checks in by_id.values() for worst in Check.worst_of(checks)]

    last = {part: found[-1] for part, found in series.items()}
    history = _history(job, options, epochs, series)
    data = job.data.setdefault("deformation", {"alpha": options.alpha})
    data |= {part: _datum(job, options, epochs, part, found) for part, found in last.items()}
    data["points"] = _points(job, history, last)
    data["moved"] = [point["name"] for point in data["points"] if point["moved"]]
    data["unmatched"] = _unmatched(job, epochs, last)
    data["epochs"] = _epochs(job, epochs, history)
    data |= add_rates(job, options, history) | add_structure(job, options, history) | add_lean(job, options, history)
    data |= add_frost(job, history) if options.work == "frost" else {}
    _draw(job, history, last)
    return job.finish(Text("Deformation report", "变形测量报告"))


def _require_distinct(job: SiteJob, epochs: Sequence[Epoch], parts: Sequence[Part]) -> None:
    """By their results, since a copy may have been saved anew, or left among the new files of a folder."""
    for (earlier, later), part in product(combinations(epochs, 2), parts):
        if part in earlier.surveys and part in later.surveys and later.surveys[part].repeats(earlier.surveys[part]):
            cause = Text(
                f"In {_PARTS[part].en} the epoch is the same as {earlier.name}, so it shows nothing of what moved.",
                f"该期的{_PARTS[part].zh}与 {earlier.name} 完全相同，不能说明有无位移。",
            )
            title, remedy = Text("The epochs differ", "各期数据独立"), Text("Give each once.", "每期只给出一次。")
            job.require("epochs.distinct", title, cause, remedy, later.path)
            return


def _parts(job: SiteJob, options: DeformationOptions, epochs: Sequence[Epoch]) -> list[Part]:
    first, last = epochs[0], epochs[-1]
    parts = [part for part in AXES if part in first.surveys and part in last.surveys]
    if not parts:
        raise _too_few(first, last, [], 3)
    # A table of settlements often repeats the marks' places, and one of displacements their heights.
    copied = [
        part
        for part in parts
        if first.is_table and np.array_equal(first.surveys[part].values, last.surveys[part].values)
    ]
    parts = [part for part in parts if part not in copied] or parts
    for part in (part for part in AXES if part not in parts and any(part in epoch.surveys for epoch in epochs)):
        name = _PARTS[part]
        cause = Text(
            f"Nothing is compared in {name.en}: the first and the last epoch do not each measure it.",
            f"首末两期未分别观测{name.zh}，故未作比较。",
        )
        job.notices.append(Notice(cause))
    every = {name for part in parts for name in first.surveys[part].names}
    if unknown := some(name for name in (*options.reference, *options.structure) if name not in every):
        cause = Text(f"The first epoch has no point {unknown}.", f"首期中没有点 {unknown}。")
        raise InputError(cause, Text("Correct --reference or --structure.", "请改正 --reference 或 --structure。"))
    if options.datum == "given" and not all(epoch.is_table for epoch in epochs):
        cause = Text("Only tables of coordinates have a datum of their own.", "只有坐标成果表才自带基准。")
        raise InputError(cause, Text("Leave --datum given out.", "请去掉 --datum given。"))
    return parts


def _series(options: DeformationOptions, epochs: Sequence[Epoch], part: Part, alpha: float) -> list[Comparison]:
    """Each epoch against the first. The longest span settles which points may carry the others' datum."""
    first = epochs[0].surveys[part]
    least = 1 if options.datum == "given" else max(3, least_points(first))

    def against_first(epoch: Epoch, reference: Sequence[str], datum: Any) -> Comparison:
        common = [name for name in first.names if part in epoch.surveys and name in epoch.surveys[part].names]
        if len(common) < least:
            raise _too_few(epochs[0], epoch, common, least)
        held = [name for name in reference if name in common]
        if reference and len(held) < len(AXES[part]):
            raise _too_few(epochs[0], epoch, held, len(AXES[part]), Text("reference", "基准"))
        return compare(first.of(common), epoch.surveys[part].of(common), alpha, datum, held)

    # A structure that is being watched cannot be its own datum.
    firm = options.reference or [name for name in first.names if options.structure and name not in options.structure]
    last = against_first(epochs[-1], () if options.datum in ("free", "given") else firm, options.datum)
    return [*(against_first(epoch, last.held if last.stable else (), last.datum) for epoch in epochs[1:-1]), last]


def _too_few(first: Epoch, other: Epoch, common: list[str], least: int, kind: Text | None = None) -> InputError:
    kind, names = kind or Text("common", "公共"), f" ({some(common)})" if common else ""
    return InputError(
        Text(
            f"{first.name} and {other.name} have too few {kind.en} points: {len(common)}{names}. {least} are needed.",
            f"{first.name} 与 {other.name} 的{kind.zh}点过少：只有 {len(common)} 个{names}，至少需要 {least} 个。",
        ),
        Text(
            "Give each mark the same name, and the same kind of observation, in every epoch.",
            "请在各期中使用相同的点名和同类观测。",
        ),
        other.path,
    )


def _history(
    job: SiteJob, options: DeformationOptions, epochs: Sequence[Epoch], series: dict[Part, list[Comparison]]
) -> History:
    names = list(dict.fromkeys(name for found in series.values() for name in found[-1].names))
    row_of = {name: row for row, name in enumerate(names)}
    shifts, deviations = np.full((2, len(epochs), len(names), 3), np.nan)
    for part, comparisons in series.items():
        for index, found in enumerate(comparisons, 1):
            kept = [at for at, name in enumerate(found.names) if name in row_of]
            cells = np.ix_([row_of[found.names[at]] for at in kept], AXES[part])
            shifts[index][cells] = found.displacements[kept]
            deviations[index][cells] = np.sqrt(found.covariances.diagonal(axis1=1, axis2=2).clip(0))[kept]
    shifts[0] = deviations[0] = 0 * shifts[-1]

    places = np.full((len(names), 3), np.nan)
    sources = [(survey.names, survey.values, AXES[part]) for part, survey in epochs[0].surveys.items()]
    if options.positions:
        given = job.points(options.positions)
        sources.insert(0, (given.names, given.coordinates, [0, 1, 2]))
    for source, values, axes in sources:
        for name, value in zip(source, values, strict=True):
            if name in row_of:
                places[row_of[name], axes] = value
    return History(tuple(names), places, shifts, deviations, _days(job, options, epochs))


def _days(job: SiteJob, options: DeformationOptions, epochs: Sequence[Epoch]) -> np.ndarray | None:
    stamps = [re.search(r"(?<!\d)((?:19|20)\d\d)[-_.]?(\d\d)[-_.]?(\d\d)(?!\d)", epoch.name) for epoch in epochs]
    texts = options.dates or ["-".join(stamp.groups()) if stamp else "" for stamp in stamps]
    dates = [date for date in map(parse_moment, texts) if date and date.date() != UNDATED.date()]
    if not options.dates and len(dates) < len(epochs):
        return None
    days = np.array([(date - dates[0]).total_seconds() / 86_400 for date in dates])
    if not len(days) == len(texts) == len(epochs) or (np.diff(days) <= 0).any():
        raise InputError(
            Text(
                f"The dates {some(texts)} are not one for each epoch, earliest first.",
                f"日期 {some(texts)} 未与各期一一对应，或未按先后排列。",
            ),
            Text(
                "Give the epochs in order, with --dates such as 2025-03-01,2025-06-01.",
                "请按先后顺序给出各期，并用 --dates 给出日期，如 2025-03-01,2025-06-01。",
            ),
        )
    if not options.dates:
        job.notices.append(
            Notice(Text(f"The dates are from the files' names: {some(texts)}.", f"日期取自文件名：{some(texts)}。"))
        )
    return days


def _datum(
    job: SiteJob, options: DeformationOptions, epochs: Sequence[Epoch], part: Part, found: Comparison
) -> dict[str, Any]:
    name, first, last = _PARTS[part], epochs[0].surveys[part], epochs[-1].surveys[part]
    benchmarks = set(options.reference) or first.benchmarks | last.benchmarks
    title = Text(f"The points at rest in {name.en} are certain", f"{name.zh}稳定点可以确定")
    job.require(f"{part}.datum", title, _doubt(options, found, least_points(first), benchmarks), _REFERENCE)
    if gone := some(n for n, moved in zip(found.names, found.moved, strict=True) if moved and n in benchmarks):
        cause = Text(f"The benchmark {gone} has moved in {name.en}.", f"基准点 {gone} 的{name.zh}已发生变动。")
        remedy = Text(
            "Hold it fixed no longer. If instead all the stable points moved as one, name firm ones with --reference.",
            "请勿再以其为起算点；若实为各稳定点整体位移，请用 --reference 指定可靠的基准点。",
        )
        job.notices.append(Notice(cause, remedy))
    if epochs[0].is_table and epochs[-1].is_table and found.drift:
        cause = Text(
            f"In the tables the stable points differ by {1000 * found.drift:.1f} mm in {name.en}. That was taken for "
            "a change of datum, and removed.",
            f"成果表中各稳定点的{name.zh}整体相差 {1000 * found.drift:.1f} mm，已视为基准变动予以消除。",
        )
        remedy = Text("If they did move together, give --datum given.", "若确为整体位移，请给出 --datum given。")
        job.require(f"{part}.drift", Text("The tables share a datum", "各期成果基准一致"), cause, remedy)
    if "rounding" in (first.prior, last.prior):
        cause = Text(
            f"A table gives no deviations in {name.en}, so the noise was judged from the differences themselves. "
            f"A movement under about {1000 * found.least_shown:.1f} mm cannot be told from it.",
            f"成果表没有{name.zh}中误差，只能由两期较差本身估计，"
            f"小于约 {1000 * found.least_shown:.1f} mm 的位移无法判别。",
        )
        job.notices.append(Notice(cause, Text(f"Give --{part}-sd.", f"请给出 --{part}-sd。")))
    if doubtful := some(found.suspects):
        cause = Text(
            f"{doubtful} may have moved in {name.en}, but too few points are at rest to show it.",
            f"{doubtful} 的{name.zh}可能已变动，但稳定点过少，无法判定。",
        )
        title, remedy = Text("No point is in doubt", "没有存疑点"), Text(f"Give --{part}-sd.", f"请给出 --{part}-sd。")
        job.require(f"{part}.suspects", title, cause, remedy)
    if part == "plan" and not epochs[0].is_table and len(first.benchmarks) < (2 if first.has_sense else 3):
        cause = Text(
            "Too few points are known to fix the axes: the displacements' sizes hold, but not their directions.",
            "已知点不足以确定坐标轴方向：位移量的大小有效，方向无效。",
        )
        job.notices.append(Notice(cause, Text("Give rough coordinates with --known.", "请用 --known 给出概略坐标。")))
    if options.work == "building" and part == "height":
        count = len(set(found.stable) & set(options.reference) if options.reference else set(found.stable) & benchmarks)
        limit, title = job.rule("settlement_benchmarks"), Text("Stable benchmarks", "稳定的基准点数")
        job.checks.append(Check.at_least("height.benchmarks", title, count if benchmarks else None, limit))
    facts: list[tuple[Words, Words]] = [
        (Text("Datum", "基准"), _DATUMS[found.datum]),
        (Text("Carried by", "基准点"), some(found.held) or "—"),
        (Text("Stable points", "稳定点"), some(found.stable) or "—"),
        (Text("Moved", "显著位移点"), some(np.array(found.names)[found.moved]) or "—"),
        (Text("Chance of any false alarm", "整网误报概率"), f"{100 * options.alpha:g}%"),
        (Text("Real over prior deviation", "后验与先验中误差之比"), number(found.yardstick.variance**0.5, 2)),
    ]
    job.sections.append(Section(Text(f"Congruence in {name.en}", f"{name.zh}稳定性检验"), [Facts(facts)]))
    return {
        "datum": found.datum,
        "stable": found.stable,
        "held": found.held,
        "rival": found.rival,
        "suspects": found.suspects,
    }


def _doubt(options: DeformationOptions, found: Comparison, least: int, benchmarks: Any) -> Text | None:
    stable, rival = some(found.stable), some(found.rival)
    if options.datum in ("free", "given"):
        return None
    if not found.stable:
        return Text(
            "No group of points kept its shape, so the displacements are from the centroid of all.",
            "没有保持相对稳定的点组，位移量以全网重心为基准。",
        )
    if found.rival:
        return Text(
            f"{stable} were taken to be at rest, but {rival} also kept their shape and could be instead.",
            f"已取 {stable} 为稳定点，但 {rival} 同样保持相对稳定，也可能是不动点。",
        )
    is_vouched = len(set(found.stable) & benchmarks) >= least or len(found.stable) > max(least, len(found.names) / 2)
    if not is_vouched:
        return Text(f"Too few points vouch for the datum: {stable}.", f"可相互检核的稳定点过少：{stable}。")
    if not found.is_congruent:
        return Text(
            f"Each of {stable} passes alone, but together they are strained.",
            f"{stable} 逐点检验均通过，但整体检验显示存在变形。",
        )
    return None


def _points(job: SiteJob, history: History, last: dict[Part, Comparison]) -> list[dict[str, Any]]:
    tests = defaultdict(list)
    for found in last.values():
        for name, *test in zip(found.names, found.scores, found.chances, found.moved, strict=True):
            tests[name].append(test)
    rows = [
        [name, *shift, *deviation, *max(tests[name])]
        for name, shift, deviation in zip(history.names, history.shifts[-1], history.deviations[-1], strict=True)
    ]
    return job.table(Text("The last epoch less the first", "末期减首期的位移量"), _COLUMNS, rows, "displacements")


def _unmatched(job: SiteJob, epochs: Sequence[Epoch], last: dict[Part, Comparison]) -> list[str]:
    names = dict.fromkeys(
        name
        for part, found in last.items()
        for epoch in epochs
        for name in epoch.surveys[part].names
        if name not in found.names
    )
    if names:
        cause = Text(
            f"These points are not in both the first and the last epoch, and were not compared: {some(names)}.",
            f"下列点未同时出现在首末两期中，未作比较：{some(names)}。",
        )
        job.notices.append(Notice(cause, Text("If they should be, make the names agree.", "若应比较，请使点名一致。")))
    return list(names)


def _epochs(job: SiteJob, epochs: Sequence[Epoch], history: History) -> list[dict[str, Any]]:
    days = [None] * len(epochs) if history.days is None else history.days
    epoch_column, day = Column("epoch", Text("Epoch", "期次")), Column("day", Text("Day", "天数"), 1)
    rows = [
        [epoch.name, when, name, *shift]
        for epoch, when, shifts in list(zip(epochs, days, history.shifts, strict=True))[1:]
        for name, shift in zip(history.names, shifts, strict=True)
    ]
    if len(epochs) > 2:
        job.table(
            Text("Each epoch less the first", "各期累计位移量"), (epoch_column, day, *_COLUMNS[:4]), rows, "history"
        )
    columns = (
        epoch_column,
        day,
        Column("points", Text("Points", "点数"), 0),
        Column("redundancy", Text("Redundancy", "多余观测数"), 0),
        Column("sigma_ratio", Text("Real over prior deviation", "后验与先验中误差之比"), 2),
    )
    rows = [
        [epoch.name, when, len(one.names), one.redundancy, (one.squares / (one.redundancy or np.nan)) ** 0.5]
        for epoch, when in zip(epochs, days, strict=True)
        for one in epoch.surveys.values()
    ]
    return job.table(Text("Epochs", "各期平差概况"), columns, rows)


def _draw(job: SiteJob, history: History, last: dict[Part, Comparison]) -> None:
    drawings, say = [], job.language
    for part, found in last.items():
        plan = history.places[history.rows(found.names), :2]
        if np.isfinite(plan[:, 0]).sum() >= 3:
            drawings.append((vector_map if part == "plan" else settlement_map)(plan, found, say))
        elif part == "height":
            cause = Text("Contours need the marks' places, from --positions.", "绘制等值线须用 --positions 给出点位。")
            job.notices.append(Notice(cause))
    along = np.arange(1.0, len(history.shifts) + 1) if history.days is None else history.days
    unit = Text("Epoch", "期次") if history.days is None else Text("Days", "天数")
    for part, title, values in (
        ("plan", Text("Displacement in plan", "平面位移过程线"), np.hypot(*history.shifts.T[:2])),
        ("height", Text("Change in height", "高程变化过程线"), history.shifts.T[2]),
    ):
        if part in last:
            curves = dict(sorted(zip(history.names, 1000 * values, strict=True), key=lambda one: -abs(one[1][-1])))
            drawings.append(graph(title.say(say), (unit.say(say), "mm"), along, curves))
    job.draw("deformation", Text("Drawings", "变形图"), drawings)
