"""The cells of every sheet of an `.xlsx` or `.xls`."""

import io
from pathlib import Path
from typing import Any

from control.formats.archives import require_small_sheets
from control.messages import InputError, Text

_XLSX = b"PK\x03\x04"
SIGNATURES = (_XLSX, b"\xd0\xcf\x11\xe0")
Sheets = dict[str, list[list[Any]]]


def read_sheets(data: bytes, path: Path) -> Sheets:
    if data.startswith(_XLSX):
        require_small_sheets(path)
    try:
        return _xlsx_sheets(data) if data.startswith(_XLSX) else _xls_sheets(data)
    except (KeyboardInterrupt, MemoryError):
        raise
    except BaseException as error:  # xlrd raises whatever comes, and a panic in calamine is no Exception.
        raise InputError(
            Text(f"The workbook cannot be read ({error}).", f"无法读取工作簿（{error}）。"),
            Text("Open it and save it again, without a password.", "请打开后重新保存，且不要设置密码。"),
            path,
        ) from error


def _xlsx_sheets(data: bytes) -> Sheets:
    from python_calamine import CalamineWorkbook

    book = CalamineWorkbook.from_filelike(io.BytesIO(data))
    return {name: book.get_sheet_by_name(name).to_python(skip_empty_area=False) for name in book.sheet_names}


def _xls_sheets(data: bytes) -> Sheets:
    """Not by calamine, which takes a damaged cell address at its word and fills the memory."""
    import xlrd

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_DATE:
            moment = xlrd.xldate_as_datetime(cell.value, book.datemode)
            return moment.time() if cell.value < 1 else moment if cell.value % 1 else moment.date()
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        return bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value

    book = xlrd.open_workbook(file_contents=data, logfile=io.StringIO())
    return {sheet.name: [list(map(value, row)) for row in sheet.get_rows()] for sheet in book.sheets()}
