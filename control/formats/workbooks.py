"""The cells of every sheet of an `.xlsx` or `.xls`."""

import io
import re
import zipfile
from pathlib import Path
from typing import Any

from control.formats.archives import require_small_sheets
from control.messages import InputError, Text

_XLSX = b"PK\x03\x04"
SIGNATURES = (_XLSX, b"\xd0\xcf\x11\xe0")
_ERROR_CELL = re.compile(rb"""\st=["']e["']""")
# A formula that a program wrote and no spreadsheet has yet worked out.
_BARE_FORMULA = re.compile(rb'<c (r="\w+")(?![^<>]*t="str")[^<>]*><f[^<]*(?:</f>)?(?:<v ?/>|<v></v>)?</c>')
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

    book = CalamineWorkbook.from_filelike(_with_errors_as_text(data))
    return {name: book.get_sheet_by_name(name).to_python(skip_empty_area=False) for name in book.sheet_names}


def _with_errors_as_text(data: bytes) -> io.BytesIO:
    """Calamine gives #REF! and its like as empty cells, which would pass for values that were left out."""
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        names, mended = dict.fromkeys(archive.namelist()), dict[str, bytes]()
        for name in (name for name in names if "worksheets/" in name):
            sheet, errors = _ERROR_CELL.subn(b' t="str"', archive.read(name))
            sheet, bare = _BARE_FORMULA.subn(rb'<c \1 t="str"><v>#N/A</v></c>', sheet)
            mended |= {name: sheet} if errors or bare else {}
        if not mended:
            return io.BytesIO(data)
        with zipfile.ZipFile(changed := io.BytesIO(), "w") as copy:
            for name in names:
                copy.writestr(name, mended.get(name) or archive.read(name))
    return io.BytesIO(changed.getvalue())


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
