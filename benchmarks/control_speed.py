"""Adjust square grids of directions and distances with all ellipses, beside a dense solution of the same equations.

uv run python -m benchmarks.control_speed
"""

import sys
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.measure import measured
from control.adjustment import quality
from control.adjustment.approximate import approximate_coordinates
from control.adjustment.equations import Equations
from control.adjustment.estimation import adjust_network
from control.adjustment.network import Network
from control.formats.cosa import read_plane
from tests.networks import cosa_text, grid


def sparse(network: Network) -> None:
    solution = adjust_network(network)
    quality.ellipses(solution.covariances)
    quality.sides(solution)


def dense(network: Network) -> None:
    """One iteration and one full inverse by LAPACK: the least that a dense program must do."""
    from scipy.linalg import lapack

    equations = Equations(network)
    _, design = equations.linearised(equations.starting_parameters(np.nan_to_num(approximate_coordinates(network))))
    unknown = equations.involved()
    unknown[: equations.first_circle] &= ~np.concatenate([point.fixed for point in network.points.values()])
    normals = (design[:, unknown].T @ equations.weights @ design[:, unknown]).toarray(order="F")
    lapack.dpotri(lapack.dpotrf(normals, overwrite_a=True)[0], overwrite_c=True)


def main(folder: Path) -> None:
    for side in (50, 159):
        random, path = np.random.default_rng(1), folder / "grid.in2"
        corners = [f"P{row}_{column}" for row in (0, side - 1) for column in (0, side - 1)]
        path.write_text(cosa_text(*grid(side, random, diagonals=True), corners, random))
        this = (sys.executable, "-m", "benchmarks.control_speed")
        ours = measured(*this, "sparse", path)
        print(f"{side**2} points\n  read and adjust      {ours}")
        whole = measured(sys.executable, "-m", "tribrach", "control", "adjust", path, "-o", folder / "out")
        print(f"  the whole command    {whole}")
        if side == 50:
            peer = measured(*this, "dense", path)
            print(f"  dense                {peer}\n  Tribrach over dense  {ours.over(peer)}")


if __name__ == "__main__":
    if len(sys.argv) == 3:
        read_plane(Path(sys.argv[2]), network := Network())
        {"sparse": sparse, "dense": dense}[sys.argv[1]](network)
    else:
        with TemporaryDirectory() as scratch:
            main(Path(scratch))
