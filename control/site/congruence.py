"""Find which points kept their places between two epochs, trusting none of them beforehand.

A point's misfit is how much the weighted squares of the differences fall when it is let move. A group is congruent when
every point in it fits the others and no point outside it does. Several groups may be so, as when a building settles
as one block; they are found from many starts, and the one that explains the epochs with the fewest movements wins.
"""

import math
from collections.abc import Collection
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np
from scipy import linalg
from scipy.special import betaln, chdtrc, chdtri, fdtrc, fdtri, ndtri

from control.site.epochs import Survey

Datum = Literal["fixed", "quasi-stable", "free", "given"]

# With this much redundancy the residuals alone say how good the epochs are.
_AMPLE = 10
# No survey is taken for better than this share of its prior variance, however well its figures happen to agree.
_LEAST_VARIANCE = 0.05**2
_MOST_STARTS, _DOUBT = 30, 0.05
# Where no deviations are known, the points that fail so harsh a test are suspects.
_CORE = 0.05
# Of the chance of a false alarm, the share spent on single suspects. The rest is for groups that hide one another.
_SINGLY, _LEAST_FREEDOM = 0.5, 3
# Groups whose costs differ by less than this, in variances, explain the epochs equally well.
_TIE = 4.0


@dataclass(frozen=True)
class Yardstick:
    """The variance of unit weight, and its degrees of freedom."""

    variance: float
    freedom: float = math.inf

    def critical(self, size: int, alpha: float) -> float:
        is_exact = math.isinf(self.freedom)
        return float(self.variance * (chdtri(size, alpha) if is_exact else size * fdtri(size, self.freedom, 1 - alpha)))

    def chance(self, misfit: np.ndarray, size: int) -> np.ndarray:
        ratio = np.maximum(misfit, 0) / self.variance
        return chdtrc(size, ratio) if math.isinf(self.freedom) else fdtrc(size, self.freedom, ratio / size)


@dataclass(frozen=True)
class Comparison:
    names: tuple[str, ...]
    displacements: np.ndarray
    covariances: np.ndarray
    moved: np.ndarray
    scores: np.ndarray
    """Each point's misfit over the critical one."""
    chances: np.ndarray
    """That a point at rest would misfit as much."""
    datum: Datum
    stable: tuple[str, ...]
    held: tuple[str, ...]
    """The points that carry the datum."""
    yardstick: Yardstick
    is_congruent: bool
    """The stable points also pass as a whole, so no small common strain hides among them."""
    rival: tuple[str, ...]
    """Another group that could as well be the one at rest."""
    suspects: tuple[str, ...]
    """Not shown to have moved, though they would be if the noise were that of the quietest points."""
    least_shown: float
    """About the smallest movement that is named."""
    drift: float
    """How far the stable points seem to have moved in the coordinates as they were given, if significantly."""


def least_points(survey: Survey) -> int:
    """The smallest group that can show itself congruent."""
    return survey.values.shape[1] + 1


def compare(
    earlier: Survey, later: Survey, alpha: float, datum: Datum | None = None, reference: Collection[str] = ()
) -> Comparison:
    """Of the same points. `alpha` is the chance of any false alarm. If given, only `reference` may be stable."""
    names, width = np.array(earlier.names), earlier.values.shape[1]
    each = 1 - (1 - alpha) ** (1 / len(names))
    aligned = later if datum == "given" else later.turned_onto(earlier)
    cofactors, yardstick = _pooled(earlier, aligned, each)
    motions = _motions((earlier.values + aligned.values) / 2, earlier.has_scale and later.has_scale)
    differences = (aligned.values - earlier.values).ravel()
    free = _Differences(differences, cofactors, motions[:, :0] if datum == "given" else motions, width)
    allowed = np.isin(names, list(reference)) if reference else np.ones(len(names), bool)
    benchmarks = np.isin(names, list(reference or earlier.benchmarks | later.benchmarks))
    least, suspects = least_points(earlier), np.zeros(len(names), bool)
    if "rounding" in (earlier.prior, later.prior):
        yardstick = Yardstick(max(_scatter(earlier, aligned) / cofactors.diagonal().mean(), 1))
        shape = _Differences(differences, cofactors, motions, width)
        if allowed.sum() >= least and (
            cores := _groups(shape, earlier.values, allowed, benchmarks, least, yardstick.critical(width, _CORE))
        ):
            core = cores[0][1]
            misfits, total = shape.misfits(core)
            quiet = Yardstick(max(total / shape.freedom(core), 1), shape.freedom(core))
            yardstick, suspects = _noise(shape, core, allowed, alpha), misfits > quiet.critical(width, each)

    critical, (stable, rival) = yardstick.critical(width, each), np.zeros((2, len(names)), bool)
    if datum not in ("free", "given"):
        groups = _groups(free, earlier.values, allowed, benchmarks, min(least, allowed.sum()), critical)
        stable, rival = _choice(groups, benchmarks, least, _TIE * yardstick.variance)

    if not stable.any():
        datum = "given" if datum == "given" else "free"
    elif datum is None:
        datum = "fixed" if benchmarks.sum() > least and stable[benchmarks].all() else "quasi-stable"
    held = stable if stable.any() else np.full(len(names), datum == "free")
    if datum == "fixed" and free.freedom(stable & benchmarks) >= 0:
        held = stable & benchmarks
    shifts, blocks = free.with_fixed(held) if datum == "fixed" else free.nearest_to(held)
    misfits, total = free.misfits(stable) if stable.any() else (_squares(shifts, blocks), 0.0)
    freedom = free.freedom(stable)

    given = (later.values - earlier.values)[stable]
    drift = float(np.linalg.norm(given, axis=1).mean()) if len(given) else 0.0
    own = (yardstick.critical(width, each) * cofactors.diagonal().reshape(-1, width)[stable].sum(axis=1)) ** 0.5
    return Comparison(
        earlier.names,
        shifts,
        yardstick.variance * blocks,
        misfits > critical,
        misfits / critical,
        yardstick.chance(misfits, width),
        datum,
        tuple(names[stable].tolist()),
        tuple(names[held].tolist()),
        yardstick,
        freedom <= 0 or total <= yardstick.critical(freedom, alpha),
        tuple(names[rival].tolist()),
        tuple(names[suspects & (misfits <= critical)].tolist()),
        float(critical * cofactors.diagonal().mean()) ** 0.5,
        drift if len(given) and drift > own.mean() else 0.0,
    )


class _Differences:
    """Later less earlier, with weights that are blind to any motion of the whole."""

    def __init__(self, values: np.ndarray, cofactors: np.ndarray, motions: np.ndarray, width: int) -> None:
        self.values, self.cofactors, self.motions, self.width = values, cofactors, motions, width
        weights = linalg.inv(cofactors + cofactors.diagonal().mean() * motions @ motions.T)
        pull = weights @ motions
        self.weights = weights - pull @ np.linalg.solve(motions.T @ pull, pull.T)

    def freedom(self, group: np.ndarray) -> int:
        return int(self.width * group.sum() - self.motions.shape[1])

    def with_fixed(self, group: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The displacements and their cofactors, when the group is the same in both epochs."""
        loose, shifts, blocks = ~group.repeat(self.width), np.zeros((len(group), self.width)), self._zeros(group)
        inverse = np.linalg.inv(self.weights[loose][:, loose])
        shifts[~group] = (inverse @ self.weights[loose] @ self.values).reshape(-1, self.width)
        blocks[~group] = self._blocks(inverse)
        return shifts, blocks

    def nearest_to(self, group: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The same when the group's displacements are least."""
        carried = self.motions * group.repeat(self.width)[:, None]
        onto = np.eye(len(self.values)) - self.motions @ np.linalg.solve(carried.T @ self.motions, carried.T)
        return (onto @ self.values).reshape(-1, self.width), self._blocks(onto @ self.cofactors @ onto.T)

    def misfits(self, group: np.ndarray) -> tuple[np.ndarray, float]:
        """Of each point against the group without it, and of the group as a whole."""
        inside, misfits = group.repeat(self.width), np.zeros(len(group))
        inverse, across = np.linalg.inv(self.weights[~inside][:, ~inside]), self.weights[inside][:, ~inside]
        reduced = self.weights[inside][:, inside] - across @ inverse @ across.T
        pulls, shifts = reduced @ self.values[inside], inverse @ self.weights[~inside] @ self.values
        misfits[~group] = _squares(shifts.reshape(-1, self.width), self._blocks(inverse))
        if self.freedom(group) > 0:
            misfits[group] = _squares(pulls.reshape(-1, self.width), self._blocks(reduced))
        return misfits, float(pulls @ self.values[inside])

    def _blocks(self, matrix: np.ndarray) -> np.ndarray:
        count = len(matrix) // self.width
        return matrix.reshape(count, self.width, count, self.width)[np.arange(count), :, np.arange(count)]

    def _zeros(self, group: np.ndarray) -> np.ndarray:
        return np.zeros((len(group), self.width, self.width))


def _squares(vectors: np.ndarray, blocks: np.ndarray) -> np.ndarray:
    return np.einsum("ni,nij,nj->n", vectors, np.linalg.pinv(blocks, 1e-9, hermitian=True), vectors)


def _motions(values: np.ndarray, has_scale: bool) -> np.ndarray:
    """Taken half way between the epochs, a turn or a change of scale of any size is exactly linear."""
    if values.shape[1] == 1:
        return linalg.orth(np.ones_like(values))
    east, north = (values - values.mean(axis=0)).T
    one, zero = np.ones(len(east)), np.zeros(len(east))
    moves = [(one, zero), (zero, one), (north, -east), (east, north)][: 4 - has_scale]
    return linalg.orth(np.array(moves).transpose(2, 1, 0).reshape(values.size, -1))


def _pooled(earlier: Survey, later: Survey, alpha: float) -> tuple[np.ndarray, Yardstick]:
    cofactors, freedom = earlier.cofactors + later.cofactors, earlier.redundancy + later.redundancy
    if not (earlier.redundancy and later.redundancy):
        # What one epoch's residuals show of itself says nothing of the other.
        first, second = (max(_variance(one), 1) * one.cofactors for one in (earlier, later))
        return first + second, Yardstick(1)
    worse, better = sorted((earlier, later), key=_variance, reverse=True)
    if fdtrc(worse.redundancy, better.redundancy, _variance(worse) / _variance(better)) < _DOUBT / 100:
        scaled = _variance(worse) * worse.cofactors + _variance(better) * better.cofactors
        return scaled, Yardstick(1, worse.redundancy)
    own = Yardstick(_variance(replace(earlier, squares=earlier.squares + later.squares, redundancy=freedom)), freedom)
    is_stated = earlier.prior == later.prior == "stated"
    if freedom >= _AMPLE or own.variance > (chdtri(freedom, _DOUBT) / freedom if is_stated else 1):
        return cofactors, own
    width = earlier.values.shape[1]
    return cofactors, Yardstick(1) if is_stated else min(own, Yardstick(1), key=lambda y: y.critical(width, alpha))


def _variance(survey: Survey) -> float:
    return max(survey.squares / survey.redundancy, _LEAST_VARIANCE) if survey.redundancy else 1.0


def _scatter(earlier: Survey, later: Survey) -> float:
    """A difference's variance, from the quietest quarter of the changes between pairs. Half the points may move."""
    first, second = np.triu_indices(len(earlier.names), 1)
    before, after = (one.values[first] - one.values[second] for one in (earlier, later))
    changes = np.hypot(*after.T) - np.hypot(*before.T) if after.shape[1] == 2 else after - before
    return float((np.quantile(np.abs(changes), 0.25) / ndtri(0.625)) ** 2 / 2) if len(changes) else 0.0


def _noise(free: _Differences, core: np.ndarray, allowed: np.ndarray, alpha: float) -> Yardstick:
    """From every point that is not shown to have moved. The core alone was picked for being quiet, and would flatter.

    The worst suspect is left out as long as it, or it with the next few, stands out from the rest by an F test that
    allows for every other way of picking as many points.
    """
    misfits, squares = free.misfits(core)
    suspects, group, totals = np.flatnonzero(allowed & ~core), core.copy(), [squares]
    for suspect in suspects[np.argsort(misfits[suspects])]:
        group[suspect] = True
        totals.append(free.misfits(group)[1])
    freedoms = free.freedom(core) + free.width * np.arange(len(totals))
    variances, kept = np.maximum(totals / freedoms, 1), len(suspects)
    while kept:
        counts, size = kept - np.arange(kept), core.sum() + kept
        ratios = (totals[kept] - np.array(totals[:kept])).clip(0) / (free.width * counts) / variances[:kept]
        # A group can hardly be shown to have moved unless most points rest, and those have some redundancy.
        largest = min(size // 2, (freedoms[kept] - _LEAST_FREEDOM) // free.width)
        shares = np.where(counts <= largest, (1 - _SINGLY) / max(largest - 1, 1), _SINGLY / size**2)
        shares[-1] = _SINGLY if largest > 1 else 1
        one_way = (size + 1) * np.exp(betaln(counts + 1, size - counts + 1))
        if (fdtrc(free.width * counts, freedoms[:kept], ratios) > alpha * shares * one_way).all():
            break
        kept -= 1
    return Yardstick(float(variances[kept]), int(freedoms[kept]))


def _groups(
    free: _Differences, places: np.ndarray, allowed: np.ndarray, benchmarks: np.ndarray, least: int, critical: float
) -> list[tuple[float, np.ndarray]]:
    """The congruent groups with their costs, cheapest first. Each point left out costs one critical misfit."""
    starts, candidates = [allowed, allowed & benchmarks], np.flatnonzero(allowed)
    shifts = free.values.reshape(-1, free.width)
    for seed in candidates[:: -(-len(candidates) // _MOST_STARTS)]:
        # A point's likeliest partners are those whose distance from it, or whose rise above it, changed least.
        away = places[candidates] - places[seed] if free.width == 2 else np.ones((len(candidates), 1))
        changes = np.abs(((shifts[candidates] - shifts[seed]) * away).sum(axis=1))
        nearest = candidates[np.argsort(changes / np.maximum(np.linalg.norm(away, axis=1), 1e-9), kind="stable")]
        for count in {least, max(least, len(candidates) // 3)}:
            starts.append(np.isin(np.arange(len(allowed)), nearest[:count]))
    found, seen = [], set[bytes]()
    for start in starts:
        group = start.copy()
        while group.sum() >= least and group.tobytes() not in seen:
            seen.add(group.tobytes())
            misfits, total = free.misfits(group)
            gains = np.where(group, misfits - critical, np.where(allowed, critical - misfits, -1))
            if gains.max() <= 0:
                found.append((total + critical * (~group).sum(), group))
                break
            if gains[group].max() > 0:
                group[np.where(group, gains, -1).argmax()] = False
            else:
                # Letting in the better half at once saves time in a large network. Any that do not belong leave again.
                joining = np.argsort(-gains)[: max(1, (gains > 0).sum() // 2)]
                bolder = group | np.isin(np.arange(len(group)), joining)
                group[joining[:1] if bolder.tobytes() in seen else joining] = True
    return sorted(found, key=lambda pair: pair[0])


def _choice(
    groups: list[tuple[float, np.ndarray]], benchmarks: np.ndarray, least: int, tie: float
) -> tuple[np.ndarray, np.ndarray]:
    """The stable group and its rival. Benchmarks that vouch for one another outweigh a block that moved as one."""
    nothing = np.zeros(len(benchmarks), bool)
    if not groups:
        return nothing, nothing
    cost, best = groups[0]
    others = [(price, group) for price, group in groups if 2 * (group & best).sum() < group.sum()]
    for _, group in others:
        if (group & benchmarks).sum() >= least > (best & benchmarks).sum():
            return group, nothing if (group & benchmarks).sum() > least else best
    return best, next((group for price, group in others if price - cost < tie), nothing)
