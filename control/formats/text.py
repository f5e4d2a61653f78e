"""Turn a file's bytes into text, however Windows or a spreadsheet saved it."""

import codecs
import re
import unicodedata
from pathlib import Path

from control.formats.capacity import FILE, Capacity
from control.messages import InputError, Text

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_LOOKALIKES = str.maketrans(
    {"−": "-", "–": "-", "、": ",", "。": ".", "“": '"', "”": '"', "‘": "'", "’": "'", "″": '"', "′": "'", "º": "°"}
    | dict.fromkeys("\ufeff\u200b\u200e\u200f\u2060\x1a", "")
)


def read_bytes(path: Path, capacity: Capacity = FILE) -> bytes:
    try:
        if path.is_dir():
            cause = Text("This is a folder, and a file is wanted.", "此处需要文件，给出的却是文件夹。")
            raise InputError(cause, Text("Name the files in it.", "请给出其中的文件。"), path)
        capacity.require(path.stat().st_size, path)
        return path.read_bytes()
    except (OSError, ValueError) as error:
        reason = error.strerror if isinstance(error, OSError) else error
        raise InputError(
            Text(f"The file cannot be opened ({reason}).", f"无法打开文件（{reason}）。"),
            Text("Check the path, and close any program that holds it.", "请检查路径，并关闭占用该文件的程序。"),
            path,
        ) from error


def native_name(path: Path) -> str:
    """For GDAL and libE57, which take UTF-8 on every system. A name in GBK, unpacked on Linux, has no such form."""
    name = str(path.absolute())
    if re.search("[\ud800-\udfff]", name):
        cause = Text("Its path is not in UTF-8.", "其路径不是 UTF-8 编码。")
        raise InputError(cause, Text("Rename the garbled file or folder.", "请给显示为乱码的文件或文件夹改名。"), path)
    return name


def decode(data: bytes, path: Path) -> str:
    """Decode UTF-8, UTF-16 or GBK, with every kind of line end as a line feed."""
    for encoding in _encodings(data):
        try:
            text = data.decode(encoding).rstrip("\0\x1a")
        except UnicodeDecodeError:
            continue
        if "\0" not in text:
            return re.sub(r"\r*\n|\r", "\n", text)
    raise InputError(
        Text("The file is not text in UTF-8, GBK or UTF-16.", "文件不是 UTF-8、GBK 或 UTF-16 编码的文本。"),
        Text("Save it again as UTF-8 text.", "请另存为 UTF-8 文本。"),
        path,
    )


def encoding_of(head: bytes) -> str:
    """For a file too large to decode whole, from its first bytes."""
    encodings = _encodings(head)
    return encodings[-1 if "\ufffd" in head.decode(encodings[0], "replace")[:-1] else 0]


def _encodings(data: bytes) -> list[str]:
    encodings = [encoding for mark, encoding in _MARKS if data.startswith(mark)][:1]
    if not encodings and data.count(0) > len(data) / 8:
        return ["utf-16-le" if data[1::2].count(0) > data[::2].count(0) else "utf-16-be"]
    return encodings or ["utf-8", "gb18030"]


def instrument_text(data: bytes, path: Path) -> str:
    """Instruments write notes in any code page, while their records are ASCII; so this never refuses."""
    try:
        return decode(data, path)
    except InputError:
        return re.sub(r"\r*\n|\r", "\n", data.decode("latin-1"))


def plain(text: str) -> str:
    """Replace full-width and look-alike characters with their ASCII forms."""
    return unicodedata.normalize("NFKC", text.translate(_LOOKALIKES))


def inert(cell: str) -> str:
    """Text for a CSV cell that a spreadsheet will not run as a formula."""
    return f"'{cell}" if cell.startswith(("=", "+", "-", "@", "\t", "\r")) else cell
