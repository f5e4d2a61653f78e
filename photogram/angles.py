"""The angle systems. Angles are radians, in the order of the system's name.

Photogrammetry's camera has y up and z backwards, where ours has y down and z forwards.
"""

from typing import Literal

import numpy as np
from scipy.spatial.transform import Rotation

AngleSystem = Literal["opk", "pok"]
ANGLE_NAMES = {"opk": ("omega", "phi", "kappa"), "pok": ("phi", "omega", "kappa")}

# ω-φ-κ is Rx(ω) Ry(φ) Rz(κ). φ-ω-κ, the custom in China, is Ry(-φ) Rx(ω) Rz(κ).
_SYSTEMS = {"opk": ("XYZ", np.array([1, 1, 1])), "pok": ("YXZ", np.array([-1, 1, 1]))}
FLIP = np.diag([1.0, -1, -1])
_ENU_FROM_NED = np.array([[0.0, 1, 0], [1, 0, 0], [0, 0, -1]])


def rotation_of(angles: np.ndarray, system: AngleSystem) -> np.ndarray:
    """The textbooks' R, from photo or model to ground."""
    axes, signs = _SYSTEMS[system]
    return Rotation.from_euler(axes, angles * signs).as_matrix()


def angles_of(rotation: np.ndarray, system: AngleSystem) -> np.ndarray:
    axes, signs = _SYSTEMS[system]
    return Rotation.from_matrix(rotation).as_euler(axes) * signs


def camera_from_angles(angles: np.ndarray, system: AngleSystem) -> np.ndarray:
    return FLIP @ np.swapaxes(rotation_of(angles, system), -1, -2)


def angles_from_camera(camera_from_world: np.ndarray, system: AngleSystem) -> np.ndarray:
    return angles_of(np.swapaxes(camera_from_world, -1, -2) @ FLIP, system)


def angle_cofactors(camera_from_world: np.ndarray, of_turns: np.ndarray, system: AngleSystem) -> np.ndarray:
    """The 3×3 cofactors of each photo's angles, from those of a small turn about its own axes."""
    angles, step = angles_from_camera(camera_from_world, system), 1e-7
    stepped = (camera_from_angles(angles + change, system) @ camera_from_world.mT for change in step * np.eye(3))
    by_turn = np.linalg.pinv(np.stack([Rotation.from_matrix(turn).as_rotvec() / step for turn in stepped], axis=-1))
    return by_turn @ of_turns @ by_turn.mT


def camera_from_attitude(yaw_pitch_roll: np.ndarray, *, is_gimbal: bool = False) -> np.ndarray:
    """From true north and the local level, for a camera that looks down with its top to the nose.

    A gimbal's angles are those of the line of sight instead: its pitch is -90° when it looks down.
    """
    level_from_body = _ENU_FROM_NED @ Rotation.from_euler("ZYX", yaw_pitch_roll).as_matrix()
    camera_from_body = [[0, 1, 0], [0, 0, 1], [1, 0, 0]] if is_gimbal else [[0, 1, 0], [-1, 0, 0], [0, 0, 1]]
    return np.array(camera_from_body) @ level_from_body.mT
