"""The line map as it stands: the last run's features, with the edits since."""

from dataclasses import dataclass

import numpy as np
import shapely

from mapping.dlg.features import Feature, geometries
from mapping.dlg.geopackage import read_layers
from tribrach.lines.maps.drafting import edited, feature_from_json
from tribrach.stages.files import digest
from tribrach.workbench.folder import JobFolder

_FILE = "dlg.gpkg"


@dataclass(frozen=True)
class LineMap:
    features: dict[str, Feature]
    keys: list[str]
    tree: shapely.STRtree

    def near(self, shape: shapely.Geometry, reach: float) -> dict[str, Feature]:
        rows = np.sort(self.tree.query(shape, "dwithin", reach))
        return {self.keys[row]: self.features[self.keys[row]] for row in rows}

    def over(self, bounds: tuple[float, float, float, float]) -> list[Feature]:
        return [self.features[self.keys[row]] for row in np.sort(self.tree.query(shapely.box(*bounds)))]


def line_map(folder: JobFolder) -> LineMap:
    def read() -> list[Feature]:
        layers = read_layers(folder.file(_FILE), folder.catalogue) if folder.has(_FILE) else ()
        return [feature for layer, _ in layers for feature in layer if not feature.geometry.is_empty]

    def join() -> LineMap:
        # The file lacks what edits replaced before the last run. That is put back, so that they can still be undone.
        replaced = {key: edit["was"] for key, edit in folder.edits.history("feature") if edit["was"]}
        features = [*map(feature_from_json, replaced.values()), *folder.remembered("dlg", stamps, read)]
        now = edited(features, folder.edits.current("feature"), folder.scale)
        return LineMap(now, list(now), shapely.STRtree(geometries(now.values())))

    stamps = folder.stamps([_FILE])
    return folder.remembered("edited dlg", digest(stamps, folder.edits.revision()), join)
