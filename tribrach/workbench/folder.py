"""A job's output folder, as the workbench reads it."""

import json
import threading
from collections import defaultdict
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import Any, TypeVar

from control.geodesy.crs import LOCAL
from control.messages import InputError, Text
from mapping.dem.foreign import ForeignDem
from mapping.dlg.features import Catalogue, load_catalogue
from tribrach.lines.jobs import command_of, read_job
from tribrach.lines.options import JobOptions
from tribrach.stages.edits import Edits
from tribrach.stages.files import stamp

_Value = TypeVar("_Value")


class OutsideError(InputError):
    """A name that leads out of the job's folder."""


class JobFolder:
    """Runs change the files at any time, so nothing is remembered beyond the stamps of the files that it came from."""

    def __init__(self, out: Path) -> None:
        self.out = out.resolve()
        self.edits = Edits(self.out)
        self._memory: dict[str, tuple[object, Any]] = {}
        self._locks: dict[str, threading.Lock] = defaultdict(threading.Lock)

    def file(self, name: str) -> Path:
        """Links are followed first, so that none can lead outside."""
        # Judged by its text too: on Windows, merely resolving a network path would connect to it.
        is_plain = not name.startswith("/") and not set(name) & set("\\:\0")
        if not is_plain or not (path := (self.out / name).resolve()).is_relative_to(self.out):
            cause = Text("This is outside the job's folder.", "该路径不在本任务的文件夹内。")
            raise OutsideError(cause, Text("Copy it into the folder.", "请将其复制到该文件夹内。"), name)
        return path

    def has(self, name: str) -> bool:
        return (self.out / name).is_file() and (self.out / name).resolve().is_relative_to(self.out)

    def product(self, name: str) -> Path:
        if not (path := self.file(name)).is_file():
            raise InputError(Text("It is not there.", "文件不存在。"), Text("Run the job.", "请先运行任务。"), name)
        return path

    def stamps(self, files: Iterable[str | Path]) -> list[str]:
        return [stamp(path) if (path := self.out / name).is_file() else "" for name in files]

    def remembered(self, name: str, inputs: object, make: Callable[[], _Value]) -> _Value:
        with self._locks[name]:
            if name not in self._memory or self._memory[name][0] != inputs:
                self._memory[name] = (inputs, make())
            value: _Value = self._memory[name][1]
            return value

    @property
    def job(self) -> tuple[str, JobOptions] | None:
        """The command and its options."""

        def read() -> tuple[str, JobOptions]:
            line, options, _ = read_job(self.file("job.toml"))
            return command_of(line), options

        return self.remembered("job", self.stamps(["job.toml"]), read) if self.has("job.toml") else None

    def option(self, name: str) -> Any:
        return getattr(job[1], name, None) if (job := self.job) else None

    @property
    def report(self) -> dict[str, Any]:
        """Empty while a run is under way, and after one that did not finish."""

        def read() -> dict[str, Any]:
            try:
                return dict(json.loads(self.file("report.json").read_text("utf-8")))
            except (OSError, ValueError):
                return {}

        return self.remembered("report", self.stamps(["report.json"]), read)

    @property
    def scale(self) -> int:
        return int(self.report.get("scale") or self.option("scale") or 500)

    @property
    def catalogue(self) -> Catalogue:
        return self.remembered("catalogue", own := self.option("catalogue"), lambda: load_catalogue(own))

    def heights(self, name: str = "dem") -> ForeignDem:
        return ForeignDem(self.product(f"{name}.tif"), LOCAL)
