from dataclasses import replace

import cv2
import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from photogram import Block, Camera, Observations
from photogram.adjustment.bundle import Prior, Priors, adjust
from photogram.adjustment.rays import Geometry, Rays, linearise
from photogram.calibration import NominalCamera, lens_prior
from photogram.intersection import intersect
from tests.blocks import LENS, opencv_pixels


def simulated(random, noise=0.5):
    """A true block with noisy measurements, projected by OpenCV."""
    centres = np.array([(25.0 * a, 40.0 * b, 100.0) for b in range(3) for a in range(6)]) + random.normal(0, 2, (18, 3))
    rotations = Rotation.from_euler("xyz", random.normal((180, 0, 0), (6, 6, 40), (18, 3)), degrees=True).as_matrix()
    points = random.uniform((0, 0, -10), (125, 80, 10), (500, 3))
    parts = []
    for photo in range(18):
        rays = (points - centres[photo]) @ rotations[photo].T
        seen = np.flatnonzero((np.abs(rays[:, :2] / rays[:, 2:]) < (0.6, 0.45)).all(axis=1))
        pixel = opencv_pixels(LENS, rays[seen]) + random.normal(0, noise, (len(seen), 2))
        parts.append(Observations(np.full(len(seen), photo), seen, pixel, np.full(len(seen), noise)))
    block = Block((LENS,), np.zeros(18, int), rotations, centres, points, Observations.joined(parts))
    return block.keeping(np.arange(len(block.observations)))


def disturbed(block, random):
    turns = Rotation.from_rotvec(random.normal(0, 0.005, (18, 3))).as_matrix()
    return replace(
        block,
        cameras=(Camera.ideal(4000, 3000, 3100),),
        camera_from_world=turns @ block.camera_from_world,
        centres=block.centres + random.normal(0, 0.5, (18, 3)),
        points=block.points + random.normal(0, 0.5, block.points.shape),
    )


def priors_for(truth, start):
    control = Prior(np.arange(8), truth.points[:8], np.full((8, 3), 0.01))
    return Priors(points=control, lenses=lens_prior([NominalCamera("", start.cameras[0], "metadata")]))


def test_the_camera_projects_as_opencv_does_and_back():
    rays = np.random.default_rng(0).uniform((-0.6, -0.45, 1), (0.6, 0.45, 1), (200, 3))
    np.testing.assert_allclose(LENS.pixels_from_rays(rays), opencv_pixels(LENS, rays), atol=1e-8)
    skewed = replace(LENS, b1=0.002, b2=-0.001)
    np.testing.assert_allclose(skewed.rays_from_pixels(skewed.pixels_from_rays(rays)), rays, atol=1e-10)
    assert np.isnan(LENS.pixels_from_rays(np.array([[0, 0, -1.0], [5, 0, 1]]))).all()


def test_the_jacobian_equals_central_differences():
    rotation, index = Rotation.from_euler("xyz", (170, 8, 30), degrees=True).as_matrix(), np.zeros(1, np.int64)

    def evaluate(step):
        turned = Rotation.from_rotvec(step[:3]).as_matrix() @ rotation
        lens = np.r_[replace(LENS, b1=0.002, b2=0.001).values, 0.03] + step[6:]
        geometry = Geometry(turned[None], (0, 0, 100) + step[None, 3:6], lens[None], index, np.array([[30.0, -20, 4]]))
        rays = Rays(index, index, np.zeros((1, 2)), np.full(1, 0.5), np.array([[2.0, -3, 0.5]]), 1.0, 0)
        linearise(geometry, rays, 0, equations := np.empty((1, 2, 18)))
        return equations[0, :, -1], equations[0, :, :-1]

    numeric = np.array([(evaluate(step)[0] - evaluate(-step)[0]) / 2e-5 for step in 1e-5 * np.eye(17)]).T
    np.testing.assert_allclose(evaluate(np.zeros(17))[1], numeric, rtol=1e-6, atol=1e-5)


def test_self_calibration_recovers_the_block_and_the_noise():
    random = np.random.default_rng(1)
    truth = simulated(random)
    start = disturbed(truth, random)
    result = adjust(start, priors_for(truth, start), robust=None)
    assert result.converged
    assert 0.96 < result.sigma0 < 1.04
    assert 0.005 < np.sqrt(np.mean((result.block.points - truth.points) ** 2)) < 0.05
    deviations = np.sqrt(result.precision(np.zeros(0, int))[1][0].diagonal())
    assert (np.abs(result.block.cameras[0].values - LENS.values) < 4 * deviations).all()


def test_the_robust_loss_shrugs_off_false_matches():
    random = np.random.default_rng(2)
    truth = simulated(random)
    start = disturbed(truth, random)
    false = (random.random(len(truth.observations)) < 0.05) & (truth.observations.point >= 8)
    start.observations.pixel[false] += random.normal(0, 60, (false.sum(), 2))
    robust, plain = (adjust(start, priors_for(truth, start), robust=scale).block for scale in (3.0, None))
    assert np.abs(robust.centres - truth.centres).max() < 0.2 < np.abs(plain.centres - truth.centres).max()


def test_an_offset_of_the_positions_is_solved_for():
    random = np.random.default_rng(3)
    truth = simulated(random)
    start = disturbed(truth, random)
    positions = Prior(np.arange(18), truth.centres + np.array([1.5, -2, 31]), np.full((18, 3), 0.03))
    result = adjust(start, replace(priors_for(truth, start), centres=positions, shift_centres=True))
    np.testing.assert_allclose(result.shift, (1.5, -2, 31), atol=0.1)


def test_strasbourg_gives_the_published_adjustment(data):
    folder = data("aerial/strasbourg")
    marks, ties = (np.loadtxt(folder / name, delimiter=",") for name in ("markpts.txt", "smartpts.txt"))
    ground = np.loadtxt(folder / "sxb-control.txt", delimiter=",", usecols=(0, 2, 3, 4, 5, 6, 7))
    rows = np.vstack([marks, ties])
    ids, point = np.unique(rows[:, 0], return_inverse=True)
    seen = Observations(rows[:, 1].astype(int) - 1, point, rows[:, 2:], np.r_[[0.5] * len(marks), [1.0] * len(ties)])
    camera = Camera(8858, 12996, 123.9392 / 0.006, 26.577 / 0.006, 38.811 / 0.006)
    origin, index = np.array([1e6, 112000, 0]), np.searchsorted(ids, ground[:, 0])
    surveyed = ground[:, 1:4] - origin

    rotations, centres = [], []
    for photo in range(5):
        mine = marks[marks[:, 1] == photo + 1]
        known = surveyed[[ground[:, 0].tolist().index(name) for name in mine[:, 0]]]
        rays = camera.rays_from_pixels(mine[:, 2:])[:, :2].copy()
        _, turn, shift = cv2.solvePnP(known, rays, np.eye(3), None, flags=cv2.SOLVEPNP_SQPNP)
        rotations.append(cv2.Rodrigues(turn)[0])
        centres.append(-rotations[-1].T @ shift.ravel())
    block = Block((camera,), np.zeros(5, int), np.array(rotations), np.array(centres), np.zeros((0, 3)), seen)
    points = intersect(block, seen, len(ids))
    points[index] = surveyed
    is_control = ~np.isin(ground[:, 0], (351, 410))
    priors = Priors(points=Prior(index, surveyed, ground[:, 4:])[is_control])
    result = adjust(replace(block, points=points), priors, robust=None, tolerance=1e-12)

    assert (round(result.sigma0, 4), result.redundancy) == (1.1786, 1261)
    assert result.block.centres[0] + origin == pytest.approx((999660.940086, 112368.368648, 1916.563176), abs=0.001)
    checks = (result.block.points[index] - surveyed)[~is_control]
    np.testing.assert_allclose(checks, [(0.096, -0.296, 0.136), (0.167, 0.008, -0.459)], atol=0.001)
