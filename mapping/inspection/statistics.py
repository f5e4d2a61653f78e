"""What a set of errors says: their RMSE without the gross ones, its confidence, their bias, and a score."""

from dataclasses import dataclass

import numpy as np
from scipy.special import chdtri, stdtrit

from control.messages import Text
from control.standards import Standard
from mapping.inspection.accuracy import largest, rmse

_CONFIDENCE = 0.95
_GRADES = (Text("fail", "不合格"), Text("pass", "合格"), Text("good", "良"), Text("excellent", "优"))


@dataclass(frozen=True)
class Accuracy:
    sizes: np.ndarray
    """The length of each error; NaN where it was not measured."""
    is_gross: np.ndarray
    gross_above: float
    rmse: float | None
    interval: tuple[float, float] | None
    largest: float | None
    bias: np.ndarray
    is_biased: bool

    @property
    def measured(self) -> int:
        return int(np.isfinite(self.sizes).sum())

    @property
    def used(self) -> int:
        return self.measured - int(self.is_gross.sum())


def assess(errors: np.ndarray, most: float | None, *, is_equal: bool = False) -> Accuracy:
    """`errors` has a column for each axis, and `most` is the largest error that is allowed.

    A check of equal accuracy errs as much as the product, so its differences are larger by the root of two.
    """
    sizes, share = np.linalg.norm(errors, axis=1), 2**0.5 if is_equal else 1.0
    gross_above = np.inf if most is None else most * share
    is_gross = sizes > gross_above * (1 + 1e-9)
    kept = errors[np.isfinite(sizes) & ~is_gross]
    if (spread := rmse(np.linalg.norm(kept, axis=1))) is None:
        return Accuracy(
            sizes, is_gross, gross_above, None, None, largest(sizes), np.full(errors.shape[1], np.nan), False
        )
    low, high = spread / share * np.sqrt(kept.size / chdtri(kept.size, 0.5 + np.array([-0.5, 0.5]) * _CONFIDENCE))
    bias, is_biased = kept.mean(axis=0), False
    if len(kept) > 2:
        critical = stdtrit(len(kept) - 1, 1 - (1 - _CONFIDENCE) / 2 / kept.shape[1])
        is_biased = bool(
            (np.abs(bias) > np.maximum(critical * kept.std(axis=0, ddof=1) / len(kept) ** 0.5, 5e-4)).any()
        )
    return Accuracy(sizes, is_gross, gross_above, spread / share, (low, high), largest(sizes), bias, is_biased)


def score(rules: Standard, measured: float | None, allowed: float | None) -> tuple[float | None, Text]:
    """Of the accuracy alone. Beyond the limit there is no score."""
    marks, full = rules.choices("grades"), rules.choices("full_score")[0]
    if measured is None or not allowed or measured > allowed:
        return None, _GRADES[0] if measured and allowed else Text("—", "—")
    points = float(np.interp(measured / allowed, (full, 1), (100, marks[0])))
    return points, _GRADES[int(np.searchsorted(marks, points + 1e-9, "right"))]
