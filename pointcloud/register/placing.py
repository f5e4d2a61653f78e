"""Choose among the matches. A station joins only where it suits all that are placed, and suits them in one way only."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from pointcloud.register.links import SAME_POSE, Evidence, Match, weigh
from pointcloud.register.poses import apart
from pointcloud.register.stations import Station

Matches = Mapping[tuple[int, int], Sequence[Match]]
# A pose with this share of the best one's support is its rival, unless it has clearly more against it.
_RIVAL, _CLEARLY = 0.6, 0.015


@dataclass(frozen=True)
class Placement:
    poses: dict[int, np.ndarray]
    """In the frame of the first station that is placed."""
    ambiguous: tuple[int, ...] = ()
    """Stations left out because they fit in more than one place."""


def place(stations: Sequence[Station], matches: Matches) -> Placement:
    """The largest group that can be joined."""
    support = np.zeros(len(stations))
    for pair, found in matches.items():
        support[list(pair)] += max((one.evidence.agreeing for one in found), default=0)
    groups: list[Placement] = []
    for seed in np.argsort(-support, kind="stable").tolist():
        if not any(seed in group.poses for group in groups):
            groups.append(_grown(stations, matches, seed))
    best = max(groups, key=lambda group: (len(group.poses), -min(group.poses)))
    first_from_seed = np.linalg.inv(best.poses[min(best.poses)])
    return Placement({at: first_from_seed @ best.poses[at] for at in sorted(best.poses)}, best.ambiguous)


def _grown(stations: Sequence[Station], matches: Matches, seed: int) -> Placement:
    poses, newest = {seed: np.eye(4)}, seed
    offers: dict[int, list[Match]] = {at: [] for at in range(len(stations)) if at != seed}
    while True:
        for at, old in offers.items():
            station = stations[at]
            old[:] = [
                Match(one.a_from_b, one.evidence + _against(stations, {newest: poses[newest]}, station, one.a_from_b))
                for one in old
            ]
            direct = [one.a_from_b for one in matches.get((newest, at), ())]
            for pose in direct + [np.linalg.inv(one.a_from_b) for one in matches.get((at, newest), ())]:
                pose, probes = poses[newest] @ pose, station.patches[station.probes[:50]]
                if all(apart(pose, one.a_from_b, probes) > SAME_POSE for one in old):
                    old.append(Match(pose, _against(stations, poses, station, pose)))
        standing = {at: _contenders(found) for at, found in offers.items()}
        clear = {at: found[0] for at, found in standing.items() if len(found) == 1}
        if not clear:
            return Placement(poses, tuple(at for at, found in standing.items() if found))
        newest = max(clear, key=lambda at: _merit(clear[at].evidence))
        poses[newest] = clear[newest].a_from_b
        del offers[newest]


def _against(
    stations: Sequence[Station], poses: Mapping[int, np.ndarray], station: Station, pose: np.ndarray
) -> Evidence:
    return sum((weigh(stations[at], station, np.linalg.inv(own) @ pose) for at, own in poses.items()), Evidence())


def _merit(evidence: Evidence) -> float:
    return evidence.agreeing - 5 * evidence.conflicting


def _contenders(offers: Sequence[Match]) -> list[Match]:
    sound = [one for one in offers if one.evidence.is_sound]
    # Targets are set out at random, so they do not repeat as the plant does.
    most = max((one.evidence.targets for one in sound), default=0)
    sound = [one for one in sound if most < 3 or one.evidence.targets == most]
    if not sound:
        return []
    best = max((one.evidence for one in sound), key=_merit)
    return [
        one
        for one in sound
        if one.evidence.agreeing >= _RIVAL * best.agreeing and one.evidence.doubt <= 2 * best.doubt + _CLEARLY
    ]
