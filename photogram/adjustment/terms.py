"""Observations of the poses: antenna positions, attitudes, and the rigidity of a rig.

Each gives three residuals at a time, and may have unknowns of its own, also in threes.
"""

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.spatial.transform import Rotation

from photogram.adjustment.priors import Prior
from photogram.block import Block

_EYE = np.eye(3)


class Rows(NamedTuple):
    miss: np.ndarray
    """Computed minus observed, shaped (n, 3)."""
    deviation: np.ndarray
    by_pose: list[tuple[np.ndarray, np.ndarray]]
    """Derivatives: the triple of each row (2 × photo for its turn, plus 1 for its centre), and a 3×3 block."""
    by_own: list[tuple[np.ndarray, np.ndarray]]


@dataclass(frozen=True)
class Term:
    def own_deviations(self) -> np.ndarray:
        """Of the term's unknowns about zero, shaped (k, 3): zero holds one, and infinity leaves it free."""
        raise NotImplementedError

    def rows(self, block: Block, own: np.ndarray) -> Rows:
        raise NotImplementedError

    def start(self, block: Block) -> np.ndarray:
        return np.zeros_like(self.own_deviations())

    def pairs(self) -> np.ndarray:
        """The photos that it joins."""
        return np.zeros((0, 2), np.int64)


@dataclass(frozen=True)
class Positions(Term):
    """Antenna = centre + lever arm + shift + a shift and a drift for its group.

    Its unknowns are the shift, a correction to the lever arm, the groups' shifts, then their drifts.
    """

    observed: Prior
    shift: tuple[float, float, float] = (0, 0, 0)
    """The deviation of the shift, like the three below."""
    lever: float = 0.0
    group_shift: float = 0.0
    group_drift: float = 0.0
    lever_arm: np.ndarray = field(default_factory=lambda: np.zeros(3))
    """From the centre to the antenna, on the camera's axes; one for all, or one for each row."""
    group: np.ndarray | None = None
    phase: np.ndarray | None = None
    """How far each photo is through its group, from -0.5 to 0.5."""

    @property
    def groups(self) -> int:
        return 0 if self.group is None else int(self.group.max(initial=-1)) + 1

    def own_deviations(self) -> np.ndarray:
        rest = [self.lever] + [self.group_shift] * self.groups + [self.group_drift] * self.groups
        return np.vstack([self.shift, np.outer(rest, np.ones(3))])

    def start(self, block: Block) -> np.ndarray:
        own = super().start(block)
        own[0] = np.where(np.array(self.shift) > 0, -np.median(self.rows(block, own).miss, axis=0), 0)
        return own

    def rows(self, block: Block, own: np.ndarray) -> Rows:
        photo = self.observed.index
        world_from_camera, first = block.camera_from_world[photo].transpose(0, 2, 1), np.zeros(len(photo), int)
        lever = np.broadcast_to(self.lever_arm + own[1], (len(photo), 3))
        antenna = block.centres[photo] + own[0] + np.einsum("nij,nj->ni", world_from_camera, lever)
        by_own = [(first, _EYE), (first + 1, world_from_camera)]
        if self.group is not None and self.phase is not None:
            shifts, drifts = 2 + self.group, 2 + self.groups + self.group
            antenna += own[shifts] + own[drifts] * self.phase[:, None]
            by_own += [(shifts, _EYE), (drifts, self.phase[:, None, None] * _EYE)]
        by_pose = [(2 * photo + 1, _EYE), (2 * photo, world_from_camera @ _crossing(lever))]
        return Rows(antenna - self.observed.value, self.observed.deviation, by_pose, by_own)


@dataclass(frozen=True)
class Attitudes(Term):
    """`camera_from_world` as an IMU gives it. Its unknowns are a small boresight turn for each group."""

    observed: Prior
    group: np.ndarray | None = None

    def own_deviations(self) -> np.ndarray:
        return np.full((0 if self.group is None else self.group.max() + 1, 3), np.inf)

    def rows(self, block: Block, own: np.ndarray) -> Rows:
        photo = self.observed.index
        miss = _turns(block.camera_from_world[photo] @ self.observed.value.transpose(0, 2, 1))
        if self.group is None:
            return Rows(miss, self.observed.deviation, [(2 * photo, _EYE)], [])
        return Rows(miss - own[self.group], self.observed.deviation, [(2 * photo, _EYE)], [(self.group, -_EYE)])


@dataclass(frozen=True)
class Rig(Term):
    """Each photo keeps its camera's turn and offset from the leading photo of its station.

    Its unknowns are a correction to each camera's turn, then each camera's offset on the leader's axes.
    """

    leader: np.ndarray
    photo: np.ndarray
    group: np.ndarray
    camera_from_leader: np.ndarray
    """One for each group."""
    turn_deviation: float
    offset_deviation: float

    def own_deviations(self) -> np.ndarray:
        return np.full((2 * len(self.camera_from_leader), 3), np.inf)

    def pairs(self) -> np.ndarray:
        return np.column_stack([self.leader, self.photo])

    def start(self, block: Block) -> np.ndarray:
        own, count = super().start(block), len(self.camera_from_leader)
        offsets = self.rows(block, own).miss[len(self.photo) :]
        own[count:] = [np.median(offsets[self.group == group], axis=0) for group in range(count)]
        return own

    def rows(self, block: Block, own: np.ndarray) -> Rows:
        leader_from_world, offsets = block.camera_from_world[self.leader], len(self.camera_from_leader) + self.group
        relative = block.camera_from_world[self.photo] @ leader_from_world.transpose(0, 2, 1)
        turn = _turns(relative @ self.camera_from_leader[self.group].transpose(0, 2, 1))
        offset = np.einsum("nij,nj->ni", leader_from_world, block.centres[self.photo] - block.centres[self.leader])
        eyes = np.broadcast_to(_EYE, relative.shape)
        by_pose = [
            (np.r_[2 * self.photo, 2 * self.photo + 1], np.vstack([eyes, leader_from_world])),
            (np.r_[2 * self.leader, 2 * self.leader + 1], -np.vstack([relative, leader_from_world])),
            (np.r_[2 * self.leader, 2 * self.leader], np.vstack([0 * eyes, -_crossing(offset)])),
        ]
        deviation = np.repeat([[self.turn_deviation] * 3, [self.offset_deviation] * 3], len(turn), axis=0)
        own_rows = np.r_[self.group, offsets]
        return Rows(np.vstack([turn, offset]) - own[own_rows], deviation, by_pose, [(own_rows, -_EYE)])


def _turns(matrices: np.ndarray) -> np.ndarray:
    return Rotation.from_matrix(matrices).as_rotvec()


def _crossing(vectors: np.ndarray) -> np.ndarray:
    """The matrices that take the cross product with each vector."""
    return np.cross(_EYE, vectors[:, None, :])
