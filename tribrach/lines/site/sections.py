"""A route's cross sections, with the earthwork of a design or the change since an earlier epoch."""

import math
from typing import Any

import numpy as np

from control.messages import Text
from control.site.alignment import Alignment
from control.site.earthwork import Areas, Grade, Template, bank_offsets, stretches
from control.standards import Check
from mapping.site.route import CrossSection, cross_section_sheets
from tribrach.lines.options.site import RouteOptions
from tribrach.lines.site.ground import Ground
from tribrach.lines.site.work import CHAINAGE, Column, SiteJob, some, staked

# In metres. Volumes are summed over sections no further apart, whatever the stakes' step.
_VOLUME_STEP = 5.0
_SECTIONS_AT_ONCE = 2000
_BUILT = (Text("Cut", "挖方"), Text("Fill", "填方"))
_WORN = (Text("Lost", "冲蚀"), Text("Gained", "淤积"))


def add_cross_sections(
    job: SiteJob,
    options: RouteOptions,
    alignment: Alignment,
    stakes: np.ndarray,
    grounds: tuple[Ground, Ground | None],
    grade: Grade | None,
) -> dict[str, Any]:
    count = math.ceil(options.reach / options.spacing - 1e-9)
    edges = [way * options.width / 2 for way in (-1, 1)] if options.width else []
    offsets = np.union1d(
        (options.spacing * np.arange(-count, count + 1)).clip(-options.reach, options.reach).round(9), edges
    )
    cutter = _Cutter(options, alignment, offsets, *grounds, grade)
    now, before = (cutter.heights(ground, stakes) for ground in grounds)
    areas, formations = cutter.areas(stakes, now, before)
    _write(job, alignment, stakes, offsets, now)

    short = _places(alignment, stakes, np.isnan(now).any(axis=1))
    lacking = Text(f"The cross sections at {short} leave the ground data.", f"{short} 的横断面超出地面数据范围。")
    remedy = Text(
        "Those heights are left blank. Survey them, or narrow --reach.", "这些高程留空。请补测，或减小 --reach。"
    )
    job.require(
        "sections.covered",
        Text("Every section is whole", "各横断面完整"),
        lacking if short else None,
        remedy,
        options.ground,
    )
    limit = (
        job.rule("bank_section_spacing")
        if options.earlier
        else job.rule("cross_section_spacing", terrain=options.terrain or "other")
    )
    job.checks.append(
        Check.at_most("sections.spacing", Text("Between cross sections", "横断面间距"), np.diff(stakes).max(), limit)
    )

    data: dict[str, Any] = {"sections": len(stakes)}
    if options.width or options.earlier:
        data |= _volumes(job, options, cutter, stakes, areas)
    if options.bank_level is not None:
        was, stands = (bank_offsets(offsets, heights, options.bank_level) for heights in (before, now))
        columns = (
            CHAINAGE,
            Column("earlier", Text("Earlier offset m", "前期岸线偏距 m"), 2),
            Column("later", Text("Later offset m", "后期岸线偏距 m"), 2),
            Column("shift", Text("Moved to the right m", "向右移动 m"), 2),
        )
        data["bank"] = job.table(
            Text("The bank line", "岸线变化"),
            *staked(alignment, columns, zip(stakes, was, stands, stands - was, strict=True)),
            "bank",
        )
    # The first stake in each length, so that no step leaves none.
    drawn = np.flatnonzero(np.diff(np.floor(alignment.staked(stakes) / options.draw_every + 1e-6), prepend=np.inf))
    sections = [
        CrossSection(alignment.label(stakes[n]), now[n], before[n], formations[n], areas.areas[n]) for n in drawn
    ]
    job.draw(
        "cross_sections", Text("Cross sections", "横断面图"), cross_section_sheets(offsets, sections, job.language)
    )
    return data


class _Cutter:
    def __init__(
        self,
        options: RouteOptions,
        alignment: Alignment,
        offsets: np.ndarray,
        ground: Ground,
        earlier: Ground | None,
        grade: Grade | None,
    ) -> None:
        self.alignment, self.offsets, self.ground, self.earlier, self.grade = alignment, offsets, ground, earlier, grade
        self.template = Template(options.width, options.cut_slope, options.fill_slope) if options.width else None

    def heights(self, ground: Ground | None, chainages: np.ndarray) -> np.ndarray:
        if ground is None:
            return np.full((len(chainages), len(self.offsets)), np.nan)
        parts = np.array_split(chainages, -(-len(chainages) // _SECTIONS_AT_ONCE))
        plans = (self.alignment.place(part[:, None], self.offsets).reshape(-1, 2) for part in parts)
        return np.concatenate([ground(plan) for plan in plans]).reshape(len(chainages), -1)

    def areas(self, chainages: np.ndarray, now: np.ndarray, before: np.ndarray) -> tuple[Areas, np.ndarray]:
        if self.template and self.grade:
            return self.template.fitted(self.offsets, now, self.grade(chainages))
        return Areas.of(self.offsets, before - now), np.zeros((len(chainages), 0, 2))

    def volumes(self, stakes: np.ndarray) -> np.ndarray:
        """Between each stake and the next."""
        counts = np.ceil(np.diff(stakes) / (2 * _VOLUME_STEP) - 1e-9).astype(int).clip(1)
        ends = np.r_[0, counts.cumsum()]
        chainages = np.interp(np.arange(2 * ends[-1] + 1), 2 * ends, stakes)
        parts = []
        for first in range(0, len(chainages) - 1, _SECTIONS_AT_ONCE):
            part = chainages[first : first + _SECTIONS_AT_ONCE + 1]
            areas = self.areas(part, self.heights(self.ground, part), self.heights(self.earlier, part))[0]
            parts.append(areas.volumes(part, self.alignment.curvature(part)))
        return np.add.reduceat(np.vstack(parts), ends[:-1])


def _volumes(job: SiteJob, options: RouteOptions, cutter: _Cutter, stakes: np.ndarray, areas: Areas) -> dict[str, Any]:
    volumes, names = cutter.volumes(stakes), _WORN if options.earlier else _BUILT
    is_lacking, lengths = np.isnan(volumes).any(axis=1), np.diff(stakes)
    by_ends = (lengths[:, None] * (areas.areas[1:] + areas.areas[:-1]) / 2)[~is_lacking].sum(axis=0)
    gaps = stakes[stretches(is_lacking) + np.array([0, 1])].tolist()
    places = some(f"{cutter.alignment.label(start)} – {cutter.alignment.label(end)}" for start, end in gaps)
    lacking = Text(
        f"The volumes leave out {places}, where a height is lacking or a slope does not meet the ground.",
        f"方量未计入 {places}：该处缺少高程，或边坡未与地面相交。",
    )
    remedy = Text("Check the ground, the grade line and --reach.", "请检查地面数据、设计纵坡及 --reach。")
    job.require("earthwork.whole", Text("The volumes are whole", "方量计算完整"), lacking if gaps else None, remedy)

    def pair(key: str, en: str, zh: str, digits: int = 1) -> list[Column]:
        sides = zip(("cut", "fill"), names, strict=True)
        return [Column(key.format(side), Text(f"{name.en}{en}", f"{name.zh}{zh}"), digits) for side, name in sides]

    totals = [*pair("{}", " m³", " m³"), *pair("end_area_{}", " by end areas m³", "（平均断面法）m³")]
    facts = [*zip(totals, [*volumes[~is_lacking].sum(axis=0), *by_ends], strict=True)]
    facts.append((Column("length_left_out", Text("Length left out m", "未计入的长度 m"), 1), lengths[is_lacking].sum()))
    data = job.facts(Text("Volumes", "方量"), facts)
    columns = (CHAINAGE, *pair("{}_area", " m²", "面积 m²", 2), *pair("{}", " since the last m³", "（距前一桩）m³"))
    rows = np.column_stack([stakes, areas.areas, np.vstack([(0, 0), volumes])]).tolist()
    data["sections"] = job.table(
        Text("Areas and volumes", "断面面积与方量"), *staked(cutter.alignment, columns, rows), "earthwork"
    )
    return {"earthwork": data | {"gaps": cutter.alignment.staked(np.array(gaps)).tolist()}}


def _places(alignment: Alignment, stakes: np.ndarray, is_set: np.ndarray) -> str:
    return some(" – ".join(map(alignment.label, np.unique(ends))) for ends in stakes[stretches(is_set)])


def _write(job: SiteJob, alignment: Alignment, stakes: np.ndarray, offsets: np.ndarray, heights: np.ndarray) -> None:
    with job.writing("sections.csv") as path, path.open("w") as file:
        file.write("chainage,offset,east,north,height\n")
        for first in range(0, len(stakes), _SECTIONS_AT_ONCE):
            part, rows = stakes[first : first + _SECTIONS_AT_ONCE, None], heights[first : first + _SECTIONS_AT_ONCE]
            cells = np.dstack(
                [*np.broadcast_arrays(alignment.staked(part), offsets), alignment.place(part, offsets), rows]
            )
            file.write(("%.3f,%.3f,%.3f,%.3f,%.3f\n" * rows.size % tuple(cells.ravel().tolist())).replace("nan", ""))
