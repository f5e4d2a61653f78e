"""Check and report the model, and write the pipe list."""

from collections import Counter
from pathlib import Path

import numpy as np
import xlsxwriter

from control.messages import Language, Notice, Text
from control.standards import Check, Limit
from pointcloud.model.parts import parts_of
from pointcloud.model.piping import nominal_size
from pointcloud.model.plant import Model
from pointcloud.model.tanks import Tank
from tribrach.language import choose_language
from tribrach.lines.job import COORDINATE_HEADINGS, Job, coordinate_cells, millimetres
from tribrach.lines.options.plant import PlantOptions
from tribrach.lines.plant.merging import Merged
from tribrach.lines.plant.pictures import draw_model, draw_shell, plan_of
from tribrach.reports.document import Facts, Figure, Figures, Flagged, Numeral, Section, Table, Words, number, ratio

_KINDS = {
    "pipe": "直管", "elbow": "弯头", "tee": "三通", "reducer": "异径管", "tank": "储罐", "vessel": "容器",
    "cylinder": "圆柱", "cone": "圆锥", "sphere": "球面", "beam": "梁", "column": "柱", "wall": "墙面",
    "floor": "地面", "plane": "平面", "mesh": "三角网",
}  # fmt: skip
_NAME, _RUN = Text("Name", "编号"), Text("Run", "管线")
# In metres.
_VOLUME_STEP = 0.1
_BY_EYE = Text("The standard asks for this to be looked at, and gives no limit.", "规范要求检查此项，但未给出限差。")


def report_model(job: Job, options: PlantOptions, model: Model, cloud: Merged) -> None:
    _report_fit(job, model, cloud)
    tables = {
        Text("Pipes", "直管"): _pipes(job, model, cloud.origin),
        Text("Fittings", "管件"): _fittings(job, model, cloud.origin),
    }
    job.sections += [Section(title, [table]) for title, table in tables.items() if table.rows]
    with job.writing("pipes.xlsx") as path:
        _write_list(tables, choose_language(options.lang), path)
    job.data["files"].append("pipes.xlsx")
    job.data["tanks"] = []
    for n, tank in enumerate(model.tanks, 1):
        _report_tank(job, f"tank-{n}", tank, cloud.origin, options.shell)
    _report_holes(job, model, cloud.origin)


def _limit(job: Job, name: str, unit: str, clause: str = "7.6.10") -> Limit:
    """GB/T 50537 leaves these to the surveyor's eye. A user's own standard may set a figure."""
    limit = job.limit(f"scan_{name}")
    by_eye = Limit(limit.standard, clause if limit.standard == "gbt50537" else "", None, unit, "should", _BY_EYE)
    return by_eye if limit.value is None else limit


def _report_fit(job: Job, model: Model, cloud: Merged) -> None:
    parts, misses = parts_of(model), model.misses[np.isfinite(model.misses)].astype(float)
    explained, rms = len(misses) / len(model.misses), float(np.sqrt((misses**2).mean())) if len(misses) else None
    counts = Counter(part.kind for part in parts)
    job.data["model"] = {"origin": cloud.origin, "explained": explained, "rms": rms, "parts": dict(counts)}
    job.data["parts"] = [
        {"name": part.name, "kind": part.kind, **part.figures}
        | ({} if part.path is None else {"start": part.path[0] + cloud.origin, "end": part.path[-1] + cloud.origin})
        for part in parts
    ]
    title = Text("Share of the cloud on fitted shapes", "拟合几何体覆盖的点云比例")
    job.checks.append(Check.at_least("plant.explained", title, 100 * explained, _limit(job, "explained", "percent")))
    title = Text("RMS distance of those points from them", "模型与点云符合性（均方根距离）")
    job.checks.append(Check.at_most("plant.model_fit", title, rms, _limit(job, "model_fit", "m")))
    figures: list[Figure] = []
    draw_model(figures, parts)
    caption, span = (
        Text("Distance from the shapes; dark red is on none", "点到几何体的距离（深红为未拟合）"),
        (0, 5000 * (rms or 0.002)),
    )
    with plan_of(figures, caption, cloud, np.nan_to_num(1000 * np.abs(model.misses[cloud.sample]), nan=span[1]), span):
        pass
    facts = [(Text(kind.capitalize(), _KINDS[kind]), number(count, 0)) for kind, count in counts.items()]
    job.sections.append(Section(Text("Model", "三维模型"), [Figures(figures), Facts(facts)]))


def _pipes(job: Job, model: Model, origin: np.ndarray) -> Table:
    job.data["pipes"], rows = [], list[list[Words | Flagged]]()
    for n, pipe in enumerate(model.pipes, 1):
        size, outside = nominal_size(pipe.radius)
        start, end = pipe.start + origin, pipe.end + origin
        entry = {"name": f"pipe-{n}", "start": start, "end": end, "radius": pipe.radius, "nominal_size": size}
        job.data["pipes"].append(entry | {"run": pipe.run + 1, "rms": pipe.rms, "seen": pipe.seen})
        # Lagging, most often.
        is_odd = abs(2 * pipe.radius - outside) > 0.004 + 0.02 * outside
        sizes: list[Words | Flagged] = [
            Flagged(f"DN{size}?", "warn") if is_odd else f"DN{size}",
            number(2000 * pipe.radius, 1),
        ]
        quality = number(pipe.length), number(100 * pipe.seen, 0), number(1000 * pipe.rms, 1)
        rows.append(
            [
                f"pipe-{n}",
                number(pipe.run + 1, 0),
                *sizes,
                *quality,
                *coordinate_cells(start, 3),
                *coordinate_cells(end, 3),
            ]
        )
    ends = [Text(f"{one.en} {n}", f"{one.zh}{n}") for n in (1, 2) for one in COORDINATE_HEADINGS]
    measured = Text("Outside mm", "实测外径 mm"), Text("Length m", "长度 m"), Text("Seen %", "可见 %"), "RMS mm"
    return Table((_NAME, _RUN, Text("Nominal", "公称"), *measured, *ends), rows)


def _fittings(job: Job, model: Model, origin: np.ndarray) -> Table:
    job.data["fittings"], rows, counts = [], [], Counter[str]()
    for one in model.fittings:
        counts[one.kind] += 1
        name, pipes = f"{one.kind}-{counts[one.kind]}", [at for at, _ in one.ends]
        place, joined = one.path[len(one.path) // 2] + origin, [f"pipe-{at + 1}" for at in pipes]
        job.data["fittings"].append({"name": name, "kind": one.kind, "pipes": joined, "place": place, "bend": one.bend})
        sizes = " × ".join(dict.fromkeys(f"DN{nominal_size(model.pipes[at].radius)[0]}" for at in pipes))
        run, bend = number(model.pipes[pipes[0]].run + 1, 0), number(millimetres(one.bend), 0)
        rows.append([name, run, sizes, ", ".join(joined), bend, *coordinate_cells(place, 3)])
    headings = _NAME, _RUN, Text("Nominal", "公称"), Text("Joins", "连接"), Text("Bend radius mm", "弯曲半径 mm")
    return Table((*headings, *COORDINATE_HEADINGS), rows)


def _write_list(tables: dict[Text, Table], language: Language, path: Path) -> None:
    def value(cell: Words | Flagged) -> str | float:
        words = cell.words if isinstance(cell, Flagged) else cell
        return float(words) if isinstance(words, Numeral) else words if isinstance(words, str) else words.say(language)

    with xlsxwriter.Workbook(path) as book:
        for title, table in tables.items():
            sheet = book.add_worksheet(title.say(language))
            sheet.set_column(0, len(table.headings), 14)
            sheet.freeze_panes(1, 0)
            for row, cells in enumerate([table.headings, *table.rows]):
                sheet.write_row(row, 0, list(map(value, cells)))


def _report_tank(job: Job, name: str, tank: Tank, origin: np.ndarray, shell: float) -> None:
    levels = np.r_[np.arange(_VOLUME_STEP, tank.height - 1e-3, _VOLUME_STEP), tank.height]
    volumes, bearing = tank.volumes(levels, shell), float(np.degrees(tank.tilt_bearing))
    job.data["tanks"].append(
        {"name": name, "base": tank.base + origin, "radius": tank.radius, "height": tank.height, "tilt": tank.tilt}
        | {"tilt_bearing": bearing, "roundness": tank.roundness, "seen": tank.seen, "volumes": np.c_[levels, volumes]}
    )
    facts: list[tuple[Words, Words]] = [
        *zip(COORDINATE_HEADINGS, coordinate_cells(tank.base + origin, 3), strict=True),
        (Text("Outside radius, m", "外壁半径 m"), number(tank.radius, 4)),
        (Text("Height of the shell seen, m", "可见罐壁高度 m"), number(tank.height)),
        (Text("Tilt", "倾斜率"), ratio(tank.tilt)),
        (Text("Bearing of the tilt, °", "倾斜方位角 °"), number(bearing, 0)),
        (Text("Roundness of the worst ring, mm", "最差一圈的圆度 mm"), number(millimetres(tank.roundness), 1)),
        (Text("Share of the shell seen, %", "罐壁可见比例 %"), number(100 * tank.seen, 0)),
        (Text("Shell taken off the volumes, mm", "容积已扣除的壁厚 mm"), number(1000 * shell, 1)),
    ]
    figures: list[Figure] = []
    draw_shell(figures, name, tank)
    rows = [[number(level), number(volume)] for level, volume in zip(levels, volumes, strict=True)]
    table = Table((Text("Level m", "液位 m"), Text("Volume m³", "容积 m³")), rows)
    job.sections.append(Section(Text(f"Tank: {name}", f"储罐：{name}"), [Facts(facts), Figures(figures), table]))


def _report_holes(job: Job, model: Model, origin: np.ndarray) -> None:
    job.data["holes"] = [{"centre": hole.centre + origin, "area": hole.area} for hole in model.holes]
    count, area, title = (
        len(model.holes),
        sum(hole.area for hole in model.holes),
        Text("Holes in the cloud", "点云漏洞数"),
    )
    job.checks.append(Check.at_most("plant.holes", title, count, _limit(job, "holes", "count", "7.6.7")))
    if model.holes:
        cause = Text(
            f"The cloud has {count} holes in floors, walls and tanks, of {area:.1f} m² in all.",
            f"点云在地面、墙面和罐壁上有 {count} 处漏洞，共 {area:.1f} m²。",
        )
        job.notices.append(Notice(cause, Text("Scan again those that the survey needs.", "请对测区内的漏洞补测。")))
        rows = [[*coordinate_cells(hole.centre + origin, 2), number(hole.area, 2)] for hole in model.holes]
        headings = (*COORDINATE_HEADINGS, Text("Area m²", "面积 m²"))
        job.sections.append(Section(Text("Holes", "点云漏洞"), [Table(headings, rows)]))
