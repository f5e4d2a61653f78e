"""Adjust the strips, and report their mismatch before and after."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
import shapely

from control.formats.points import PointList
from control.messages import InputError, Notice, Text, listed
from control.standards import Check
from pointcloud.formats.trajectories import read_trajectory
from pointcloud.strips import LEAST_PATCHES, Correction, adjust_strips, control_pairs, mismatches
from pointcloud.swaths import side_overlaps
from tribrach.lines.job import POINT, Job
from tribrach.lines.lidar.coverage import Coverage
from tribrach.lines.options.clouds import StripOptions
from tribrach.reports.document import Figure, Figures, Paragraph, Section, Table, Words, number
from tribrach.reports.maps import drawing
from tribrach.stages.clouds import TiledCloud

# Patches this level give a strip's offset in height.
_LEVEL = 0.95
_STRIP = Text("Strip", "航带")


def adjusted_cloud(job: Job, options: StripOptions, coverage: Coverage, control: PointList | None) -> TiledCloud:
    cloud, pairs, count = coverage.cloud, coverage.pairs, len(coverage.cloud.strip_of.starts)
    if control and options.keep_strips:
        cause = Text("With --keep-strips the control would not be used.", "使用 --keep-strips 时控制点不起作用。")
        raise InputError(cause, Text("Leave one of them out.", "请去掉其中一项。"), control.path)
    tied = _control_pairs(coverage, control) if control else pairs[:0]
    trajectory = (
        read_trajectory(options.trajectory, coverage.system, options.axes, cloud.seconds, job.notices)
        if options.trajectory
        else None
    )
    centres = np.tile(coverage.outline.centroid.coords[0], (count, 1))
    for strip, swath in coverage.swaths.items():
        centres[strip] = centres[strip] if swath.area.is_empty else swath.area.centroid.coords[0]
    correction = adjust_strips(np.vstack([pairs, tied])[: 0 if options.keep_strips else None], centres, trajectory)
    is_moved = bool(correction.values.any())
    names = _names(cloud)
    before, after = mismatches(pairs), mismatches(pairs, correction)
    links = _links(pairs, before, after, names)
    job.data["strips"] = {
        "adjusted": is_moved,
        "lines": [
            {"name": names[strip], "centre": centres[strip]}
            | dict(
                zip(("d_east", "d_north", "d_height", "tilt_east", "tilt_north"), correction.values[strip], strict=True)
            )
            for strip in coverage.swaths
        ],
        "pairs": links,
        "boresight_deg": np.degrees(correction.boresight) if trajectory else None,
    }
    blocks: list[Paragraph | Table | Figures] = []
    if links:
        keys = ("patches", "offset_before", "offset_after", "rms_before", "rms_after")
        headings = (
            *(
                _STRIP,
                Text("Above strip", "相对航带"),
                Text("Patches", "平面块数"),
                Text("Offset before", "平差前高差"),
            ),
            *(Text("After", "平差后"), Text("RMS before", "平差前中误差"), Text("After", "平差后")),
        )
        rows = [[link["second"], link["first"], *map(number, map(link.get, keys), (0, 3, 3, 3, 3))] for link in links]
        blocks += [Table(headings, rows), Figures(_maps(coverage, pairs, before, after, is_moved))]
    else:
        blocks.append(
            Paragraph(Text("No two strips share enough flat ground to be compared.", "没有可供比较的航带重叠平面。"))
        )
    if is_moved:
        blocks += _corrections(names, list(coverage.swaths), correction, is_held=bool(len(tied)))
    if control:
        blocks.append(_control_table(job, control, tied, correction))
    job.sections.append(Section(Text("Strips", "航带平差"), blocks))
    return cloud.corrected(correction) if is_moved else cloud


def _control_pairs(coverage: Coverage, control: PointList) -> np.ndarray:
    radius, pairs = max(1.0, 3 * coverage.spacing), [coverage.pairs[:0]]
    for row, place in enumerate(control.coordinates):
        if np.isfinite(place).all() and coverage.cloud.grid.contains(place):
            near = coverage.cloud.read((*place[:2], *place[:2]), radius)
            near = near[~near.is_pierced]
            pairs.append(control_pairs(near.points, near.strips, near.stored["time"], place, row, radius))
    if len(found := np.vstack(pairs)) == 0:
        cause = Text("No control point lies on flat ground in the cloud.", "没有控制点位于点云内的平坦地面上。")
        raise InputError(cause, Text("Check their system and their axes.", "请核对其坐标系和东北顺序。"), control.path)
    return found


def _links(pairs: np.ndarray, before: np.ndarray, after: np.ndarray, names: list[str]) -> list[dict[str, Any]]:
    links, upright = [], pairs["normal"][:, :, 2].mean(axis=1)
    for first, second in np.unique(pairs["strip"], axis=0).tolist():
        rows = np.flatnonzero((pairs["strip"] == (first, second)).all(axis=1))
        level = rows[upright[rows] > _LEVEL] if (upright[rows] > _LEVEL).sum() >= LEAST_PATCHES else rows
        if len(rows) >= LEAST_PATCHES:
            links.append({"first": names[first], "second": names[second], "patches": len(rows)})
            for name, misses in (("before", before), ("after", after)):
                usual = misses[rows][np.abs(misses[rows]) <= np.percentile(np.abs(misses[rows]), 95)]
                links[-1] |= {
                    f"offset_{name}": np.median((misses / upright)[level]),
                    f"rms_{name}": np.sqrt(np.mean(usual**2)),
                }
    return links


def _maps(coverage: Coverage, pairs: np.ndarray, before: np.ndarray, after: np.ndarray, is_moved: bool) -> list[Figure]:
    figures, most, some = (
        list[Figure](),
        max(np.percentile(np.abs(before), 95), 0.01),
        slice(None, None, 1 + len(pairs) // 8000),
    )
    captions = (
        Text("Mismatch of the strips as they came", "平差前的航带间不符值"),
        Text("And after the adjustment", "平差后的不符值"),
    )
    for caption, misses in zip(captions[: 1 + is_moved], (before, after), strict=False):
        with drawing(figures, caption, coverage.outline.bounds) as sheet:
            for swath in coverage.swaths.values():
                sheet.outline(swath.area.convex_hull, "0.7")
            dots = sheet.axes.scatter(
                pairs["place"][some, 0, 0],
                pairs["place"][some, 0, 1],
                4,
                misses[some],
                cmap="coolwarm",
                vmin=-most,
                vmax=most,
                linewidths=0,
            )
            sheet.legend_bar(dots, "m", extend="both")
    return figures


def _corrections(names: list[str], strips: list[int], correction: Correction, is_held: bool) -> list[Paragraph | Table]:
    lead = Text(
        "What was added to each strip, in metres and in millimetres per 100 m.",
        "各航带的改正数（m；倾斜为 mm/100 m）。",
    )
    if not is_held:
        lead = Text(
            f"{lead.en} With no control, the strips were moved as little as would do.",
            f"{lead.zh}无控制点，按改正数最小求解。",
        )
    headings = (
        _STRIP,
        Text("North", "X（北）"),
        Text("East", "Y（东）"),
        Text("Height", "高程"),
        Text("Tilt to north", "向北倾斜"),
        Text("To east", "向东倾斜"),
    )
    values = correction.values[:, [1, 0, 2, 4, 3]] * (1, 1, 1, 1e5, 1e5)
    blocks: list[Paragraph | Table] = [
        Paragraph(lead),
        Table(headings, [[names[s], *map(number, values[s], (3, 3, 3, 0, 0))] for s in strips]),
    ]
    if correction.trajectory:
        angles = " / ".join(number(angle, 4) for angle in np.degrees(correction.boresight))
        blocks.append(
            Paragraph(
                Text(f"Boresight in roll / pitch / heading: {angles}°", f"安置角改正（侧滚 / 俯仰 / 航向）：{angles}°")
            )
        )
    return blocks


def _control_table(job: Job, control: PointList, tied: np.ndarray, correction: Correction) -> Table:
    point, misses = -1 - tied["strip"][:, 0], np.column_stack([mismatches(tied), mismatches(tied, correction)])
    means = np.array(
        [misses[point == row].mean(axis=0) if row in point else (np.nan,) * 2 for row in range(len(control.names))]
    )
    if unused := listed(np.array(control.names)[np.isnan(means[:, 0])]):
        cause = Text(
            f"These are outside the cloud or not on flat ground, and were not used: {unused}.",
            f"下列控制点不在点云内或不在平坦处，未予使用：{unused}。",
        )
        job.notices.append(Notice(cause, Text("Check their coordinates.", "请核对其坐标。"), control.path))
    if wrong := listed(np.array(control.names)[np.abs(means[:, 1]) > max(0.15, 5 * np.nanmedian(np.abs(means[:, 1])))]):
        cause = Text(
            f"These disagree with the other control, and had little weight: {wrong}.",
            f"下列控制点与其他控制点不符，已降权：{wrong}。",
        )
        job.notices.append(Notice(cause, Text("Check their heights.", "请核对其高程。"), control.path))
    job.data["strips"]["control"] = [
        {"name": name, "before": a, "after": b} for name, (a, b) in zip(control.names, means, strict=True)
    ]
    rows: list[list[Words]] = [
        [name, *(number(v, signed=True) for v in row)] for name, row in zip(control.names, means, strict=True)
    ]
    return Table((POINT, Text("Cloud minus control, before", "点云减控制点，平差前"), Text("After", "平差后")), rows)


def _names(cloud: TiledCloud) -> list[str]:
    return [
        str(int(start)) if cloud.strip_of.by == "source" else str(n + 1)
        for n, start in enumerate(cloud.strip_of.starts)
    ]


def check_overlap(job: Job, coverage: Coverage, waters: Sequence[shapely.Geometry] = ()) -> None:
    names, water = _names(coverage.cloud), shapely.union_all(waters) if waters else shapely.Polygon()
    strips, title, limit = list(coverage.swaths), Text("Side overlap", "旁向重叠度"), job.limit("lidar_side_overlap")
    # Files are as likely to be tiles as strips.
    overlaps = [] if coverage.cloud.strip_of.by == "file" else side_overlaps(list(coverage.swaths.values()), water)
    checks = [
        Check.at_least("strips.overlap", title, 100 * share, limit).at(f"{names[strips[a]]}, {names[strips[b]]}")
        for a, b, share in overlaps
    ]
    job.data["strips"]["overlaps"] = [
        {"first": names[strips[a]], "second": names[strips[b]], "share": share} for a, b, share in overlaps
    ]
    lacking = Text("The cloud holds no two neighbouring strips in their whole width.", "点云中没有两条完整的相邻航带。")
    found = Check.worst_of(checks) or [Check.at_most("strips.overlap", title, None, limit.as_advice(), lacking=lacking)]
    job.checks += [check.if_regulated() for check in found]


def names_for(paths: list[Path]) -> list[str]:
    """Each file's stem, numbered where several share one."""
    stems = [path.name.partition(".copc.")[0].removesuffix(path.suffix) for path in paths]
    folded = [stem.casefold() for stem in stems]
    return [stem if folded.count(stem.casefold()) == 1 else f"{stem}-{at + 1}" for at, stem in enumerate(stems)]
