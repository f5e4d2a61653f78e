"""The aerial line against truth: rendered blocks, and Strasbourg with each control point held out in turn.

uv run python -m benchmarks.aerial_accuracy
"""

from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.measure import DATA
from tests import truth
from tribrach.demo.flight import CHECK_NAMES, CRS, Flight, fly
from tribrach.lines.aerial import AerialOptions, run_aerial

_FLIGHTS = {
    "demo": Flight(),
    "steep, irregular, no positions": Flight(width=1000, ground_pixel=0.06, relief=3, wander=3, has_gps=False, seed=21),
    "flat, irregular, no positions": Flight(width=1000, ground_pixel=0.06, relief=0, wander=3, has_gps=False, seed=22),
    "rolling, irregular": Flight(width=1000, ground_pixel=0.06, relief=2, wander=2, seed=23),
}


def rendered(folder: Path) -> None:
    for name, flight in _FLIGHTS.items():
        sample = folder / name
        flown = fly(flight, sample)
        files = {"photos": sample / "photos", "gcp": sample / "points.csv", "marks": sample / "marks.csv"}
        run_aerial(AerialOptions(**files, check=CHECK_NAMES, crs=CRS), sample / "out")
        errors = truth.all_errors(sample / "out", flight, flown)
        print(f"{name}, RMSE in ground pixels:", ", ".join(f"{key} {value:.2f}" for key, value in errors.items()))


def strasbourg(folder: Path) -> None:
    """Whole reruns, where the report's own leave-one-out figure comes from one linearised adjustment."""
    source = DATA / "aerial" / "strasbourg"
    photos = sorted(path.name for path in (source / "images").iterdir())
    marks = np.loadtxt(source / "markpts.txt", delimiter=",")
    (folder / "marks.csv").write_text("\n".join(f"{p:.0f},{photos[int(i) - 1]},{c},{r}" for p, i, c, r in marks))
    (folder / "camera.toml").write_text("focal_mm = 123.9392\npixel_mm = 0.006\ncx = 4429.5\ncy = 6468.5\nfixed = true")
    files = {"photos": source / "images", "gcp": source / "sxb-control.txt", "marks": folder / "marks.csv"}
    names, rays = np.unique(marks[:, 0].astype(int), return_counts=True)
    for label, camera in (("self-calibrated", None), ("published camera", folder / "camera.toml")):
        errors = []
        for name in names[rays >= 2]:
            options = AerialOptions(**files, camera=camera, check=str(name), crs="local", until="at")
            errors.append(list(run_aerial(options, folder / "strasbourg")["block"]["rmse"]["check"].values()))
        plan, height = np.sqrt(np.mean(np.square(errors), axis=0))
        print(f"strasbourg, {label}, RMSE of {len(errors)} left out: plan {plan:.3f} m, height {height:.3f} m")


if __name__ == "__main__":
    with TemporaryDirectory() as scratch:
        rendered(Path(scratch))
        strasbourg(Path(scratch))
