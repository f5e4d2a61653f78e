"""Read and write COLMAP models. COLMAP puts the corner of the top-left pixel at (0, 0), and we its centre."""

import struct
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.spatial.transform import Rotation

from control.formats.capacity import BLOCK, NUMBER, PIXELS
from control.formats.text import decode, read_bytes
from control.messages import InputError, Text
from photogram.block import Block, Observations, groups
from photogram.camera import Camera
from photogram.intersection import intersect

# In the order of their numbers.
_MODELS = {
    "SIMPLE_PINHOLE": "focal cx cy",
    "PINHOLE": "fx focal cx cy",
    "SIMPLE_RADIAL": "focal cx cy k1",
    "RADIAL": "focal cx cy k1 k2",
    "OPENCV": "fx focal cx cy k1 k2 p1 p2",
    "OPENCV_FISHEYE": "",
    "FULL_OPENCV": "fx focal cx cy k1 k2 p1 p2 k3 k4 k5 k6",
}
_POINT_2D = np.dtype([("pixel", "<f8", 2), ("point", "<i8")])
_Image = tuple[str, int, Sequence[float], np.ndarray, np.ndarray]
"""Name, camera, quaternion with translation, pixels, and the point of each."""


def find_model(path: Path) -> Path | None:
    """The file of images of the model in or below a folder, or beside one of its files."""
    if path.is_file():
        is_part = path.stem in ("cameras", "images", "points3D") and path.with_stem("cameras").is_file()
        return path.with_stem("images") if is_part else None
    places = (
        path / folder / name for folder in ("", "0", "sparse", "sparse/0") for name in ("images.bin", "images.txt")
    )
    return next((place for place in places if place.is_file()), None)


def read_model(images_file: Path) -> tuple[list[str], Block]:
    """The photos' names in order, and the block about its own middle. Its points are intersected afresh."""
    is_binary = images_file.suffix == ".bin"
    cameras = dict((_binary_cameras if is_binary else _text_cameras)(images_file.with_stem("cameras")))
    images = sorted((_binary_images if is_binary else _text_images)(images_file), key=lambda image: image[0])
    if len(images) < 2 or not {image[1] for image in images} <= cameras.keys():
        raise _damaged(images_file)
    names, camera_ids, poses, pixels, points = zip(*images, strict=True)
    ids, camera_of = np.unique(camera_ids, return_inverse=True)
    numbers, pixel, point = np.array(poses), np.vstack(pixels) - 0.5, np.concatenate(points)
    if not (_are_sound(numbers) and _are_sound(pixel) and np.linalg.norm(numbers[:, :4], axis=1).all()):
        raise _damaged(images_file)
    rotations = Rotation.from_quat(numbers[:, :4], scalar_first=True).as_matrix()
    centres = -np.einsum("nji,nj->ni", rotations, numbers[:, 4:])
    photo, is_tie = np.repeat(np.arange(len(names)), list(map(len, points))), point >= 0
    distinct, point = np.unique(point[is_tie], return_inverse=True)
    seen = Observations(photo[is_tie], point, pixel[is_tie], np.ones(len(point)))
    block = Block(
        tuple(cameras[id] for id in ids), camera_of, rotations, centres - centres.mean(axis=0), np.zeros((0, 3)), seen
    )
    if not len(seen):
        cause = Text("The model has poses but no tie points.", "模型中只有位姿，没有连接点。")
        raise InputError(cause, Text("Export it with its points.", "请连同连接点一起导出。"), images_file)
    try:
        block = replace(block, points=intersect(block, seen, len(distinct)))
    except np.linalg.LinAlgError as error:
        raise _damaged(images_file) from error
    return list(names), block.keeping(np.isfinite(block.errors()))


def model_texts(names: Sequence[str], block: Block) -> dict[str, str]:
    """The three files of a text model."""
    cameras = [
        f"{number} FULL_OPENCV {c.width} {c.height} "
        + _joined([c.focal * (1 + c.b1), c.focal, c.cx + 0.5, c.cy + 0.5, c.k1, c.k2, c.p1, c.p2, c.k3, 0, 0, 0])
        for number, c in enumerate(block.cameras, 1)
    ]
    seen, images = block.observations, []
    place = np.zeros(len(seen), int)
    for photo, rows in groups(seen.photo):
        rotation, place[rows] = block.camera_from_world[photo], np.arange(len(rows))
        pose = [*Rotation.from_matrix(rotation).as_quat(scalar_first=True), *(-rotation @ block.centres[photo])]
        measured = zip((seen.pixel[rows] + 0.5).tolist(), seen.point[rows].tolist(), strict=True)
        images.append(f"{photo + 1} {_joined(pose)} {block.camera_of[photo] + 1} {names[photo]}")
        images.append(" ".join(f"{column:.3f} {row:.3f} {point + 1}" for (column, row), point in measured))
    errors, track = block.errors(), np.column_stack([seen.photo + 1, place])
    points = [
        _joined([point + 1, *block.points[point], 128, 128, 128, errors[rows].mean().round(3), *track[rows].ravel()])
        for point, rows in groups(seen.point)
    ]
    return {
        f"{name}.txt": "\n".join(lines) + "\n"
        for name, lines in (("cameras", cameras), ("images", images), ("points3D", points))
    }


def _are_sound(values: Sequence[float] | np.ndarray) -> bool:
    return bool((np.abs(values) < NUMBER.most).all())


def _joined(values: Sequence[float] | np.ndarray) -> str:
    return " ".join(f"{value:.13g}" for value in values)


def _camera(model: str, width: int, height: int, numbers: Sequence[float], path: Path, line: int | None) -> Camera:
    values = dict(zip(_MODELS.get(model, "").split(), numbers, strict=False))
    if not values or any(values.pop(name, 0) for name in ("k4", "k5", "k6")):
        cause = Text(
            f"The camera model {model} is a fisheye or rational one.", f"相机模型 {model} 为鱼眼或有理畸变模型。"
        )
        raise InputError(cause, Text("Use OPENCV or a simpler model.", "请改用 OPENCV 或更简单的模型。"), path, line)
    if len(numbers) != len(_MODELS[model].split()) or not _are_sound(numbers) or width * height > PIXELS.most:
        raise _damaged(path, line)
    if min(width, height, values["focal"]) <= 0:
        raise _damaged(path, line)
    values |= {
        "b1": values.pop("fx", values["focal"]) / values["focal"] - 1,
        "cx": values["cx"] - 0.5,
        "cy": values["cy"] - 0.5,
    }
    return Camera(width, height, **values)


def _lines(path: Path) -> Iterator[tuple[int, str]]:
    lines = enumerate(decode(read_bytes(path, BLOCK), path).split("\n"), 1)
    return ((number, line.strip()) for number, line in lines if not line.startswith("#"))


def _text_cameras(path: Path) -> Iterator[tuple[int, Camera]]:
    for number, line in _lines(path):
        try:
            if line:
                id, model, width, height, *values = line.split()
                yield int(id), _camera(model, int(width), int(height), list(map(float, values)), path, number)
        except ValueError as error:
            raise _damaged(path, number) from error


def _text_images(path: Path) -> Iterator[_Image]:
    lines = _lines(path)
    for number, line in lines:
        try:
            if line:
                _, *pose, camera, name = line.split(maxsplit=9)
                if len(pose) != 7:
                    raise ValueError
                number, line = next(lines)
                measured = np.array(line.split(), float).reshape(-1, 3)
                yield name, int(camera), list(map(float, pose)), measured[:, :2], measured[:, 2].astype(np.int64)
        except (ValueError, StopIteration) as error:
            raise _damaged(path, number) from error


class _Bytes:
    def __init__(self, path: Path) -> None:
        self.path, self.data, self.at = path, read_bytes(path, BLOCK), 0

    def take(self, size: int) -> bytes:
        if not 0 <= size <= len(self.data) - self.at:
            raise _damaged(self.path)
        self.at += size
        return self.data[self.at - size : self.at]

    def unpack(self, layout: str) -> tuple:
        return struct.unpack(f"<{layout}", self.take(struct.calcsize(f"<{layout}")))


def _binary_cameras(path: Path) -> Iterator[tuple[int, Camera]]:
    file = _Bytes(path)
    for _ in range(file.unpack("Q")[0]):
        id, number, width, height = file.unpack("IiQQ")
        model = dict(enumerate(_MODELS)).get(number, str(number))
        yield id, _camera(model, width, height, file.unpack("d" * len(_MODELS.get(model, "").split())), path, None)


def _binary_images(path: Path) -> Iterator[_Image]:
    file = _Bytes(path)
    for _ in range(file.unpack("Q")[0]):
        _, *pose, camera = file.unpack("I7dI")
        name = decode(file.take(file.data.find(b"\0", file.at) + 1 - file.at), path)
        measured = np.frombuffer(file.take(file.unpack("Q")[0] * _POINT_2D.itemsize), _POINT_2D)
        yield name, camera, pose, measured["pixel"], measured["point"]


def _damaged(path: Path, line: int | None = None) -> InputError:
    cause = Text("The model is damaged or cut off.", "模型文件已损坏或不完整。")
    return InputError(cause, Text("Export it again from COLMAP.", "请从 COLMAP 重新导出。"), path, line)
