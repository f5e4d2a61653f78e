"""Packed files, measured before they are unpacked."""

import gzip
import io
import re
import sys
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import numpy as np

from control.formats.capacity import BLOCK, SHEET, UNPACKED
from control.formats.text import read_bytes
from control.messages import InputError, Text

_PIECE = 1 << 22
# A cell that is only formatted closes its own tag, and takes no room.
_FILLED_CELL = re.compile(rb"""\br=["']([A-Za-z]{1,9})(\d{1,12})["'][^<>]{0,200}(?<!/)>""")


def gunzipped(path: Path) -> bytes:
    data, size = read_bytes(path), 0
    with _unpacking(path), gzip.open(io.BytesIO(data)) as file:
        # The size that the file states wraps round at 4 GiB, so it is counted.
        while piece := file.read(_PIECE):
            UNPACKED.require(size := size + len(piece), path)
        return gzip.decompress(data)


def require_sound_zip(path: Path) -> None:
    """For archives that other libraries unpack. A member that understates its size fails its checksum here."""
    with _unpacking(path), zipfile.ZipFile(path) as archive:
        UNPACKED.require(sum(member.file_size for member in archive.infolist()), path)
        if archive.testzip() is not None:
            raise zipfile.BadZipFile


def require_small_sheets(path: Path) -> None:
    """A sheet is read as a full rectangle, however few of its cells are filled."""
    require_sound_zip(path)
    with _unpacking(path), zipfile.ZipFile(path) as archive:
        for name in (name for name in archive.namelist() if "worksheets/" in name and name.endswith(".xml")):
            rows, columns, text = 0, 0, b""
            with archive.open(name) as file:
                for piece in iter(partial(file.read, _PIECE), b""):
                    cells = _FILLED_CELL.findall(text := text[-300:] + piece)
                    rows = max([rows, *(int(row) for _, row in cells)])
                    columns = max([columns, *map(_column_number, {letters for letters, _ in cells})])
                    SHEET.require(rows * columns, path)


def read_arrays(path: Path) -> dict[str, np.ndarray]:
    """Those of an `.npz` file; none if it is absent or damaged."""
    try:
        with zipfile.ZipFile(path) as archive:
            BLOCK.require(sum(member.file_size for member in archive.infolist()), path)
            arrays = {
                name.removesuffix(".npy"): np.lib.format.read_array(archive.open(name)) for name in archive.namelist()
            }
    except InputError:
        raise
    except Exception:  # NumPy reads each header as Python, and raises whatever comes.
        return {}
    # NumPy does not test that its text is Unicode.
    codes = (np.frombuffer(array.tobytes(), "<u4") for array in arrays.values() if array.dtype.kind == "U")
    return arrays if all(text.max(initial=0) <= sys.maxunicode for text in codes) else {}


def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**place for place, letter in enumerate(reversed(letters.upper())))


@contextmanager
def _unpacking(path: Path) -> Iterator[None]:
    try:
        yield
    except (OSError, EOFError, ValueError, RuntimeError, zlib.error, zipfile.BadZipFile) as error:
        cause = Text("The archive is damaged or cut off.", "压缩文件已损坏或被截断。")
        raise InputError(cause, Text("Save or download it again.", "请重新保存或下载。"), path) from error
