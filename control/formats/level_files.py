"""Read digital levels' files: Leica GSI, and Trimble DiNi M5 and REC 500."""

import re
from dataclasses import replace
from pathlib import Path

from control.formats.gsi import Record
from control.formats.table import Row, Table, lines_table
from control.levelling.stations import Book, Station
from control.messages import InputError, Notice, Text

_DINI_VALUE = re.compile(r"(?<![A-Za-z])(Rb|Rf|Rz|HD|Z|Sh|Db) +(\S+)(?: +(m|ft|in)\b)?")
_GSI_READINGS = {"331": "back", "335": "back", "332": "fore", "336": "fore", "333": "side"}


class _Recorder:
    """Gathers readings into stations, in any order of back and fore."""

    def __init__(self, path: Path, notices: list[Notice]) -> None:
        self.path, self.notices, self.books = path, notices, list[Book]()
        self.pending: dict[str, list[tuple[str, float, float, int]]] = {"back": [], "fore": []}
        self.pairs, self.axis = 1, 0.0

    def open_line(self, pairs: int) -> None:
        for name, _, _, line in (*self.pending["back"], *self.pending["fore"]):
            cause = Text(
                f"The reading on {name} was left out: a new line began before its station was complete.",
                f"{name} 的读数未采用：该测站未测完即开始了新线路。",
            )
            self.notices.append(Notice(cause, None, self.path, line))
        self.pending = {"back": [], "fore": []}
        self.books.append(Book(self.path, numbers_turning_points=True))
        self.pairs = pairs

    def read(
        self, role: str, name: str, reading: float, distance: float, line: int, recorded: float | None = None
    ) -> None:
        if not self.books:
            self.open_line(1)
        book = self.books[-1]
        rise = sum(station.rise for station in book.stations)
        if role == "side":
            axis = rise + self.pending["back"][0][1] if self.pending["back"] else self.axis
            book.side_shots.append((name, axis - reading, recorded))
            return
        self.pending[role].append((name, reading, distance, line))
        backs, fores = self.pending.values()
        if max(len(backs), len(fores)) > self.pairs:
            self.require_whole()
        if len(backs) == len(fores) == self.pairs:
            if book.stations and book.stations[-1].fore != backs[0][0]:
                raise broken_line(book.stations[-1].fore, backs[0][0], self.path, backs[0][3])
            back_distance, fore_distance = (sum(sight[2] for sight in sights) / self.pairs for sights in (backs, fores))
            rises = tuple(back[1] - fore[1] for back, fore in zip(backs, fores, strict=True))
            book.stations.append(
                Station(backs[0][0], fores[0][0], back_distance, fore_distance, rises, line=backs[0][3])
            )
            self.axis, self.pending = rise + backs[0][1], {"back": [], "fore": []}

    def height(self, value: float) -> None:
        if self.books and self.books[-1].stations:
            self.books[-1].stations[-1] = replace(self.books[-1].stations[-1], recorded=value)
        elif self.books:
            self.books[-1].start_height = value

    def require_whole(self) -> None:
        for name, _, _, line in (*self.pending["back"], *self.pending["fore"]):
            cause = Text(
                f"The station at {name} is not complete: the file may be cut off.",
                f"{name} 处的测站不完整，文件可能被截断。",
            )
            raise InputError(
                cause,
                Text("Download the file again, or delete that station.", "请重新下载文件，或删除该测站。"),
                self.path,
                line,
            )

    def finished(self) -> list[Book]:
        self.require_whole()
        books = [book for book in self.books if book.stations]
        if not books:
            raise InputError(
                Text("The file holds no levelling.", "文件中没有水准观测。"),
                Text("Give a level's line file.", "请给出水准仪的线路文件。"),
                self.path,
            )
        return books


def broken_line(fore: str, back: str, file: Path, line: int) -> InputError:
    cause = Text(
        f"The last foresight was on {fore}, but this backsight is on {back}.",
        f"上一站的前视点为 {fore}，本站的后视点却是 {back}。",
    )
    return InputError(
        cause, Text("Correct the name, or restore the missing station.", "请改正点名，或补上缺少的测站。"), file, line
    )


def is_gsi_levelling(records: list[Record]) -> bool:
    return any(word in _GSI_READINGS for record in records for word in record.words)


def read_gsi_levelling(records: list[Record], path: Path, notices: list[Notice]) -> list[Book]:
    recorder = _Recorder(path, notices)
    for record in records:
        word = next((word for word in _GSI_READINGS if word in record.words), None)
        if record.text("41").startswith("?"):
            # Methods 2 and 4 read each rod twice.
            recorder.open_line(2 if record.text("41")[-1] in "24" else 1)
        elif word:
            recorder.read(
                _GSI_READINGS[word],
                record.text("11"),
                record.required(word),
                record.required("32"),
                record.line,
                record.value("83"),
            )
        elif (height := record.value("83")) is not None:
            recorder.height(height)
    return recorder.finished()


def read_dini(path: Path, notices: list[Notice]) -> list[Book]:
    table, recorder = lines_table(path, r"\|"), _Recorder(path, notices)
    for row in table.rows:
        is_m5 = row.text.startswith("For M5")
        label, blocks = (row.text[21:48], row.text[49:]) if is_m5 else (row.text[8:35], row.text[35:])
        if is_m5 and row.text.count("|") < 6:
            raise table.error(
                row,
                Text("The record is cut off.", "该记录不完整。"),
                Text("Download the file again.", "请重新下载文件。"),
            )
        if "#####" in label:
            continue
        if label.startswith("Start-Line"):
            recorder.open_line(max(1, label.count("B")))
        values = _dini_values(table, row, blocks)
        role = next((role for tag, role in (("Rb", "back"), ("Rf", "fore"), ("Rz", "side")) if tag in values), None)
        if role:
            if "HD" not in values:
                raise table.error(
                    row,
                    Text("The record has no distance.", "该记录没有视距。"),
                    Text("Download the file again.", "请重新下载文件。"),
                )
            recorder.read(role, label[:8].strip(), next(iter(values.values())), values["HD"], row.line, values.get("Z"))
        elif values.keys() == {"Z"}:
            recorder.height(values["Z"])
    return recorder.finished()


def _dini_values(table: Table, row: Row, blocks: str) -> dict[str, float]:
    values = {}
    for tag, text, unit in _DINI_VALUE.findall(blocks.replace("|", " | ")):
        values[tag] = table.number(Row(row.line, (text,), row.text), 0) * {"ft": 0.3048, "in": 0.0254}.get(unit, 1)
    return values
