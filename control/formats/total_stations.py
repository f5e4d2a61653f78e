"""Read total stations' raw files into set-ups: Leica GSI, Sokkia SDR33 and Topcon GTS-7."""

import math
from pathlib import Path

from control.formats.angles import GON
from control.formats.gsi import Record
from control.formats.table import Row, Table, lines_table
from control.messages import InputError, Text
from control.traverse.rounds import Reading, Setup

_FOOT = 0.3048
# Codes that open a station, by custom, with its name in word 42 and the instrument's height in word 43.
_STATION_CODES = ("1", "2", "21")
_SDR_ANGLES = {"1": math.pi / 180, "2": GON, "3": math.pi / 3200}


def read_gsi_setups(records: list[Record], path: Path) -> list[Setup]:
    setups: list[Setup] = []
    height = None
    for record in records:
        if record.text("41") in _STATION_CODES and "42" in record.words:
            setups.append(Setup(record.text("42"), path, record.value("43")))
        elif "84" in record.words and "11" in record.words:
            setups.append(Setup(record.text("11"), path, record.value("88")))
        if "87" in record.words:
            height = record.value("87")
        if "21" in record.words and "84" not in record.words:
            if not setups:
                # The instrument was never told its station, so the file's name stands for it.
                setups.append(Setup(path.stem, path, record.value("88")))
            zenith = record.value("22")
            distance = record.value("31" if zenith is not None else "32")
            setups[-1].readings.append(
                _reading(record.text("11"), record.required("21"), zenith, distance, height, record.line)
            )
    return _with_readings(setups, path)


def read_sdr(path: Path) -> list[Setup]:
    table = lines_table(path, "$")
    setups: list[Setup] = []
    height, per_angle, per_length = None, math.pi / 180, 1.0
    for line in table.rows:
        text = line.text.lstrip("\x02")
        kind, row = text[:2], Row(line.line, tuple(text[at : at + 16].strip() for at in range(4, 100, 16)), text)
        if kind == "00":
            flags = text.rstrip()[-6:] if text.rstrip()[-7:-6] == " " else text[40:46]
            if "SDR33" not in text or flags[:1] not in (*_SDR_ANGLES, ":"):
                raise table.error(
                    row,
                    Text("The header is not that of SDR33.", "文件头不是 SDR33 格式。"),
                    Text("Export as SDR33.", "请导出为 SDR33 格式。"),
                )
            per_angle, per_length = _SDR_ANGLES.get(flags[:1], per_angle), _FOOT if flags[1:2] == "2" else 1.0
        elif kind == "02":
            setups.append(Setup(_sdr_name(table, row, 0), path, _optional(table, row, 4, per_length)))
        elif kind == "03":
            height = _optional(table, row, 0, per_length)
        elif kind == "09" and text[2:4] != "MC":
            station = _sdr_name(table, row, 0)
            if not setups or setups[-1].station != station:
                setups.append(Setup(station, path))
            slope, zenith = _optional(table, row, 2, per_length), _optional(table, row, 3, per_angle)
            setups[-1].readings.append(
                _reading(_sdr_name(table, row, 1), table.number(row, 4) * per_angle, zenith, slope, height, row.line)
            )
    return _with_readings(setups, path)


def read_gts7(path: Path) -> list[Setup]:
    table = lines_table(path, r"(?<=^\w\w) +|(?<=^\w{3}) +|(?<=^UNITS) +|,")
    setups: list[Setup] = []
    target, height, in_gon, per_length = "", None, False, 1.0
    for row in table.rows:
        key = row.cell(0)
        if key == "UNITS":
            per_length, in_gon = _FOOT if row.cell(1) == "F" else 1.0, row.cell(2) == "G"
        elif key == "STN":
            setups.append(Setup(table.name(row, 1), path, _optional(table, row, 2, per_length)))
        elif key in ("BS", "FS", "SS"):
            target, height = table.name(row, 1), _optional(table, row, 2, per_length)
        elif key in ("HV", "SD", "HD"):
            if not setups or not target:
                raise table.error(
                    row,
                    Text("A measurement comes before its station or target.", "观测值之前没有测站或目标记录。"),
                    Text("Restore that record.", "请补上该记录。"),
                )
            horizontal, *zenith = (
                table.number(row, c) * GON if in_gon else table.angle(row, c) for c in ((1,) if key == "HD" else (1, 2))
            )
            distance = None if key == "HV" else table.number(row, 2 if key == "HD" else 3) * per_length
            setups[-1].readings.append(
                _reading(target, horizontal, next(iter(zenith), None), distance, height, row.line)
            )
    return _with_readings(setups, path)


def _reading(
    target: str, horizontal: float, zenith: float | None, slope: float | None, height: float | None, line: int
) -> Reading:
    return Reading(
        target, horizontal, zenith, slope or None, height, zenith is not None and zenith > math.pi, line=line
    )


def _sdr_name(table: Table, row: Row, column: int) -> str:
    return table.name(row, column).lstrip("0") or "0"


def _optional(table: Table, row: Row, column: int, unit: float) -> float | None:
    return table.number(row, column) * unit if row.cell(column) else None


def _with_readings(setups: list[Setup], path: Path) -> list[Setup]:
    if not any(setup.readings for setup in setups):
        cause = Text("The file holds no angles, only coordinates or notes.", "文件中没有角度观测值，只有坐标或注记。")
        raise InputError(cause, Text("Export the raw observations.", "请导出原始观测数据。"), path)
    return [setup for setup in setups if setup.readings]
