"""What the observations and fixed points leave free, and the choice of datum."""

from collections.abc import Collection
from typing import Literal

import numpy as np
from scipy import linalg, sparse

from control.adjustment.equations import Equations
from control.adjustment.network import COORDINATE, Network, Observation
from control.messages import InputError, Text, listed

Datum = Literal["fixed", "weighted", "free", "quasi-stable"]


def set_datum(network: Network, datum: Datum, stable: Collection[str], deviations: dict[str, np.ndarray]) -> None:
    """Release the fixed points: to be observed with their `deviations`, or to serve a free network."""
    if unknown := listed(name for name in stable if name not in network.points):
        raise InputError(
            Text(f"The network has no point {unknown}.", f"网中没有点 {unknown}。"),
            Text("Correct --stable.", "请改正 --stable。"),
        )
    if (datum == "quasi-stable") != bool(stable):
        cause = Text("A quasi-stable datum and its stable points go together.", "拟稳基准须与拟稳点同时给出。")
        raise InputError(
            cause,
            Text("Give --datum quasi-stable with --stable A,B.", "请同时给出 --datum quasi-stable 和 --stable A,B。"),
        )
    for name, point in network.points.items() if datum != "fixed" else ():
        if datum == "weighted":
            for axis in np.flatnonzero(point.fixed):
                deviation = deviations.get(name, np.zeros(3))[axis]
                if not deviation > 0:
                    cause = Text(f"The known point {name} has no standard deviations.", f"已知点 {name} 没有中误差。")
                    raise InputError(
                        cause,
                        Text(
                            "Add the columns sd_east, sd_north and sd_height to --known.",
                            "请在 --known 表中加入 mx、my、mh 列。",
                        ),
                    )
                network.add(Observation(COORDINATE[axis], name, name, point.coordinates[axis], deviation))
        else:
            point.in_datum[:] = datum == "free" or name in stable
        point.fixed[:] = False


def free_motions(
    equations: Equations, parameters: np.ndarray, design: sparse.csr_array, involved: np.ndarray, held: np.ndarray
) -> np.ndarray:
    """The shifts, turns and scales of the whole network that change no observation and move no held coordinate."""
    count = equations.first_circle
    points = np.where(involved[:count], parameters[:count], np.nan).reshape(-1, 3)
    known = np.isfinite(points)
    east, north, up = np.nan_to_num(points - np.nansum(points, axis=0) / np.maximum(known.sum(axis=0), 1)).T
    zero, one = np.zeros(len(east)), np.ones(len(east))
    moves = [(one, zero, zero), (zero, one, zero), (zero, zero, one), (north, -east, zero), (east, north, zero)]
    moves += [(zero, zero, up), (up, zero, -east), (zero, up, -north)]
    motions = np.zeros((equations.size, len(moves)))
    motions[:count] = np.array(moves).transpose(2, 1, 0).reshape(count, -1)
    motions[count:-4, 3] = 1
    motions[-2, 4] = motions[-1, 3] = -1
    motions[~involved] = 0
    motions = linalg.orth(motions / np.maximum(np.linalg.norm(motions, axis=0), 1e-300), rcond=1e-10)

    # Rows of unit length, so that a test for zero does not depend on units or weights.
    lengths = np.sqrt((design[:, :count] ** 2).sum(axis=1))
    changes = np.vstack(
        [design @ motions / lengths[:, None], motions[held & involved], np.zeros((len(moves), motions.shape[1]))]
    )
    _, strengths, ways = np.linalg.svd(changes, full_matrices=False)
    return motions @ ways[strengths < 1e-9].T
