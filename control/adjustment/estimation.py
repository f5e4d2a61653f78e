"""Adjust a network, or predict the precision of one that is only planned."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import connected_components
from threadpoolctl import threadpool_limits

from control.adjustment.approximate import approximate_coordinates
from control.adjustment.datum import free_motions
from control.adjustment.equations import Equations
from control.adjustment.network import Kind, Network
from control.adjustment.solver import Chain, Factor, SingularError
from control.messages import InputError, Text, listed

# In metres.
_CONVERGED = 1e-6
_MOST_ITERATIONS = 30
_ROWS_AT_ONCE = 20_000
# Baarda's shift for a test at 0.1% with a power of 80%.
_DETECTABLE = 4.13
# With less redundancy than this, an observation is checked by nothing.
_UNCHECKED = 1e-4
_MORE = Text("Add observations to it, give it coordinates, or remove it.", "请增加观测值、给出其坐标，或删除该点。")


@dataclass(frozen=True)
class Solution:
    """Covariances are scaled by the deviation of unit weight that the input asks for."""

    names: tuple[str, ...]
    coordinates: np.ndarray
    """NaN on an axis that is neither observed nor fixed."""
    adjusted: np.ndarray
    """A mask of the coordinates that were unknowns."""
    covariances: np.ndarray
    sides: np.ndarray
    """The pairs of points that an observation joins."""
    side_covariances: np.ndarray
    """Of the second point's coordinates minus the first's."""
    residuals: np.ndarray
    """Adjusted minus observed."""
    redundancies: np.ndarray
    scores: np.ndarray
    """Baarda's normalised residuals; 0 where an observation is checked by nothing."""
    blunders: np.ndarray
    """The error in each observation that would best explain the residuals."""
    detectable: np.ndarray
    """The least error that the test would find four times in five."""
    shares: np.ndarray
    """Each observation's share of the weighted sum of squares."""
    redundancy: int
    defect: int
    variance_ratio: float | None
    """Of unit weight, after over before; None with no redundancy."""
    sigma0: float | None
    vector_frame: tuple[float, float]
    """The vectors' scale, less one, and their turn against the grid."""


def adjust_network(network: Network, *, planned: bool = False) -> Solution:
    """With `planned`, observed values are ignored, and the points' coordinates are the design."""
    # The blocks are small, and threads would cost more in waiting than they save.
    with threadpool_limits(1):
        return _adjust(network, planned)


def _adjust(network: Network, planned: bool) -> Solution:
    if not network.observations:
        raise InputError(Text("There are no observations.", "没有观测值。"), Text("Check the files.", "请检查文件。"))
    equations = Equations(network)
    points = list(network.points.values())
    involved = equations.involved()
    held, in_datum = (
        np.r_[np.concatenate(masks), np.zeros(equations.size - 3 * len(points), bool)]
        for masks in zip(*((p.fixed, p.in_datum) for p in points), strict=True)
    )
    start = np.array([point.coordinates for point in points]) if planned else approximate_coordinates(network)
    _require_reached(network, equations, involved, held, start)
    parameters = equations.starting_parameters(np.nan_to_num(start))
    system = _System(equations, involved & ~held, in_datum)
    first = parameters.copy()

    for _ in range(_MOST_ITERATIONS):
        with np.errstate(all="ignore"):
            computed, design = equations.linearised(parameters)
        _require_apart(network, design)
        residuals = np.zeros(len(computed)) if planned else equations.residuals(computed)
        step = system.step(
            design, free_motions(equations, parameters, design, involved, held), residuals, parameters - first
        )
        parameters += step
        if np.abs(step[: equations.first_circle]).max() < _CONVERGED:
            break
    else:
        worst = network.observations[int(np.abs(residuals / equations.deviation).argmax())]
        cause = Text(
            f"The adjustment does not converge. The worst observation is {listed(worst.names)}.",
            f"平差不收敛，最可疑的观测值是 {listed(worst.names)}。",
        )
        raise InputError(
            cause,
            Text("Look for a wrong name or a wrong angle there.", "请检查该处的点名或角度。"),
            worst.file,
            worst.line,
        )

    residuals += design @ step
    weighted = equations.weights @ residuals
    redundancy = len(residuals) - len(system.unknowns) + system.motions.shape[1]
    ratio = float(residuals @ weighted / redundancy) if redundancy > 0 and not planned else None
    variance = 1.0 if ratio is None or network.trusts_prior else ratio
    system.invert()

    weighted_design = equations.weights @ design
    redundancies = (1 - system.diagonal(design, weighted_design)).round(10)
    strength = (
        equations.weights.diagonal() - system.diagonal(weighted_design, weighted_design)
        if network.correlated
        else equations.weights.diagonal() * redundancies
    )
    strength = np.where(strength > _UNCHECKED * equations.weights.diagonal(), strength, np.nan)
    unit = np.sqrt(ratio) if network.has_only_ratios and ratio else 1.0

    ends = np.vstack(
        [
            np.column_stack([equations.station, equations.target]),
            np.column_stack([equations.station, equations.back])[equations.kind == Kind.ANGLE],
        ]
    )
    sides = np.column_stack(
        np.divmod(np.unique(np.sort(ends[ends[:, 0] != ends[:, 1]]) @ (len(points), 1)), len(points))
    )
    every = np.arange(len(points))
    own, across = system.between(every, every), system.between(*sides.T)
    count = equations.first_circle
    return Solution(
        tuple(equations.names),
        np.where(involved | held, parameters, np.nan)[:count].reshape(-1, 3),
        (involved & ~held)[:count].reshape(-1, 3),
        variance * own,
        sides,
        variance * (own[sides[:, 0]] + own[sides[:, 1]] - across - across.transpose(0, 2, 1)),
        residuals,
        redundancies,
        np.nan_to_num(weighted / np.sqrt(strength)) / unit,
        -weighted / strength,
        _DETECTABLE * unit / np.sqrt(strength),
        residuals * weighted,
        redundancy,
        system.motions.shape[1],
        ratio,
        None if ratio is None else (network.unit_deviation or 1.0) * ratio**0.5,
        (float(parameters[-2]), float(parameters[-1])),
    )


class _System:
    """The normal equations. A free network is solved on a few pinned unknowns, then moved to its datum."""

    def __init__(self, equations: Equations, is_unknown: np.ndarray, in_datum: np.ndarray) -> None:
        self.equations, self.unknowns = equations, np.flatnonzero(is_unknown)
        self.in_datum = in_datum[self.unknowns]
        self.index = np.where(is_unknown, is_unknown.cumsum() - 1, -1)
        self.owners = equations.owners()[self.unknowns]
        groups, self.group = np.unique(self.owners, return_inverse=True)
        # Points are linked on all their axes, so that every side has its whole covariance.
        group_of = np.where(
            np.isin(np.arange(len(equations.names)), groups),
            np.searchsorted(groups, np.arange(len(equations.names))),
            -1,
        )
        back = np.where(equations.kind == Kind.ANGLE, equations.back, equations.station)
        touched = np.column_stack(
            [
                group_of[equations.station],
                group_of[equations.target],
                group_of[back],
                np.where(np.isin(-1, groups) & (equations.kind >= Kind.VECTOR_EAST), 0, -1),
            ]
        )
        rows, columns = np.nonzero(touched >= 0)
        touches = sparse.csr_array(
            (np.ones(len(rows)), (rows, touched[rows, columns])), shape=(len(touched), len(groups))
        )
        self.links = touches.T @ (equations.weights != 0) @ touches
        self.chain = Chain(self.links, self.group) if len(groups) else None
        self.factor: Factor | None = None
        self.motions = self.onto_datum = np.zeros((len(self.unknowns), 0))

    def step(
        self, design: sparse.csr_array, motions: np.ndarray, residuals: np.ndarray, moved: np.ndarray
    ) -> np.ndarray:
        step = np.zeros(self.equations.size)
        if self.chain is None:
            return step
        self.motions, design = motions[self.unknowns], design[:, self.unknowns]
        weighted = self.equations.weights @ design
        normals = sparse.csr_array(design.T @ weighted)
        self.onto_datum = self.motions
        if self.motions.shape[1]:
            constraints = self.motions * self.in_datum[:, None]
            if np.linalg.matrix_rank(constraints, 1e-8) < self.motions.shape[1]:
                raise self._defect()
            self.onto_datum = constraints @ np.linalg.inv(self.motions.T @ constraints)
            # Well-observed unknowns make the pins, or a weak point would seem sound and a sound one weak.
            soundness = np.diff(self.links.tocsr().indptr)[self.group][:, None]
            pins = linalg.qr((self.motions * soundness).T, mode="r", pivoting=True)[1][: self.motions.shape[1]]
            normals = normals + sparse.csr_array((normals.diagonal()[pins], (pins, pins)), shape=normals.shape)
        self.factor = None
        try:
            self.factor = Factor(normals, self.chain)
        except SingularError as error:
            raise self._undetermined(error.unknown) from error
        change = -self.factor.solve(weighted.T @ residuals)
        step[self.unknowns] = change - self.motions @ (self.onto_datum.T @ (change + moved[self.unknowns]))
        return step

    def invert(self) -> None:
        if self.factor is not None:
            self._spread = self.factor.solve(self.onto_datum) if self.onto_datum.size else self.onto_datum
            self.factor.invert()

    def between(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """The 3×3 cofactors between linked points, in the datum."""
        rows, columns = np.broadcast_arrays(
            self.index[3 * first[:, None, None] + np.arange(3)[:, None]],
            self.index[3 * second[:, None, None] + np.arange(3)],
        )
        cofactors, wanted = np.zeros(rows.shape), (rows >= 0) & (columns >= 0)
        if self.factor is not None:
            i, j, motions, spread = rows[wanted], columns[wanted], self.motions, self._spread
            shift = motions[i] @ (self.onto_datum.T @ spread) - spread[i]
            cofactors[wanted] = self.factor.inverse_at(i, j) + (shift * motions[j] - motions[i] * spread[j]).sum(axis=1)
        return cofactors

    def diagonal(self, left: sparse.csr_array, right: sparse.csr_array) -> np.ndarray:
        """The diagonal of left · Q · rightᵀ, which does not depend on the datum."""
        result = np.zeros(left.shape[0])
        for first in range(0, len(result) if self.factor else 0, _ROWS_AT_ONCE):
            assert self.factor is not None
            a, b = (matrix[first : first + _ROWS_AT_ONCE][:, self.unknowns] for matrix in (left, right))
            row = np.repeat(np.arange(a.shape[0]), np.diff(a.indptr))
            partners = np.diff(b.indptr)[row]
            of_a = np.repeat(np.arange(len(row)), partners)
            of_b = np.arange(len(of_a)) + np.repeat(b.indptr[row] - (partners.cumsum() - partners), partners)
            terms = a.data[of_a] * b.data[of_b] * self.factor.inverse_at(a.indices[of_a], b.indices[of_b])
            result[first : first + a.shape[0]] = np.bincount(row[of_a], terms, a.shape[0])
        return result

    def _name(self, unknown: int) -> str:
        return self.equations.names[self.owners[unknown]] if self.owners[unknown] >= 0 else "GNSS"

    def _defect(self) -> InputError:
        is_coordinate = self.unknowns < self.equations.first_circle
        name, count = (
            self._name(int((np.abs(self.motions).sum(axis=1) * is_coordinate).argmax())),
            self.motions.shape[1],
        )
        is_moving = np.abs(self.motions).max(axis=1) > 1e-6 * np.abs(self.motions).max()
        if (self.unknowns[is_moving & is_coordinate] % 3 == 2).all():
            return InputError(
                Text(
                    f"The network has a datum defect of {count}: no known height holds {name}.",
                    f"控制网基准不足（秩亏数 {count}）：{name} 等点没有起算高程。",
                ),
                Text(
                    "Give a benchmark's height with --known, or use --datum free.",
                    "请用 --known 给出已知点高程，或使用 --datum free。",
                ),
            )
        return InputError(
            Text(
                f"The network has a datum defect of {count}: it can shift, turn or stretch, and {name} with it.",
                f"控制网基准不足（秩亏数 {count}）：整网可平移、旋转或缩放，{name} 等点无法确定。",
            ),
            Text(
                "Give more points with --known, or an azimuth, or use --datum free.",
                "请用 --known 增加已知点，或增加已知方位角，或使用 --datum free。",
            ),
        )

    def _undetermined(self, unknown: int) -> InputError:
        name = self._name(unknown)
        return InputError(
            Text(
                f"{name} is under-observed: its observations do not fix it.", f"{name} 的观测值不足，无法确定其位置。"
            ),
            _MORE,
        )


def _require_reached(
    network: Network, equations: Equations, involved: np.ndarray, held: np.ndarray, start: np.ndarray
) -> None:
    count, names = equations.first_circle, np.array(equations.names)
    needed, fixed = involved[:count].reshape(-1, 3), held[:count].reshape(-1, 3).any(axis=1)
    ends = np.hstack(
        [
            [equations.station, equations.target],
            np.array([equations.station, equations.back])[:, equations.kind == Kind.ANGLE],
        ]
    )
    _, part = connected_components(
        sparse.coo_array((np.ones(ends.shape[1]), ends), shape=(len(names),) * 2), directed=False
    )
    anchored = np.r_[part[fixed], part[equations.station[equations.kind >= Kind.EAST]]]
    loose = ~np.isin(part, anchored if len(anchored) else np.bincount(part).argmax())
    lost = (needed & np.isnan(start)).any(axis=1)
    for faulty, en, zh in (
        (loose, "is disconnected from the rest of the network and its known points", "与网的其余部分及已知点不连通"),
        (lost, "is under-observed: no position for it follows from the observations", "的观测值不足，推算不出其位置"),
    ):
        if faulty.any():
            some = listed(names[faulty][:20])
            seen = next((seen for seen in network.observations if names[faulty][0] in seen.names), None)
            raise InputError(
                Text(f"{some} {en}.", f"{some} {zh}。"), _MORE, seen.file if seen else None, seen.line if seen else None
            )


def _require_apart(network: Network, design: sparse.csr_array) -> None:
    if not np.isfinite(design.data).all():
        seen = network.observations[
            int(np.searchsorted(design.indptr, np.flatnonzero(~np.isfinite(design.data))[0], "right")) - 1
        ]
        cause = Text(f"{listed(seen.names)} lie at one place.", f"{listed(seen.names)} 的位置重合。")
        raise InputError(cause, Text("Check their names and coordinates.", "请核对点名和坐标。"), seen.file, seen.line)
