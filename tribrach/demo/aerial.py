"""The aerial demo: render a block, write it as a user's files, and run the real line on them."""

import sys
from pathlib import Path
from typing import Any

from control.messages import Text
from tribrach.demo.flight import CHECK_NAMES, CRS, Flight, fly
from tribrach.language import choose_language
from tribrach.lines.aerial import run_aerial
from tribrach.lines.options import AerialOptions, JobOptions


def run_demo(out: Path, options: JobOptions) -> dict[str, Any]:
    sample = out / "sample"
    # The marks are written last, so a sample that has them is whole.
    if not (sample / "marks.csv").is_file():
        print(
            Text("Rendering the sample photos…", "正在生成示例像片……").say(choose_language(options.lang)),
            file=sys.stderr,
        )
        fly(Flight(), sample)
    files = {"photos": sample / "photos", "gcp": sample / "points.csv", "marks": sample / "marks.csv"}
    return run_aerial(
        AerialOptions.model_validate(dict(options) | files | {"check": CHECK_NAMES, "crs": CRS, "scale": 500}), out
    )
