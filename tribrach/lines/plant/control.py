"""Tie the stations to the control targets, and judge them by the check targets."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
from scipy.spatial.distance import pdist, squareform

from control.formats.points import PointList
from control.geodesy.crs import LOCAL
from control.messages import InputError, Notice, Text, listed
from control.standards import Check
from pointcloud.formats.chunks import moved
from pointcloud.register.poses import rigid
from pointcloud.register.tie import Tie, sightings_of, ties
from tribrach.lines.job import POINT, Job, millimetres
from tribrach.lines.options.plant import RegisterOptions
from tribrach.lines.plant.registration import Registration
from tribrach.reports.document import Flagged, Section, Table, Words, number

_LEAST_CHECKS = 3
# The orders that the control of a scan must reach.
_PLAN_ORDER, _LEVEL_ORDER = "grade2", "fourth"


def read_targets(job: Job, options: RegisterOptions) -> PointList | None:
    targets = job.in_job_system(job.read_points(options.targets)) if options.targets else None
    if unknown := [name for name in options.check if not targets or name not in targets.names]:
        cause = Text(
            f"--check names {listed(unknown)}, not among the targets.", f"--check 中的 {listed(unknown)} 不在标靶表中。"
        )
        raise InputError(cause, Text("Correct the names, or --targets.", "请改正点名或 --targets。"), options.targets)
    return targets and replace(targets, checks=targets.checks | set(options.check))


def tie_to_control(job: Job, registration: Registration, targets: PointList | None) -> Registration:
    """The registration in its final frame, whose system becomes the job's."""
    tie = _tie(job, registration, targets) if targets else None
    is_placed = not registration.scans.system.is_local or np.abs(registration.world_from_site[:2, 3]).max() > 1e4
    control = dict(tie.pairs[:, ::-1].tolist()) if tie else {}
    checks: dict[int, list[int]] = {}
    if targets and (tie or is_placed):
        places = moved(_centres(registration), tie.world_from_site if tie else registration.world_from_site)
        for row in (row for row, name in enumerate(targets.names) if name in targets.checks):
            seen = sightings_of(targets.coordinates[row], places) if np.isfinite(targets.coordinates[row]).all() else []
            # A control target under another name is no check.
            checks |= {row: seen} if seen and not set(seen) & set(control.values()) else {}
    held_out = {mark for seen in checks.values() for mark in seen}
    registration = registration.adjusted([one for at, one in enumerate(registration.marks) if at not in held_out])

    if tie and targets:
        pose = rigid(_centres(registration)[tie.pairs[:, 0]], targets.coordinates[tie.pairs[:, 1]])
        registration = replace(registration, world_from_site=pose)
        _check_upright(job, registration, targets)
        _check_control(job, targets.subset(list(control)))
    else:
        job.system = registration.scans.system if is_placed else LOCAL
        if not registration.is_kept:
            first = min(registration.network.poses)
            pose = registration.world_from_site @ np.linalg.inv(registration.network.poses[first])
            registration = replace(registration, world_from_site=pose)

    places = moved(_centres(registration), registration.world_from_site)
    found = control | {row: seen[-1] for row, seen in checks.items()}
    misses = {row: places[mark] - targets.coordinates[row] for row, mark in sorted(found.items())} if targets else {}
    was_tried = targets is not None and not (is_placed and set(targets.names) <= targets.checks)
    title = Text("Control targets tied to", "联测标靶数")
    count = Check.at_least("plant.targets", title, len(control) if was_tried else None, job.limit("scan_targets"))
    untied = Text("No control targets were given with --targets.", "未用 --targets 给出控制标靶。")
    job.checks.append(count if was_tried else replace(count, reason=untied))
    _check_accuracy(job, targets, {row: misses[row] for row in checks})
    job.data["scanned_targets"] = [
        {"kind": mark.sightings[0][1].kind, "centre": place, "stations": [at for at, _ in mark.sightings]}
        for mark, place in zip(registration.marks, places, strict=True)
    ]
    if targets:
        _list_targets(job, targets, misses)
    return registration


def _centres(registration: Registration) -> np.ndarray:
    return np.array([mark.centre(registration.network.poses) for mark in registration.marks]).reshape(-1, 3)


def _tie(job: Job, registration: Registration, targets: PointList) -> Tie | None:
    rows = np.flatnonzero(np.isfinite(targets.coordinates).all(axis=1) & ~np.isin(targets.names, list(targets.checks)))
    found = ties(_centres(registration), targets.coordinates[rows])
    if len(found) == 1:
        return replace(found[0], pairs=np.c_[found[0].pairs[:, 0], rows[found[0].pairs[:, 1]]])
    count = len(registration.marks)
    cause = Text(
        f"No three control targets, out of line, match the {count} targets found in the scans.",
        f"点云中找到 {count} 个标靶，没有三个不共线的控制标靶与之相符。",
    )
    if found:
        cause = Text("The control targets match the scans in more than one way.", "控制标靶与点云有多种对应方式。")
    remedy = Text(
        "The cloud was not tied. Check the coordinates, or survey more targets in an uneven layout.",
        "点云未作坐标联测。请核对坐标，或按不对称布局增测标靶。",
    )
    job.notices.append(Notice(cause, remedy, targets.path))
    return None


def _check_upright(job: Job, registration: Registration, targets: PointList) -> None:
    """Targets at about one height fit their mirror image too, by turning the plant over."""
    if np.median([registration.world_from_station(at)[2, 2] for at in registration.network.poses]) < 0:
        cause = Text("The control turns the scanners upside down.", "按控制点联测后扫描仪上下颠倒。")
        remedy = Text("East and north may be exchanged: check --axes.", "东、北坐标可能颠倒，请检查 --axes。")
        job.notices.append(Notice(cause, remedy, targets.path))
        job.checks.append(Check.precondition("plant.upright", Text("The cloud is upright", "点云方向正确"), cause))


def _check_accuracy(job: Job, targets: PointList | None, misses: Mapping[int, np.ndarray]) -> None:
    position = distance = lacking = None
    if targets and misses:
        surveyed, errors = targets.coordinates[list(misses)], np.array(list(misses.values()))
        position = float(np.sqrt((errors**2).sum(axis=1).mean()))
        distance = (
            float(np.sqrt(((pdist(surveyed + errors) - pdist(surveyed)) ** 2).mean())) if len(misses) > 1 else None
        )
    if len(misses) < _LEAST_CHECKS:
        lacking = Text(f"It needs {_LEAST_CHECKS} check targets.", f"至少需要 {_LEAST_CHECKS} 个检查标靶。")
    if targets and (lost := sorted(targets.checks - {targets.names[row] for row in misses})):
        lacking = Text(f"Check targets {listed(lost)} were not found.", f"未找到检查标靶 {listed(lost)}。")
    for name, title, value in (
        ("feature_distance", Text("RMS error of distances between check targets", "特征点间距中误差"), distance),
        ("feature_position", Text("RMS error of check targets against control", "特征点点位中误差"), position),
    ):
        job.checks.append(Check.at_most(f"plant.{name}", title, value, job.limit(f"scan_{name}"), lacking=lacking))


def _check_control(job: Job, control: PointList) -> None:
    """A table has no covariances, so its points are taken as independent, which overstates the errors of sides."""
    plan, height = (control.deviations[:, :2] ** 2).max(axis=1), control.deviations[:, 2]
    lengths = squareform(pdist(control.coordinates[:, :2]))
    sides = np.nan_to_num(np.sqrt(plan + plan[:, None]) / np.where(lengths > 0, lengths, np.inf))
    limit, lacking = job.limit("weakest_side", _PLAN_ORDER), None
    none = Text("The table does not give the deviations of all of them.", "标靶表未给出全部控制标靶的中误差。")
    weakest, of_longest = sides.max(), sides[np.arange(len(sides)), lengths.argmax(axis=1)].max()
    if limit.value and of_longest <= limit.value < weakest:
        weakest = of_longest
        lacking = Text(
            "The long sides meet it. For the short ones, see the report of the control survey.",
            "长边满足要求；短边请查阅控制测量报告。",
        )
    cases = (
        ("plan", Text("Control targets: weakest side", "控制标靶最弱边相对中误差"), plan, weakest, limit, lacking),
        (
            "height",
            Text("Control targets: weakest height", "控制标靶最弱点高程中误差"),
            height,
            np.nan_to_num(height).max(),
            job.limit("weakest_height", _LEVEL_ORDER),
            None,
        ),
    )
    rule = job.limit("scan_targets").clause
    for name, title, given, value, bound, unsure in cases:
        bound, is_given = replace(bound, clause=f"{rule}, {bound.clause}".strip(", ")), bool(np.isfinite(given).any())
        unsure = none if np.isnan(given).any() else unsure
        check = Check.at_most(f"plant.control_{name}", title, value if is_given else None, bound, lacking=unsure)
        job.checks.append(replace(check, required=is_given))


def _list_targets(job: Job, targets: PointList, misses: Mapping[int, np.ndarray]) -> None:
    roles = {"control": Text("control", "控制"), "check": Text("check", "检查")}
    rows: list[list[Words | Flagged]] = []
    job.data["targets"] = []
    for row, name in enumerate(targets.names):
        role, miss = "check" if name in targets.checks else "control", misses.get(row, np.full(3, np.nan))
        job.data["targets"].append(
            {"name": name, "role": role} | dict(zip(("d_east", "d_north", "d_height"), miss, strict=True))
        )
        cells = [number(millimetres(value), 1, signed=True) for value in miss[[1, 0, 2]]]
        rows.append([name, roles[role] if row in misses else Flagged(Text("not used", "未采用"), "warn"), *cells])
    if misses and (unused := [name for row, name in enumerate(targets.names) if row not in misses]):
        cause = Text(f"No scanned target fits {listed(unused)}.", f"点云中没有与 {listed(unused)} 相符的标靶。")
        remedy = Text("If they are targets, check their coordinates.", "若它们是标靶，请核对其坐标。")
        job.notices.append(Notice(cause, remedy, targets.path))
    headings = (POINT, Text("Role", "用途"), Text("ΔNorth mm", "ΔX mm"), Text("ΔEast mm", "ΔY mm"), "ΔH mm")
    job.sections.append(
        Section(Text("Targets, scanned less surveyed", "标靶较差（扫描减实测）"), [Table(headings, rows)])
    )
