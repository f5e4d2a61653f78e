"""Simulated blocks of measurements. OpenCV projects them, so they share no code with the adjustment."""

from dataclasses import dataclass, replace

import cv2
import numpy as np
from scipy.spatial import cKDTree
from scipy.spatial.transform import Rotation

from photogram import Block, Camera, Observations

LENS = Camera(4000, 3000, 3200, 2010, 1490, -0.1, 0.05, 0.01, 0.001, -0.0005)
HEIGHT, SPEED = 100.0, 12.0


def opencv_pixels(camera, rays):
    matrix = np.array([[camera.focal, 0, camera.cx], [0, camera.focal, camera.cy], [0, 0, 1]])
    distortion = np.array([camera.k1, camera.k2, camera.p1, camera.p2, camera.k3])
    return cv2.projectPoints(rays, np.zeros(3), np.zeros(3), matrix, distortion)[0].reshape(-1, 2)


def terrain(plan):
    return 6 * np.sin(plan[:, 0] / 45) * np.cos(plan[:, 1] / 60)


@dataclass
class Flown:
    camera: Camera
    camera_from_world: np.ndarray
    centres: np.ndarray
    velocities: np.ndarray
    readout: float = 0.0

    def observe(self, points):
        """Exact measurements of the points, in every photo that sees them."""
        parts, camera, tree = [], self.camera, cKDTree(points[:, :2])
        half = np.array([camera.width, camera.height]) / 2 / camera.focal
        for photo, (rotation, centre) in enumerate(zip(self.camera_from_world, self.centres, strict=True)):
            depth = (centre[2] - points[0, 2]) / -rotation[2, 2]
            near = np.array(tree.query_ball_point((centre + depth * rotation[2])[:2], 3 * depth * half.max()), int)
            rays = (points[near] - centre) @ rotation.T
            near = near[(np.abs(rays[:, :2]) < 0.99 * half * rays[:, 2:]).all(axis=1)]
            moment = np.zeros((len(near), 1))
            for _ in range(3 if self.readout else 1) if len(near) else ():
                pixel = opencv_pixels(camera, (points[near] - centre - moment * self.velocities[photo]) @ rotation.T)
                moment = ((pixel[:, 1:] + 0.5) / camera.height - 0.5) * self.readout
            if len(near):
                parts.append(Observations(np.full(len(near), photo), near, pixel, np.ones(len(near))))
        return Observations.joined(parts)

    def block(self, points):
        whole = Block(
            (self.camera,),
            np.zeros(len(self.centres), int),
            self.camera_from_world,
            self.centres,
            points,
            self.observe(points),
        )
        return whole.keeping(np.arange(len(whole.observations)))

    def ground(self, shares):
        """Points at these shares of the flown rectangle."""
        low, high = self.centres[:, :2].min(axis=0), self.centres[:, :2].max(axis=0)
        plan = low + np.asarray(shares, float) * (high - low)
        return np.column_stack([plan, terrain(plan)])

    def ties(self, random, count):
        plan = random.uniform(
            self.centres[:, :2].min(axis=0) - (25, 55), self.centres[:, :2].max(axis=0) + np.array([25, 55]), (count, 2)
        )
        return self.block(np.column_stack([plan, terrain(plan)]))


def fly(random, strips=3, photos=7, base=28.0, spacing=55.0, wander=1.0):
    """Strips run east and west in turn, with the top of each photo ahead."""
    strip, along = np.divmod(np.arange(strips * photos), photos)
    way = 1 - 2 * (strip % 2)
    centres = np.column_stack([base * np.where(way > 0, along, photos - 1 - along), spacing * strip, 0 * way + HEIGHT])
    angles = np.column_stack([180 + 0 * way, 0 * way, -90 * way]) + wander * random.normal(0, 2, centres.shape)
    rotations = Rotation.from_euler("xyz", angles, degrees=True).inv().as_matrix()
    return Flown(LENS, rotations, centres + wander * random.normal(0, 0.5, centres.shape), np.outer(way, (SPEED, 0, 0)))


def noisy(seen, random, deviation):
    pixel = seen.pixel + random.normal(0, deviation, seen.pixel.shape)
    return replace(seen, pixel=pixel, deviation=np.full(len(seen), deviation))
