"""Check and report the stations, their links, and the merged cloud."""

from collections import Counter
from dataclasses import replace

import numpy as np

from control.messages import Notice, Text, listed
from control.standards import Check
from pointcloud.register.links import Link
from pointcloud.register.network import weakest_overlap
from tribrach.lines.job import COORDINATE_HEADINGS, Job, coordinate_cells, millimetres
from tribrach.lines.plant.merging import Merged
from tribrach.lines.plant.pictures import plan_of
from tribrach.lines.plant.registration import Registration, holds
from tribrach.lines.plant.scans import Scans
from tribrach.reports.document import Facts, Figure, Figures, Flagged, Section, Table, Words, number

_STATION = Text("Station", "测站")
# The outskirts of any scan are sparse, so the spacing is that which this share of the points have.
_PERCENTILE = 95


def report_stations(job: Job, registration: Registration, cloud: Merged) -> None:
    network, rows = registration.network, list[list[Words | Flagged]]()
    job.data["stations"], places = [], {}
    for at, source in enumerate(registration.scans.sources):
        pose, deviation = None, network.deviations.get(at)
        cells: list[Words | Flagged] = [Flagged(Text("not placed", "未拼接"), "fail"), "", ""]
        if at in network.poses:
            pose = registration.world_from_station(at) @ np.linalg.inv(registration.scan_from_station[at])
            places[at] = registration.world_from_station(at)[:3, 3]
            cells = [*coordinate_cells(places[at])]
        else:
            why = registration.unplaced[at]
            cause = Text(f"{source.name} was left out. {why.en}", f"{source.name} 未能拼接。{why.zh}")
            remedy = Text("Add a station between, or targets that both see.", "请在其间增设测站，或布设公共标靶。")
            job.notices.append(Notice(cause, remedy, source.path))
        entry = {"file": str(source.path), "scan": source.index, "name": source.name, "world_from_scan": pose}
        job.data["stations"].append(entry | {"place": places.get(at), "deviation": deviation})
        targets = len(registration.stations[at].targets)
        rows.append([number(at + 1, 0), source.name, *cells, number(millimetres(deviation), 1), number(targets, 0)])
    _check_stations(job, registration)

    figures: list[Figure] = []
    with plan_of(figures, Text("Stations and their links", "测站及其连接"), cloud, places=places.values()) as plan:
        for link in (*network.links, *network.rejected):
            colour = "tab:blue" if any(link is one for one in network.links) else "red"
            plan.axes.plot(*np.array([places[link.a], places[link.b]]).T[:2], color=colour, linewidth=2 * link.overlap)
        for at, place in places.items():
            plan.axes.text(
                place[0],
                place[1],
                str(at + 1),
                size=7,
                ha="center",
                va="center",
                bbox={"boxstyle": "circle", "fc": "w"},
            )
    headings = ("#", _STATION, *COORDINATE_HEADINGS, Text("Deviation mm", "中误差 mm"), Text("Targets", "标靶数"))
    job.sections.insert(0, Section(Text("Stations", "测站"), [Figures(figures), Table(headings, rows)]))
    _report_links(job, registration)


def _check_stations(job: Job, registration: Registration) -> None:
    network, sources = registration.network, registration.scans.sources
    left = listed(sources[at].name for at in sorted(registration.unplaced))
    lacking = Text(f"Not placed: {left}.", f"未拼接：{left}。") if left else None
    job.checks.append(Check.precondition("plant.stations", Text("Every station is placed", "各站均已拼接"), lacking))
    weakest = weakest_overlap(network)
    title = Text("Overlap of neighbouring stations", "相邻站间扫描重叠度")
    overlap = Check.at_least(
        "plant.overlap", title, 100 * weakest.overlap if weakest else None, job.limit("scan_overlap")
    )
    unjoined = Text("It needs separate scans, all joined by overlaps.", "须提供各站的点云，且各站均有重叠区相连。")
    job.checks.append(overlap.at(_name(weakest)) if weakest else replace(overlap, reason=unjoined))
    if len(network.poses) == 1:
        return
    # One link that misses its loops can be told from the others only where there are several.
    counts = Counter(end for link in network.links for end in (link.a, link.b))
    is_unsure = any(min(counts[link.a], counts[link.b]) < 3 for link in network.rejected)
    lacking = None
    if is_unsure or (registration.is_kept and not holds(network)):
        lacking = Text("The overlaps do not confirm the poses: see the links.", "重叠区未能证实各站位姿，见连接表。")
    job.checks.append(Check.precondition("plant.loops", Text("The links agree", "各连接相符"), lacking))
    if network.deviations:
        at = max(network.deviations, key=lambda at: network.deviations[at])
        title, limit = Text("Deviation of the weakest station", "最弱测站中误差"), job.limit("scan_feature_distance")
        job.checks.append(Check.at_most("plant.deviation", title, network.deviations[at], limit).at(str(at + 1)))
    if blind := listed(sources[at].name for at in network.poses if registration.stations[at].free is None):
        cause = Text(f"The scanner is not at the origin of {blind}.", f"{blind} 的原点不是扫描仪中心。")
        remedy = Text(
            "Mixed pixels, spheres and free space were not looked at. Export each scan in its own frame.",
            "未作混合像元、球标靶和通视空间检查。请按各站自身坐标系导出。",
        )
        job.notices.append(Notice(cause, remedy))


def _name(link: Link) -> str:
    return f"{link.a + 1} – {link.b + 1}"


def _report_links(job: Job, registration: Registration) -> None:
    network, rows = registration.network, list[list[Words | Flagged]]()
    job.data["links"] = []
    for link, is_used in [*((one, True) for one in network.links), *((one, False) for one in network.rejected)]:
        misclosure = network.misclosure(link)
        entry = {"stations": [link.a, link.b], "overlap": link.overlap, "error": link.error, "misclosure": misclosure}
        job.data["links"].append(entry | {"free_directions": link.free_directions, "used": is_used})
        name, lengths = _name(link), (number(1000 * value, 1) for value in (link.error, misclosure))
        rows.append(
            [
                name if is_used else Flagged(name, "warn"),
                number(100 * link.overlap, 0),
                *lengths,
                number(link.free_directions, 0),
            ]
        )
    if names := listed(map(_name, network.rejected)):
        cause = Text(
            f"Links {names} do not close their loops, and were not used.", f"连接 {names} 的闭合差超限，未采用。"
        )
        job.notices.append(
            Notice(cause, Text("Look for something that moved between them.", "请检查其间是否有物体移动。"))
        )
    if names := listed(_name(link) for link in network.links if link.free_directions):
        cause = Text(f"The overlaps {names} leave a direction free.", f"重叠区 {names} 在某一方向上缺少约束。")
        job.notices.append(
            Notice(cause, Text("Only other links or targets hold it.", "该方向仅由其他连接或标靶确定。"))
        )
    headings = (
        Text("Stations", "测站"),
        Text("Overlap %", "重叠度 %"),
        Text("Error mm", "拼接误差 mm"),
        Text("Misclosure mm", "闭合差 mm"),
        Text("Free directions", "缺约束方向数"),
    )
    if rows:
        job.sections.insert(1, Section(Text("Links", "测站连接"), [Table(headings, rows)]))


def report_cloud(job: Job, scans: Scans, cloud: Merged) -> None:
    spacing, limit = float(np.percentile(cloud.spacings, _PERCENTILE)), job.limit("scan_spacing")
    title = Text(f"Point spacing, {_PERCENTILE}th percentile", f"点间距（{_PERCENTILE}% 分位）")
    job.checks.append(Check.at_most("plant.spacing", title, spacing, limit))
    read, mixed, stray = np.sum([(one.read, one.mixed, one.stray) for one in scans.described], axis=0).tolist()
    job.data["cloud"] = {"read": read, "mixed": mixed, "stray": stray, "points": len(cloud.points), "spacing": spacing}
    figures: list[Figure] = []
    with plan_of(
        figures, Text("Point spacing", "点间距"), cloud, 1000 * cloud.spacings, (0, 2000 * (limit.value or spacing))
    ):
        pass
    facts = [
        (Text("Points read", "读入点数"), number(read, 0)),
        (Text("Mixed pixels removed", "剔除的混合像元"), number(mixed, 0)),
        (Text("Stray points removed", "剔除的孤立点"), number(stray, 0)),
        (Text("Points after thinning", "稀化后点数"), number(len(cloud.points), 0)),
    ]
    job.sections.append(Section(Text("Cloud", "点云"), [Facts(facts), Figures(figures)]))
