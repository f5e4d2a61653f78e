"""Real scans, and the ways that scans come."""

import numpy as np
import pye57
import pytest
from scipy.spatial.transform import Rotation

from control.messages import InputError
from tests.tribrach.plant.truth import moved, pose_error
from tribrach.demo import refinery
from tribrach.lines.job import staged
from tribrach.lines.plant import RegisterOptions, run_register
from tribrach.lines.plant.registration import holds, register
from tribrach.lines.plant.scans import prepare_scans

pytestmark = pytest.mark.xdist_group("scans")


def test_the_facade_lands_on_its_reference_and_a_room_among_it_is_refused(data, tmp_path):
    folder, order = data("cloud/tls_eth_facade"), (4, 1, 6, 0, 3, 5, 2)
    scans = (data("cloud/tls_room/room_scan2.pcd"), *(folder / f"s{n}.pcd" for n in order))
    report = run_register(RegisterOptions(scans=scans, workers=1, lang="en"), tmp_path)
    room, *stations = report["stations"]
    assert room["world_from_scan"] is None
    assert any("room_scan2.pcd was left out" in warning for warning in report["warnings"])
    assert report["verdict"] == "incomplete"
    first_from_world = np.linalg.inv(stations[order.index(0)]["world_from_scan"])
    for n, station in zip(order, stations, strict=True):
        angle, shift = pose_error(first_from_world @ station["world_from_scan"], np.loadtxt(folder / f"pose{n}.txt"))
        assert angle < 0.1
        assert shift < 0.025


@pytest.fixture(scope="module")
def pair():
    """Two scans, and their true `world_from_scan`."""
    plant, poses = refinery.build(), refinery.stations(2)
    return [refinery.scan(plant, pose, 0.016)[0] for pose in poses], [
        refinery.world_from_yard() @ pose for pose in poses
    ]


def registered(out, *scans, **changes):
    options = RegisterOptions(scans=scans, workers=1, **changes)
    with staged("cloud register", options, out) as (job, space):
        return register(job, space, prepare_scans(job, space, options), options)


@pytest.mark.parametrize(
    ("error", "poses", "is_kept"), [(0, "auto", True), (0.1, "auto", False), (4, "auto", False), (0.1, "keep", True)]
)
def test_poses_in_an_e57_are_kept_only_if_they_hold(pair, tmp_path, error, poses, is_kept):
    with pye57.E57(str(tmp_path / "scans.e57"), mode="w") as file:
        for n, (points, pose) in enumerate(zip(*pair, strict=True)):
            file.write_scan_raw(
                dict(zip(("cartesianX", "cartesianY", "cartesianZ"), points.T.copy(), strict=True)),
                rotation=Rotation.from_matrix(pose[:3, :3]).as_quat(scalar_first=True),
                translation=pose[:3, 3] + (n * error, 0, 0),
            )
    found = registered(tmp_path / "out", tmp_path / "scans.e57", poses=poses)
    assert (found.is_kept, holds(found.network)) == (is_kept, poses == "auto")
    relative = np.linalg.inv(found.world_from_station(0)) @ found.world_from_station(1)
    shift = pose_error(relative, np.linalg.inv(pair[1][0]) @ pair[1][1])[1]
    assert shift == pytest.approx(error if is_kept else 0, abs=0.003)


def test_clouds_on_a_grid_stay_where_they_are(pair, tmp_path):
    for n, (points, pose) in enumerate(zip(*pair, strict=True)):
        refinery.write_scan(tmp_path / f"{n}.laz", moved(points, pose), np.zeros(len(points)))
    report = run_register(RegisterOptions(scans=(tmp_path,), crs="EPSG:4548", workers=1), tmp_path / "out")
    assert all(np.allclose(one["world_from_scan"], np.eye(4), atol=1e-6) for one in report["stations"])
    assert report["links"][0]["misclosure"] < 0.003
    assert report["verdict"] == "incomplete"
    assert "CGCS2000" in report["crs"]


@pytest.mark.parametrize(
    ("name", "words"), [("ptx/multiple-and-transform.ptx", "scales or mirrors"), ("e57/A_B.e57", "has only 2 points")]
)
def test_unusable_scans_are_refused(data, tmp_path, name, words):
    with pytest.raises(InputError, match=words):
        registered(tmp_path, data(f"cloud/formats/{name}"))
