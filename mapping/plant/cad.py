"""DXF, with a layer for each kind of part, and the centre lines and sizes of the pipes."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from ezdxf.render import MeshBuilder

from mapping.drawing import new_dxf
from mapping.plant.meshes import colour_of
from pointcloud.model.parts import Part

# Every program reads a polyface, but it counts its vertices in 16 bits.
_MOST_IN_POLYFACE = 10_000


def write_dxf(parts: Sequence[Part], origin: np.ndarray, path: Path) -> None:
    document = new_dxf()
    space = document.modelspace()
    for kind in dict.fromkeys([*(part.kind for part in parts), "centreline", "label"]):
        document.layers.add(kind.upper()).rgb = colour_of(kind)
    for part in parts:
        builder = MeshBuilder()
        builder.add_mesh((part.mesh.vertices + origin).round(4).tolist(), part.mesh.faces.tolist())
        render = builder.render_polyface if len(part.mesh.faces) < _MOST_IN_POLYFACE else builder.render_mesh
        render(space, dxfattribs={"layer": part.kind.upper()})
        if part.run is not None and part.path is not None:
            line = (part.path + origin).round(4)
            space.add_polyline3d(line.tolist(), dxfattribs={"layer": "CENTRELINE"})
            if size := part.figures.get("nominal_size"):
                place = line.mean(axis=0) + np.array([0, 0, part.figures["radius"]])
                space.add_text(
                    f"{part.name} DN{size}", height=0.08, dxfattribs={"layer": "LABEL", "insert": tuple(place)}
                )
    corners = np.vstack([part.mesh.vertices for part in parts]) + origin
    document.set_modelspace_vport(1.2 * np.ptp(corners[:, :2], axis=0).max(), tuple(corners[:, :2].mean(axis=0)))
    document.saveas(path)
