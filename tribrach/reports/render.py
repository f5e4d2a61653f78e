"""Render a report as one self-contained HTML page, as PDF, as a workbook and as JSON."""

import base64
import json
import math
from collections.abc import Callable
from contextlib import AbstractContextManager
from pathlib import Path
from typing import Any

from jinja2 import Environment, PackageLoader, StrictUndefined

from control.messages import Language, Text
from control.standards import verdict
from tribrach import __version__
from tribrach.reports import wording
from tribrach.reports.document import Flagged, Report, Words
from tribrach.reports.pdf import write_pdf
from tribrach.reports.workbook import write_workbook

FORMAT = 1
# A browser labours over longer tables; the workbook has them whole.
_MOST_ROWS = 3000
FILES = ("report.json", "report.html", "report.pdf", "report.xlsx")


def write_report(
    report: Report, language: Language, writing: Callable[[str], AbstractContextManager[Path]]
) -> dict[str, Any]:
    """`report.json` comes last, so its presence marks a finished run. Returns the JSON."""
    document = as_json(report, language)
    for name, write in (("report.xlsx", write_workbook), ("report.pdf", write_pdf)):
        with writing(name) as path:
            write(report, language, path)
    texts = _page(report, language), json.dumps(document, ensure_ascii=False, indent=1, allow_nan=False) + "\n"
    for name, text in zip(("report.html", "report.json"), texts, strict=True):
        with writing(name) as path:
            path.write_text(text, "utf-8", "replace")
    return document


def as_json(report: Report, language: Language) -> dict[str, Any]:
    head = {
        "format": FORMAT,
        "version": __version__,
        "verdict": verdict(report.checks),
        "checks": [check.as_json(language) for check in report.checks],
        "warnings": [notice.say(language) for notice in report.notices if notice.remedy],
        "notes": [notice.say(language) for notice in report.notices if not notice.remedy],
    }
    return dict(_plain(head | report.data))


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
        wording=wording,
        most_rows=_MOST_ROWS,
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
