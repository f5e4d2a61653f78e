"""Read E57 files."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from pye57 import libe57
from scipy.spatial.transform import Rotation

from control.formats.capacity import POINTS
from control.formats.text import native_name
from pointcloud.formats.chunks import CHUNK, Chunk, Scan, damaged

_CARTESIAN = ("cartesianX", "cartesianY", "cartesianZ")
_SPHERICAL = ("sphericalRange", "sphericalAzimuth", "sphericalElevation")


@contextmanager
def _opened(path: Path) -> Iterator[Any]:
    try:
        file = libe57.ImageFile(native_name(path), "r")
        try:
            yield file
        finally:
            file.close()
    except (libe57.E57Exception, ValueError, AttributeError, TypeError) as error:
        raise damaged(path, error) from error


def read_e57(path: Path) -> tuple[list[Scan], str]:
    """The scans, and what the file says of its coordinate system."""
    with _opened(path) as file:
        root, scans = file.root(), []
        for index, node in enumerate(root["data3D"][at] for at in range(len(root["data3D"]))):
            POINTS.require(node["points"].childCount(), path)
            name = node["name"].value() if node.isDefined("name") else ""
            scans.append(
                Scan(partial(_read, path, index), _pose(node["pose"]) if node.isDefined("pose") else None, name)
            )
        return scans, root["coordinateMetadata"].value() if root.isDefined("coordinateMetadata") else ""


def _pose(node: Any) -> np.ndarray:
    def numbers(part: str, names: str) -> list[float]:
        return [node[part][name].value() for name in names]

    pose = np.eye(4)
    if node.isDefined("rotation"):
        pose[:3, :3] = Rotation.from_quat(numbers("rotation", "xyzw")).as_matrix()
    if node.isDefined("translation"):
        pose[:3, 3] = numbers("translation", "xyz")
    return pose


def _read(path: Path, index: int) -> Iterator[Chunk]:
    with _opened(path) as file:
        points = file.root()["data3D"][index]["points"]
        prototype, size = libe57.StructureNode(points.prototype()), min(points.childCount(), CHUNK)
        numeric = (libe57.E57_INTEGER, libe57.E57_SCALED_INTEGER, libe57.E57_FLOAT)
        children = (prototype.get(at) for at in range(prototype.childCount()))
        arrays = {child.elementName(): np.empty(size) for child in children if child.type() in numeric}
        buffers = libe57.VectorSourceDestBuffer()
        for name, array in arrays.items():
            buffers.append(libe57.SourceDestBuffer(file, name, array, size, True, True))
        reader = points.reader(buffers) if size else None
        try:
            while reader and (count := reader.read()):
                yield _chunk({name: array[:count].copy() for name, array in arrays.items()}, path)
        finally:
            if reader:
                reader.close()


def _chunk(columns: dict[str, np.ndarray], path: Path) -> Chunk:
    kind = "cartesian" if set(_CARTESIAN) <= columns.keys() else "spherical"
    if kind == "cartesian":
        columns |= {axis: columns.pop(name) for axis, name in zip("xyz", _CARTESIAN, strict=True)}
    elif set(_SPHERICAL) <= columns.keys():
        length, azimuth, elevation = map(columns.pop, _SPHERICAL)
        level = length * np.cos(elevation)
        columns |= {"x": level * np.cos(azimuth), "y": level * np.sin(azimuth), "z": length * np.sin(elevation)}
    if (invalid := columns.pop(f"{kind}InvalidState", None)) is not None:
        columns = {name: values[invalid == 0] for name, values in columns.items()}
    return Chunk.of(columns, path)
