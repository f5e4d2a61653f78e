"""Ground filtering beside CSF and Whitebox, each with its defaults. The error is the share of points classed wrongly.

uv run --group peers python -m benchmarks.ground_speed
"""

import time
from pathlib import Path
from tempfile import TemporaryDirectory

import laspy
import numpy as np

from benchmarks.measure import DATA
from pointcloud.classify.terrain import find_terrain
from tribrach.stages.executor import use_one_thread


def ours(points: np.ndarray, _: Path) -> np.ndarray:
    return find_terrain(points).is_ground


def csf(points: np.ndarray, _: Path) -> np.ndarray:
    import CSF

    cloth, ground = CSF.CSF(), CSF.VecInt()
    cloth.setPointCloud(points - points.min(axis=0))
    cloth.do_filtering(ground, CSF.VecInt(), exportCloth=False)
    return np.isin(np.arange(len(points)), ground)


def whitebox(_: np.ndarray, path: Path) -> np.ndarray:
    """It takes only files, so its time includes reading and writing plain LAS."""
    from whitebox_workflows import WbEnvironment

    out = path.with_name("classified.las")
    tools = WbEnvironment().lidar.filtering_classification
    tools.improved_ground_point_filter(input=str(path), classify=True, output=str(out))
    return np.asarray(laspy.read(out).classification == 2)


def sample(paths: list[Path], plain: Path) -> tuple[np.ndarray, np.ndarray]:
    clouds, header = [laspy.read(path) for path in paths], laspy.LasHeader(point_format=0)
    points = np.vstack([cloud.xyz for cloud in clouds])
    header.offsets, header.scales = points.min(axis=0).round(), np.full(3, 0.001)
    bare = laspy.LasData(header)
    bare.xyz = points
    bare.return_number[:] = bare.number_of_returns[:] = 1
    bare.write(plain)
    return points, np.concatenate([cloud.classification for cloud in clouds]) == 2


def main() -> None:
    use_one_thread()
    sets = {
        "ISPRS": [[path] for path in sorted((DATA / "cloud/isprs").glob("*.laz"))],
        "Delft": [sorted((DATA / "cloud/als_ahn3_delft").glob("*.laz"))],
    }
    with TemporaryDirectory() as folder:
        plain, lines = Path(folder, "plain.las"), []
        for method in (ours, csf, whitebox):
            # Once to load and compile.
            method(sample(sets["ISPRS"][0], plain)[0], plain)
            for name, samples in sets.items():
                costs, errors = np.zeros(2), []
                for paths in samples:
                    points, truth = sample(paths, plain)
                    start = time.process_time(), time.perf_counter()
                    errors.append(np.mean(method(points, plain) != truth))
                    costs += np.subtract((time.process_time(), time.perf_counter()), start)
                lines.append(
                    f"{name} {method.__name__:9}{np.mean(errors):7.2%} {costs[0]:6.2f} s CPU {costs[1]:6.2f} s wall"
                )
    print("\n".join(sorted(lines)))


if __name__ == "__main__":
    main()
