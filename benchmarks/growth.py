"""Ten times the photos or the points, and two workers against one.

uv run python -m benchmarks.growth photos|products|points|map [FOLDER]

With a folder, the simulated data is kept there for the next run.
"""

import json
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import laspy
import numpy as np

from benchmarks.measure import Cost, measured, tribrach
from tribrach.demo import flight, strips

_CHECK = ",".join(f"JC{number}" for number in range(1, 7))
_SPIN = "import multiprocessing as m, sys; m.Pool(int(sys.argv[1])).map(sum, [range(10**9)] * 2)"


def run(label: str, *words: object) -> Cost:
    with TemporaryDirectory() as out:
        cost = tribrach(*words, "-o", out)
        disk = sum(path.stat().st_size for path in Path(out).rglob("*") if path.is_file())
        report = json.loads(Path(out, "report.json").read_text("utf-8"))
    failed = [check["id"] for check in report["checks"] if check["status"] == "fail"]
    print(f"{label:34}{cost} {disk / 1e9:5.2f} GB of disk", report["verdict"], *failed, flush=True)
    return cost


def grow(small: tuple[str, tuple], large: tuple[str, tuple]) -> None:
    # A slow run of the small job, such as one that compiles, would flatter the ratio.
    first = min((run(small[0], *small[1], "--workers", 1) for _ in range(2)), key=lambda cost: cost.cpu)
    second = run(large[0], *large[1], "--workers", 1)
    print(f"{'  the larger over the smaller':34}{second.over(first)}")
    print(f"{'  one worker over two':34}{second.over(run('  on two workers', *large[1], '--workers', 2))}")
    alone, together = (measured(sys.executable, "-c", _SPIN, count) for count in (1, 2))
    print(f"{'  the same for two bare loops':34}{alone.over(together)}")


def rendered(folder: Path) -> list[tuple[str, tuple]]:
    cases = []
    for rows, columns in ((5, 10), (16, 31)):
        if not ((own := folder / f"p{rows * columns}") / "marks.csv").is_file():
            flight.fly(flight.Flight(rows, columns, 640, 0.08, 0.6), own)
        files = (own / "photos", "--gcp", own / "points.csv", "--marks", own / "marks.csv")
        cases.append(
            (f"{rows * columns} photos", ("aerial", *files, "--crs", flight.CRS, "--scale", 1000, "--check", _CHECK))
        )
    return cases


def photos(folder: Path) -> None:
    grow(*rendered(folder))


def products(folder: Path) -> None:
    """What follows the bundle adjustment, by itself."""
    for label, words in rendered(folder):
        with TemporaryDirectory() as out:
            tribrach(*words, "--until", "at", "-o", out)
            print(f"{label:34}{tribrach(*words, '--workers', 1, '-o', out)}", flush=True)


def flown(folder: Path, side: int) -> tuple[str, tuple]:
    if not ((own := folder / f"c{side}") / "trajectory.csv").is_file():
        strips.fly(strips.Survey((side, side), 17, side / (0.7 * round(side / 140) + 0.3) + 0.01), own)
    count = sum(laspy.open(path).header.point_count for path in own.glob("*.laz"))
    return f"{count / 1e6:.1f} million points", ("lidar", own, "--scale", 500)


def points(folder: Path) -> None:
    small, large = flown(folder, 424), flown(folder, 1280)
    grow(small, large)
    if not (merged := folder / "shuffled.laz").is_file():
        clouds = [laspy.read(path) for path in large[1][1].glob("*.laz")]
        array, whole = np.concatenate([cloud.points.array for cloud in clouds]), laspy.LasData(clouds[0].header)
        array = array.take(np.random.default_rng(0).permutation(len(array)))
        whole.points = laspy.PackedPointRecord(array, whole.point_format)
        whole.write(merged)
    run("  as one shuffled file", "lidar", merged, "--scale", 500, "--workers", 1)
    run("The smaller, with --memory 0.7", *small[1], "--memory", 0.7)


def line_map(folder: Path) -> None:
    label, words = flown(folder, 1000)
    run(f"1 km², {label}", *words, "--workers", 2)


if __name__ == "__main__":
    with TemporaryDirectory() as scratch:
        {"photos": photos, "products": products, "points": points, "map": line_map}[sys.argv[1]](
            Path([*sys.argv, scratch][2])
        )
