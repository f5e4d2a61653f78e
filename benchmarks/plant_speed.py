"""Register ten simulated stations of five million points each, on two workers. Simulating them is not timed.

uv run python -m benchmarks.plant_speed [MILLIONS] [STATIONS]
"""

import json
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.measure import measured
from tests.tribrach.plant.truth import simulate

# The square radians of a scan in which rays hit something.
_RETURNING = 7.0


def main(millions: float = 5, stations: float = 10) -> None:
    with TemporaryDirectory() as name:
        survey, out = simulate(Path(name) / "in", 0, int(stations), (_RETURNING / millions / 1e6) ** 0.5), Path(name)
        flags = "--targets", survey.folder / "targets.csv", "--workers", 2, "-o", out / "out"
        cost = measured(sys.executable, "-m", "tribrach", "cloud", "register", survey.folder, *flags)
        report = json.loads((out / "out" / "report.json").read_text("utf-8"))
    print(f"{stations:g} stations, {report['cloud']['read'] / 1e6:.1f} million points: {cost}")
    print(f"verdict {report['verdict']}, worst station {1000 * survey.score(report)['station']:.1f} mm")


if __name__ == "__main__":
    main(*map(float, sys.argv[1:]))
