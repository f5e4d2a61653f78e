"""The LiDAR demo: simulate three strips, write them as a user's files, and run the real line on them."""

from pathlib import Path
from typing import Any

from tribrach.demo.strips import Survey, check_points, fly
from tribrach.lines.lidar import LidarOptions, run_lidar
from tribrach.lines.options import JobOptions


def run_demo(out: Path, options: JobOptions) -> dict[str, Any]:
    sample, survey = out / "sample", Survey()
    # The points are written last, so a sample that has them is whole.
    if not (sample / "points.csv").is_file():
        fly(survey, sample)
        rows = [f"JC{n},{north:.3f},{east:.3f},{up:.3f}" for n, (east, north, up) in enumerate(check_points(survey), 1)]
        (sample / "points.csv").write_text(
            "\n".join(["检查点成果表", "点名,X坐标,Y坐标,高程", *rows]), "gbk", newline="\r\n"
        )
    return run_lidar(
        LidarOptions.model_validate(
            dict(options) | {"clouds": [sample], "points": sample / "points.csv", "scale": 500}
        ),
        out,
    )
