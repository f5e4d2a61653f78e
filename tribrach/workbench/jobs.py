"""The job: its settings, its runs, its verdict and its files."""

import json
import os
import time
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, Literal

import numpy as np
from starlette.responses import FileResponse, Response

from control.formats.settings import validated
from control.messages import InputError, Text, listed
from photogram.formats.exchange import csv_text
from tribrach.language import choose_language
from tribrach.lines.jobs import LINES, input_paths, job_text
from tribrach.lines.options import JobOptions
from tribrach.reports.wording import measured_and_limit
from tribrach.stages.files import digest, written_whole
from tribrach.workbench.api import Bench, endpoint
from tribrach.workbench.folder import JobFolder
from tribrach.workbench.places import ground_points, place_of, site_place, stored_block

_INSPECTION = "inspection"
# The lines whose settings the page offers. Any other can only be run again as it is.
_WITH_SETTINGS = ("aerial", "lidar", "plant", "at adjust", "map dem", "cloud register")
# A job's files may come from another office, so they get no script and no share in the workbench's origin.
_INERT = {"content-security-policy": "sandbox; default-src 'none'; img-src data:; style-src 'unsafe-inline'"}


@endpoint("GET", "/api/state")
def state(bench: Bench) -> dict[str, Any]:
    """What the page asks for again and again. `products` changes whenever a run has ended."""
    folder, run = bench.folder, bench.runner.last
    revision, (undo, redo) = folder.edits.revision(), folder.edits.steps()
    # A run writes its settings first and its report last.
    start, end = (_written(folder.out / name) for name in ("job.toml", "report.json"))
    return {
        "run": run and run.as_json(),
        "revision": revision,
        "undo": undo,
        "redo": redo,
        "unapplied": folder.edits.differ_from(min(start, end), end),
        "partial": _is_partial(folder),
        "products": digest(folder.stamps(["job.toml", "report.json", f"{_INSPECTION}/report.json"])),
    }


@endpoint("GET", "/api/job")
def job(bench: Bench) -> dict[str, Any]:
    folder, report = bench.folder, bench.folder.report
    command, options = folder.job or (None, None)
    points, inspection = ground_points(folder), f"{_INSPECTION}/report.json"
    files = [path for pattern in ("*", "sheets/*", "classified/*") for path in sorted(folder.out.glob(pattern))]
    names = [path.relative_to(folder.out).as_posix() for path in files]
    return {
        "name": folder.out.name,
        "command": command,
        "options": options.model_dump(mode="json") if options else {},
        "language": choose_language(folder.option("lang")),
        "fields": {name: list(LINES[name].options.model_fields) for name in _WITH_SETTINGS},
        "scale": folder.scale,
        "checks": [
            check
            | dict(
                zip(
                    ("measured", "allowed"),
                    measured_and_limit(check["value"], check["limit"], check["unit"]),
                    strict=True,
                )
            )
            | {"place": place_of(check, report, points) or site_place(folder, check)}
            for check in report.get("checks", ())
        ],
        "files": {name: folder.file(name).stat().st_size for name in names if folder.has(name)},
        "inspection": json.loads(folder.file(inspection).read_text("utf-8")) if folder.has(inspection) else None,
    } | {key: report.get(key) for key in ("verdict", "warnings", "notes", "crs")}


@endpoint("GET", "/files/{name:path}")
def download(bench: Bench, name: str) -> Response:
    path = bench.folder.product(name)
    return FileResponse(path, headers=_INERT, filename=None if path.suffix == ".html" else path.name)


@endpoint("POST", "/api/start")
def start(bench: Bench, command: str, options: dict[str, Any]) -> None:
    """Save these settings over the job's own, and run it. An empty one goes back to its default."""
    folder = bench.folder
    saved, earlier = folder.job or (command, {})
    if command not in LINES or command != saved:
        cause = Text(f"This folder cannot hold a job of “{command}”.", f"该文件夹不能用于“{command}”任务。")
        raise InputError(cause, Text("Open a new folder.", "请另开一个文件夹。"), folder.out)
    values = {name: value for name, value in (dict(earlier) | options).items() if value not in ("", None, [])}
    chosen = validated(LINES[command].options, values)
    if absent := listed(path for path in input_paths(chosen) if not path.exists()):
        cause = Text(f"There is no such file or folder: {absent}.", f"找不到文件或文件夹：{absent}。")
        raise InputError(cause, Text("Give its full path.", "请填写完整路径。"))
    _run(bench, "run", "job.toml", command, chosen)


@endpoint("POST", "/api/run")
def run(bench: Bench, task: Literal["run", "adjust"]) -> None:
    """Repeat the job with its edits. To adjust is to stop after the triangulation, this once."""
    folder = bench.folder
    folder.product("job.toml")
    assert folder.job is not None
    command, options = folder.job
    if task == "adjust" and folder.option("until") == "all":
        _run(bench, task, ".adjust.toml", command, options.model_copy(update={"until": "at"}), kept=options)
    else:
        _run(bench, task, "job.toml", command, options)


@endpoint("POST", "/api/cancel")
def cancel(bench: Bench) -> None:
    bench.runner.cancel()


@endpoint("POST", "/api/inspect")
def inspect(bench: Bench, points: str = "") -> None:
    """Judge the DOM by the picks, against a file of points or else the job's own check points."""
    folder = bench.folder
    if _is_partial(folder) or not folder.report:
        # What is a check point now may have been control when this DOM was made.
        cause = Text("The DOM is from an earlier run.", "DOM 是以前运行的成果。")
        raise InputError(cause, Text("Rebuild the products.", "请先重建成果。"))
    picks, stored = folder.edits.current("pick"), None if points else stored_block(folder)
    if not picks or (stored and not stored.is_check.any()):
        cause = Text("It takes picks, and a file of their surveyed coordinates.", "需要已刺的点及其实测坐标文件。")
        raise InputError(cause, Text("Pick the points, and name the file.", "请先在 DOM 上刺点，并给出坐标文件。"))

    def table(name: str, rows: Iterable[Sequence[object]]) -> Path:
        with written_whole(folder.out / name) as path:
            path.write_text(csv_text([("name", "east", "north"), *rows]), "utf-8-sig")
        return folder.out / name

    def words() -> list[str | Path]:
        flags = {name: folder.option(name) for name in ("standard", "lang", "area")}
        flags |= {"scale": folder.scale, "terrain": folder.report.get("terrain"), "out": folder.file(_INSPECTION)}
        flags["picks"] = table("picks.csv", [(name, pick["east"], pick["north"]) for name, pick in picks.items()])
        flags["points"] = points
        if stored:
            rows = np.flatnonzero(stored.is_check & np.isfinite(stored.surveyed[:, 0]))
            folder.file(_INSPECTION).mkdir(exist_ok=True)
            surveyed = [(stored.point_names[row], *stored.surveyed[row, :2].round(4).tolist()) for row in rows]
            flags["points"] = table(f"{_INSPECTION}/check_points.csv", surveyed)
        return ["inspect", folder.product("dom.tif"), *(f"--{name}={value}" for name, value in flags.items() if value)]

    bench.runner.start("inspect", words)


def _is_partial(folder: JobFolder) -> bool:
    """The block was adjusted again, and the products have not followed."""
    return "block" in folder.report and "map" not in folder.report and folder.option("until") == "all"


def _written(path: Path) -> int:
    try:
        return path.stat().st_mtime_ns
    except FileNotFoundError:
        return time.time_ns()


def _run(bench: Bench, task: str, name: str, command: str, options: JobOptions, kept: JobOptions | None = None) -> None:
    """A line saves the options that it ran with, so those to be `kept` are put back afterwards."""
    folder = bench.folder

    def words() -> list[str | Path]:
        _save(folder, name, command, options)
        return ["run", folder.out / name]

    def afterwards() -> None:
        if kept:
            started = _written(folder.out / name)
            _save(folder, "job.toml", command, kept)
            # Its time tells which edits the run has read.
            os.utime(folder.out / "job.toml", ns=(started, started))
            (folder.out / name).unlink(missing_ok=True)

    bench.runner.start(task, words, afterwards)


def _save(folder: JobFolder, name: str, command: str, options: JobOptions) -> None:
    folder.out.mkdir(parents=True, exist_ok=True)
    with written_whole(folder.out / name) as path:
        path.write_text(job_text(command, options, folder.out), "utf-8")
