"""Leica GSI-8 and GSI-16: lines of words, each with its own index and unit."""

import math
import re
from dataclasses import dataclass
from pathlib import Path

from control.formats.angles import GON, parse_angle
from control.formats.table import lines_table
from control.messages import InputError, Text

_SCALES = {
    "0": 1e-3,
    "1": 0.3048e-3,
    "6": 1e-4,
    "7": 0.3048e-4,
    "8": 1e-5,
    "2": GON * 1e-5,
    "3": math.radians(1e-5),
    "5": math.pi / 3200e4,
}


@dataclass(frozen=True)
class Record:
    file: Path
    line: int
    words: dict[str, tuple[str, str, str]]
    """For each word index: the unit, the sign and the data."""

    def text(self, word: str) -> str:
        return (self.words[word][2].lstrip("0") or "0").strip() if word in self.words else ""

    def value(self, word: str) -> float | None:
        """Metres or radians; None when the word is absent or holds dashes."""
        unit, sign, data = self.words.get(word, ("", "", "-"))
        if "-" in data:
            return None
        value = None
        if data.isascii() and data.isdigit():
            value = (
                parse_angle(f"{data[:-5]}.{data[-5:]}", packed=True)
                if unit == "4"
                else int(data) * _SCALES.get(unit.replace(".", "0"), math.nan)
            )
        if value is None or math.isnan(value):
            raise self.error(Text(f"Word {word} holds no valid value: {data}.", f"字 {word} 的数值无效：{data}。"))
        return -value if sign == "-" else value

    def required(self, word: str) -> float:
        value = self.value(word)
        if value is None:
            raise self.error(
                Text(
                    f"The record lacks word {word}: the file may be cut off.", f"该记录缺少字 {word}，文件可能不完整。"
                )
            )
        return value

    def error(self, cause: Text) -> InputError:
        return InputError(
            cause,
            Text("Download the file again, or delete the line.", "请重新下载文件，或删除该行。"),
            self.file,
            self.line,
        )


def read_gsi(path: Path) -> list[Record]:
    records = []
    for row in lines_table(path, " ").rows:
        text = row.text.strip()
        width, record = 16 if text.startswith("*") else 8, Record(path, row.line, {})
        text = text.removeprefix("*")
        for start in range(0, len(text), width + 8):
            word = re.fullmatch(
                rf"(\d\d)([\d.])[\d.]{{2}}([\d.])([-+])(.{{{width}}}) ?", text[start : start + width + 8]
            )
            if word is None:
                raise record.error(
                    Text("A word of this GSI record is damaged or cut off.", "该 GSI 记录中有损坏或不完整的字。")
                )
            # A level's words have three digits; in others the third place is a record number or a flag.
            is_long = word[1] in ("33", "39", "57") and word[2] != "."
            record.words[word[1] + word[2] * is_long] = word[3], word[4], word[5]
        records.append(record)
    return records
