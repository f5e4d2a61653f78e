"""DXF, with a block for each part, a layer for each kind, and the centre lines and sizes of the pipes."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from mapping.drawing import new_dxf
from mapping.plant.meshes import colour_of
from pointcloud.model.parts import Part

# Every program reads a 3DFACE, but a MESH is a fifth of the size.
_MOST_FACES = 10_000


def write_dxf(parts: Sequence[Part], origin: np.ndarray, path: Path) -> None:
    document = new_dxf()
    space = document.modelspace()
    for kind in dict.fromkeys([*(part.kind for part in parts), "centreline", "label"]):
        document.layers.add(kind.upper()).rgb = colour_of(kind)
    for part in parts:
        block, layer = document.blocks.new(part.name), {"layer": part.kind.upper()}
        if len(part.mesh.faces) < _MOST_FACES:
            for triangle in part.mesh.vertices.round(4)[part.mesh.faces].tolist():
                block.add_3dface(triangle, layer)
        else:
            with block.add_mesh(layer).edit_data() as mesh:
                mesh.vertices, mesh.faces = part.mesh.vertices.round(4).tolist(), part.mesh.faces.tolist()
        space.add_blockref(part.name, origin.tolist(), layer)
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
