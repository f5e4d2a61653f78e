"""The one table reader: delimited text or a workbook in, rows of cells with their line numbers out."""

import csv
import math
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from statistics import median_low

from control.formats.angles import parse_angle
from control.formats.capacity import NUMBER
from control.formats.text import decode, instrument_text, plain, read_bytes
from control.formats.workbooks import SIGNATURES, read_sheets
from control.messages import InputError, Notice, Text

_SEPARATORS = ("\t", ";", "|", " ", ",")
_COMMENT = re.compile(r"(#|//)+\s*")
# A quoted cell may hold a line break or two, as headings from a spreadsheet often do.
_LINE = re.compile(r"""(?:(?<![^,;\t\n])"[^"\n]*(?:\n[^"\n]*){1,2}"(?=[,;\t\n])|[^\n])*\n""")
_WORD = re.compile(r""""([^"]*)"(?=\s|$)|'([^']*)'(?=\s|$)|(\S+)""")
_POINT_DECIMAL = re.compile(r"[-+]?((\d+|[1-9]\d{0,2}([, ']\d{3})+)(\.\d*)?|\.\d+)([eE][-+]?\d{1,3})?", re.ASCII)
_COMMA_DECIMAL = re.compile(r"[-+]?(\d+|[1-9]\d{0,2}([. ']\d{3})+)(,\d+)?([eE][-+]?\d{1,3})?", re.ASCII)
_UNIT = re.compile(r"\s*(?:[(\[/]|[ _](?=(?:m|mm|cm|km|ft|px|deg|dms)$))\s*([^()\[\]/]*)[)\]]?$")
_CRS_DEFINITION = re.compile(r"\s*(\+proj=|[A-Z_]{6,}\[|(cgcs2000|xian80|beijing54):)")
_HEADER_DEPTH = 40


@dataclass(frozen=True)
class Row:
    line: int
    cells: tuple[str, ...]
    text: str
    is_comment: bool = False
    doubtful: str = ""
    """The whole line of a comment with no space after its #, which may as well be part of a name."""

    def cell(self, column: int | None) -> str:
        return self.cells[column] if column is not None and column < len(self.cells) else ""

    @property
    def numbers(self) -> int:
        return sum(map(is_number, self.cells))


@dataclass(frozen=True)
class Layout:
    """Where a table's header and data are. `columns` is empty when it has no header."""

    preamble: tuple[Row, ...]
    data: tuple[Row, ...]
    columns: dict[str, int]
    units: dict[str, str]
    header: str
    width: int
    """How many cells a row may fill: as many as the header, or without one as most rows do."""
    notices: tuple[Notice, ...]


@dataclass(frozen=True)
class Table:
    path: Path
    rows: tuple[Row, ...]
    notices: tuple[Notice, ...] = ()

    def layout(self, fields: Mapping[str, str]) -> Layout:
        """Find the header and the data. `fields` maps each field to a pattern for its heading."""
        at, named = self._header(fields)
        header = None if at is None else self.rows[at]
        start = (
            next((i for i, row in enumerate(self.rows) if _is_data(row, 2)), len(self.rows)) if at is None else at + 1
        )
        body = [row for row in self.rows[start:] if header is None or row.cells != header.cells]
        data = tuple(row for row in body if not row.is_comment and _has_figures(row))
        if not data:
            raise InputError(
                Text("The file holds no rows of numbers.", "文件中没有数据行。"),
                Text("Give one row for each point.", "请每点写一行。"),
                self.path,
            )
        preamble = self.rows[: start if at is None else at]
        for row in preamble:
            if _is_data(row, 3) and row.numbers == data[0].numbers and any("." in cell for cell in row.cells):
                cause = Text("This row of data stands above the header.", "该数据行位于表头之上。")
                raise self.error(row, cause, Text("Move the header to the top.", "请将表头移到最前。"))
        kept = {row.line for row in data}
        passed_over = [row for row in preamble if row.numbers] + [row for row in body if row.line not in kept]
        notices = [self.unread(row) for row in passed_over if row.numbers or not row.is_comment]
        hidden = (row for row in self.rows if row.doubtful and len(row.cells) > 1 and _has_figures(row))
        notices = list(dict.fromkeys([*notices, *map(self.unread, hidden)]))
        columns = {field: column for field, (column, _) in named.items()}
        units = {field: unit for field, (_, unit) in named.items()}
        width = max(len(header.cells), max(columns.values()) + 1) if header else median_low(len(r.cells) for r in data)
        return Layout(preamble, data, columns, units, header.text if header else "", width, (*self.notices, *notices))

    def unread(self, row: Row) -> Notice:
        remedy = Text(
            "If the # is part of a name, rename the point; if it begins a comment, put a space after it.",
            "若 # 是点名的一部分，请给该点改名；若为注释，请在 # 后加一个空格。",
        )
        text = row.doubtful or row.text
        cause = Text(f"Not read as data: {text}", f"未作为数据读取：{text}")
        return Notice(cause, remedy if row.doubtful else None, self.path, row.line)

    def has_column(self, fields: Mapping[str, str], field: str) -> bool:
        return field in self._header(fields)[1]

    def require_columns(self, layout: Layout, fields: Iterable[str]) -> dict[str, int]:
        if missing := ", ".join(field for field in fields if field not in layout.columns):
            cause = Text(
                f"The header lacks a column for {missing}: {layout.header}", f"表头缺少 {missing} 列：{layout.header}"
            )
            raise InputError(
                cause, Text("Head the columns as the manual shows.", "请按手册中的模板书写表头。"), self.path
            )
        return layout.columns

    def require_even_rows(self, layout: Layout) -> None:
        """A stray separator shifts a row's cells, and its numbers would be read from the wrong columns."""
        for row in layout.data:
            if any(map(is_number, row.cells[layout.width :])):
                raise self.error(
                    row,
                    Text("This row has more numbers than the table has columns.", "该行的数字多于表格的列数。"),
                    Text("Remove the stray separator, or quote the name.", "请删去多余的分隔符，或给名称加引号。"),
                )

    def number(self, row: Row, column: int) -> float:
        cell = row.cell(column)
        as_point, as_comma = _POINT_DECIMAL.fullmatch(cell), _COMMA_DECIMAL.fullmatch(cell)
        if as_point and as_comma and re.search("[.,]", cell):
            if self._decimal_marks == {","}:
                as_point = None
            elif "," in cell and self._decimal_marks != {"."}:
                raise self.error(
                    row,
                    Text(f"In {cell} the comma may mark decimals or thousands.", f"{cell} 中的逗号含义不明。"),
                    Text("Write a decimal point and no thousands separator.", "请使用小数点，不要使用千位分隔符。"),
                )
        value = math.nan
        if as_point:
            value = float(re.sub("[, ']", "", cell))
        elif as_comma:
            value = float(re.sub("[. ']", "", cell).replace(",", "."))
        if not math.isfinite(value):
            raise self.error(
                row,
                Text(
                    f'Column {column + 1} should hold a number but holds "{cell}".',
                    f"第 {column + 1} 列应为数字，实为“{cell}”。",
                ),
                Text("Correct the value, or delete the row.", "请改正该值或删除该行。"),
            )
        NUMBER.require(abs(value), self.path, row.line)
        return value

    def name(self, row: Row, column: int) -> str:
        if not row.cell(column):
            cause = Text(
                f"Column {column + 1} should hold a name but is empty.", f"第 {column + 1} 列应为名称，实为空。"
            )
            raise self.error(row, cause, Text("Fill it in, or delete the row.", "请填写名称或删除该行。"))
        return row.cell(column)

    def degrees(self, row: Row, column: int, *, packed: bool = False) -> float:
        cell = row.cell(column)
        return (
            self.number(row, column)
            if is_number(cell) and not packed
            else math.degrees(self.angle(row, column, packed=packed))
        )

    def angle(self, row: Row, column: int, *, packed: bool = True) -> float:
        """Radians. A bare number is D.MMSS unless `packed` is off."""
        cell = row.cell(column)
        # A spreadsheet writes half a second, 0.00005, as 5e-05.
        written = f"{self.number(row, column):.12f}" if is_number(cell) and "e" in cell.lower() else cell
        angle = parse_angle(written.replace(",", "."), packed=packed)
        if angle is None:
            raise self.error(
                row,
                Text(f'"{cell}" in column {column + 1} is not an angle.', f"第 {column + 1} 列的“{cell}”不是角度。"),
                Text("Write degrees; minutes and seconds stay under 60.", "请写成度或度分秒，分、秒须小于 60。"),
            )
        return angle

    def error(self, row: Row, cause: Text, remedy: Text) -> InputError:
        return InputError(cause, remedy, self.path, row.line)

    def _header(self, fields: Mapping[str, str]) -> tuple[int | None, dict[str, tuple[int, str]]]:
        """The index of the header's last row, and the column and unit of each field that it names."""
        headings = [{} if row.numbers else _headings(row, fields) for row in self.rows[:_HEADER_DEPTH]]
        at = max(range(len(headings)), key=lambda index: len(headings[index]), default=0)
        if not headings or len(headings[at]) < 2:
            return None, {}
        # A merged header has two rows, and leaves some headings in the upper one.
        if at + 1 < len(headings) and len(headings[at + 1]) >= 2:
            at += 1
        above = headings[at - 1] if at else {}
        return at, {field: found for field, found in above.items() if not self.rows[at].cell(found[0])} | headings[at]

    @cached_property
    def _decimal_marks(self) -> set[str]:
        """The decimal marks of the cells that can be read in one way only."""
        marks = set()
        for cell in (cell for row in self.rows if _is_data(row, 2) for cell in row.cells):
            as_point, as_comma = _POINT_DECIMAL.fullmatch(cell), _COMMA_DECIMAL.fullmatch(cell)
            if bool(as_point) != bool(as_comma):
                marks.add("." if as_point else ",")
        return marks


def is_number(cell: str) -> bool:
    return bool(_POINT_DECIMAL.fullmatch(cell) or _COMMA_DECIMAL.fullmatch(cell))


def read_table(path: Path, separator: str | None = None) -> Table:
    """`separator` is for formats that have their own; other files are read by whichever fits best."""
    data = read_bytes(path)
    if data.startswith(SIGNATURES):
        return _read_workbook(data, path)
    lines, number = [], 1
    for line in _LINE.findall(plain(decode(data, path)) + "\n"):
        if line.strip() and not line.lower().startswith("sep="):
            lines.append((number, line[:-1].replace("\n", " ")))
        number += line.count("\n")
    separator = separator or max(_SEPARATORS, key=lambda candidate: _regularity(lines[:500], candidate))
    rows = []
    for number, line in lines:
        row = _split(number, line, separator)
        if len(row.cells) == 1:
            # Typed files mix their separators, most often between the header and the data.
            others = [_split(number, line.rstrip(separator + " "), other) for other in _SEPARATORS]
            row = max(others, key=lambda other: (other.numbers, -_strays(other), len(other.cells)))
        rows.append(row)
    return Table(path, tuple(row for row in rows if row.cells))


def lines_table(path: Path, separator: str) -> Table:
    """An instrument's file, split by a pattern. Each row's text is its line exactly, for formats of fixed width."""
    lines = enumerate(instrument_text(read_bytes(path), path).split("\n"), 1)
    rows = (
        Row(number, tuple(cell.strip() for cell in re.split(separator, line.strip())), line) for number, line in lines
    )
    return Table(path, tuple(row for row in rows if row.text.strip(" \t\x02\x03\x1a")))


def _split(number: int, line: str, separator: str) -> Row:
    comment = _COMMENT.match(line.lstrip())
    body = line.lstrip()[comment.end() :] if comment else line
    if _CRS_DEFINITION.match(body):
        cells = [body.strip(" \t,;")]
    elif separator == " ":
        cells = ["".join(groups) for groups in _WORD.findall(body)]
    else:
        try:
            cells = next(csv.reader([body], delimiter=separator, skipinitialspace=True), [])
        except csv.Error:
            cells = [body]
    # "#1" is a point's name, where "# 1" and "#name" begin comments.
    if comment and re.match(r"#\d", line.lstrip()):
        cells[0], comment = "#" + cells[0], None
    row = _row(number, cells, body, comment is not None)
    return replace(row, doubtful=line.strip()) if comment and comment[0] == "#" else row


def _strays(row: Row) -> int:
    """A split at spaces leaves the comma of ", " on a cell."""
    return sum(cell != cell.strip(",;") for cell in row.cells)


def _row(number: int, cells: list[str], text: str, is_comment: bool) -> Row:
    cells = [re.sub(r"""^="(.*)"$|^'(.*)'$|^'([-=+@].*)""", r"\1\2\3", cell.strip()) for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return Row(number, tuple(cells), text.strip(" \t,;|"), is_comment)


def _is_data(row: Row, figures: int) -> bool:
    return not row.is_comment and len(row.cells) >= 3 and sum(map(_is_figure, row.cells)) >= figures


def _is_figure(cell: str) -> bool:
    return is_number(cell) or parse_angle(cell) is not None


def _has_figures(row: Row) -> bool:
    """True for anything that may be a damaged data row: those must raise an error, never be passed over."""
    return any(_is_figure(cell) or re.search(r"\d{3}[.,]\d+(?![\d.])", cell) for cell in row.cells)


def _regularity(lines: list[tuple[int, str]], separator: str) -> tuple[int, int, int]:
    """How many data rows a separator gives, how few of their cells are no numbers, and how many clean pairs."""
    split = [_split(number, line, separator) for number, line in lines]
    rows = [row for row in split if _is_data(row, 2) and "," not in row.cells]
    pairs = sum(len(row.cells) == 2 and row.numbers > 0 and not _strays(row) for row in split)
    return len(rows), -sum(bool(cell) and not is_number(cell) for row in rows for cell in row.cells), pairs


def _headings(row: Row, fields: Mapping[str, str]) -> dict[str, tuple[int, str]]:
    """The column and the unit of each field that a row names. Earlier alternatives of a pattern win."""
    labels = []
    for cell in row.cells:
        label = cell.lower().strip()
        unit = _UNIT.search(label)
        bare = label[: unit.start()] if unit else label
        labels.append((re.sub(r"[\s_\-.:*]", "", bare), unit[1].strip() if unit else ""))
    named: dict[str, tuple[int, str]] = {}
    for field, pattern in fields.items():
        taken = {column for column, _ in named.values()}
        for alternative in pattern.split():
            columns = [
                at for at, (label, _) in enumerate(labels) if at not in taken and re.fullmatch(alternative, label)
            ]
            if columns:
                named[field] = (columns[0], labels[columns[0]][1])
                break
    return named


def _read_workbook(data: bytes, path: Path) -> Table:
    filled = {}
    for name, sheet in read_sheets(data, path).items():
        rows = []
        for number, values in enumerate(sheet, 1):
            cells = [f"{value:.15g}" if isinstance(value, float) else plain(str(value)) for value in values]
            rows.append(_row(number, cells, " ".join(cells), False))
        if any(_is_data(row, 2) for row in rows):
            filled[name] = tuple(row for row in rows if row.cells)
    first, *others = filled or [""]
    cause = Text(f'Only the sheet "{first}" was read.', f"只读取了工作表“{first}”。")
    remedy = Text("Put all rows on that sheet if you need the others.", "如需其他工作表的数据，请并入该表。")
    return Table(path, filled.get(first, ()), (Notice(cause, remedy, path),) if others else ())
