"""Render a report as one self-contained HTML page and as JSON."""

import base64
import json
import math
from collections.abc import Callable
from datetime import date
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from control.messages import Language, Text
from control.standards import verdict
from tribrach import __version__
from tribrach.reports.document import Flagged, Report, Words, number, ratio

FORMAT = 1
# A browser labours over longer tables; the workbook has them whole.
_MOST_ROWS = 3000
STATUS_NAMES = {
    "pass": Text("Pass", "合格"),
    "fail": Text("Fail", "不合格"),
    "incomplete": Text("Incomplete", "无法判定"),
    "warn": Text("Warning", "警告"),
    "not_checked": Text("Not checked", "未检查"),
}


def write_report(report: Report, language: Language, write: Callable[[str, str], None]) -> dict[str, Any]:
    """Write `report.html` and then `report.json`, whose presence marks a finished run. Returns the JSON."""
    document = _plain(
        {
            "format": FORMAT,
            "version": __version__,
            "verdict": verdict(report.checks),
            "checks": [check.as_json(language) for check in report.checks],
            "warnings": [notice.say(language) for notice in report.notices if notice.remedy],
            "notes": [notice.say(language) for notice in report.notices if not notice.remedy],
        }
        | report.data
    )
    write("report.html", _page(report, language))
    write("report.json", json.dumps(document, ensure_ascii=False, indent=1, allow_nan=False) + "\n")
    return dict(document)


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
        "megapixel": " MP",
    }.get(unit, f" {unit}")
    first, second = (number(one, digits) + ("" if one is None else suffix) for one in (value, limit))
    return first, second


def _page(report: Report, language: Language) -> str:
    def say(words: Words | Flagged) -> str:
        if isinstance(words, Flagged):
            return say(words.words)
        return words if isinstance(words, str) else words.say(language)

    environment = Environment(loader=PackageLoader("tribrach.reports", "."), autoescape=True, undefined=StrictUndefined)
    environment.filters |= {"say": say, "base64": lambda data: base64.b64encode(data).decode()}
    return environment.get_template("page.html").render(
        report=report,
        verdict=verdict(report.checks),
        language=language,
        t=lambda en, zh: say(Text(en, zh)),
        status_names=STATUS_NAMES,
        measured_and_limit=measured_and_limit,
        most_rows=_MOST_ROWS,
        version=__version__,
        today=date.today().isoformat(),
    )


def _plain(value: Any) -> Any:
    """NumPy values as Python's, and NaN as null."""
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if hasattr(value, "tolist"):
        return _plain(value.tolist())
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
