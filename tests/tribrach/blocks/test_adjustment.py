from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from tests import blocks

CORNERS = [(0, -0.2), (1, -0.2), (1, 1.2), (0, 1.2)]


def check_rmse(report):
    return np.array(list(report["block"]["rmse"]["check"].values()))


def predicted_rmse(report):
    return np.median([(place["sd_plan"], place["sd_height"]) for place in report["predicted"]["places"]], axis=0)


def solved(report, kind):
    return np.array([one["values"] for one in report["navigation"] if one["kind"] == kind])


def warned(report, *words):
    return any(all(word in warning for word in words) for warning in report["warnings"])


def test_a_colmap_model_in_any_frame_passes(measure):
    report = measure().adjust()
    assert (report["verdict"], report["block"]["rejected"]) == ("pass", [])
    assert check_rmse(report) == pytest.approx(predicted_rmse(report), rel=0.4)
    assert not warned(report, "doming")


def test_false_ties_and_a_wrong_mark_are_named_and_do_little_harm(measure):
    clean, spoilt = [], []
    for seed in range(4):
        block, random = measure(seed=seed), np.random.default_rng(seed)
        clean.append(check_rmse(block.adjust()))
        pixel = block.ties.observations.pixel
        false = random.random(len(pixel)) < 0.05
        pixel[false] += random.normal(0, 1, (false.sum(), 2)) * 10 ** random.uniform(0.5, 2.5, (false.sum(), 1))
        # Two rays cannot tell which of them is wrong.
        rays = Counter(mark[0] for mark in block.marks if mark[0][0] == "G")
        well_seen = [name for name, count in rays.items() if count > 2]
        name = well_seen[seed % len(well_seen)]
        wrong = [mark for mark in block.marks if mark[0] == name][seed % 2]
        wrong[2 + seed % 2] += (9, 12, 40, 8)[seed]
        report = block.adjust()
        assert report["block"]["rejected"] == [{"point": wrong[0], "photo": wrong[1]}]
        spoilt.append(check_rmse(report))
    assert (np.linalg.norm(spoilt, axis=0) < 1.1 * np.linalg.norm(clean, axis=0)).all()


def test_a_wrong_coordinate_is_told_from_a_wrong_mark(measure):
    block = measure()
    block.points["G4"] += (0.3, 0, 0)
    report = block.adjust()
    assert warned(report, "G4", "left out", "check its coordinates")
    assert report["block"]["rejected"] == []


@pytest.mark.parametrize(("axis", "is_told"), [(2, True), (3, False)], ids=["across the base", "along it"])
def test_with_two_rays_only_some_wrong_marks_can_be_told(measure, axis, is_told):
    block = measure(blocks.fly(np.random.default_rng(0), 3, 8, wander=0.05))
    first, second = [mark for mark in block.marks if mark[0] == "G5"][:2]
    block.marks = [mark for mark in block.marks if mark[0] != "G5"] + [first, second]
    first[axis] += 25
    report = block.adjust()
    assert report["block"]["rejected"] == [{"point": "G5", "photo": first[1]}] * is_told
    assert warned(report, "G5", "One wrong mark would explain") != is_told


def test_plan_and_height_points_hold_a_block_together(measure):
    block = measure(control=[*CORNERS, (0.1, 0), (0.9, 0), (0.9, 1), (0.1, 1), (0.5, 0.5), (0.5, 1.1), (0.5, -0.1)])
    for name, point in block.points.items():
        point[2 if name in ("G0", "G1", "G2", "G3", "C0") else slice(2 * (name[0] == "G" or name == "C1"))] = np.nan
    report = block.adjust()
    assert report["verdict"] == "pass"
    assert (check_rmse(report) < (0.02, 0.035)).all()
    points = {point["name"]: point for point in report["block"]["points"]}
    assert (points["G0"]["d_height"], points["G4"]["d_east"], points["C1"]["d_north"]) == (None, None, None)


@pytest.mark.parametrize(
    ("control", "words"),
    [
        ([(0, -0.2), (0, 1.2), (0.15, 0.1), (0.15, 0.9)], "weakly held"),
        ([(0, 0.5), (0.3, 0.5), (0.6, 0.5), (1, 0.5)], "collinear"),
    ],
    ids=["one side", "one line"],
)
def test_a_block_that_its_control_cannot_hold_shows_where_it_is_weak(measure, control, words):
    block = measure(blocks.fly(np.random.default_rng(0), 3, 14), control)
    # Check points that keep close to the control would pass.
    near = np.array([block.points[f"G{n}"] for n in range(4)])[:, :2]
    block.points = {name: at for name, at in block.points.items() if np.linalg.norm(near - at[:2], axis=1).min() < 55}
    report = block.adjust()
    assert (report["checks"]["block.strength"]["status"], warned(report, words)) == ("not_checked", True)
    places = report["predicted"]["places"]
    distances = np.array([np.linalg.norm(near - (p["east"], p["north"]), axis=1).min() for p in places])
    is_weak = np.array([place["weak"] for place in places])
    assert is_weak[distances.argmax()]
    assert not is_weak[distances.argmin()]


def test_control_without_heights_runs_and_cannot_pass(measure):
    block = measure()
    for name, point in block.points.items():
        point[2] = np.nan if name[0] == "G" else point[2]
    report = block.adjust()
    assert warned(report, "No control point has a height")
    assert report["verdict"] != "pass"
    assert min(place["sd_height"] for place in report["predicted"]["places"]) > 1


def test_doming_is_warned_of(measure):
    level = blocks.fly(np.random.default_rng(0), 3, 14, wander=0.1)
    assert warned(measure(level, [(0.45, 0.3), (0.55, 0.3), (0.55, 0.7), (0.45, 0.7)]).adjust(), "doming")
    block = measure(level, CORNERS)
    block.flown.camera = replace(blocks.LENS, k1=-0.098)
    assert warned(block.adjust("--camera", block.camera()), "check points show doming")


def test_lever_arm_and_boresight(measure):
    block, random = measure(control=CORNERS), np.random.default_rng(5)
    flown, boresight = block.flown, Rotation.from_rotvec([0.3, -0.2, 0.5], degrees=True)
    photo_axes = Rotation.from_matrix(flown.camera_from_world.mT * (1, -1, -1))
    antennas = flown.centres + photo_axes.apply([0.1, -0.25, 0.4]) + random.normal((0.5, -1, 20), 0.02, (24, 3))
    angles = (photo_axes * boresight).as_euler("XYZ", degrees=True) + random.normal(0, 0.01, (24, 3))
    positions = block.positions(antennas, ",omega,phi,kappa", angles)
    report = block.adjust("--lever-arm 0.1,-0.25,0.4 --pos", positions)
    assert solved(report, "shift")[0] == pytest.approx((0.5, -1, 20), abs=0.08)
    assert solved(report, "boresight")[0] == pytest.approx((0.3, -0.2, 0.5), abs=0.02)
    assert solved(block.adjust("--lever-arm-sd 1 --pos", positions), "lever arm")[0, :2] == pytest.approx(
        (0.1, -0.25), abs=0.04
    )
    wrong_system = block.adjust("--angles pok --pos", positions)
    assert not len(solved(wrong_system, "boresight"))


def test_shift_and_drift_in_each_strip(measure):
    block, random = measure(), np.random.default_rng(6)
    shifts, drifts = random.normal(0, 0.25, (2, 3, 3))
    phase = np.tile(np.linspace(-0.5, 0.5, 8), 3)[:, None]
    errors = np.repeat(shifts, 8, axis=0) + np.repeat(drifts, 8, axis=0) * phase + random.normal(0, 0.02, (24, 3))
    report = block.adjust(
        "--pos-errors drift --camera", block.camera(), "--pos", block.positions(block.flown.centres + errors)
    )
    assert solved(report, "group shift") + solved(report, "shift") == pytest.approx(shifts, abs=0.07)
    assert solved(report, "group drift") == pytest.approx(drifts, abs=0.12)
    assert report["verdict"] == "pass"


def test_a_rolling_shutter_is_solved_for(measure):
    flown = replace(blocks.fly(np.random.default_rng(0), 3, 8, wander=2.5), readout=0.03)
    block = measure(flown)
    seconds = np.arange(24) * 28 / blocks.SPEED
    times = [[f"2026-05-01 10:{int(second // 60):02d}:{second % 60:06.3f}"] for second in seconds]
    flags = ("--camera", block.camera(), "--pos", block.positions(flown.centres, ",time", times))
    plain, rolling = block.adjust("", *flags), block.adjust("--rolling-shutter", *flags)
    (camera,) = rolling["block"]["cameras"]
    assert abs(camera["readout"] - 0.03) < 3 * camera["sd_readout"] < 0.004
    assert rolling["block"]["reprojection_rms_px"] < plain["block"]["reprojection_rms_px"]
    assert (plain["verdict"], rolling["verdict"]) == ("fail", "pass")


@pytest.mark.parametrize("is_rigid", [True, False])
def test_an_oblique_rig(measure, is_rigid):
    random = np.random.default_rng(0)
    down = blocks.fly(random, 3, 6)
    turns = Rotation.from_rotvec([[0, 0, 0], [25, 0, 0], [0, 25, 0]], degrees=True).as_matrix()
    rotations = np.vstack([turn @ down.camera_from_world for turn in turns])
    centres = np.vstack([down.centres + down.camera_from_world.mT @ offset for offset in 0.06 * np.eye(3)[::-1]])
    centres += random.normal(0, 0 if is_rigid else 0.3, centres.shape)
    names = [f"{head}{number:04d}.JPG" for head in "ABC" for number in range(18)]
    report = measure(blocks.Flown(blocks.LENS, rotations, centres, 0 * centres), names=names).adjust("--rig")
    assert (len(report["block"]["cameras"]), report["flight"]["strips"], report["verdict"]) == (3, 3, "pass")
    assert warned(report, "fixed turn") != is_rigid
    if is_rigid:
        assert np.linalg.norm(solved(report, "rig turn"), axis=1) == pytest.approx([25, 25], abs=0.1)
        offsets = [one for one in report["navigation"] if one["kind"] == "rig offset"]
        for offset, truth in zip(offsets, ([0, -0.06, 0.06], [0.06, 0, 0.06]), strict=True):
            assert (np.abs(np.subtract(offset["values"], truth)) < np.minimum(3 * np.array(offset["sd"]), 0.05)).all()


def test_one_camera_is_no_rig(measure):
    report = measure(blocks.fly(np.random.default_rng(0), 2, 4)).adjust("--rig")
    assert warned(report, "--rig has no effect")
    assert not warned(report, "fixed turn")


def test_a_table_with_a_dozen_points_to_a_photo(measure):
    flown = blocks.fly(np.random.default_rng(0), 3, 8, base=34, spacing=75)
    block = measure(flown, ties=110)
    report = block.adjust("--camera", block.camera(), source=block.table())
    assert (report["block"]["oriented"], report["block"]["rejected"]) == (24, [])
    assert check_rmse(report) == pytest.approx(predicted_rmse(report), rel=0.4)


def test_the_models_are_checked_for_the_exploration_standard(measure):
    block = measure()
    flags = "--standard gbt18341 --scale 1000 --terrain hilly"
    checks = block.adjust(flags + " --camera", block.camera())["checks"]
    assert (checks["models.parallax_standard"]["limit"], checks["block.height_rmse"]["limit"]) == pytest.approx(
        (0.005 / 0.004, 0.4)
    )
    # Each of two rays errs by 0.4 px, and the worst of over a hundred is taken.
    assert 1.1 < checks["models.parallax_standard"]["value"] < 2.2
    assert checks["models.link_plan"]["limit"] == pytest.approx(0.08 / 0.004 * 100 / 3200, rel=0.08)
    assert block.adjust(flags)["checks"]["models.link_height"]["status"] == "not_checked"


def test_neighbouring_blocks_are_compared_at_common_points(measure, tmp_path):
    block = measure()
    block.adjust()
    first = (tmp_path / "out").rename(tmp_path / "first")
    block.points = {name: at + np.array([0.1, 0, 0.4]) for name, at in block.points.items() if name[0] == "G"}
    checks = block.adjust("--neighbour", first)["checks"]
    assert (checks["neighbour.plan"]["value"], checks["neighbour.height"]["value"]) == pytest.approx(
        (0.1, 0.4), abs=0.002
    )
    assert (checks["neighbour.plan"]["status"], checks["neighbour.height"]["status"]) == ("pass", "fail")
