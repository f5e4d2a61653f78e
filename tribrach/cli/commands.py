"""The commands. Each imports its line only when it runs, so that help is instant."""

import errno
import io
import json
import sys
import traceback
from collections.abc import Callable
from enum import StrEnum
from importlib import import_module
from pathlib import Path
from typing import Annotated, Any

import typer

from control.formats.settings import validated
from control.messages import InputError, Language, Notice, Text
from tribrach import __version__
from tribrach.cli import workbench
from tribrach.cli.flags import with_flags
from tribrach.language import choose_language
from tribrach.lines.jobs import LINES, command_of, read_job
from tribrach.lines.line import Line
from tribrach.lines.options import JobOptions
from tribrach.stages.executor import spare_the_collector

_OUR_FAULT, _BAD_INPUT, _CHECK_FAILED = 1, 2, 3
_MOST_TITLES = 3
_OF_THIS_RUN = ("lang", "workers", "memory", "scheduler")
_DISK_FAULTS = (
    errno.ENOSPC,
    errno.EDQUOT,
    errno.EFBIG,
    errno.EACCES,
    errno.EPERM,
    errno.EROFS,
    errno.EEXIST,
    errno.ENOTDIR,
    errno.EISDIR,
)

app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)

_GROUPS = {
    "control": typer.Typer(
        help="Control surveys: from field books to adjusted coordinates and heights.", no_args_is_help=True
    ),
    "at": typer.Typer(help="Aerial triangulation from measurements, and its exchange.", no_args_is_help=True),
    "plan": typer.Typer(help="Design flights and control, and predict their accuracy.", no_args_is_help=True),
    "cloud": typer.Typer(help="Tools for point clouds.", no_args_is_help=True),
    "map": typer.Typer(help="DEMs, orthophotos, line maps and their sheets.", no_args_is_help=True),
    "site": typer.Typer(
        help="Routes, building grids, deformation, exploration and underground work.", no_args_is_help=True
    ),
}

_Out = Annotated[
    Path,
    typer.Option("-o", "--out", metavar="OUT", help="Folder for the products and the report; or the file to make."),
]
_Json = Annotated[bool, typer.Option("--json", help="Print report.json on standard output.")]


class _Demo(StrEnum):
    aerial = "aerial"
    control = "control"
    lidar = "lidar"
    plant = "plant"


def _print_version(asked: bool) -> None:
    if asked:
        print(f"tribrach {__version__}")
        raise typer.Exit


@app.callback()
def _tribrach(
    version: Annotated[bool, typer.Option("--version", callback=_print_version, help="Print the version.")] = False,
) -> None:
    """Survey products with a verdict against the Chinese standards."""


def _register(name: str, line: Line) -> None:
    @with_flags(line.options, argument=line.argument)
    def command(out: _Out = Path("tribrach-out"), as_json: _Json = False, **flags: Any) -> None:
        _run(lambda: (line.run(validated(line.options, _given(flags)), out), out), flags, as_json)

    group, _, word = name.rpartition(" ")
    _GROUPS.get(group, app).command(word, help=line.summary)(command)


for _name, _group in _GROUPS.items():
    app.add_typer(_group, name=_name)
for _name, _line in LINES.items():
    _register(_name, _line)
workbench.register(app)


@app.command()
@with_flags(JobOptions, only=_OF_THIS_RUN)
def demo(
    line: Annotated[_Demo, typer.Argument(help="The line to show.")] = _Demo.aerial,
    out: Annotated[
        Path | None,
        typer.Option("-o", "--out", metavar="OUT", help="Folder: tribrach-demo for aerial, else tribrach-demo-LINE."),
    ] = None,
    as_json: _Json = False,
    **flags: Any,
) -> None:
    """Make sample data of known truth, and run the real line on it."""

    def work() -> tuple[dict[str, Any], Path]:
        folder = out or Path("tribrach-demo" if line == _Demo.aerial else f"tribrach-demo-{line}")
        _require_own_folder(folder, line)
        return import_module(f"tribrach.demo.{line}").run_demo(folder, validated(JobOptions, _given(flags))), folder

    _run(work, flags, as_json)


def _require_own_folder(folder: Path, line: str) -> None:
    """A demo takes whatever is in `sample` for its own."""
    if (folder / "job.toml").is_file() and (folder / "sample").is_dir():
        other = command_of(read_job(folder / "job.toml")[0])
        if other.partition(" ")[0] != line:
            cause = Text(f"This folder holds a job of tribrach {other}.", f"该文件夹中已有 tribrach {other} 的任务。")
            raise InputError(cause, Text("Choose another folder with -o.", "请用 -o 另选文件夹。"), folder)


@app.command()
@with_flags(JobOptions, only=_OF_THIS_RUN)
def run(
    job: Annotated[Path, typer.Argument(help="A job.toml that an earlier run saved.")],
    as_json: _Json = False,
    **flags: Any,
) -> None:
    """Repeat or resume a saved job."""

    def work() -> tuple[dict[str, Any], Path]:
        line, saved, out = read_job(job)
        options = validated(line.options, dict(saved) | _given(flags))
        flags["lang"] = options.lang
        return line.run(options, out), out

    _run(work, flags, as_json)


@app.command()
def standards(
    standard: Annotated[str | None, typer.Argument(help="A standard's key, or a TOML file of limits.")] = None,
    search: Annotated[str, typer.Argument(help="Show only limits whose name or clause has this in it.")] = "",
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON.")] = False,
) -> None:
    """List the standards, or the limits of one."""
    from tribrach.cli.standards import describe

    try:
        print(describe(standard, search, as_json, choose_language()))
    except InputError as error:
        print(error.notice.say(choose_language()), file=sys.stderr)
        raise typer.Exit(_BAD_INPUT) from error


def main() -> None:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    spare_the_collector()
    app(prog_name="tribrach")


def _given(flags: dict[str, Any]) -> dict[str, Any]:
    """A flag that is given twice, as --check may be, counts both times."""
    return {
        name: ",".join(value) if isinstance(value, list) and isinstance(value[0], str) else value
        for name, value in flags.items()
        if value not in (None, [])
    }


def _run(work: Callable[[], tuple[dict[str, Any], Path]], flags: dict[str, Any], as_json: bool) -> None:
    def language() -> Language:
        return choose_language(flags["lang"] if flags["lang"] in ("zh", "en") else None)

    try:
        report, out = work()
    except Exception as error:
        notice, status = _explained(error)
        print(notice.say(language()), file=sys.stderr)
        if as_json:
            print(json.dumps({"format": 1, "error": notice.say(language())}))
        raise typer.Exit(status) from error
    _summarise(report, out, language(), sys.stderr if as_json else sys.stdout)
    if as_json:
        # Escaped to ASCII, so that no console's code page can garble it.
        print(json.dumps(report, indent=1))
    raise typer.Exit(_CHECK_FAILED if report["verdict"] == "fail" else 0)


def _explained(error: Exception) -> tuple[Notice, int]:
    if isinstance(error, InputError):
        return error.notice, _BAD_INPUT
    if isinstance(error, OSError) and error.errno in _DISK_FAULTS:
        cause = Text(f"The file cannot be written or read ({error.strerror}).", f"无法读写文件（{error.strerror}）。")
        remedy = Text(
            "Free some disk space, close programs that hold the file, or choose another -o. Finished work is kept.",
            "请腾出磁盘空间、关闭占用该文件的程序，或用 -o 另选文件夹。已完成的部分会保留。",
        )
        return Notice(cause, remedy, error.filename2 or error.filename), _BAD_INPUT
    traceback.print_exception(error)
    cause = Text("Tribrach has failed through a fault of its own.", "程序因自身缺陷而中止。")
    return Notice(cause, Text("Please report it with the text above.", "请将以上信息反馈给我们。")), _OUR_FAULT


def _summarise(report: dict[str, Any], out: Path, language: Language, stream: Any) -> None:
    from tribrach.reports.wording import STATUS_NAMES, measured_and_limit

    for warning in report["warnings"]:
        print(f"{STATUS_NAMES['warn'].say(language)}: {warning}", file=sys.stderr)
    if "summary" in report:
        print("\n".join(report["summary"]), file=stream)
        return
    lines, unchecked = [], [one for one in report["checks"] if one["status"] == "not_checked" and one["required"]]
    for check in report["checks"]:
        status = STATUS_NAMES[check["status"]].say(language)
        if check["status"] in ("fail", "warn"):
            value, limit = measured_and_limit(check["value"], check["limit"], check["unit"])
            allowed = Text("limit", "限差").say(language)
            lines.append(f"{status}: {check['title']} {value}, {allowed} {limit} ({check['clause']})")
        elif check["status"] == "not_checked" and check["required"]:
            # A reason such as "It could not be measured" says nothing without its subject.
            titles = [one["title"] for one in unchecked if one["reason"] == check["reason"] and one["clause"]]
            named = "; ".join(titles[:_MOST_TITLES] + ["…"] * (len(titles) > _MOST_TITLES))
            lines.append(f"{status}: {check['reason']}" + f" ({named})" * bool(named))
    verdict = STATUS_NAMES[report["verdict"]]
    lines.append(
        Text(
            f"Verdict: {verdict.en}. See {out / 'report.html'}", f"结论：{verdict.zh}。详见 {out / 'report.html'}"
        ).say(language)
    )
    print("\n".join(dict.fromkeys(lines)), file=stream)
