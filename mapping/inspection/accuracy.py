"""Hold the errors at check points to a standard's limits."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from control.messages import Text, listed
from control.standards import Check, Limit

# The standards set no least number. Fewer than this cannot even show a tilt.
LEAST_CHECK_POINTS = 3


def rmse(errors: np.ndarray) -> float | None:
    """Of the errors that were measured; the others are NaN."""
    measured = errors[np.isfinite(errors)]
    return float(np.sqrt(np.mean(measured**2))) if len(measured) else None


def largest(errors: np.ndarray) -> float | None:
    measured = errors[np.isfinite(errors)]
    return float(np.abs(measured).max()) if len(measured) else None


def lacking_points(names: Sequence[str], errors: np.ndarray) -> Text | None:
    """Why these errors cannot support a pass, if they cannot."""
    missed = listed(name for name, error in zip(names, errors, strict=True) if not np.isfinite(error))
    if not names:
        return Text("There are no check points.", "没有检查点。")
    if missed:
        return Text(f"These check points could not be measured: {missed}.", f"下列检查点无法量测：{missed}。")
    if len(names) < LEAST_CHECK_POINTS:
        return Text(
            f"At least {LEAST_CHECK_POINTS} check points are needed.", f"至少需要 {LEAST_CHECK_POINTS} 个检查点。"
        )
    return None


def accuracy_checks(
    id: str, subject: Text, names: Sequence[str], errors: np.ndarray, limit: Limit, factor: Limit
) -> list[Check]:
    """The RMSE against its limit, and the largest error against `factor` times that."""
    lacking = lacking_points(names, errors)
    most = None if limit.value is None or factor.value is None else limit.value * factor.value
    return [
        Check.at_most(
            f"{id}_rmse", Text(f"{subject.en}, RMSE", f"{subject.zh}中误差"), rmse(errors), limit, lacking=lacking
        ),
        Check.at_most(
            f"{id}_largest",
            Text(f"{subject.en}, largest error", f"{subject.zh}最大误差"),
            largest(errors),
            replace(limit, value=most, clause=factor.clause),
            lacking=lacking,
        ),
    ]
