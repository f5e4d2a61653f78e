"""The aerial line: photos and control in; DSM, DEM, DOM, contours and a verdict out."""

from pathlib import Path
from typing import Any

from tribrach.lines.jobs import input_paths
from tribrach.lines.options import AerialOptions
from tribrach.stages.workspace import open_workspace

__all__ = ["AerialOptions", "run_aerial"]


def run_aerial(options: AerialOptions, out: Path | str) -> dict[str, Any]:
    """Run the line into the folder `out`, and return the contents of its `report.json`.

    Workers start as new processes, so a script must call this under `if __name__ == "__main__"`.
    """
    with open_workspace(Path(out), options, input_paths(options), preload=f"{__name__}.ties") as space:
        # Loaded only now, while the workers load their own part.
        from tribrach.lines.aerial.line import run_stages

        return run_stages(space, options)
