"""Read meshes."""

from pathlib import Path

import numpy as np

from control.formats.capacity import TRIANGLES
from control.formats.text import read_bytes
from control.messages import InputError, Text

SUFFIXES = (".glb", ".obj", ".stl")
# glTF has y up and z towards the viewer.
WORLD_FROM_GLTF = np.array([[1.0, 0, 0], [0, 0, -1], [0, 1, 0]])


def read_triangles(path: Path) -> np.ndarray:
    """East, north and height of their corners, shaped (n, 3, 3)."""
    import trimesh  # It takes 25 MB, and most jobs have no mesh.

    remedy = Text("Export it again as GLB, OBJ or STL.", "请重新导出为 GLB、OBJ 或 STL。")
    stream = trimesh.util.wrap_as_stream(read_bytes(path))
    try:
        scene = trimesh.load_scene(stream, path.suffix[1:].lower(), process=False, skip_materials=True)
        # A small file can place one mesh very many times.
        placed = (scene.geometry[scene.graph[node][1]] for node in scene.graph.nodes_geometry)
        TRIANGLES.require(sum(len(getattr(mesh, "faces", ())) for mesh in placed), path)
        triangles = np.array(scene.triangles, float)
    except InputError:
        raise
    except Exception as error:  # Its parsers raise whatever comes.
        raise InputError(
            Text(f"The model cannot be read ({error}).", f"无法读取模型（{error}）。"), remedy, path
        ) from error
    if not len(triangles) or not (np.abs(triangles) < 1e9).all():
        raise InputError(Text("The model has no sound triangles.", "模型中没有有效的三角面。"), remedy, path)
    return triangles @ WORLD_FROM_GLTF.T if path.suffix.lower() == ".glb" else triangles
