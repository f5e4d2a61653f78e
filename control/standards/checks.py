"""The check record and the verdict. Nothing passes without a measured value and a limit."""

import math
from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any, Literal

from control.messages import Language, Text
from control.standards.tables import Limit

Status = Literal["pass", "fail", "warn", "not_checked"]
Verdict = Literal["pass", "fail", "incomplete"]

# Absorbs binary rounding only, so that 0.1 * 3 meets a limit of 0.3.
_ROUNDING = 1e-9
_NO_LIMIT = Text("The standard gives no limit for this case.", "规范对此情形未给出限差。")
_NO_VALUE = Text("It could not be measured.", "无法量测。")


@dataclass(frozen=True)
class Check:
    id: str
    title: Text
    standard: str
    clause: str
    value: float | None
    limit: float | None
    unit: str
    status: Status
    reason: Text | None = None
    required: bool = True
    is_floor: bool = False

    @classmethod
    def at_most(
        cls, id: str, title: Text, value: float | None, limit: Limit, *, lacking: Text | None = None
    ) -> "Check":
        """Hold `value` to `limit`. `lacking` says what data is missing: the check may then fail, but never pass."""
        if value is not None and not math.isfinite(value):
            value = None
        status: Status
        reason: Text | None
        if limit.value is None:
            status, reason = "not_checked", limit.note or _NO_LIMIT
        elif value is not None and value > limit.value + _ROUNDING * abs(limit.value):
            status, reason = ("fail" if limit.force == "shall" else "warn"), limit.note
        elif value is None or lacking is not None:
            status, reason = "not_checked", lacking or _NO_VALUE
        else:
            status, reason = "pass", limit.note
        measured = None if value is None else float(value)
        required = limit.force == "shall"
        return cls(id, title, limit.standard, limit.clause, measured, limit.value, limit.unit, status, reason, required)

    @classmethod
    def at_least(cls, id: str, title: Text, value: float | None, limit: Limit) -> "Check":
        mirrored = cls.at_most(
            id, title, None if value is None else -value, replace(limit, value=limit.value and -limit.value)
        )
        return replace(mirrored, value=value, limit=limit.value, is_floor=True)

    @classmethod
    def worst(cls, id: str, title: Text, cases: Iterable[tuple[str, float | None, Limit]]) -> list["Check"]:
        """One check for many places: that which fares worst, named. None when there is no case."""
        return cls.worst_of(
            cls.at_most(id, title, value and abs(value), limit).at(place) for place, value, limit in cases
        )

    @staticmethod
    def worst_of(checks: Iterable["Check"]) -> list["Check"]:
        """The one that is kept gives the same verdict as all would: a warning never hides a required lack."""
        rank = {"pass": 0, "not_checked": 1, "warn": 2, "fail": 4}

        def badness(check: Check) -> tuple[int, float]:
            share, is_lack = (check.value or 0) / (check.limit or 1), check.status == "not_checked" and check.required
            return 3 if is_lack else rank[check.status], -share if check.is_floor else share

        return sorted(checks, key=badness)[-1:]

    @classmethod
    def precondition(cls, id: str, title: Text, lacking: Text | None) -> "Check":
        """Something that must hold before any verdict of `pass` can be trusted. It cites no standard."""
        return cls(id, title, "tribrach", "", None, None, "", "not_checked" if lacking else "pass", lacking)

    def at(self, place: str) -> "Check":
        return replace(self, title=Text(f"{self.title.en} ({place})", f"{self.title.zh}（{place}）"))

    def if_regulated(self) -> "Check":
        """The same check, but not required of a standard that has no such rule."""
        return self if self.clause else replace(self, required=False)

    def as_json(self, language: Language) -> dict[str, Any]:
        reason = None if self.reason is None else self.reason.say(language)
        return vars(self) | {"title": self.title.say(language), "reason": reason}


def verdict(checks: Iterable[Check]) -> Verdict:
    """`fail` if any check fails, `incomplete` if a required one lacked data or none was made, otherwise `pass`."""
    checks = list(checks)
    if any(check.status == "fail" for check in checks):
        return "fail"
    lacked_data = any(check.status == "not_checked" and check.required for check in checks)
    return "incomplete" if lacked_data or not any(check.status == "pass" for check in checks) else "pass"
