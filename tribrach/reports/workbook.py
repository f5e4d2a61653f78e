"""A report's tables as a workbook, one sheet for each section."""

import re
from pathlib import Path

import xlsxwriter

from control.messages import Language
from tribrach.reports.document import Flagged, Numeral, Report, Table


def write_workbook(report: Report, language: Language, path: Path) -> None:
    with xlsxwriter.Workbook(path, {"constant_memory": True}) as book:
        bold, decimals = (
            book.add_format({"bold": True}),
            [book.add_format({"num_format": f"{0:.{n}f}"}) for n in range(12)],
        )
        for section in report.sections:
            rows = [
                row for block in section.blocks if isinstance(block, Table) for row in (block.headings, *block.rows, ())
            ]
            if not rows:
                continue
            headings = {id(block.headings) for block in section.blocks if isinstance(block, Table)}
            sheet = book.add_worksheet(re.sub(r"[][:*?/\\]", " ", section.title.say(language))[:31])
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
