"""Match two stations: refine each guess point to plane, and test it against what both scanners saw."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import product

import numpy as np

from pointcloud.formats.chunks import moved
from pointcloud.model.primitives import scatter, unit
from pointcloud.register.poses import apart, congruent, pairs_within, rigid, stepped
from pointcloud.register.rays import in_free_space
from pointcloud.register.stations import Station
from pointcloud.register.voting import guesses

# In metres: how near the other scan a patch is when they overlap, and how near its plane when they agree.
_NEAR, _ON_PLANE = 0.15, 0.03
SAME_TARGET, SAME_POSE = 0.03, 0.2
# Shares of the probes that are off the floor.
_LEAST_AGREEING, _LEAST_UNWITNESSED, _MOST_DOUBT = 0.08, 0.3, 0.15
# The errors of neighbouring patches are alike, so a link is worth no more than this many independent ones.
_INDEPENDENT = 150
# A motion that changes the distances to planes by less than this share of itself, squared, is not held by them.
_FREE = 0.002


@dataclass(frozen=True)
class Evidence:
    """For and against a pose. Shares are of the probes off the floor, and add up over several pairs."""

    agreeing: float = 0.0
    conflicting: float = 0.0
    """In space that the other scanner saw through."""
    targets: int = 0
    overlap: float = 0.0
    """The lesser share of the two scans' areas, floors included."""

    def __add__(self, other: "Evidence") -> "Evidence":
        return Evidence(
            self.agreeing + other.agreeing,
            self.conflicting + other.conflicting,
            max(self.targets, other.targets),
            max(self.overlap, other.overlap),
        )

    @property
    def doubt(self) -> float:
        return self.conflicting / max(self.agreeing + self.conflicting, _LEAST_AGREEING)

    @property
    def is_sound(self) -> bool:
        return self.doubt < _MOST_DOUBT and (self.agreeing > _LEAST_AGREEING or self.targets >= 3)


@dataclass(frozen=True)
class Match:
    a_from_b: np.ndarray
    evidence: Evidence


@dataclass(frozen=True)
class Link:
    a: int
    b: int
    a_from_b: np.ndarray
    information: np.ndarray
    """Of a small turn and shift in the frame of `a`. Nil in any direction that the surfaces leave free."""
    error: float
    """The scatter of the distances between the two scans."""
    evidence: Evidence
    free_directions: int
    middle: np.ndarray
    """Some points of the overlap, in the frame of `b`."""

    @property
    def overlap(self) -> float:
        return self.evidence.overlap

    @property
    def is_firm(self) -> bool:
        """Whether it alone would place one station on the other."""
        return self.evidence.is_sound and not self.free_directions


def match(a: Station, b: Station, hint: np.ndarray | None = None, *, thorough: bool = False) -> list[Match]:
    """Every distinct pose that survives. With `thorough`, each scan is stood on its other main planes instead."""
    views = list(product(a.views, b.views))
    tried = [pose for one, other in (views[1:] if thorough else views[:1]) for pose in guesses(a, one, b, other, 6)]
    own, other = centres(a), centres(b)
    by_targets = [rigid(other[pairs[:, 0]], own[pairs[:, 1]]) for pairs in congruent(other, own, SAME_TARGET)[:3]]
    probes, cell = b.patches[b.probes[:50]], max(a.views[0].cell, b.views[0].cell)
    rows = np.r_[b.probes[b.is_telling][:350], b.probes[~b.is_telling][:120]]
    found: list[Match] = []

    def is_new(pose: np.ndarray) -> bool:
        return all(apart(pose, one.a_from_b, probes) > SAME_POSE for one in found)

    for at, pose in enumerate([*by_targets, *([] if hint is None else [hint]), *tried]):
        if at >= len(by_targets):
            pose = _refined(a, b, rows, pose, np.geomspace(2.5 * cell, _NEAR, 9))
            if not is_new(pose) or weigh(a, b, pose, 8).doubt > 4 * _MOST_DOUBT:
                continue
            # A guess that has not yet settled must not pass for a rival of itself.
            pose = _refined(a, b, rows, pose, np.geomspace(2 * cell, 0.1, 9))
        evidence = weigh(a, b, pose)
        is_witnessed = (a.free is not None and b.free is not None) or evidence.agreeing > _LEAST_UNWITNESSED
        if evidence.is_sound and is_witnessed and is_new(pose):
            found.append(Match(pose, evidence))
    return found


def centres(station: Station) -> np.ndarray:
    return np.array([target.centre for target in station.targets]).reshape(-1, 3)


def weigh(a: Station, b: Station, a_from_b: np.ndarray, stride: int = 1) -> Evidence:
    """A longer `stride` through the probes is quicker and rougher."""
    shares = np.array([_shares(a, b, a_from_b, stride), _shares(b, a, np.linalg.inv(a_from_b), stride)])
    shared = len(pairs_within(centres(a), moved(centres(b), a_from_b), SAME_TARGET))
    return Evidence(float(shares[:, 0].mean()), float(shares[:, 1].mean()), shared, float(shares[:, 2].min()))


def _shares(a: Station, b: Station, a_from_b: np.ndarray, stride: int) -> tuple[float, float, float]:
    probes, is_telling = b.probes[::stride], b.is_telling[::stride]
    points = moved(b.patches[probes], a_from_b)
    distances, near = a.tree.query(points, distance_upper_bound=_NEAR)
    is_near, near = np.isfinite(distances), near.clip(max=a.tree.n - 1)
    agrees = is_near & (np.abs(((points - a.patches[near]) * a.normals[near]).sum(axis=1)) < _ON_PLANE)
    agrees &= (b.normals[probes] @ a_from_b[:3, :3].T * a.normals[near]).sum(axis=1) > 0.7
    conflicts = np.zeros(len(points), bool) if a.free is None else in_free_space(points, a.free) & ~is_near
    count = max(is_telling.sum(), 100 / stride)
    return agrees[is_telling].sum() / count, conflicts.sum() / count, is_near.mean()


def link(stations: tuple[int, int], a: Station, b: Station, a_from_b: np.ndarray) -> Link | None:
    """The exact pose from a near one. None when the scans share too little."""
    a_from_b = _refined(a, b, b.smooth[::6], a_from_b, [0.2, 0.15, 0.1, 0.08])
    for _ in range(2):
        # Both ways round, so that the order of the scans does not matter.
        forth = _contacts(a, b, b.smooth, a_from_b, 0.08)
        back = _contacts(b, a, a.smooth, np.linalg.inv(a_from_b), 0.08)
        points, misses = np.vstack([forth[0], moved(back[0], a_from_b)]), np.r_[forth[3], -back[3]]
        own, other = (np.vstack([forth[n], back[3 - n] @ a_from_b[:3, :3].T]) for n in (1, 2))
        if len(points) < _INDEPENDENT:
            return None
        error = max(scatter(misses), 2e-4)
        weights = 1 / (1 + (misses / (3 * error)) ** 2)
        slopes = _slopes(points, unit(own + other))
        held, free_directions = _held(points, own, other, weights)
        normal = held.T @ (slopes.T * weights) @ slopes @ held
        step = held @ np.linalg.solve(normal + 1e-6 * np.eye(6), -held.T @ slopes.T @ (weights * misses))
        a_from_b = stepped(step) @ a_from_b
    information = normal * _INDEPENDENT / weights.sum() / max(error, 1e-3) ** 2
    middle = moved(points[:: 1 + len(points) // 50], np.linalg.inv(a_from_b))
    return Link(*stations, a_from_b, information, error, weigh(a, b, a_from_b), free_directions, middle)


def _held(points: np.ndarray, own: np.ndarray, other: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, int]:
    """A projection that takes the free motions out of a step, and their number."""
    centre = points.mean(axis=0)
    size = np.sqrt(((points - centre) ** 2).sum(axis=1).mean())
    # The noise of one scan's normals would seem to hold a plane in itself; that of two scans cancels.
    firmness = (_slopes((points - centre) / size, own).T * weights) @ _slopes((points - centre) / size, other)
    values, vectors = np.linalg.eigh((firmness + firmness.T) / (2 * weights.sum()))
    plain_from_scaled = np.diag([1 / size] * 3 + [1] * 3)
    plain_from_scaled[3:, :3] = np.cross(centre, np.eye(3)).T / size
    firm = vectors[:, values > _FREE]
    return plain_from_scaled @ firm @ firm.T @ np.linalg.inv(plain_from_scaled), 6 - firm.shape[1]


def _refined(
    a: Station, b: Station, rows: np.ndarray, a_from_b: np.ndarray, reaches: Sequence[float] | np.ndarray
) -> np.ndarray:
    for reach in reaches:
        points, own, other, misses = _contacts(a, b, rows, a_from_b, reach)
        slopes = _slopes(points, unit(own + other))
        weighted = slopes.T / (1 + (4 * misses / reach) ** 2)
        a_from_b = stepped(np.linalg.solve(weighted @ slopes + 0.5 * np.eye(6), -weighted @ misses)) @ a_from_b
    return a_from_b


def _contacts(
    a: Station, b: Station, rows: np.ndarray, a_from_b: np.ndarray, reach: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Patches of `b` that meet `a`, both normals, and the distance along their mean, which is exact on a pipe too."""
    points, normals = moved(b.patches[rows], a_from_b), b.normals[rows] @ a_from_b[:3, :3].T
    distances, near = a.tree.query(points, eps=0.2, distance_upper_bound=reach)
    near = near.clip(max=a.tree.n - 1)
    meets = np.isfinite(distances) & ((normals * a.normals[near]).sum(axis=1) > 0.85)
    points, normals, near = points[meets], normals[meets], near[meets]
    return points, a.normals[near], normals, ((points - a.patches[near]) * unit(normals + a.normals[near])).sum(axis=1)


def _slopes(points: np.ndarray, normals: np.ndarray) -> np.ndarray:
    return np.hstack([np.cross(points, normals), normals])
