"""Place the stations: keep the poses that they came with if those hold, and otherwise find them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import combinations

import numpy as np

from control.messages import Notice, Text
from pointcloud.register.links import Link, Match, link, match, weigh
from pointcloud.register.network import MISCLOSURE, Mark, Network, adjust, gather_marks, weakest_overlap
from pointcloud.register.placing import place
from pointcloud.register.stations import Station
from tribrach.lines.job import Job
from tribrach.lines.options.plant import RegisterOptions
from tribrach.lines.plant.scans import Described, Scans
from tribrach.stages.workspace import Pieces, Workspace

_LEAST_OVERLAP = 0.05
# In metres: a station known no better than this has a free direction; points this far out are on a grid.
_LOOSE, _ON_A_GRID = 0.1, 10_000.0
_UNMATCHED = Text(
    "It overlaps no placed station without conflicting with what that one saw.", "它与已拼接的各站均无不冲突的重叠。"
)
_AMBIGUOUS = Text(
    "It fits in more than one place: the scene repeats, or leaves a direction free.",
    "它可拼在多个位置：场景重复，或某一方向缺少约束。",
)
_FREE = Text("The surfaces that it shares leave a direction free.", "公共区域的几何形状使某一方向缺少约束。")


@dataclass(frozen=True)
class Registration:
    scans: Scans
    stations: Sequence[Station]
    scan_from_station: Sequence[np.ndarray]
    network: Network
    """Its poses are `site_from_station`."""
    marks: Sequence[Mark]
    world_from_site: np.ndarray
    unplaced: Mapping[int, Text]
    is_kept: bool = False
    """Whether the poses are the files' own."""

    def world_from_station(self, at: int) -> np.ndarray:
        return self.world_from_site @ self.network.poses[at]

    def adjusted(self, marks: Sequence[Mark]) -> "Registration":
        """With these targets only."""
        if self.is_kept:
            return self
        network = adjust(self.stations, self.network.poses, self.network.links, marks)
        return replace(self, network=replace(network, rejected=self.network.rejected + network.rejected))


def register(job: Job, space: Workspace, scans: Scans, options: RegisterOptions) -> Registration:
    described = list(scans.described)
    stations, shifts = [one.station for one in described], [one.scan_from_station for one in described]
    own = [np.eye(4) if one.pose is None or options.poses == "ignore" else one.pose for one in scans.sources]
    given = [pose @ shift for pose, shift in zip(own, shifts, strict=True)]
    # Scans with no poses all stand at the origin.
    is_posed = options.poses == "auto" and len({tuple(pose[:3, 3].round(2)) for pose in given}) == len(given)
    is_posed |= options.poses == "auto" and all(station.free is None for station in stations)
    is_gridded = options.poses == "auto" and all(np.abs(shift[:2, 3]).max() > _ON_A_GRID for shift in shifts)
    must_keep = options.poses == "keep" or is_gridded or len(stations) == 1
    if must_keep or is_posed:
        poses = {at: np.linalg.inv(given[0]) @ pose for at, pose in enumerate(given)}
        network = Network(poses, {}, _links(space, scans.described, poses, "given-links"))
        if must_keep or holds(network):
            job.notices += [Notice(Text("The scans were kept where their files put them.", "各站保持文件中的位置。"))]
            return Registration(scans, stations, shifts, network, gather_marks(stations, poses), given[0], {}, True)
        cause = Text(
            "The scans do not agree under the poses in their files, so they were registered afresh.",
            "按文件中的位姿各站不吻合，已重新拼接。",
        )
        job.notices.append(Notice(cause, Text("To keep those, give --poses keep.", "如需保留，请用 --poses keep。")))

    poses, unplaced = _placed(space, scans.described, stations, given if is_posed else None)
    links = _links(space, scans.described, poses, "links")
    # The best linked station is held, so that one loose station does not make all the others seem so.
    hub = max(
        poses, key=lambda at: sum(one.overlap for one in links if at in (one.a, one.b) and not one.free_directions)
    )
    poses = {hub: poses[hub]} | poses
    while True:
        network = adjust(stations, poses, [one for one in links if {one.a, one.b} <= poses.keys()])
        marks = gather_marks(stations, network.poses)
        loose = adjust(stations, network.poses, network.links, marks).deviations
        if max(loose.values()) < _LOOSE:
            break
        unplaced |= {at: _FREE for at in poses if loose[at] >= _LOOSE}
        poses = {at: pose for at, pose in poses.items() if at not in unplaced}
    return Registration(scans, stations, shifts, network, marks, given[min(poses)], unplaced)


def holds(network: Network) -> bool:
    """Whether the overlaps join all the stations, and would leave them where they are. Floors alone join nothing."""
    is_joined = weakest_overlap(replace(network, links=tuple(one for one in network.links if one.is_firm))) is not None
    return is_joined and all(network.misclosure(one) < MISCLOSURE for one in network.links)


def _placed(
    space: Workspace, described: Pieces[Described], stations: Sequence[Station], hints: Sequence[np.ndarray] | None
) -> tuple[dict[int, np.ndarray], dict[int, Text]]:
    def matched(stage: str, pairs: Sequence[tuple[int, int]], thorough: bool) -> Pieces[list[Match]]:
        def arguments(at: int) -> tuple[object, ...]:
            a, b = pairs[at]
            return described, a, b, None if hints is None or thorough else np.linalg.inv(hints[a]) @ hints[b], thorough

        title = Text("Matching stations", "测站匹配")
        return space.pieces(stage, title, (described.key, pairs, hints), _match, len(pairs), arguments)

    pairs = list(combinations(range(len(stations)), 2))
    matches = dict(zip(pairs, matched("matches", pairs, False), strict=True))
    placement = place(stations, matches)
    if open_pairs := [pair for pair in pairs if not set(pair) <= placement.poses.keys()]:
        for pair, more in zip(open_pairs, matched("more-matches", open_pairs, True), strict=True):
            matches[pair] += more
        placement = place(stations, matches)
    left = [at for at in range(len(stations)) if at not in placement.poses]
    return placement.poses, {at: _AMBIGUOUS if at in placement.ambiguous else _UNMATCHED for at in left}


def _links(
    space: Workspace, described: Pieces[Described], poses: Mapping[int, np.ndarray], stage: str
) -> tuple[Link, ...]:
    pairs = [(a, b, np.linalg.inv(poses[a]) @ poses[b]) for a, b in combinations(poses, 2)]
    title = Text("Refining links", "精配准")
    found = space.pieces(stage, title, (described.key, pairs), _link, len(pairs), lambda at: (described, *pairs[at]))
    return tuple(one for one in found if one)


def _match(described: Pieces[Described], a: int, b: int, hint: np.ndarray | None, thorough: bool) -> list[Match]:
    return match(described[a].station, described[b].station, hint, thorough=thorough)


def _link(described: Pieces[Described], a: int, b: int, a_from_b: np.ndarray) -> Link | None:
    first, second = described[a].station, described[b].station
    return link((a, b), first, second, a_from_b) if weigh(first, second, a_from_b, 4).overlap > _LEAST_OVERLAP else None
