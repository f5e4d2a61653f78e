"""A report as PDF."""

import json
import re
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import pylopdf_fonts_zh_cn
import typst

from control.messages import Language, Text
from control.standards import verdict
from tribrach.reports.document import Facts, Flagged, Paragraph, Report, Table, Thumbnails, Words
from tribrach.reports.wording import CHECKS, NOTES, SIGNATURES, STATUS_NAMES, WARNINGS, checks_table, imprint

_MOST_ROWS = 400
# Long paths and hashes may break after this many letters.
_UNBROKEN = re.compile(r"([!-~]{28})(?=[!-~])")


def write_pdf(report: Report, language: Language, path: Path) -> None:
    files = {"main.typ": Path(__file__).with_name("page.typ").read_bytes()}

    def say(words: Words | Flagged) -> Any:
        if isinstance(words, Flagged):
            return {"words": say(words.words), "status": words.status}
        return _UNBROKEN.sub("\\1\u200b", words if isinstance(words, str) else words.say(language))

    def table(block: Table) -> dict[str, Any]:
        headings = list(map(say, block.headings))
        rows = [[*map(say, row), *[""] * (len(headings) - len(row))] for row in block.rows[:_MOST_ROWS]]
        # A heading may wrap, and so may a long cell.
        words = [[max(heading.split() or [""], key=len)[: 12 if heading.isascii() else 4] for heading in headings]]
        words += [[(cell if isinstance(cell, str) else cell["words"])[:30] for cell in row] for row in rows]
        unbroken = [sorted(set(column)) for column in zip(*words, strict=False)]
        return {"kind": "table", "headings": headings, "rows": rows, "unbroken": unbroken}

    sections = []
    for section in report.sections:
        blocks: list[dict[str, Any]] = []
        for block in section.blocks:
            if isinstance(block, Paragraph):
                blocks.append({"kind": block.kind, "words": say(block.words)})
            elif isinstance(block, Facts):
                blocks.append({"kind": block.kind, "rows": [list(map(say, row)) for row in block.rows]})
            elif isinstance(block, Table):
                rest = {
                    "kind": "paragraph",
                    "words": say(Text("The rest is in report.xlsx.", "其余各行见 report.xlsx。")),
                }
                blocks += [table(block), *[rest] * (len(block.rows) > _MOST_ROWS)]
            else:
                names = [f"{len(files) + at}.jpg" for at in range(len(block.figures))]
                files |= {name: figure.jpeg for name, figure in zip(names, block.figures, strict=True)}
                figures = [
                    {"file": name, "caption": say(one.caption)} for name, one in zip(names, block.figures, strict=True)
                ]
                blocks.append(
                    {
                        "kind": block.kind,
                        "figures": figures,
                        "heading": say(block.heading) if isinstance(block, Thumbnails) else "",
                    }
                )
        sections.append({"title": say(section.title), "blocks": blocks})
    for at, title, is_warning in ((0, WARNINGS, True), (len(sections) + 1, NOTES, False)):
        if items := [say(notice.say(language)) for notice in report.notices if bool(notice.remedy) == is_warning]:
            sections.insert(at, {"title": say(title), "blocks": [{"kind": "list", "items": items[:_MOST_ROWS]}]})
    status = verdict(report.checks)
    content = {"language": language, "title": say(report.title), "scope": say(report.scope), "imprint": imprint()}
    content |= {"status": status, "verdict": say(STATUS_NAMES[status]), "signatures": list(map(say, SIGNATURES))}
    content |= {"checks": table(checks_table(report.checks)) | {"title": say(CHECKS)}, "sections": sections}
    files["report.json"] = json.dumps(content, ensure_ascii=False).encode("utf-8", "replace")
    with TemporaryDirectory() as folder:
        for name, data in files.items():
            Path(folder, name).write_bytes(data)
        fonts = [str(pylopdf_fonts_zh_cn.sans_path().parent)]
        path.write_bytes(typst.compile(str(Path(folder, "main.typ")), font_paths=fonts, ignore_system_fonts=True))
