"""Sparse bundle adjustment: Levenberg-Marquardt on the Schur complement, with a Cauchy loss."""

from dataclasses import dataclass, field

import numpy as np

from photogram.adjustment.normals import Normals, Problem, State
from photogram.adjustment.priors import Prior, Priors
from photogram.adjustment.statistics import Inverse
from photogram.adjustment.terms import Positions, Term
from photogram.block import Block

__all__ = ["Adjustment", "Prior", "Priors", "adjust"]

_CORRECTING = 1e-5


@dataclass(frozen=True)
class Adjustment:
    block: Block
    shift: np.ndarray
    """Observed centres minus adjusted ones."""
    sigma0: float
    redundancy: int
    converged: bool
    _problem: Problem = field(repr=False)
    _state: State = field(repr=False)

    @property
    def terms(self) -> list[tuple[Term, np.ndarray]]:
        """Each term with its adjusted unknowns."""
        return self._problem.with_unknowns(self._state)

    def inverse(self) -> Inverse:
        return Inverse(Normals(self._problem, self._state, 1e-13))

    def precision(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The 3×3 cofactor matrices of some points, and the 10×10 one of each camera."""
        inverse = self.inverse()
        return inverse.of_points()[0][points], inverse.lenses[:, :-1, :-1]


def adjust(
    block: Block,
    priors: Priors,
    *,
    robust: float | None = 3.0,
    trusted: int | None = None,
    held: np.ndarray | None = None,
    iterations: int = 60,
    tolerance: float = 1e-6,
) -> Adjustment:
    """Adjust a block. Photos in the mask `held` do not move.

    A residual of `robust` deviations gets half weight, except on the points from index `trusted` on.
    """
    problem = Problem(block, priors, robust, trusted, held)
    state = problem.start
    cost = problem.cost(state)
    damping, converged = 1e-6, False
    for _ in range(iterations):
        gain = 0.0
        while gain <= 0 and damping < 1e4:
            try:
                trial = Normals(problem, state, damping).stepped()
                gain = np.nan_to_num(cost - problem.cost(trial), nan=-1.0)
                if gain < 0:
                    # Long steps along a curved valley, as of focal length against flying height, overshoot its floor.
                    trial = Normals(problem, trial, max(100 * damping, _CORRECTING)).stepped()
                    gain = np.nan_to_num(cost - problem.cost(trial), nan=-1.0)
            except np.linalg.LinAlgError:
                gain = -1.0
            if abs(gain) <= 1e-13 * cost:
                break
            damping = max(damping / 10, 1e-11) if gain > 0 else damping * 10
        if gain > 0:
            state, cost = trial, cost - gain
        if gain <= tolerance * cost:
            converged = True
            break
    sigma0 = float(np.sqrt(problem.cost(state, plain=True) / max(problem.redundancy, 1)))
    shift = next((own[0] for term, own in problem.with_unknowns(state) if isinstance(term, Positions)), np.zeros(3))
    return Adjustment(state.block, shift, sigma0, problem.redundancy, converged, problem, state)
