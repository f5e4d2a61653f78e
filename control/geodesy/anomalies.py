"""Fit the height anomaly (ellipsoidal less normal height) over a site."""

from dataclasses import dataclass

import numpy as np
import shapely

# The powers of (along, across) in each model. Along is the site's long axis, which makes the strip models.
MODELS = {
    "constant": ((0, 0),),
    "strip line": ((0, 0), (1, 0)),
    "plane": ((0, 0), (1, 0), (0, 1)),
    "strip curve": ((0, 0), (1, 0), (2, 0)),
    "strip cubic": ((0, 0), (1, 0), (2, 0), (3, 0)),
    "quadric": ((0, 0), (1, 0), (0, 1), (2, 0), (1, 1), (0, 2)),
}
# Points narrower than this share of their length are a strip.
_STRIP = 0.2
# A model with more parameters must be this much better to be chosen.
_WORTHWHILE = 0.9
# A point further than this share of the site's size from the levelled ones is extrapolated.
_REACH = 0.1


@dataclass(frozen=True)
class AnomalyFit:
    model: str
    middle: np.ndarray
    axes: np.ndarray
    coefficients: np.ndarray
    left_out: np.ndarray
    """At each point, what the others predict, minus its own anomaly; NaN when they cannot."""

    def __call__(self, plan: np.ndarray) -> np.ndarray:
        return _design(self.model, (plan - self.middle) @ self.axes.T) @ self.coefficients

    @property
    def rms(self) -> float:
        return float(np.sqrt(np.mean(self.left_out**2)))


def fit_anomalies(plan: np.ndarray, anomalies: np.ndarray) -> list[AnomalyFit]:
    """Every model that the points can determine, the best by cross-validation first."""
    middle = plan.mean(axis=0)
    variances, vectors = np.linalg.eigh((plan - middle).T @ (plan - middle) / len(plan))
    axes = vectors.T[::-1] / max(np.sqrt(variances[1]), 1.0)
    fits = []
    for model in MODELS:
        design = _design(model, (plan - middle) @ axes.T)
        if np.linalg.matrix_rank(design, 1e-6) == design.shape[1] and not (
            "strip" in model and variances[0] > _STRIP**2 * variances[1]
        ):
            inverse = np.linalg.pinv(design)
            redundancy = 1 - np.einsum("ij,ji->i", design, inverse)
            left_out = (design @ inverse @ anomalies - anomalies) / np.where(redundancy > 1e-6, redundancy, np.nan)
            fits.append(AnomalyFit(model, middle, axes, inverse @ anomalies, left_out))
    best = fits[0]
    for fit in fits[1:]:
        if fit.rms < _WORTHWHILE * best.rms:
            best = fit
    return [best, *(fit for fit in fits if fit is not best)]


def extrapolated(plan: np.ndarray, levelled: np.ndarray) -> np.ndarray:
    covered = shapely.MultiPoint(levelled).convex_hull.buffer(_REACH * np.ptp(levelled, axis=0).max())
    return ~shapely.intersects_xy(covered, *plan.T)


def _design(model: str, local: np.ndarray) -> np.ndarray:
    return np.prod(local[:, None, :] ** np.array(MODELS[model]), axis=2)
