"""Sparse normal equations as a chain of dense blocks, with the part of the inverse that statistics need.

After a Cuthill-McKee ordering, each block touches only its neighbours. The factorisation and Takahashi's
recurrence are then a few LAPACK calls for each block.
"""

from itertools import pairwise

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import reverse_cuthill_mckee

_SMALLEST_BLOCK = 48
# A pivot that has lost all but this share of its diagonal belongs to an unknown that nothing determines.
_SINGULAR = 1e-12


class SingularError(ArithmeticError):
    def __init__(self, unknown: int) -> None:
        super().__init__(unknown)
        self.unknown = unknown


class Chain:
    """The order of the unknowns and the bounds of the blocks. Unknowns of one group stay together."""

    def __init__(self, links: sparse.csr_array, group: np.ndarray) -> None:
        """`links` is the graph of the groups."""
        place = np.argsort(reverse_cuthill_mckee(sparse.csr_matrix(links), symmetric_mode=True))
        self.order = np.argsort(place[group], kind="stable")
        self.place = np.argsort(self.order)
        starts = np.searchsorted(place[group][self.order], np.arange(len(place) + 1))
        reach = np.arange(len(place))
        rows, columns = links.nonzero()
        np.maximum.at(reach, place[rows], place[columns])
        reach = np.maximum.accumulate(reach)
        cuts = [0]
        while cuts[-1] < len(place):
            needed = reach[cuts[-1] - 1] + 1 if cuts[-1] else 1
            cuts.append(min(len(place), max(needed, int(np.searchsorted(starts, starts[cuts[-1]] + _SMALLEST_BLOCK)))))
        self.bounds = np.unique(starts[cuts])


class Factor:
    """Column block k is stored whole: its diagonal block above the block that joins it to the next."""

    def __init__(self, normals: sparse.csr_array, chain: Chain) -> None:
        self._chain, bounds = chain, chain.bounds
        ordered = normals[chain.order][:, chain.order]
        self._scale = 1 / np.sqrt(np.maximum(ordered.diagonal(), 1e-300))
        ordered = sparse.csc_array(sparse.diags_array(self._scale) @ ordered @ sparse.diags_array(self._scale))
        self._widths = np.diff(bounds)
        self._offsets = np.r_[0, np.cumsum(self._widths * (self._widths + np.r_[self._widths[1:], 0]))]
        self._values = np.zeros(self._offsets[-1])
        below = np.zeros((self._widths[0], 0))
        for index, (first, last) in enumerate(pairwise(bounds)):
            diagonal, joint = self._blocks(index)
            column = ordered[first : last + len(joint), first:last].toarray()
            lower, failed = linalg.lapack.dpotrf(column[: last - first] - below @ below.T, lower=True)
            weak = np.flatnonzero(lower.diagonal()[: failed - 1 if failed else None] ** 2 < _SINGULAR)
            if failed or len(weak):
                raise SingularError(int(chain.order[first + (weak[0] if len(weak) else failed - 1)]))
            diagonal[:] = lower
            joint[:] = below = linalg.solve_triangular(
                lower, column[last - first :].T, lower=True, check_finite=False
            ).T

    def solve(self, right: np.ndarray) -> np.ndarray:
        chain, scale = self._chain, self._scale.reshape(-1, *[1] * (right.ndim - 1))
        values = right[chain.order] * scale
        steps = [(*self._blocks(index), first, last) for index, (first, last) in enumerate(pairwise(chain.bounds))]
        for lower, joint, first, last in steps:
            values[first:last] = linalg.solve_triangular(lower, values[first:last], lower=True, check_finite=False)
            values[last : last + len(joint)] -= joint @ values[first:last]
        for lower, joint, first, last in reversed(steps):
            rest = values[first:last] - joint.T @ values[last : last + len(joint)]
            values[first:last] = linalg.solve_triangular(lower, rest, "T", lower=True, check_finite=False)
        return (values * scale)[chain.place]

    def invert(self) -> None:
        """Overwrite the factor with the same blocks of the inverse. After this, only `inverse_at` works."""
        following = np.zeros((0, 0))
        for index in reversed(range(len(self._widths))):
            diagonal, joint = self._blocks(index)
            inverse = linalg.lapack.dtrtri(diagonal, lower=True)[0]
            through = joint @ inverse
            joint[:] = -following @ through
            diagonal[:] = following = inverse.T @ inverse - through.T @ joint

    def inverse_at(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Entries for unknowns whose groups are the same or linked."""
        chain = self._chain
        a, b = chain.place[rows], chain.place[columns]
        low, high = np.minimum(a, b), np.maximum(a, b)
        block = np.searchsorted(chain.bounds, low, "right") - 1
        first = chain.bounds[block]
        return (
            self._values[self._offsets[block] + (high - first) * self._widths[block] + low - first]
            * self._scale[a]
            * self._scale[b]
        )

    def _blocks(self, index: int) -> tuple[np.ndarray, np.ndarray]:
        width = self._widths[index]
        column = self._values[self._offsets[index] : self._offsets[index + 1]].reshape(-1, width)
        return column[:width], column[width:]
