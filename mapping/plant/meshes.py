"""GLB and OBJ. Of all the parts, only the mesh of what no shape explains has a texture."""

import json
import struct
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import cv2
import numpy as np

from pointcloud.formats.meshes import WORLD_FROM_GLTF
from pointcloud.model.parts import Part

MATERIALS, TEXTURE = "model.mtl", "model.png"
_COLOURS = {
    "pipe": (200, 60, 50),
    **dict.fromkeys(("elbow", "tee", "reducer"), (240, 150, 40)),
    **dict.fromkeys(("tank", "vessel"), (70, 160, 170)),
    **dict.fromkeys(("beam", "column"), (70, 100, 190)),
    **dict.fromkeys(("cylinder", "cone", "sphere"), (120, 170, 90)),
    **dict.fromkeys(("wall", "plane"), (205, 190, 160)),
    "floor": (150, 150, 150),
}
# glTF's codes.
_FLOAT, _UNSIGNED, _VERTICES, _INDICES, _LINEAR = 5126, 5125, 34962, 34963, 9729


def colour_of(kind: str) -> tuple[int, int, int]:
    return _COLOURS.get(kind, (215, 215, 215))


class _Gltf:
    def __init__(self) -> None:
        self.blob, self.lists = bytearray(), dict[str, list[Any]]()

    def add(self, key: str, **entry: Any) -> int:
        self.lists.setdefault(key, []).append(entry)
        return len(self.lists[key]) - 1

    def view(self, data: bytes, **more: int) -> int:
        offset = len(self.blob)
        self.blob += data + bytes(-len(data) % 4)
        return self.add("bufferViews", buffer=0, byteOffset=offset, byteLength=len(data), **more)

    def vectors(self, values: np.ndarray) -> int:
        values = values.astype("<f4")
        layout = {
            "type": f"VEC{values.shape[1]}",
            "min": values.min(axis=0).tolist(),
            "max": values.max(axis=0).tolist(),
        }
        view = self.view(values.tobytes(), target=_VERTICES)
        return self.add("accessors", bufferView=view, count=len(values), componentType=_FLOAT, **layout)

    def indices(self, values: np.ndarray) -> int:
        view = self.view(values.astype("<u4").tobytes(), target=_INDICES)
        return self.add("accessors", bufferView=view, count=values.size, componentType=_UNSIGNED, type="SCALAR")

    def material(self, name: str, **look: Any) -> int:
        return self.add("materials", name=name, doubleSided=True, pbrMetallicRoughness=look | {"metallicFactor": 0})

    def textured(self, image: np.ndarray) -> int:
        source = self.add("images", bufferView=self.view(_png(image)), mimeType="image/png")
        # Smaller copies would mix the squares of unrelated faces.
        sampler = self.add("samplers", magFilter=_LINEAR, minFilter=_LINEAR)
        return self.material(
            "texture", baseColorTexture={"index": self.add("textures", source=source, sampler=sampler)}
        )


def write_glb(parts: Sequence[Part], origin: np.ndarray, path: Path) -> None:
    """glTF has y up, and only single precision, so the origin is the translation of the root node."""
    file, kinds = _Gltf(), dict.fromkeys(part.kind for part in parts)
    materials = {
        kind: file.material(kind, baseColorFactor=[*((value / 255) ** 2.2 for value in colour_of(kind)), 1])
        for kind in kinds
    }
    file.add(
        "nodes", name="plant", translation=(origin @ WORLD_FROM_GLTF).tolist(), children=[*range(1, len(parts) + 1)]
    )
    for part in parts:
        mesh, material, attributes = part.mesh, materials[part.kind], {}
        vertices, faces = mesh.vertices @ WORLD_FROM_GLTF, mesh.faces
        if mesh.texture is not None:
            vertices, faces, material = vertices[faces.ravel()], np.arange(faces.size), file.textured(mesh.texture)
            attributes["TEXCOORD_0"] = file.vectors(mesh.texels().reshape(-1, 2))
        attributes["POSITION"] = file.vectors(vertices)
        primitive = {"attributes": attributes, "indices": file.indices(faces), "material": material}
        file.add(
            "nodes",
            name=part.name,
            mesh=file.add("meshes", name=part.name, primitives=[primitive]),
            extras=part.figures,
        )
    file.add("buffers", byteLength=len(file.blob))
    head = {"asset": {"version": "2.0", "generator": "Tribrach"}, "scene": file.add("scenes", nodes=[0])}
    text = json.dumps(head | file.lists).encode()
    text += b" " * (-len(text) % 4)
    sizes = struct.pack("<4sIII4s", b"glTF", 2, 28 + len(text) + len(file.blob), len(text), b"JSON")
    path.write_bytes(sizes + text + struct.pack("<I4s", len(file.blob), b"BIN\0") + file.blob)


def write_obj(parts: Sequence[Part], origin: np.ndarray, path: Path) -> None:
    """East, north and height in full."""
    with path.open("w", encoding="ascii") as file:
        file.write(f"mtllib {MATERIALS}\n")
        first = 1
        for part in parts:
            mesh = part.mesh
            file.write(f"o {part.name}\nusemtl {part.kind}\n")
            np.savetxt(file, mesh.vertices + origin, "v %.4f %.4f %.4f")
            if mesh.texture is None:
                np.savetxt(file, mesh.faces + first, "f %d %d %d")
            else:
                np.savetxt(file, mesh.texels().reshape(-1, 2) * (1, -1) + (0, 1), "vt %.6f %.6f")
                corners = np.c_[mesh.faces.ravel() + first, np.arange(mesh.faces.size) + 1]
                np.savetxt(file, corners.reshape(-1, 6), "f %d/%d %d/%d %d/%d")
            first += len(mesh.vertices)


def write_materials(parts: Sequence[Part], _: np.ndarray, path: Path) -> None:
    lines = []
    for kind, part in {part.kind: part for part in parts}.items():
        plain = "Kd " + " ".join(f"{value / 255:.3f}" for value in colour_of(kind))
        lines += [f"newmtl {kind}", plain if part.mesh.texture is None else f"Kd 1 1 1\nmap_Kd {TEXTURE}", ""]
    path.write_text("\n".join(lines), "ascii")


def write_texture(parts: Sequence[Part], _: np.ndarray, path: Path) -> None:
    (image,) = (part.mesh.texture for part in parts if part.mesh.texture is not None)
    path.write_bytes(_png(image))


def _png(image: np.ndarray) -> bytes:
    return bytes(cv2.imencode(".png", image[..., ::-1])[1])
