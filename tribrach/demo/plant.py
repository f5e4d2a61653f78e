"""The plant demo: scan a simulated plant, write the scans as a user's files, and run the real line on them."""

from pathlib import Path
from typing import Any

from tribrach.demo import refinery
from tribrach.lines.options import JobOptions
from tribrach.lines.plant import PlantOptions, run_plant


def run_demo(out: Path, options: JobOptions) -> dict[str, Any]:
    sample = out / "sample"
    # The targets are written last, so a sample that has them is whole.
    if not (sample / "targets.csv").is_file():
        sample.mkdir(parents=True, exist_ok=True)
        plant = refinery.build()
        for n, pose in enumerate(refinery.stations(5), 1):
            refinery.write_scan(sample / f"station{n}.laz", *refinery.scan(plant, pose, 0.0028, n)[:2])
        refinery.write_targets(sample / "targets.csv", plant, refinery.world_from_yard())
    given = {"scans": [sample], "targets": sample / "targets.csv", "crs": "EPSG:4548"}
    return run_plant(PlantOptions.model_validate(dict(options) | given), out)
