"""A report's tables as a workbook, one sheet for each section."""

import re
from pathlib import Path

import xlsxwriter

from control.messages import Language
from control.standards import verdict
from tribrach.reports.document import Facts, Flagged, Numeral, Report, Section, Table
from tribrach.reports.wording import CHECKS, SIGNATURES, STATUS_NAMES, WARNINGS, checks_table


def write_workbook(report: Report, language: Language, path: Path) -> None:
    with xlsxwriter.Workbook(path, {"constant_memory": True}) as book:
        bold, decimals = (
            book.add_format({"bold": True}),
            [book.add_format({"num_format": f"{0:.{n}f}"}) for n in range(12)],
        )
        for section in _sections(report, language):
            rows = [
                row
                for block in section.blocks
                if isinstance(block, Table | Facts)
                for row in (*([block.headings] if isinstance(block, Table) else ()), *block.rows, ())
            ]
            if not rows:
                continue
            headings = {id(block.headings) for block in section.blocks if isinstance(block, Table)}
            name = re.sub(r"[][:*?/\\']", " ", section.title.say(language))[:31]
            sheet = book.add_worksheet(None if book.get_worksheet_by_name(name) else name)
            sheet.set_column(0, max(map(len, rows)), 16)
            for row, cells in enumerate(rows):
                for column, cell in enumerate(cells):
                    words = cell.words if isinstance(cell, Flagged) else cell
                    if isinstance(words, Numeral):
                        sheet.write_number(row, column, float(words), decimals[len(words.partition(".")[2])])
                    else:
                        sheet.write_string(
                            row,
                            column,
                            words if isinstance(words, str) else words.say(language),
                            bold if id(cells) in headings else None,
                        )


def _sections(report: Report, language: Language) -> list[Section]:
    """The verdict comes last, so that the figures keep the first sheets."""
    head = Facts(
        [(report.title, STATUS_NAMES[verdict(report.checks)]), (report.scope, ""), *((line, "") for line in SIGNATURES)]
    )
    warnings = Table((WARNINGS,), [[notice.say(language)] for notice in report.notices if notice.remedy])
    tabled = [section for section in report.sections if any(isinstance(block, Table) for block in section.blocks)]
    rest = [section for section in report.sections if not any(section is other for other in tabled)]
    return [*tabled, *rest, Section(CHECKS, [head, checks_table(report.checks), warnings])]
