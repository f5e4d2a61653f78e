"""Pictures of a line map for reports."""

from collections.abc import Sequence

import shapely
from matplotlib.collections import LineCollection

from control.messages import Text
from mapping.dlg.features import Catalogue, Feature, geometries
from mapping.dlg.plotting import rings
from mapping.dlg.symbols import SYMBOLS
from tribrach.reports.document import Figure
from tribrach.reports.maps import Map, drawing

# On a wider map only the index contours are shown, and thinned.
_MOST_VERTICES = 300_000


def draw_contours(sheet: Map, features: Sequence[Feature], colour: str = "k") -> None:
    for kind, width in (("index_contour", 0.7), ("contour", 0.3)):
        shapes = geometries(feature for feature in features if feature.kind == kind)
        if len(shapes) and (kind == "index_contour" or shapely.get_num_coordinates(shapes).sum() < _MOST_VERTICES):
            lines = [shapely.get_coordinates(line) for line in shapely.get_parts(shapes)]
            sheet.axes.add_collection(LineCollection(lines, colors=colour, linewidths=width))


def map_figure(features: Sequence[Feature], catalogue: Catalogue) -> list[Figure]:
    figures = list[Figure]()
    with drawing(
        figures,
        Text("The line map (dlg.gpkg)", "数字线划图（dlg.gpkg）"),
        tuple(shapely.total_bounds(geometries(features))),
    ) as sheet:
        draw_contours(sheet, features, SYMBOLS["contour"].colour)
        for kind in sorted({feature.kind for feature in features}):
            symbol = SYMBOLS[catalogue[kind].symbol]
            parts = shapely.get_parts(shapely.get_parts(geometries(f for f in features if f.kind == kind)))
            if catalogue[kind].shape == "point":
                sheet.axes.plot(
                    *shapely.get_coordinates(parts).T,
                    ".",
                    color=symbol.colour,
                    markersize=0.7 if kind == "spot_height" else 3,
                )
            elif catalogue[kind].layer != "DGX" and symbol.is_plotted:
                lines = [ring for part in parts for ring in rings(part)]
                sheet.axes.add_collection(LineCollection(lines, colors=symbol.colour, linewidths=3 * symbol.width))
    return figures
