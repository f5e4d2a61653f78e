"""Read what planning a session needs from a RINEX file: its mark, its antenna and its times."""

import math
import re
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path

from control.formats.archives import gunzipped
from control.formats.text import instrument_text, plain, read_bytes
from control.messages import InputError, Text

_DATE = r" +(\d\d?) +(\d\d?) +(\d\d?) +(\d\d?) +(\d\d?\.\d+)  [01] *\d"
_EPOCH = re.compile(rf"^(?:> | )(\d{{4}}|[ \d]\d){_DATE}", re.MULTILINE)
_STANDARD_NAME = re.compile(r"\w{4}(\d{3}\w(\d\d)?\.\d\d\w|\w{5}_\w_.*)")


@dataclass(frozen=True)
class Occupation:
    station: str
    antenna: str
    offset: tuple[float, float, float]
    """East, north and up, from the mark to the antenna's reference point."""
    start: datetime
    end: datetime


@dataclass(frozen=True)
class RinexFile:
    path: Path
    occupation: Occupation | None
    """None for a navigation file."""


def station_of(file_name: str) -> str:
    return file_name[:4].upper() if _STANDARD_NAME.fullmatch(file_name) else Path(file_name).stem


def rinex_bytes(path: Path) -> bytes:
    return gunzipped(path) if path.suffix.lower() == ".gz" else read_bytes(path)


def read_rinex(path: Path) -> RinexFile:
    head, end, body = instrument_text(rinex_bytes(path), path).partition("END OF HEADER")
    lines = head.split("\n")

    def field(label: str) -> tuple[str, int | None]:
        found = ((line.rstrip()[: -len(label)], n) for n, line in enumerate(lines, 1) if line.rstrip().endswith(label))
        return next(found, ("", None))

    version = field("RINEX VERSION / TYPE")[0]
    if not end or not re.match(r" *[23]\b", version) or "CRINEX" in lines[0]:
        cause = Text("This is no whole RINEX file of version 2 or 3.", "这不是完整的 RINEX 2 或 3 文件。")
        raise InputError(
            cause, Text("Convert it to RINEX 3, without Hatanaka.", "请转换为未经 Hatanaka 压缩的 RINEX 3。"), path, 1
        )
    if version[20:21] != "O":
        return RinexFile(path, None)
    epochs = _EPOCH.findall(body)
    if not epochs or "MARKER NAME" in body or "ANTENNA: DELTA" in body:
        cause = Text("The file holds no epochs, or more than one occupation.", "文件中没有历元，或含有多次设站。")
        raise InputError(cause, Text("Export one file for each occupation.", "请按每次设站导出一个文件。"), path)
    delta, line = field("ANTENNA: DELTA H/E/N")
    try:
        up, east, north = map(float, delta.split())
        if not math.isfinite(up + east + north):
            raise ValueError(delta)
    except ValueError as error:
        cause = Text("The antenna's height is missing or is no number.", "天线高缺失或不是数字。")
        remedy = Text("Give three numbers in ANTENNA: DELTA H/E/N.", "请在 ANTENNA: DELTA H/E/N 行填写三个数。")
        raise InputError(cause, remedy, path, line) from error
    station = plain(field("MARKER NAME")[0]).strip() or station_of(path.name.removesuffix(".gz"))
    antenna = " ".join(field("ANT # / TYPE")[0][20:40].split())
    try:
        start, finish = _time(epochs[0]), _time(epochs[-1])
    except (ValueError, OverflowError) as error:
        cause = Text("Its first or last epoch has an impossible time.", "首历元或末历元的时间无效。")
        raise InputError(cause, Text("Convert it to RINEX again.", "请重新转换为 RINEX。"), path) from error
    return RinexFile(path, Occupation(station, antenna, (east, north, up), start, finish))


def _time(parts: tuple[str, ...]) -> datetime:
    year, month, day, hour, minute = map(int, parts[:5])
    year += 0 if year > 99 else 2000 if year < 80 else 1900
    return datetime(year, month, day, hour, minute) + timedelta(seconds=float(parts[5]))
