"""Register the ETH facade, beside Open3D's pipeline and KISS-Matcher with small_gicp.

uv run --group peers python -m benchmarks.plant_peers [STATIONS]

Tribrach's cost is that of the whole command, with its cloud and reports. The peers' is for all pairs.
"""

import ctypes
import json
import os
import sys
from itertools import combinations
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from benchmarks.measure import DATA, measured, tribrach
from pointcloud.formats.files import open_cloud
from tests.tribrach.plant.truth import pose_error

_FOLDER = DATA / "cloud" / "tls_eth_facade"
_VOXEL = 0.3


def open3d_poses(scans: list[np.ndarray]) -> list[np.ndarray]:
    """FPFH, RANSAC and point-to-plane ICP, as in its tutorial on global registration."""
    import libusb_package

    ctypes.CDLL(str(libusb_package.get_library_path()), ctypes.RTLD_GLOBAL)
    import open3d

    steps, near = open3d.pipelines.registration, open3d.geometry.KDTreeSearchParamHybrid
    open3d.utility.random.seed(0)

    def prepared(points: np.ndarray) -> tuple[Any, Any, Any]:
        cloud = open3d.geometry.PointCloud(open3d.utility.Vector3dVector(points))
        coarse = cloud.voxel_down_sample(_VOXEL)
        for one in (cloud, coarse):
            one.estimate_normals(near(2 * _VOXEL, 30))
            one.orient_normals_towards_camera_location()
        return cloud, coarse, steps.compute_fpfh_feature(coarse, near(5 * _VOXEL, 100))

    poses = []
    for a, b in combinations(map(prepared, scans), 2):
        checkers = [
            steps.CorrespondenceCheckerBasedOnEdgeLength(0.9),
            steps.CorrespondenceCheckerBasedOnDistance(1.5 * _VOXEL),
        ]
        pose = steps.registration_ransac_based_on_feature_matching(
            b[1], a[1], b[2], a[2], True, 1.5 * _VOXEL, checkers=checkers,
            criteria=steps.RANSACConvergenceCriteria(100_000, 0.999),
        ).transformation  # fmt: skip
        for reach in (_VOXEL, _VOXEL / 3):
            to_plane = steps.TransformationEstimationPointToPlane()
            pose = steps.registration_icp(b[0], a[0], reach, pose, to_plane).transformation
        poses.append(np.array(pose))
    return poses


def kiss_poses(scans: list[np.ndarray]) -> list[np.ndarray]:
    import kiss_matcher
    import small_gicp

    poses, prepared = [], [small_gicp.preprocess_points(points, _VOXEL / 3) for points in scans]
    for a, b in combinations(range(len(scans)), 2):
        matcher, pose = kiss_matcher.KISSMatcher(kiss_matcher.KISSMatcherConfig(_VOXEL)), np.eye(4)
        found = matcher.estimate(scans[b].astype(np.float32), scans[a].astype(np.float32))
        pose[:3, :3], pose[:3, 3] = found.rotation, found.translation
        target, tree = prepared[a]
        poses.append(
            small_gicp.align(target, prepared[b][0], tree, pose, max_correspondence_distance=_VOXEL).T_target_source
        )
    return poses


def main(count: int = 7) -> None:
    # One thread each, so that no waiting is counted as work.
    os.environ["OMP_NUM_THREADS"] = "1"
    files = [_FOLDER / f"s{n}.pcd" for n in range(count)]
    truth = [
        np.linalg.inv(a) @ b for a, b in combinations([np.loadtxt(_FOLDER / f"pose{n}.txt") for n in range(count)], 2)
    ]
    for name in ("tribrach", "open3d", "kiss"):
        with TemporaryDirectory() as out:
            if name == "tribrach":
                register = ("cloud", "register", *files, "--workers", 1, "-o")
                # Once beforehand, so that compiling is not timed.
                tribrach(*register, Path(out, "first"))
                cost = tribrach(*register, out)
                stations = json.loads(Path(out, "report.json").read_text("utf-8"))["stations"]
                placed = [np.array(one["world_from_scan"]) for one in stations]
                poses = [np.linalg.inv(a) @ b for a, b in combinations(placed, 2)]
            else:
                cost = measured(sys.executable, "-m", "benchmarks.plant_peers", name, Path(out, "poses.npy"), *files)
                poses = np.load(Path(out, "poses.npy"))
        errors = np.array([pose_error(*pair) for pair in zip(poses, truth, strict=True)]) * (1, 1000)
        (angle, shift), (worst_angle, worst_shift) = np.median(errors, axis=0), errors.max(axis=0)
        print(
            f"{name:9}{cost}  {len(errors)} pairs: median {angle:.3f}° {shift:.0f} mm,"
            f" worst {worst_angle:.3f}° {worst_shift:.0f} mm",
            flush=True,
        )


if __name__ == "__main__":
    if len(sys.argv) > 2:
        clouds = [np.vstack(list(open_cloud(path).points())) for path in sys.argv[3:]]
        np.save(sys.argv[2], {"open3d": open3d_poses, "kiss": kiss_poses}[sys.argv[1]](clouds))
    else:
        main(*map(int, sys.argv[1:]))
