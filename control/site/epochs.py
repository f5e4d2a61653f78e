"""One epoch of a monitoring network, in plan or in height, with its whole cofactor matrix."""

from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from scipy import linalg

from control.adjustment.datum import free_motions
from control.adjustment.equations import Equations
from control.adjustment.estimation import Solution, adjust_network
from control.adjustment.network import COORDINATE, Kind, Network
from control.messages import InputError, Text
from control.traverse.geometry import plane_similarity

Part = Literal["plan", "height"]
AXES: dict[Part, list[int]] = {"plan": [0, 1], "height": [2]}
_LENGTHS = (Kind.DISTANCE, Kind.SLOPE, Kind.ZENITH, Kind.HEIGHT_DIFFERENCE)
_SCALING = (Kind.DISTANCE, Kind.SLOPE, Kind.VECTOR_EAST, Kind.EAST)


@dataclass(frozen=True)
class Survey:
    names: tuple[str, ...]
    values: np.ndarray
    """A row for each point: east and north, or the height alone."""
    cofactors: np.ndarray
    """By the prior deviations, in any datum."""
    prior: Literal["stated", "bound", "rounding"] = "stated"
    """The deviations are the user's, or the most that the class allows, or only those of the last digit."""
    squares: float = 0.0
    redundancy: int = 0
    has_scale: bool = True
    benchmarks: frozenset[str] = frozenset()
    """The points that the files give as known."""
    has_sense: bool = True
    """Distances alone do not tell a figure from its mirror image."""

    def of(self, names: list[str]) -> "Survey":
        rows, width = [self.names.index(name) for name in names], self.values.shape[1]
        cells = (width * np.array(rows)[:, None] + np.arange(width)).ravel()
        return replace(self, names=tuple(names), values=self.values[rows], cofactors=self.cofactors[cells][:, cells])

    def repeats(self, other: "Survey") -> bool:
        """Whether both have the same points and figures, more nearly than two surveys can."""
        if set(self.names) != set(other.names):
            return False
        return bool(np.abs(self.values - other.values[[other.names.index(name) for name in self.names]]).max() < 1e-7)

    def turned_onto(self, other: "Survey") -> "Survey":
        """Two free networks may face different ways. Both have the same points."""
        if self.values.shape[1] == 1:
            return self
        own, target = ((one.values - one.values.mean(axis=0)) @ (1, 1j) for one in (self, other))
        is_mirrored = not (self.has_sense and other.has_sense) and abs(own @ target) > abs(own.conj() @ target)
        turn = plane_similarity(own.conj() if is_mirrored else own, target)[0]
        turn /= abs(turn) if self.has_scale and other.has_scale else 1
        matrix = np.array([[turn.real, -turn.imag], [turn.imag, turn.real]]) * (1, -1 if is_mirrored else 1)
        whole = np.kron(np.eye(len(own)), matrix)
        values = (self.values - self.values.mean(axis=0)) @ matrix.T + other.values.mean(axis=0)
        return replace(self, values=values, cofactors=whole @ self.cofactors @ whole.T)


def adjust_free(network: Network) -> tuple[Solution, dict[Part, Survey]]:
    """Release the known points, which then only say roughly where the network lies, and adjust it."""
    observed = {name for seen in network.observations for name in seen.names}
    network.points = {name: point for name, point in network.points.items() if name in observed}
    points = list(network.points.values())
    known = np.array([point.fixed for point in points]).reshape(-1, 3)
    for point in points:
        point.in_datum[:] = point.fixed | (known.sum(axis=0) < (2, 2, 1))
        point.fixed[:] = False
    solution, equations = adjust_network(network), Equations(network)

    parameters, involved = equations.starting_parameters(np.nan_to_num(solution.coordinates)), equations.involved()
    design = equations.linearised(parameters)[1]
    motions = free_motions(equations, parameters, design, involved, np.zeros_like(involved))[involved]
    normals = (design.T @ equations.weights @ design)[involved][:, involved].toarray()
    # Stiffening the free motions gives a generalised inverse. The comparison does not care which.
    inverse = linalg.inv(normals + np.median(normals.diagonal()) * motions @ motions.T)

    has_scale, place = any(seen.kind in _SCALING for seen in network.observations), involved.cumsum() - 1
    surveys: dict[Part, Survey] = {}
    for part, axes in AXES.items():
        if len(rows := np.flatnonzero(solution.adjusted[:, axes].all(axis=1))):
            cells = place[(3 * rows[:, None] + axes).ravel()]
            surveys[part] = Survey(
                tuple(solution.names[row] for row in rows),
                solution.coordinates[rows][:, axes],
                inverse[cells][:, cells],
                "bound" if network.has_only_ratios else "stated",
                float(solution.shares.sum()),
                solution.redundancy,
                has_scale,
                frozenset(solution.names[row] for row in rows if known[row, axes[0]]),
                any(seen.kind not in _LENGTHS for seen in network.observations),
            )
    is_levelled = any(seen.kind not in (Kind.SLOPE, *COORDINATE) for seen in network.observations)
    if not is_levelled or solution.defect > ("plan" in surveys) * (4 - has_scale) + ("height" in surveys):
        raise InputError(
            Text("The network can tilt or stretch freely.", "该网可自由倾斜或伸缩。"),
            Text("Add zenith angles or height differences.", "请增加天顶距或高差观测值。"),
            network.observations[0].file,
        )
    return solution, surveys
