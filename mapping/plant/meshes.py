"""GLB and OBJ."""

import json
import struct
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from pointcloud.formats.meshes import WORLD_FROM_GLTF
from pointcloud.model.parts import Part

_COLOURS = {
    "pipe": (200, 60, 50),
    **dict.fromkeys(("elbow", "tee", "reducer"), (240, 150, 40)),
    **dict.fromkeys(("tank", "vessel"), (70, 160, 170)),
    **dict.fromkeys(("beam", "column"), (70, 100, 190)),
    **dict.fromkeys(("cylinder", "cone", "sphere"), (120, 170, 90)),
    **dict.fromkeys(("wall", "plane"), (205, 190, 160)),
    "floor": (150, 150, 150),
}
_FLOAT, _UNSIGNED = 5126, 5125


def colour_of(kind: str) -> tuple[int, int, int]:
    return _COLOURS.get(kind, (215, 215, 215))


def write_glb(parts: Sequence[Part], origin: np.ndarray, path: Path) -> None:
    """glTF has y up, and only single precision, so the origin is the translation of the root node."""
    blob, views, accessors = bytearray(), list[dict[str, Any]](), list[dict[str, Any]]()

    def stored(values: np.ndarray) -> int:
        is_index = values.ndim == 1
        values = np.ascontiguousarray(values, "<u4" if is_index else "<f4")
        views.append({"buffer": 0, "byteOffset": len(blob), "byteLength": values.nbytes, "target": 34962 + is_index})
        blob.extend(values.tobytes())
        vectors = {
            "type": "VEC3",
            "componentType": _FLOAT,
            "min": values.min(0).tolist(),
            "max": values.max(0).tolist(),
        }
        kind = {"type": "SCALAR", "componentType": _UNSIGNED} if is_index else vectors
        accessors.append({"bufferView": len(views) - 1, "count": len(values)} | kind)
        return len(accessors) - 1

    kinds, meshes = ["coloured", *dict.fromkeys(part.kind for part in parts)], []
    for part in parts:
        attributes, material = {"POSITION": stored(part.mesh.vertices @ WORLD_FROM_GLTF)}, kinds.index(part.kind)
        if part.mesh.colours is not None:
            attributes["COLOR_0"], material = stored(_linear(part.mesh.colours)), 0
        primitive = {"attributes": attributes, "indices": stored(part.mesh.faces.ravel()), "material": material}
        meshes.append({"name": part.name, "primitives": [primitive]})
    shades = [[1.0] * 3, *(_linear(np.array(colour_of(kind))).tolist() for kind in kinds[1:])]
    root = {
        "name": "plant",
        "translation": (origin @ WORLD_FROM_GLTF).tolist(),
        "children": [*range(1, len(parts) + 1)],
    }
    document = {
        "asset": {"version": "2.0", "generator": "Tribrach"},
        "scene": 0,
        "scenes": [{"nodes": [0]}],
        "nodes": [root, *({"name": one.name, "mesh": at, "extras": one.figures} for at, one in enumerate(parts))],
        "meshes": meshes,
        "materials": [
            {
                "name": kind,
                "doubleSided": True,
                "pbrMetallicRoughness": {"baseColorFactor": [*rgb, 1], "metallicFactor": 0},
            }
            for kind, rgb in zip(kinds, shades, strict=True)
        ],
        "buffers": [{"byteLength": len(blob)}],
        "bufferViews": views,
        "accessors": accessors,
    }
    text = json.dumps(document).encode()
    text += b" " * (-len(text) % 4)
    head = struct.pack("<4sIII4s", b"glTF", 2, 28 + len(text) + len(blob), len(text), b"JSON")
    path.write_bytes(head + text + struct.pack("<I4s", len(blob), b"BIN\0") + blob)


def write_obj(parts: Sequence[Part], origin: np.ndarray, path: Path) -> None:
    """East, north and height in full, with a colour on each vertex."""
    with path.open("w", encoding="ascii") as file:
        first = 1
        for part in parts:
            mesh = part.mesh
            colours = np.broadcast_to(
                colour_of(part.kind) if mesh.colours is None else mesh.colours, mesh.vertices.shape
            )
            file.write(f"o {part.name}\n")
            np.savetxt(file, np.c_[mesh.vertices + origin, colours / 255], "v %.4f %.4f %.4f %.3f %.3f %.3f")
            np.savetxt(file, mesh.faces + first, "f %d %d %d")
            first += len(mesh.vertices)


def _linear(colours: np.ndarray) -> np.ndarray:
    return (colours / 255) ** 2.2
