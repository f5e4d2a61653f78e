"""What a report says, as data. Plain strings are users' text and are never translated or interpreted."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

from control.messages import Notice, Text
from control.standards import Check
from control.standards.checks import Status

Words = str | Text


class Numeral(str):
    """A number that we formatted, which a workbook may store as a number. All other text stays text."""


@dataclass(frozen=True)
class Flagged:
    """A table cell to be noticed."""

    words: Words
    status: Status


@dataclass(frozen=True)
class Paragraph:
    words: Words
    kind = "paragraph"


@dataclass(frozen=True)
class Facts:
    rows: Sequence[tuple[Words, Words]]
    kind = "facts"


@dataclass(frozen=True)
class Table:
    headings: Sequence[Words]
    rows: Sequence[Sequence[Words | Flagged]]
    kind = "table"


@dataclass(frozen=True)
class Figure:
    caption: Words | Flagged
    jpeg: bytes


@dataclass(frozen=True)
class Figures:
    figures: Sequence[Figure]
    kind = "figures"


@dataclass(frozen=True)
class Thumbnails:
    heading: Words
    figures: Sequence[Figure]
    kind = "thumbnails"


@dataclass(frozen=True)
class Section:
    title: Text
    blocks: Sequence[Paragraph | Facts | Table | Figures | Thumbnails]


@dataclass
class Findings:
    """What one part of a line adds to the report."""

    checks: list[Check] = field(default_factory=list)
    notices: list[Notice] = field(default_factory=list)
    sections: list[Section] = field(default_factory=list)
    data: dict[str, Any] = field(default_factory=dict)

    def add(self, *others: "Findings") -> None:
        for other in others:
            self.checks += other.checks
            self.notices += other.notices
            self.sections += other.sections
            self.data |= other.data


@dataclass(frozen=True)
class Report:
    title: Text
    scope: Text
    """What the verdict speaks for."""
    checks: Sequence[Check]
    notices: Sequence[Notice]
    sections: Sequence[Section]
    data: dict[str, Any]
    """The line's own keys of the JSON report."""


def number(value: float | None, digits: int = 3, *, signed: bool = False) -> str:
    if value is None or not math.isfinite(value):
        return "—"
    return Numeral(f"{value:{'+' if signed else ''}z.{digits}f}")


def ratio(value: float | None) -> str:
    """As 1/N, rounded so that it never looks better than it is."""
    if value is None or not math.isfinite(value):
        return "—"
    return f"1/{math.floor(1 / abs(value) + 1e-6)}" if abs(value) > 1e-9 else "0"
