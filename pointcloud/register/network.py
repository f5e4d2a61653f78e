"""Adjust all stations together, from their links and the targets that they share."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from pointcloud.formats.chunks import moved
from pointcloud.register.links import SAME_TARGET, Link
from pointcloud.register.poses import apart, stepped
from pointcloud.register.stations import Station
from pointcloud.register.targets import Target
from pointcloud.shapes import components, tree_of

# In metres: a link that misses its loops by more than this, and by three times its own error, is wrong.
MISCLOSURE = 0.015
# What is known of a station before any link, in metres and radians. It keeps a free direction from being singular.
_VAGUE = 1.0


@dataclass(frozen=True)
class Mark:
    """One target, as several stations saw it."""

    sightings: tuple[tuple[int, Target], ...]

    def places(self, poses: Mapping[int, np.ndarray]) -> np.ndarray:
        return np.array([moved(target.centre, poses[at]) for at, target in self.sightings])

    def centre(self, poses: Mapping[int, np.ndarray]) -> np.ndarray:
        return np.average(self.places(poses), 0, [target.deviation**-2 for _, target in self.sightings])


@dataclass(frozen=True)
class Network:
    poses: dict[int, np.ndarray]
    deviations: dict[int, float]
    """Of each station's points, against the station that was held."""
    links: tuple[Link, ...]
    rejected: tuple[Link, ...] = ()

    def misclosure(self, link: Link) -> float:
        return apart(np.linalg.inv(self.poses[link.a]) @ self.poses[link.b], link.a_from_b, link.middle)


def gather_marks(stations: Sequence[Station], poses: Mapping[int, np.ndarray]) -> list[Mark]:
    seen = [(at, target) for at in poses for target in stations[at].targets]
    if not seen:
        return []
    places = np.array([moved(target.centre, poses[at]) for at, target in seen])
    labels = components(len(seen), *tree_of(places).query_pairs(SAME_TARGET, output_type="ndarray").T)
    return [Mark(tuple(seen[row] for row in np.flatnonzero(labels == label))) for label in np.unique(labels)]


def adjust(
    stations: Sequence[Station], poses: Mapping[int, np.ndarray], links: Sequence[Link], marks: Collection[Mark] = ()
) -> Network:
    """The first station is held. Links that do not close their loops are dropped, the worst first."""
    kept, rejected = list(links), list[Link]()
    while True:
        adjusted, covariances = _solved(poses, kept, marks)
        deviations = {at: _deviation(stations[at], covariances[at]) for at in poses}
        network = Network(adjusted, deviations, tuple(kept), tuple(rejected))
        excess = [network.misclosure(one) / max(MISCLOSURE, 3 * one.error) * (not one.free_directions) for one in kept]
        if max(excess, default=0) <= 1:
            return network
        rejected.append(kept.pop(int(np.argmax(excess))))


def weakest_overlap(network: Network) -> Link | None:
    """The least overlap that the stations cannot be joined without. None if they are not all joined."""
    group = {at: at for at in network.poses}
    for link in sorted(network.links, key=lambda one: -one.overlap):
        group = {at: group[link.a] if own == group[link.b] else own for at, own in group.items()}
        if len(set(group.values())) == 1:
            return link
    return None


def _solved(
    start: Mapping[int, np.ndarray], links: Sequence[Link], marks: Collection[Mark]
) -> tuple[dict[int, np.ndarray], dict[int, np.ndarray]]:
    """The unknowns are a small turn and shift of each station, in its own frame."""
    poses, columns = dict(start), {at: np.arange(6 * n, 6 * n + 6) for n, at in enumerate(start)}
    for _ in range(4):
        normal, right = np.eye(6 * len(poses)) / _VAGUE**2, np.zeros(6 * len(poses))
        equations = [_link_equation(link, poses) for link in links]
        equations += [_mark_equation(mark, poses) for mark in marks if len(mark.sightings) > 1]
        squares, redundancy = 0.0, 6 - len(right)
        for ends, slopes, misses, weights in equations:
            at = np.concatenate([columns[end] for end in ends])
            np.add.at(normal, np.ix_(at, at), slopes.T @ weights @ slopes)
            np.add.at(right, at, -slopes.T @ weights @ misses)
            squares, redundancy = squares + misses @ weights @ misses, redundancy + np.linalg.matrix_rank(weights)
        cofactors = np.zeros_like(normal)
        cofactors[6:, 6:] = np.linalg.inv(normal[6:, 6:])
        poses = {at: pose @ stepped(cofactors[columns[at]] @ right) for at, pose in poses.items()}
    variance = max(1.0, squares / max(redundancy, 1))
    return poses, {at: variance * cofactors[np.ix_(own, own)] for at, own in columns.items()}


_Equation = tuple[Sequence[int], np.ndarray, np.ndarray, np.ndarray]


def _link_equation(link: Link, poses: Mapping[int, np.ndarray]) -> _Equation:
    a_from_b = np.linalg.inv(poses[link.a]) @ poses[link.b]
    miss, rotation = a_from_b @ np.linalg.inv(link.a_from_b), a_from_b[:3, :3]
    carried = np.block([[rotation, np.zeros((3, 3))], [_crossing(a_from_b[:3, 3]) @ rotation, rotation]])
    misses = np.r_[Rotation.from_matrix(miss[:3, :3]).as_rotvec(), miss[:3, 3]]
    return (link.a, link.b), np.hstack([-np.eye(6), carried]), misses, link.information


def _mark_equation(mark: Mark, poses: Mapping[int, np.ndarray]) -> _Equation:
    """The target's own place is eliminated."""
    slopes = np.zeros((3 * len(mark.sightings), 6 * len(mark.sightings)))
    for n, (at, target) in enumerate(mark.sightings):
        slopes[3 * n : 3 * n + 3, 6 * n : 6 * n + 6] = poses[at][:3, :3] @ _shifting(target.centre)
    each = np.array([target.deviation**-2 for _, target in mark.sightings])
    weights = np.kron(np.diag(each) - np.outer(each, each) / each.sum(), np.eye(3))
    return [at for at, _ in mark.sightings], slopes, (mark.places(poses) - mark.centre(poses)).ravel(), weights


def _deviation(station: Station, covariance: np.ndarray) -> float:
    slopes = np.array([_shifting(point) for point in station.patches[station.probes[:50]]])
    return float(np.sqrt(np.einsum("nij,jk,nik", slopes, covariance, slopes) / len(slopes)))


def _crossing(vector: np.ndarray) -> np.ndarray:
    return np.cross(vector, np.eye(3)).T


def _shifting(point: np.ndarray) -> np.ndarray:
    """How a point moves with a small turn and shift."""
    return np.hstack([-_crossing(point), np.eye(3)])
