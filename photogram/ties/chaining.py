"""A first orientation for near-vertical photos with only a few ties each, as in classical triangulation."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from photogram.adjustment.bundle import adjust
from photogram.adjustment.priors import Priors
from photogram.block import Block, Observations, groups
from photogram.calibration import NominalCamera


def chain_photos(nominal: Sequence[NominalCamera], camera_of: np.ndarray, tracks: Observations) -> Block:
    """Lay each photo flat on those before it, by a plane similarity, then let the adjustment find the relief."""
    cameras, count = tuple(one.camera for one in nominal), tracks.point.max() + 1
    flat = np.zeros(len(tracks), complex)
    for camera, rows in groups(camera_of[tracks.photo]):
        flat[rows] = cameras[camera].rays_from_pixels(tracks.pixel[rows]) @ (1, -1j, 0)
    rotations, centres = np.tile(np.eye(3), (len(camera_of), 1, 1)), np.full((len(camera_of), 3), np.nan)
    rows_of, sums, rays = dict(groups(tracks.photo)), np.zeros(count, complex), np.zeros(count)
    photo, turn, shift = max(rows_of, key=lambda one: len(rows_of[one])), 1 + 0j, 0j
    while True:
        cosine, sine = turn.real / abs(turn), turn.imag / abs(turn)
        rotations[photo] = np.array([[cosine, sine, 0], [sine, -cosine, 0], [0, 0, -1]])
        centres[photo] = shift.real, shift.imag, abs(turn)
        rows = rows_of.pop(photo)
        sums[tracks.point[rows]] += turn * flat[rows] + shift
        rays[tracks.point[rows]] += 1
        shared = np.bincount(tracks.photo, rays[tracks.point] > 0, len(camera_of)) * np.isnan(centres[:, 0])
        photo = int(shared.argmax())
        if shared[photo] < 3:
            break
        rows = rows_of[photo][rays[tracks.point[rows_of[photo]]] > 0]
        here, there = flat[rows], sums[tracks.point[rows]] / rays[tracks.point[rows]]
        turn = np.exp(1j * np.angle(np.vdot(here - here.mean(), there))) * there.std() / here.std()
        shift = there.mean() - turn * here.mean()
    plan = sums / np.maximum(rays, 1)
    block = Block(cameras, camera_of, rotations, centres, np.column_stack([plan.real, plan.imag, 0 * rays]), tracks)
    block = block.keeping(block.oriented[tracks.photo])
    if len(block.points) == 0:
        return replace(block, centres=centres * np.nan)
    return adjust(adjust(block, Priors(), robust=100.0).block, Priors()).block
