"""The LiDAR line against the classes of the data's producers.

uv run python -m benchmarks.lidar_accuracy
"""

from pathlib import Path
from tempfile import TemporaryDirectory

import laspy
import numpy as np

from benchmarks.measure import DATA
from tests.pointcloud.test_classes import f1, labelled, terrain_rmse
from tests.tribrach.lidar.test_line import overlap_with_roofs
from tribrach.lines.lidar import LidarOptions, run_lidar

_GROUND, _BUILDINGS, _VEGETATION = 2, 6, (3, 4, 5)


def town(folder: Path, crs: str, out: Path) -> None:
    run_lidar(LidarOptions(clouds=[folder], crs=crs, scale=500, sheet="none", workers=1), out)
    found, truth = (
        np.concatenate([laspy.read(path).classification for path in sorted(files.glob("*.laz"))])
        for files in (out / "classified", folder)
    )
    if not np.isin(truth, _VEGETATION).any():
        # The producer has left vegetation among the other objects.
        found, truth = (np.where(np.isin(kinds, (1, *_VEGETATION)), 5, kinds) for kinds in (found, truth))
    scores = " ".join(f"{f1(found, truth, kinds):.3f}" for kinds in (_GROUND, _BUILDINGS, _VEGETATION))
    print(f"{folder.name:16}F1 of ground, buildings, vegetation {scores}; IoU {overlap_with_roofs(folder, out):.3f}")


def main() -> None:
    for name in ("als_ign_urban", "als_ign_dense", "als_ign_sparse", "als_ahn3_delft"):
        with TemporaryDirectory() as out:
            town(DATA / "cloud" / name, "EPSG:7415" if "delft" in name else "EPSG:2154", Path(out))
    for path in sorted((DATA / "cloud/als_forest").glob("*.laz")):
        print(f"{path.name:16}RMSE between the terrains {terrain_rmse(*labelled(path.parent, path.name)):.3f} m")


if __name__ == "__main__":
    main()
