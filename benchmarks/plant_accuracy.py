"""Run the plant line on simulated plants with 2 mm of noise, and score it against their truth.

uv run python -m benchmarks.plant_accuracy [SEEDS] [FIRST]

Even seeds are levelled and tied to targets at full grid coordinates; odd ones are tilted by about 10° as well.
"""

import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from tests.tribrach.plant.truth import simulate
from tribrach.lines.plant import PlantOptions, run_plant


def main(seeds: int = 4, first: int = 1) -> None:
    print("seed  verdict     station mm  found %  false %  radius mm  tank mm  parts")
    for seed in range(first, first + seeds):
        with TemporaryDirectory() as name:
            survey = simulate(Path(name) / "in", seed, 5, 0.0035, tilt=0.12 * (seed % 2))
            options = PlantOptions(scans=(survey.folder,), targets=survey.folder / "targets.csv", workers=1)
            report = run_plant(options, Path(name) / "out")
        score = survey.score(report)
        print(
            f"{seed:4}  {report['verdict']:10} {1000 * score['station']:11.1f} {100 * score['found']:8.1f}"
            f" {100 * score['false']:8.1f} {1000 * score['radius']:10.2f} {1000 * score['tank']:8.2f} ",
            report["model"]["parts"],
            flush=True,
        )


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
