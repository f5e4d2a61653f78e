"""The words that every form of a report shares."""

from collections.abc import Sequence
from datetime import date

from control.messages import Text
from control.standards import Check
from tribrach import __version__
from tribrach.reports.document import Flagged, Table, Words, number, ratio

CHECKS, WARNINGS, NOTES = (
    Text("Checks", "检查项"),
    Text("Warnings", "警告"),
    Text("How the inputs were read", "输入数据的处理说明"),
)
SIGNATURES = (
    Text("Computed by, date", "计算者、日期"),
    Text("Checked by, date", "检查者、日期"),
    Text("Approved by, date", "审核者、日期"),
)
STATUS_NAMES = {
    "pass": Text("Pass", "合格"),
    "fail": Text("Fail", "不合格"),
    "incomplete": Text("Incomplete", "无法判定"),
    "warn": Text("Warning", "警告"),
    "not_checked": Text("Not checked", "未检查"),
}


def imprint() -> str:
    return f"Tribrach {__version__} · {date.today().isoformat()}"


def checks_table(checks: Sequence[Check]) -> Table:
    headings = (
        *(Text("Check", "项目"), Text("Clause", "条款"), Text("Measured", "实测值")),
        *(Text("Limit", "限差"), Text("Result", "结果"), Text("Remark", "说明")),
    )
    rows: list[list[Words | Flagged]] = [
        [
            *(check.title, check.clause or "—", *measured_and_limit(check.value, check.limit, check.unit)),
            *(Flagged(STATUS_NAMES[check.status], check.status), check.reason or ""),
        ]
        for check in checks
    ]
    return Table(headings, rows)


def measured_and_limit(value: float | None, limit: float | None, unit: str) -> tuple[str, str]:
    """Both as text, with as many digits as it takes to tell them apart."""
    if unit == "ratio":
        return ratio(value), ratio(limit)
    digits = {
        "count": 0,
        "px": 2,
        "mm": 1,
        "arcsec": 1,
        "ppm": 1,
        "percent": 1,
        "degree": 1,
        "per_m2": 1,
        "second": 4,
    }.get(unit, 3)
    while value and limit and abs(value / limit - 1) > 1e-9 and number(value, digits) == number(limit, digits):
        digits += 1
    suffix = {
        "count": "",
        "factor": "",
        "arcsec": "″",
        "degree": "°",
        "percent": "%",
        "per_m2": "/m²",
        "second": " s",
        "mm_per_day": " mm/d",
        "day": " d",
        "m3": " m³",
        "megapixel": " MP",
    }.get(unit, f" {unit}")
    first, second = (number(one, digits) + ("" if one is None else suffix) for one in (value, limit))
    return first, second
