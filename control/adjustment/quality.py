"""Ellipses, sides, suspects and variance components of an adjusted network."""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri, ndtri

from control.adjustment.estimation import Solution, adjust_network
from control.adjustment.network import COORDINATE, VECTOR, Kind, Network

# Each observation is tested at 0.1%, or more strictly where that would raise a false alarm in over one network in 20.
_OF_ONE, _OF_ALL = 0.001, 0.05
_LEAST_REDUNDANCY = 3


@dataclass(frozen=True)
class Sides:
    """The sides whose ends both have plan coordinates, at least one of them adjusted."""

    ends: np.ndarray
    lengths: np.ndarray
    azimuths: np.ndarray
    length_deviations: np.ndarray
    azimuth_deviations: np.ndarray
    ellipses: np.ndarray


def ellipses(covariances: np.ndarray) -> np.ndarray:
    """Rows of major axis, minor axis, and the major axis's azimuth, from covariances in east and north."""
    east, north, both = covariances[:, 0, 0], covariances[:, 1, 1], covariances[:, 0, 1]
    mean, swing = (east + north) / 2, np.hypot((north - east) / 2, both)
    return np.column_stack(
        [
            np.sqrt((mean + swing).clip(0)),
            np.sqrt((mean - swing).clip(0)),
            np.arctan2(2 * both, north - east) / 2 % np.pi,
        ]
    )


def deviations(solution: Solution) -> np.ndarray:
    return np.where(
        np.isfinite(solution.coordinates), np.sqrt(solution.covariances.diagonal(axis1=1, axis2=2).clip(0)), np.nan
    )


def sides(solution: Solution) -> Sides:
    first, second = solution.sides.T
    offsets = (solution.coordinates[second] - solution.coordinates[first])[:, :2]
    kept = (np.hypot(*offsets.T) > 0) & (solution.adjusted[first, 0] | solution.adjusted[second, 0])
    offsets, covariances = offsets[kept], solution.side_covariances[kept, :2, :2]
    lengths = np.hypot(*offsets.T)
    along, across = (
        np.sqrt(np.einsum("ni,nij,nj->n", way, covariances, way).clip(0)) / lengths
        for way in (offsets, offsets[:, ::-1] * (1, -1))
    )
    return Sides(
        solution.sides[kept],
        lengths,
        np.arctan2(*offsets.T) % (2 * np.pi),
        along,
        across / lengths,
        ellipses(covariances),
    )


def critical_score(solution: Solution) -> float:
    return float(-ndtri(min(_OF_ONE, _OF_ALL / len(solution.scores)) / 2))


def suspects(solution: Solution) -> np.ndarray:
    """The observations that fail the test, worst first. One blunder also drags its neighbours onto the list."""
    order = np.argsort(-np.abs(solution.scores), kind="stable")
    return order[np.abs(solution.scores[order]) > critical_score(solution)]


def largest_ratio(redundancy: int) -> float:
    """The most that the deviation of unit weight exceeds its prior by chance, at 95%."""
    return float(np.sqrt(chdtri(redundancy, _OF_ALL) / redundancy))


def _groups(network: Network) -> np.ndarray:
    leaders = dict.fromkeys(VECTOR, Kind.VECTOR_EAST) | dict.fromkeys(COORDINATE, Kind.EAST)
    return np.array([leaders.get(seen.kind, seen.kind) for seen in network.observations])


def variance_components(network: Network, solution: Solution) -> dict[Kind, tuple[int, float, float | None]]:
    """For each kind: its number, its redundancy, and its real deviation over the assumed one (Förstner's estimate)."""
    groups, components = _groups(network), {}
    for kind in np.unique(groups).tolist():
        rows = groups == kind
        redundancy = float(solution.redundancies[rows].sum())
        factor = float(np.sqrt(solution.shares[rows].sum() / redundancy)) if redundancy >= _LEAST_REDUNDANCY else None
        components[Kind(kind)] = (int(rows.sum()), redundancy, factor)
    return components


def caution(network: Network, solution: Solution) -> float:
    """What to multiply precisions by before they meet a limit, since few residuals can be small by luck.

    The prior deviations stand, except so far as every kind of observation proves better at 95%.
    """
    if network.has_only_ratios or not solution.variance_ratio:
        return 1.0
    if network.trusts_prior:
        return max(solution.variance_ratio, 1) ** 0.5
    bounds = (
        1.0 if factor is None else factor**2 * redundancy / chdtri(redundancy, 1 - _OF_ALL)
        for _, redundancy, factor in variance_components(network, solution).values()
    )
    return float(max(min(max(bounds), 1) / solution.variance_ratio, 1) ** 0.5)


def reweight(network: Network) -> dict[Kind, float]:
    """Scale each kind's deviations in place until they agree with its residuals. Returns the factors."""
    groups, totals = _groups(network), dict[Kind, float]()
    for _ in range(20):
        factors = {
            kind: factor or 1.0
            for kind, (_, _, factor) in variance_components(network, adjust_network(network)).items()
        }
        totals = {kind: totals.get(kind, 1.0) * factor for kind, factor in factors.items()}
        of_rows = [factors[group] for group in groups]
        network.observations = [
            seen._replace(deviation=seen.deviation * f) for seen, f in zip(network.observations, of_rows, strict=True)
        ]
        network.correlated = [(first, covariance * of_rows[first] ** 2) for first, covariance in network.correlated]
        if all(abs(factor - 1) < 0.005 for factor in factors.values()):
            break
    return totals
