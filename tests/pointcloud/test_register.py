from dataclasses import replace
from itertools import combinations

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from pointcloud.formats.files import open_cloud
from pointcloud.register.links import link, match
from pointcloud.register.network import adjust, gather_marks
from pointcloud.register.placing import place
from pointcloud.register.rays import mixed_pixels
from pointcloud.register.stations import describe
from pointcloud.register.tie import ties
from tests.tribrach.plant.truth import moved, pose_error
from tribrach.demo import refinery

pytestmark = pytest.mark.xdist_group("register")


def pose(angles, shift):
    result = np.eye(4)
    result[:3, :3], result[:3, 3] = Rotation.from_euler("zxy", angles, degrees=True).as_matrix(), shift
    return result


def scanned(plant, at, step=0.012, **options):
    points, shades, _ = refinery.scan(plant, at, step, seed=int(1000 * abs(at[0, 3])))
    kept = ~mixed_pixels(points)
    return describe(points[kept], shades[kept], **options)


def matched(stations, thorough=False):
    pairs = combinations(enumerate(stations), 2)
    return {(i, j): match(a, b) + (match(a, b, thorough=True) if thorough else []) for (i, a), (j, b) in pairs}


def read(path):
    return np.vstack(list(open_cloud(path).points()))


def corridor(*, posts=False, balls=()):
    """So long that neither scanner sees its ends."""
    plant = refinery.Plant()
    plant.add(0, (-300, -2, -0.1), (300, 2, 0))
    plant.add(0, (-300, -2.1, 0), (300, -2, 3))
    plant.add(0, (-300, 2, 0), (300, 2.1, 2))
    for east in range(-90, 90, 3) if posts else ():
        plant.add(0, (east, -2, 0), (east + 0.4, -1.5, 3))
    for centre in balls:
        plant.add(2, centre, centre, (0.1, 0.1))
    return plant


IN_CORRIDOR = pose((20, 0, 0), (0, 0.3, 1.5)), pose((130, 0, 0), (1.9, -0.2, 1.4))


def test_mixed_pixels_go_and_surfaces_stay():
    points, _, solids = refinery.scan(refinery.build(), refinery.stations(1)[0], 0.005)
    mixed = mixed_pixels(points)
    assert (solids < 0).sum() > 300
    assert mixed[solids < 0].mean() > 0.9
    assert mixed[solids >= 0].mean() < 0.005


def test_the_real_rooms_join_and_neither_joins_the_facade(data):
    rooms = [read(data(f"cloud/tls_room/room_scan{n}.pcd")) for n in (1, 2)]
    stations = [describe(points) for points in (*rooms, read(data("cloud/tls_eth_facade/s0.pcd")))]
    poses = place(stations, matched(stations)).poses
    assert list(poses) == [0, 1]
    # PCL's tutorial on these scans starts from a turn of 0.6931 rad and a shift of (1.79, 0.72, 0), as a rough guess.
    angle, shift = pose_error(poses[1], pose((np.degrees(0.6931), 0, 0), (1.79, 0.72, 0)))
    assert angle < 3
    assert shift < 0.8
    assert link((0, 1), *stations[:2], poses[1]).error < 0.02


def test_a_scan_on_its_side_is_placed():
    plant, (first, second) = refinery.build(2), refinery.stations(2)
    turn = pose((70, 100, 35), (0, 0, 0))
    stations = [scanned(plant, first), describe(moved(refinery.scan(plant, second, 0.012)[0], turn))]
    poses = place(stations, matched(stations, thorough=True)).poses
    found = link((0, 1), *stations, poses[1]).a_from_b
    angle, shift = pose_error(found, np.linalg.inv(first) @ second @ np.linalg.inv(turn))
    assert angle < 0.02
    assert shift < 0.003


def test_a_scene_that_repeats_is_not_guessed_at():
    stations = [scanned(corridor(posts=True), at) for at in IN_CORRIDOR]
    placement = place(stations, matched(stations))
    assert (list(placement.poses), placement.ambiguous) == ([0], (1,))


def test_a_bare_corridor_leaves_one_direction_free_until_targets_hold_it():
    balls = (1, 1.2, 1.0), (-1, -0.9, 1.7), (2.9, 0.8, 0.6)
    true = np.linalg.inv(IN_CORRIDOR[0]) @ IN_CORRIDOR[1]
    stations = [scanned(corridor(balls=balls), at, 0.008) for at in IN_CORRIDOR]
    for station, at in zip(stations, IN_CORRIDOR, strict=True):
        centres = sorted(moved([target.centre for target in station.targets], at).tolist())
        assert np.abs(np.array(centres) - sorted(balls)).max() < 0.003
    poses = place(stations, matched(stations)).poses
    joined = link((0, 1), *stations, poses[1])
    assert joined.free_directions == 1
    assert adjust(stations, poses, [joined]).deviations[1] > 0.1
    network = adjust(stations, poses, [joined], gather_marks(stations, poses))
    assert network.deviations[1] < 0.003
    assert pose_error(network.poses[1], true)[1] < 0.003


def test_a_link_that_misses_its_loops_is_dropped():
    plant, true = refinery.build(), refinery.stations(4)
    stations, poses = [scanned(plant, at, 0.016) for at in true], dict(enumerate(true))
    links = [
        link((a, b), stations[a], stations[b], np.linalg.inv(true[a]) @ true[b]) for a, b in combinations(poses, 2)
    ]
    links[3] = replace(links[3], a_from_b=pose((0, 0, 0), (0.08, 0, 0)) @ links[3].a_from_b)
    network = adjust(stations, poses, links)
    assert [(one.a, one.b) for one in network.rejected] == [(1, 2)]
    assert max(pose_error(network.poses[at], true[at])[1] for at in poses) < 0.003


@pytest.mark.parametrize(
    ("places", "ways"),
    [
        ([(0, 0, 0), (9, 0, 1), (2, 6, 0.5)], 1),
        ([(0, 0, 0), (8, 0, 0), (4, 6, 0)], 2),
        ([(0, 0, 0), (4, 0, 0), (11, 0.01, 0)], 0),
    ],
    ids=["uneven", "isosceles", "in line"],
)
def test_targets_tie_only_when_their_layout_tells_them_apart(places, ways):
    true = pose((50, 2, -1), (500_000, 4_000_000, 30))
    found = ties(np.array([*places, (20, 3, 2)], float), moved(places, true)[::-1])
    assert len(found) == ways
    assert ways != 1 or pose_error(found[0].world_from_site, true)[1] < 1e-6
