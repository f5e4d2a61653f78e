from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from control.threads import threads
from photogram import Block, Camera, Observations
from photogram.adjustment import Prior, Priors, adjust
from photogram.calibration import NominalCamera, lens_prior
from photogram.intersection import intersect
from tests import blocks

CONTROL = [(0, 0), (1, 0), (1, 1), (0, 1), (0.5, 0.5), (0.5, -0.1)]
DEVIATIONS = np.array([[0.02, 0.02, 0.03]] * 4 + [[np.inf, np.inf, 0.03], [0.02, 0.02, np.inf]])


def test_predicted_and_actual_errors_agree_over_200_blocks():
    flown = blocks.fly(np.random.default_rng(0))
    ties, control = flown.ties(np.random.default_rng(1), 400), flown.ground(CONTROL)
    checks = flown.ground(np.random.default_rng(2).uniform(0, 1, (12, 2)))
    exact = Observations.joined([ties.observations, flown.observe(control).shifted(len(ties.points))])
    truth, check_marks = replace(ties, points=np.vstack([ties.points, control])), flown.observe(checks)
    lenses = lens_prior([NominalCamera("", blocks.LENS, "metadata")])
    actual, predicted = [], []
    for seed in range(200):
        random = np.random.default_rng(seed)
        surveyed = Prior(len(ties.points) + np.arange(6), random.normal(control, DEVIATIONS), DEVIATIONS)
        priors = Priors(points=surveyed, lenses=replace(lenses, value=random.normal(lenses.value, lenses.deviation)))
        result = adjust(replace(truth, observations=blocks.noisy(exact, random, 0.5)), priors, robust=None)
        block, inverse, marks = result.block, result.inverse(), blocks.noisy(check_marks, random, 0.7)
        turns = Rotation.from_matrix(block.camera_from_world @ truth.camera_from_world.transpose(0, 2, 1)).as_rotvec()
        errors = turns, block.centres - truth.centres, block.points - truth.points, intersect(block, marks, 12) - checks
        joint, own = inverse.of_intersections(checks, marks)
        cofactors = inverse.poses[:, :3, :3], inverse.poses[:, 3:, 3:], inverse.of_points()[0]
        actual.append([(error**2).mean(axis=0) for error in errors])
        predicted.append([np.einsum("nii->i", q) / len(q) for q in (*cofactors, np.einsum("ninj->nij", joint) + own)])
    ratios = np.sqrt(np.mean(actual, axis=0) / np.mean(predicted, axis=0))
    assert ratios == pytest.approx(np.ones((4, 3)), abs=0.15)


def test_the_redundancy_numbers_add_up_to_the_redundancy():
    flown = blocks.fly(np.random.default_rng(0), strips=4, photos=12)
    block = flown.ties(np.random.default_rng(1), 900)
    control = Prior(np.arange(6), block.points[:6], DEVIATIONS)
    result = adjust(block, Priors(points=control), robust=None)
    points, redundancies = result.inverse().of_points()
    of_control = np.where(np.isfinite(DEVIATIONS), 1 - np.einsum("nii->ni", points[:6]) / DEVIATIONS**2, 0)
    assert np.einsum("nii", redundancies).sum() + of_control.sum() == pytest.approx(result.redundancy, abs=1e-3)


def test_threads_change_no_digit():
    block = blocks.fly(np.random.default_rng(0), strips=4, photos=12).ties(np.random.default_rng(1), 15_000)
    block = replace(block, observations=blocks.noisy(block.observations, np.random.default_rng(2), 0.5))
    results = []
    for count in (1, 3):
        with threads(count):
            result = adjust(block, Priors(points=Prior(np.arange(6), block.points[:6], DEVIATIONS)))
            results.append((result.block.centres, result.block.points, *result.inverse().of_points()))
    assert result.sigma0 == pytest.approx(1, abs=0.02)
    for alone, together in zip(*results, strict=True):
        np.testing.assert_array_equal(alone, together)


def test_the_bal_problem_reaches_its_minimum(data):
    numbers = np.array(data("aerial/bal/problem-49-7776-pre.txt").read_text().split(), float)
    photos, _, count = numbers[:3].astype(int)
    seen, cameras, points = np.split(numbers[3:], [4 * count, 4 * count + 9 * photos])
    seen, cameras = seen.reshape(-1, 4), cameras.reshape(-1, 9)
    # Its cameras look along -z, with y up.
    rotations = Rotation.from_rotvec(cameras[:, :3]).as_matrix()
    block = Block(
        tuple(Camera(1, 1, focal, 0, 0, k1, k2) for focal, k1, k2 in cameras[:, 6:]),
        np.arange(photos),
        np.diag([1, -1, -1]) @ rotations,
        -np.einsum("nji,nj->ni", rotations, cameras[:, 3:6]),
        points.reshape(-1, 3),
        Observations(*seen[:, :2].T.astype(int), seen[:, 2:] * (1, -1), np.ones(count)),
    )
    free = np.tile([np.inf, 0, 0, np.inf, np.inf, 0, 0, 0, 0, 0], (photos, 1))
    priors = Priors(lenses=Prior(np.arange(photos), np.zeros((photos, 10)), free))
    start, end = (adjust(block, priors, robust=None, iterations=steps) for steps in (0, 100))
    assert start.sigma0**2 * start.redundancy / 2 == pytest.approx(850_912.46, abs=0.01)
    assert 13_300 < end.sigma0**2 * end.redundancy / 2 <= 13_345
