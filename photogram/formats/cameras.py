"""Camera files, and the grouping of photos by camera."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal, Self

import numpy as np
import tomli_w
from pydantic import BaseModel, ConfigDict, Field, model_validator

from control.formats.settings import read_document, validated
from control.messages import InputError, Notice, Text
from photogram.calibration import NominalCamera
from photogram.camera import PARAMETERS, Camera
from photogram.formats.photos import Photo

# With no metadata, a normal lens: the focal length as a share of the long side.
_GUESSED_FOCAL = 1.0


class _Entry(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    name: str | None = None
    width: int | None = Field(default=None, gt=0)
    height: int | None = Field(default=None, gt=0)
    focal_px: float | None = Field(default=None, gt=0)
    focal_mm: float | None = Field(default=None, gt=0)
    pixel_mm: float | None = Field(default=None, gt=0, lt=1)
    cx: float | None = None
    cy: float | None = None
    k1: float = 0
    k2: float = 0
    k3: float = 0
    p1: float = 0
    p2: float = 0
    b1: float = 0
    b2: float = 0
    fixed: bool = False

    @model_validator(mode="after")
    def _has_one_focal_length(self) -> Self:
        if (self.focal_px is None) == (self.focal_mm is None or self.pixel_mm is None):
            raise ValueError("give either focal_px, or focal_mm and pixel_mm")
        return self

    def camera(self, photo: Photo) -> Camera:
        focal = self.focal_px or (self.focal_mm or 0) / (self.pixel_mm or 1)
        given = self.model_dump(include=set(PARAMETERS), exclude_none=True)
        return replace(Camera.ideal(photo.width, photo.height, focal), **given)

    def fits(self, photo: Photo) -> bool:
        return self.width in (None, photo.width) and self.height in (None, photo.height)


class _CameraFile(BaseModel):
    model_config = ConfigDict(extra="forbid")

    format: Literal[1] = 1
    camera: list[_Entry] = Field(min_length=1)


def group_cameras(photos: Sequence[Photo], file: Path | None) -> tuple[list[NominalCamera], np.ndarray, list[Notice]]:
    """The cameras, and the index of each photo's."""
    entries = _read_entries(file) if file else []
    keys = [(photo.model, photo.width, photo.height, photo.unit) for photo in photos]
    distinct = list(dict.fromkeys(keys))
    cameras: list[NominalCamera] = []
    notices = []
    for number, key in enumerate(distinct, 1):
        photo = photos[keys.index(key)]
        name = (photo.model or "camera") + (f" #{number}" if len(distinct) > 1 else "")
        fitting = [entry for entry in entries if entry.fits(photo)]
        if len(fitting) > 1:
            fitting = [entry for entry in fitting if entry.name in (name, photo.model)]
        if file and len(fitting) != 1:
            raise InputError(
                Text(
                    f'No single entry fits the camera "{name}" ({photo.width} × {photo.height} px).',
                    f"没有唯一一项与相机“{name}”（{photo.width} × {photo.height} 像素）对应。",
                ),
                Text("Give it one entry with that name, width and height.", "请为其写一项，名称、宽、高须一致。"),
                file,
            )
        if fitting:
            camera = fitting[0].camera(photo)
            if not camera.sees(np.array([camera.cx, camera.cy]), min(photo.width, photo.height) / 4):
                raise InputError(
                    Text("The principal point is far from the centre of the frame.", "像主点远离像幅中心。"),
                    Text(
                        "Give cx and cy in pixels from the top-left pixel.", "cx、cy 须以左上角像素为原点，单位为像素。"
                    ),
                    file,
                )
            cameras.append(NominalCamera(name, camera, "fixed" if fitting[0].fixed else "file"))
            continue
        focal = photo.focal or _GUESSED_FOCAL * max(photo.width, photo.height)
        camera = Camera.ideal(photo.width, photo.height, focal)
        cameras.append(NominalCamera(name, camera, "metadata" if photo.focal else "guess"))
        if photo.focal is None:
            cause = Text(
                "The metadata gives no focal length; it starts from a guess.", "元数据中没有焦距，初值为估计值。"
            )
            notices.append(Notice(cause, None, photo.path))
    return cameras, np.array([distinct.index(key) for key in keys]), notices


def camera_file_text(names: Sequence[str], cameras: Sequence[Camera]) -> str:
    entries = []
    for name, camera in zip(names, cameras, strict=True):
        values = {parameter: float(getattr(camera, parameter)) for parameter in PARAMETERS}
        size = {"name": name, "width": camera.width, "height": camera.height, "focal_px": values.pop("focal")}
        entries.append(size | values)
    return tomli_w.dumps({"format": 1, "camera": entries})


def _read_entries(path: Path) -> list[_Entry]:
    document = read_document(path)
    if document and all(isinstance(entry, dict) and "projection_type" in entry for entry in document.values()):
        document = {"camera": [_from_opendronemap(entry, path) for entry in document.values()]}
    elif "camera" not in document:
        document = {"format": document.pop("format", 1), "camera": [document]}
    elif isinstance(document["camera"], dict):
        document["camera"] = [document["camera"]]
    return validated(_CameraFile, document, path).camera


class _OpenDroneMapEntry(BaseModel):
    """An entry of `cameras.json`: lengths are shares of the long side, from the centre of the frame."""

    projection_type: Literal["brown", "perspective"]
    width: int
    height: int
    focal: float | None = None
    focal_x: float | None = None
    focal_y: float | None = None
    c_x: float = 0
    c_y: float = 0


def _from_opendronemap(values: dict[str, Any], path: Path) -> dict[str, Any]:
    entry = validated(_OpenDroneMapEntry, values, path)
    long, focal = max(entry.width, entry.height), entry.focal_y or entry.focal_x or entry.focal or 0
    return {key: values[key] for key in ("width", "height", "k1", "k2", "k3", "p1", "p2") if key in values} | {
        "focal_px": focal * long,
        "b1": entry.focal_x / focal - 1 if entry.focal_x else 0,
        "cx": (entry.width - 1) / 2 + entry.c_x * long,
        "cy": (entry.height - 1) / 2 + entry.c_y * long,
    }
