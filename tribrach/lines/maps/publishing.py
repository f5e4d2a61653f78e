"""Write a line map, whole and by sheets, and tell what is in it."""

from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np
import shapely

from control.geodesy.crs import CoordinateSystem
from control.geodesy.grid import Grid
from control.messages import Notice, Text
from mapping.dlg.cad import write_dxf
from mapping.dlg.features import DOUBTFUL, Catalogue, Feature, load_catalogue
from mapping.dlg.geopackage import write_geopackage
from mapping.drawing import Drawing, write_pdf
from mapping.rasters import Raster, write_cog
from mapping.sheets.frame import Marginalia, draw_frame, draw_sheet
from mapping.sheets.layout import Sheet, cut, sheets_over
from mapping.specification import Specification
from tribrach.language import choose_language
from tribrach.lines.maps.figures import map_figure
from tribrach.lines.options.common import SheetOptions
from tribrach.reports.document import Figures, Findings, Paragraph, Section, Table, Words, number
from tribrach.stages.files import digest
from tribrach.stages.workspace import Workspace


@dataclass(frozen=True)
class _Window:
    raster: Raster
    grid: Grid

    def read(self, window: Grid) -> np.ndarray:
        return self.raster.read(window)


def publish_map(
    space: Workspace,
    features: Sequence[Feature],
    outline: shapely.Geometry,
    system: CoordinateSystem,
    specification: Specification,
    options: SheetOptions,
    found: Findings,
    rasters: Mapping[str, tuple[Raster, str]],
) -> None:
    """`rasters` are cut to the sheets too. Each comes with a key that changes when it does."""
    catalogue, scale, language = load_catalogue(options.catalogue), specification.scale, choose_language(options.lang)
    notes = Marginalia(scale, system.name, options.height_datum, specification.interval, options.title, language)
    style = digest(catalogue.model_dump_json(), system, scale)
    key = digest(features, style)
    writers: dict[str, tuple[object, Callable[[Path], object]]] = {
        "dlg.gpkg": (key, partial(write_geopackage, features, catalogue, system)),
        "dlg.dxf": (key, partial(write_dxf, features, catalogue, scale)),
    }
    sheets = [] if options.sheet == "none" else sheets_over(outline, scale, options.sheet, system)
    for sheet in sheets:
        own = cut(features, sheet.frame)
        key = digest(own, style, sheet, notes)
        writers[f"sheets/{sheet.name}.pdf"] = (key, partial(_write_pdf, sheet, own, catalogue, notes))
        writers[f"sheets/{sheet.name}.dxf"] = (key, partial(_write_dxf, sheet, own, catalogue, notes))
        for name, (raster, stamp) in rasters.items():
            window = _Window(raster, Grid.covering(sheet.frame.bounds, raster.grid.cell))
            writers[f"sheets/{sheet.name}.{name}.tif"] = ((stamp, window.grid), partial(write_cog, window, system))
    space.publish(Text("Writing the map", "写出线划图与分幅"), writers)
    space.withdraw("sheets")

    counts, doubts = (Counter(f.kind for f in features if f.confidence < least) for least in (np.inf, DOUBTFUL))
    found.data["map"] = {
        "features": dict(counts),
        "doubtful": doubts.total(),
        "sheets": [sheet.name for sheet in sheets],
    }
    rows: list[list[Words]] = [
        [catalogue[kind].name, number(count, 0), number(doubts[kind], 0)] for kind, count in counts.items()
    ]
    lead = Text(
        f"{len(sheets)} sheets are in the folder sheets. Extracted features need a drafter's review: "
        "the verdict covers their heights at most, and neither their positions nor their kinds.",
        f"分幅图共 {len(sheets)} 幅，见 sheets 文件夹。自动提取的地物须经人工核对：本结论不涉及其平面位置和属性。",
    )
    table = Table((Text("Feature", "要素"), Text("Count", "数量"), Text("Doubtful", "存疑")), rows)
    found.sections.append(
        Section(
            Text("Line map", "数字线划图"),
            [Figures(map_figure(features, catalogue) if features else []), Paragraph(lead), table],
        )
    )
    if lacking := [
        catalogue[kind].name for kind in counts if not catalogue[kind].cass and kind not in ("label", "unknown")
    ]:
        cause = Text(
            f"These kinds have no CASS code until --catalogue gives one: {', '.join(name.en for name in lacking)}.",
            f"下列要素暂无 CASS 编码，可用 --catalogue 补充：{'、'.join(name.zh for name in lacking)}。",
        )
        found.notices.append(Notice(cause))


def _write_pdf(sheet: Sheet, features: Sequence[Feature], catalogue: Catalogue, notes: Marginalia, path: Path) -> None:
    write_pdf([draw_sheet(sheet, features, catalogue, notes)], path)


def _write_dxf(sheet: Sheet, features: Sequence[Feature], catalogue: Catalogue, notes: Marginalia, path: Path) -> None:
    frame = Drawing().add(draw_frame(sheet, notes), notes.scale / 1000, sheet.frame.bounds[:2])
    write_dxf(features, catalogue, notes.scale, path, frame=frame)
