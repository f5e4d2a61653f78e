"""Pack finished jobs in the order that the standard lists, and say what is missing."""

import csv
import html
import shutil
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from control.formats.points import read_points
from control.formats.settings import read_settings
from control.formats.text import decode, read_bytes
from control.messages import InputError, Language, Notice, Text, listed
from control.standards import Check
from mapping.drawing import Drawing, write_pdf
from photogram.formats.exchange import csv_text
from tribrach.language import choose_language
from tribrach.lines.job import Job
from tribrach.lines.jobs import command_of, input_paths, read_job
from tribrach.lines.options.inspection import DeliverOptions
from tribrach.reports.document import Flagged, Section, Table, Words
from tribrach.reports.wording import STATUS_NAMES, measured_and_limit
from tribrach.stages.files import content_digest
from tribrach.stages.records import SavedReport, read_ledger

# Each item's name, and the commands and the files of theirs that make it up.
_ITEMS = {
    "design": (Text("Technical design", "技术设计书"), "", ""),
    "network": (Text("Plot of the network", "控制网图"), "control", "report.pdf"),
    "certificates": (Text("Certificates of the instruments", "仪器检定证书"), "", ""),
    "descriptions": (Text("Descriptions of the points", "点之记"), "", ""),
    "books": (Text("Field books", "外业观测手簿"), "", ""),
    "computation": (
        Text("Computations", "计算资料"),
        "control aerial at lidar",
        "report.pdf report.xlsx orientation.csv tie_points.csv calibration.toml",
    ),
    "results": (Text("Table of results", "成果表"), "control", "points.csv report.xlsx"),
    "control": (Text("Control survey", "首级控制测量成果"), "control", "points.csv report.pdf report.xlsx"),
    "dem": (Text("DEM", "数字高程模型"), "aerial lidar map", "dem.tif sheets/*.dem.tif"),
    "dom": (Text("DOM", "数字正射影像图"), "aerial map", "dom.tif sheets/*.dom.tif"),
    "dlg": (Text("DLG", "数字线划图"), "aerial lidar map", "dlg.gpkg dlg.dxf sheets/*.dxf sheets/*.pdf"),
    "cloud": (Text("Point cloud", "点云成果"), "plant cloud lidar", "cloud.laz classified/*.laz"),
    "textures": (Text("Texture photos", "纹理图像"), "", ""),
    "model": (Text("3D model", "三维模型"), "plant", "model.* pipes.*"),
    "inspection": (
        Text("Reports of the checks", "检查报告"),
        "aerial lidar plant inspect map",
        "report.pdf report.xlsx",
    ),
    "summary": (Text("Technical summary", "技术总结"), "", ""),
}
_ORDERS = {
    "gbt50537": {
        "aerial lidar at": ("9.8.2", "design control dem dom dlg summary"),
        "plant cloud": ("7.6.11", "cloud textures model summary"),
        "map": ("5.7.2", "design control dlg summary"),
        "control": ("3.5.5, 4.6.4", "design network certificates descriptions results summary"),
    },
    "gbt18341": {
        "aerial lidar at map": ("11.3.2, 11.3.6", "design summary inspection network books computation results dlg"),
        "control": (
            "11.3.2–11.3.4",
            "design summary inspection network descriptions books certificates computation results",
        ),
    },
}
_BLANKS = (
    Text("Location", "所在地"),
    Text("Marker", "标石类型"),
    Text("How to get there", "交通路线"),
    Text("Set by, date", "埋石者、日期"),
)


@dataclass(frozen=True)
class _Finished:
    folder: Path
    command: str
    report: SavedReport
    inputs: list[Path]


def run_deliver(options: DeliverOptions, out: Path | str) -> dict[str, Any]:
    finished = [_finished(folder, Path(out)) for folder in options.jobs]
    job, language = Job("deliver", options, out), choose_language(options.lang)
    _clear(job.out)
    commands, orders = {one.command for one in finished}, _ORDERS.get(job.standard.key, _ORDERS["gbt50537"])
    clause, order = next(
        (order for names, order in orders.items() if commands & set(names.split())), _ORDERS["gbt50537"]["plant cloud"]
    )
    manifest, missing, keys = [("file", "bytes", "sha256")], [], order.split()
    rows: list[list[Words | Flagged]] = []
    for number, key in enumerate(
        [*keys, *(key for key in _ITEMS if key not in keys and key in ("dem", "dom", "cloud", "inspection"))], 1
    ):
        name, folder = _ITEMS[key][0], f"{number:02d} {_ITEMS[key][0].say(language)}"
        written = []
        for target, source in _sources(key, options, finished).items():
            with job.writing(f"{folder}/{target}") as path:
                shutil.copyfile(source, path)
            written.append(f"{folder}/{target}")
        if is_draft := not written and (draft := _draft(job, key, folder, options, finished, language)) is not None:
            written.append(draft or "")
        manifest += [(one, str((job.out / one).stat().st_size), content_digest(job.out / one)) for one in written]
        missing += [name] * (key in keys and (is_draft or not written))
        state: Words | Flagged = (
            Flagged(Text("draft", "草稿") if is_draft else Text("missing", "缺"), "warn") if name in missing else ""
        )
        rows += [[folder, str(len(written)), state]] * bool(written or key in keys)
    job.write_text("manifest.csv", csv_text(manifest))
    lacking = Text(
        f"Missing, or only a draft: {listed(one.en for one in missing)}.",
        f"缺少或仅有草稿：{'、'.join(one.zh for one in missing)}。",
    )
    job.notices += [Notice(lacking, Text("Add them, and pack again.", "请补齐后重新整理。"))] * bool(missing)
    job.checks.append(
        Check.precondition(
            "delivery.whole",
            Text(f"Everything of {clause} is there", f"{clause} 所列资料齐全"),
            lacking if missing else None,
        )
    )
    job.checks += [check for one in finished for check in _standing(one)]
    # Levelling alone has no system, and its report says local.
    systems = list(dict.fromkeys(crs for one in finished if (crs := one.report.crs) and crs != "local"))
    job.data["crs"] = "; ".join(systems) or "local"
    if len(systems) > 1:
        cause = Text(
            f"The jobs are in different systems: {listed(systems)}.", f"各任务的坐标系不同：{listed(systems)}。"
        )
        remedy = Text(
            "Run them with one --crs, or say so in the summary.", "请用同一 --crs 重新处理，或在技术总结中说明。"
        )
        job.notices.append(Notice(cause, remedy))
    job.data["delivery"] = {
        "clause": clause,
        "missing": [one.say(language) for one in missing],
        "files": [row[0] for row in manifest[1:]],
    }
    job.sections.append(
        Section(
            Text("Contents", "资料目录"),
            [Table((Text("Item", "项目"), Text("Files", "文件数"), Text("State", "状态")), rows)],
        )
    )
    return job.finish(Text("Delivery", "成果提交清单"))


def _clear(out: Path) -> None:
    """Take out what an earlier packing put there, unless it has been changed since, as a draft may be."""
    manifest = out / "manifest.csv"
    for line in decode(read_bytes(manifest), manifest).splitlines() if manifest.is_file() else ():
        try:
            name, _, digest = next(csv.reader([line]))
            is_ours = (path := out / name).resolve().is_relative_to(out.resolve()) and path.is_file()
        except (csv.Error, OSError, ValueError):  # A damaged line names no file.
            continue
        if is_ours and content_digest(path) == digest:
            path.unlink()


def _finished(folder: Path, out: Path) -> _Finished:
    if not (folder / "report.json").is_file() or folder.resolve() == out.resolve():
        cause = Text(
            "This is not the folder of a finished job, or it is the output.",
            "该文件夹不是已完成的任务，或与输出文件夹相同。",
        )
        raise InputError(
            cause, Text("Run the job to its end, and pack it elsewhere.", "请先完成该任务，并另选输出文件夹。"), folder
        )
    line, options, _ = read_job(folder / "job.toml")
    findings = read_settings(folder / "report.json", SavedReport)
    return _Finished(folder, command_of(line).partition(" ")[0], findings, input_paths(options))


def _sources(key: str, options: DeliverOptions, finished: Sequence[_Finished]) -> dict[str, Path]:
    _, commands, patterns = _ITEMS[key]
    given = (
        list(getattr(options, key, ()))
        if key != "books"
        else [path for one in finished if one.command == "control" for path in one.inputs]
    )
    found: dict[str, Path] = {}
    for at, path in enumerate(given):
        inside = {
            f"{path.name}/{one.relative_to(path).as_posix()}": one for one in sorted(path.rglob("*")) if one.is_file()
        }
        if not (inside or path.is_file()):
            raise InputError(
                Text("There is no such file.", "文件不存在。"), Text("Check the path.", "请检查路径。"), path
            )
        found |= inside or {f"{at}-" * (path.name in found) + path.name: path}
    makers = [one for one in finished if one.command in commands.split()]
    for at, one in enumerate(makers, 1):
        prefix = f"{at} {one.folder.resolve().name}/" * (len(makers) > 1)
        found |= {
            prefix + path.relative_to(one.folder).as_posix(): path
            for pattern in patterns.split()
            for path in sorted(one.folder.glob(pattern))
        }
    return found


def _standing(one: _Finished) -> list[Check]:
    """A job's verdict carries into the delivery, and it speaks only for files that are as the job left them."""
    verdict, ledger = one.report.verdict, one.folder / "tribrach-work" / "products.json"
    name, status = one.folder.resolve().name, STATUS_NAMES[verdict]
    title, reason = (
        Text(f"The verdict of {name}", f"{name} 的结论"),
        Text(f"{name}: {status.en}.", f"{name}：{status.zh}。"),
    )
    checks = [
        Check(
            "delivery.verdict",
            title,
            "tribrach",
            "",
            None,
            None,
            "",
            "not_checked" if verdict == "incomplete" else verdict,
            reason,
        )
    ]
    if changed := listed(
        file
        for file, own in read_ledger(ledger).items()
        if (one.folder / file).is_file() and content_digest(one.folder / file) != own["sha256"]
    ):
        lacking = Text(
            f"These were changed after the verdict: {changed}.", f"下列文件在得出结论后被修改过：{changed}。"
        )
        checks.append(
            Check.precondition(
                "delivery.unchanged", Text("The products are those that were checked", "成果与受检版本一致"), lacking
            )
        )
    return checks


def _draft(
    job: Job, key: str, folder: str, options: DeliverOptions, finished: Sequence[_Finished], language: Language
) -> str | None:
    lists = [
        one.folder / "points.csv"
        for one in finished
        if one.command == "control" and (one.folder / "points.csv").is_file()
    ]
    if key == "summary":
        job.write_text(name := f"{folder}/draft.html", _summary(options.title, job.standard.title, finished, language))
        return name
    if key == "descriptions" and lists:
        points = [read_points(path, partial=True) for path in lists]
        with job.writing(name := f"{folder}/draft.pdf") as path:
            write_pdf(
                (
                    _description(own.names, own.coordinates, row, language)
                    for own in points
                    for row in range(len(own.names))
                ),
                path,
            )
        return name
    return None


def _description(names: Sequence[str], coordinates: np.ndarray, row: int, language: Language) -> Drawing:
    """A form with the point's figures, and the directions to its neighbours."""
    page, (east, north, height) = Drawing(), coordinates[row]
    page.label(Text("Description of a point", "点　之　记").say(language), 85, 258, 6)
    figures = ("" if np.isnan(value) else f"{value:.3f}" for value in (north, east, height))
    labels = (
        Text("Point", "点名"),
        Text("North", "X（北）"),
        Text("East", "Y（东）"),
        Text("Height", "高程"),
        *_BLANKS,
    )
    for at, (label, value) in enumerate(zip(labels, (names[row], *figures, *[""] * len(_BLANKS)), strict=True)):
        top = 245 - 11 * at
        page.box(0, top - 11, 45, top)
        page.box(45, top - 11, 170, top)
        page.label(label.say(language), 3, top - 5.5, 3, anchor="left")
        page.label(value, 48, top - 5.5, 3, anchor="left")
    page.box(0, 0, 170, 157)
    page.label(Text("Sketch; north is up", "点位略图（上北）").say(language), 3, 151, 3, anchor="left")
    offsets = (coordinates[:, :2] - (east, north)) @ (1, 1j)
    for other in [at for at in np.argsort(np.abs(offsets))[1:5] if abs(offsets[at]) > 0]:
        way = offsets[other] / abs(offsets[other])
        page.line([(85, 75), (85 + 48 * way.real, 75 + 48 * way.imag)], dashes=(2, 1))
        page.label(f"{names[other]}  {abs(offsets[other]):.1f} m", 85 + 60 * way.real, 75 + 54 * way.imag)
    page.box(84, 74, 86, 76, 0.4)
    return page


def _summary(title: str, standard: str, finished: Sequence[_Finished], language: Language) -> str:
    """HTML, which Word opens and saves."""

    def tag(name: str, words: Words) -> str:
        return f"<{name}>{html.escape(words if isinstance(words, str) else words.say(language))}</{name}>"

    blank = tag("p", Text("[To be written]", "【待填写】"))
    parts = [
        tag("h1", Text(f"{title} Technical summary (draft)", f"{title} 技术总结（草稿）")),
        tag("h2", Text("1 The task and the site", "1 任务与测区概况")),
        blank,
    ]
    parts += [
        tag("h2", Text("2 Standard and datum", "2 技术依据与基准")),
        tag("p", standard),
        tag("p", listed({one.report.crs or "": 0 for one in finished})),
    ]
    parts += [
        tag("h2", Text("3 People, instruments and field work", "3 人员、设备与外业")),
        blank,
        tag("h2", Text("4 Results and their quality", "4 成果与质量")),
    ]
    for one in finished:
        parts += [
            tag("h3", f"{one.folder.resolve().name}: {STATUS_NAMES[one.report.verdict].say(language)}"),
            '<table border="1" cellspacing="0" cellpadding="4">',
        ]
        for check in one.report.checks:
            cells = (
                check.title,
                check.clause,
                *measured_and_limit(check.value, check.limit, check.unit),
                STATUS_NAMES[check.status],
            )
            parts.append(f"<tr>{''.join(tag('td', cell) for cell in cells)}</tr>")
        parts.append("</table>")
    parts += [
        tag("h2", Text("5 Problems, and what was done", "5 问题及处理")),
        *(tag("p", text) for one in finished for text in one.report.warnings),
        blank,
    ]
    return '<!DOCTYPE html>\n<meta charset="utf-8">\n' + "\n".join(parts) + "\n"
