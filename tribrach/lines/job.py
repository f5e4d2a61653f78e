"""What lines share: its output folder, its limits, and the report that it gathers."""

from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from control.formats.books import ORDER_NAMES
from control.formats.points import PointList, read_points, write_points
from control.geodesy.crs import LOCAL, CoordinateSystem, resolve_crs
from control.messages import InputError, Text
from control.standards import Check, Limit, load_standard
from tribrach.language import choose_language
from tribrach.lines.jobs import input_paths, job_text
from tribrach.lines.options import JobOptions
from tribrach.lines.options.control import GradedOptions
from tribrach.reports.document import Findings, Flagged, Report, Words, number
from tribrach.reports.render import FILES, write_report
from tribrach.stages.files import written_whole
from tribrach.stages.workspace import Workspace, open_workspace

POINT = Text("Point", "点名")
COORDINATE_HEADINGS = (Text("North", "X（北）"), Text("East", "Y（东）"), Text("Height", "高程"))
# With fewer closures than this, their RMS is little more than each one again, against a limit half as wide.
LEAST_CLOSURES = 3
_NO_ORDER = Text("No --order was given, so there are no limits to meet.", "未指定 --order，没有可对照的限差。")


class Job(Findings):
    def __init__(self, command: str, options: JobOptions, out: Path | str) -> None:
        super().__init__()
        self.options, self.out, self.command = options, Path(out), command
        self.conditions = Text("", "")
        """What the limits were looked up for, beside the order."""
        self._inputs = {path.resolve() for path in input_paths(options)}
        # An earlier verdict must not outlive a run that fails.
        for name in FILES:
            if (self.out / name).resolve() not in self._inputs:
                (self.out / name).unlink(missing_ok=True)
        self.standard = load_standard(options.standard)
        self.order = options.order if isinstance(options, GradedOptions) else None
        self.system = resolve_crs(options.crs) if options.crs else None

    def limit(self, name: str, order: str | None = None, **case: str) -> Limit:
        """`order` overrules the job's own."""
        order = order or self.order
        site = {"scale": self.options.scale or 500, "terrain": self.options.terrain or "flat"}
        found = self.standard.limit(name, order=order or "", **site, **case)
        return replace(found, note=_NO_ORDER) if found.value is None and order is None else found

    def hold(
        self, id: str, title: Text, cases: Iterable[tuple[str, float | None, Limit]], *, required: bool = False
    ) -> None:
        """Check the worst of some places. Unless `required`, a rule that the standard does not have is left out."""
        cases = [
            case for case in cases if required or (case[1] is not None and (case[2].value is not None or case[2].note))
        ]
        self.checks += Check.worst(id, title, cases)

    def read_points(
        self, path: Path, system: CoordinateSystem | None = None, *, partial: bool = True, ellipsoidal: bool = False
    ) -> PointList:
        points = read_points(
            path, system or self.system or LOCAL, self.options.axes, partial=partial, ellipsoidal=ellipsoidal
        )
        self.notices += points.notices
        return replace(points, notices=())

    def in_job_system(self, points: PointList) -> PointList:
        """The first list to be read gives the job its system, unless --crs has."""
        if self.system is None or self.system.is_geographic:
            middle = np.nanmedian(points.coordinates[:, :2], axis=0) if points.system.is_geographic else None
            self.system = points.system if middle is None else (self.system or points.system).projected_at(*middle)
        self.system = self.system.in_metres()
        points = points.converted(self.system)
        self.notices += points.notices
        return points

    @contextmanager
    def writing(self, name: str) -> Iterator[Path]:
        if (self.out / name).resolve() in self._inputs:
            cause = Text("The run would write over this input.", "本次运行会覆盖该输入文件。")
            raise InputError(cause, Text("Choose another folder with -o.", "请用 -o 另选文件夹。"), self.out / name)
        (self.out / name).parent.mkdir(parents=True, exist_ok=True)
        with written_whole(self.out / name) as path:
            yield path

    def write_text(self, name: str, text: str) -> None:
        """Excel needs a byte-order mark to read a table in Chinese."""
        with self.writing(name) as path:
            path.write_text(text, "utf-8-sig" if name.endswith(".csv") and not text.isascii() else "utf-8")

    def write_points(self, names: Sequence[str], coordinates: np.ndarray, deviations: np.ndarray | None = None) -> None:
        with self.writing("points.csv") as path:
            write_points(path, names, coordinates, self.system or LOCAL, deviations)

    def unjudged(self, id: str, why: Text) -> None:
        """For work that makes a product and cannot vouch for its accuracy."""
        self.checks.append(Check.precondition(id, Text("The accuracy is checked", "精度已检查"), why))

    def finish(self, title: Text) -> dict[str, Any]:
        language, name = choose_language(self.options.lang), self.data.get("crs") or (self.system or LOCAL).name
        order = Text(f", {self.order} order", f"，{ORDER_NAMES[self.order]}") if self.order else self.conditions
        scope = Text(
            f"Against {self.standard.title}{order.en}. System: {name}.",
            f"依据 {self.standard.title}{order.zh}。坐标系：{name}。",
        )
        data = {"crs": name, "standard": self.standard.key} | self.data
        report = Report(title, scope, self.checks, list(dict.fromkeys(self.notices)), self.sections, data)
        self.write_text("job.toml", job_text(self.command, self.options, self.out))
        return write_report(report, language, self.writing)


@contextmanager
def staged(command: str, options: JobOptions, out: Path | str) -> Iterator[tuple[Job, Workspace]]:
    """A job with cached stages. It is saved first, so that a run that is killed can be resumed."""
    with open_workspace(Path(out), options, input_paths(options)) as space:
        job = Job(command, options, out)
        job.write_text("job.toml", job_text(command, options, job.out))
        space.notices, job.data["files"] = job.notices, space.products
        yield job, space


def held_to(value: float | None, limit: Limit, digits: int = 1) -> Words | Flagged:
    """A table cell that stands out when it is over its limit."""
    text = number(value, digits)
    return (
        Flagged(text, "fail")
        if value is not None and Check.at_most("", POINT, abs(value), limit).status in ("fail", "warn")
        else text
    )


def coordinate_cells(coordinates: np.ndarray, digits: int = 4) -> list[Words]:
    return [number(value, digits) for value in coordinates[[1, 0, 2]].tolist()]


def points_json(names: Sequence[str], coordinates: np.ndarray) -> list[dict[str, Any]]:
    return [
        {"name": name, "east": e, "north": n, "height": h}
        for name, (e, n, h) in zip(names, coordinates.tolist(), strict=True)
    ]


def millimetres(value: float | None) -> float | None:
    return None if value is None else 1000 * value
