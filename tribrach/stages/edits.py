"""What a user has changed in a job by hand: a log in SQLite, which every rerun of the line obeys."""

import json
import sqlite3
import time
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

import shapely
import shapely.geometry

from control.messages import InputError, Text, TribrachError
from tribrach.stages.files import digest

FORMAT, FILE_NAME = 1, "edits.sqlite"
Change = tuple[str, str, Any]
"""A kind of thing, its key, and its new value. None forgets it."""
_REMEDY = Text("Update Tribrach, or restore the file from a copy.", "请升级本软件，或用备份恢复该文件。")


class StaleEditError(TribrachError):
    """The log has changed since the editor last read it."""


class Edits:
    def __init__(self, out: Path) -> None:
        self.path = out / FILE_NAME

    def current(self, kind: str) -> dict[str, Any]:
        """In the order in which they were first made."""
        rows = self._rows("SELECT key, value FROM changes WHERE kind = ? AND NOT undone ORDER BY rowid", kind)
        with self._refusing(ValueError, TypeError, RecursionError):
            return {key: value for key, text in dict(rows).items() if (value := json.loads(text)) is not None}

    def shapes(self, kind: str) -> list[tuple[shapely.Geometry, dict[str, Any]]]:
        with self._refusing(ValueError, TypeError, LookupError, AttributeError, shapely.errors.ShapelyError):
            return [(shapely.geometry.shape(value["geometry"]), value) for value in self.current(kind).values()]

    def history(self, kind: str) -> list[tuple[str, Any]]:
        """Every value that a key has been given, undone or not."""
        rows = self._rows("SELECT key, value FROM changes WHERE kind = ? ORDER BY rowid", kind)
        with self._refusing(ValueError, TypeError, RecursionError):
            return [(key, value) for key, text in rows if (value := json.loads(text)) is not None]

    def differ_from(self, start: int, end: int) -> bool:
        """Whether a run between these times, in nanoseconds, may have read other edits than those now in force."""
        states = [(0, _state([])), *self._rows("SELECT time, state FROM states ORDER BY rowid")]
        with self._refusing(TypeError):
            read = [state for at, state in states if at <= start][-1:] + [s for at, s in states if start < at <= end]
        return any(state != states[-1][1] for state in read)

    def steps(self) -> tuple[int, int]:
        """How many there are to undo, and to redo."""
        counts = dict(self._rows("SELECT undone, count(DISTINCT step) FROM changes GROUP BY undone"))
        return counts.get(0, 0), counts.get(1, 0)

    def revision(self) -> int:
        with self._refusing(ValueError, TypeError):
            return next((int(number) for (number,) in self._rows("SELECT number FROM revision")), 0)

    def apply(self, revision: int, changes: Sequence[Change]) -> int:
        """All of the changes or none, as one step to undo. Returns the new revision."""
        with self._revising(revision) as log:
            log.execute("DELETE FROM changes WHERE undone")
            rows = [(revision, kind, key, json.dumps(value, allow_nan=False)) for kind, key, value in changes]
            log.executemany("INSERT INTO changes VALUES (?, ?, ?, ?, 0)", rows)
        return revision + 1

    def undo(self, revision: int) -> int:
        with self._revising(revision) as log:
            log.execute("UPDATE changes SET undone = 1 WHERE step = (SELECT max(step) FROM changes WHERE NOT undone)")
        return revision + 1

    def redo(self, revision: int) -> int:
        with self._revising(revision) as log:
            log.execute("UPDATE changes SET undone = 0 WHERE step = (SELECT min(step) FROM changes WHERE undone)")
        return revision + 1

    def _rows(self, query: str, *values: str) -> list[Any]:
        """Reading makes no file."""
        if not self.path.is_file():
            return []
        with self._transaction() as log:
            return log.execute(query, values).fetchall()

    @contextmanager
    def _revising(self, revision: int) -> Iterator[sqlite3.Connection]:
        with self._transaction() as log:
            if not log.execute("UPDATE revision SET number = number + 1 WHERE number = ?", (revision,)).rowcount:
                raise StaleEditError
            log.execute("CREATE TABLE IF NOT EXISTS states (time INTEGER, state TEXT)")
            yield log
            rows = log.execute("SELECT kind, key, value FROM changes WHERE NOT undone ORDER BY rowid").fetchall()
            log.execute("INSERT INTO states VALUES (?, ?)", (time.time_ns(), _state(rows)))

    @contextmanager
    def _transaction(self) -> Iterator[sqlite3.Connection]:
        with (
            self._refusing(sqlite3.DatabaseError, UnicodeError),
            closing(sqlite3.connect(self.path, 30, isolation_level=None)) as log,
            log,
        ):
            log.execute("BEGIN IMMEDIATE")
            if (version := log.execute("PRAGMA user_version").fetchone()[0]) == 0:
                log.execute("CREATE TABLE changes (step INTEGER, kind TEXT, key TEXT, value TEXT, undone INTEGER)")
                log.execute("CREATE TABLE revision AS SELECT 0 AS number")
                log.execute(f"PRAGMA user_version = {FORMAT}")
            elif version > FORMAT:
                raise InputError(
                    Text("A later version wrote these edits.", "该编辑记录由更新的版本生成。"), _REMEDY, self.path
                )
            yield log

    @contextmanager
    def _refusing(self, *faults: type[Exception]) -> Iterator[None]:
        try:
            yield
        except faults as error:
            raise InputError(
                Text(f"The edits cannot be read or saved ({error}).", f"无法读写编辑记录（{error}）。"),
                _REMEDY,
                self.path,
            ) from error


def _state(rows: Sequence[tuple[str, str, str]]) -> str:
    """The same for logs that give the same products. A pick changes none."""
    latest = {(kind, key): value for kind, key, value in rows if kind != "pick"}
    return digest([(*name, value) for name, value in latest.items() if value != "null"])
