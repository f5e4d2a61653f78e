"""Camera files, and the grouping of photos by camera."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Literal, Self

import numpy as np
import tomli_w
from pydantic import BaseModel, ConfigDict, Field, model_validator

from control.formats.capacity import PIXELS
from control.formats.settings import validated
from control.messages import InputError, Notice, Text
from photogram.calibration import NominalCamera, Source
from photogram.camera import PARAMETERS, Camera
from photogram.formats.calibrations import read_camera_document
from photogram.formats.photos import Photo

# With no metadata, a normal lens: the focal length as a share of the long side.
_GUESSED_FOCAL = 1.0


class _Entry(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    name: str | None = None
    width: int | None = Field(default=None, gt=0, le=PIXELS.most)
    height: int | None = Field(default=None, gt=0, le=PIXELS.most)
    focal_px: float | None = Field(default=None, gt=0)
    focal_mm: float | None = Field(default=None, gt=0)
    pixel_mm: float | None = Field(default=None, gt=0, lt=1)
    sensor_mm: float | None = Field(default=None, gt=0)
    principal_mm: tuple[float, float] | None = None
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
    fiducials: dict[str, tuple[float, float]] = {}

    @model_validator(mode="after")
    def _has_one_focal_length(self) -> Self:
        if (self.focal_px is None) == (self.focal_mm is None or (self.pixel_mm or self.sensor_mm) is None):
            raise ValueError("give either focal_px, or focal_mm and pixel_mm")
        return self

    def camera(self, photo: Photo) -> Camera:
        pixel = self.pixel_size(photo) or 1
        given = self.model_dump(include=set(PARAMETERS), exclude_none=True)
        if self.principal_mm:
            given |= {"cx": self.principal_mm[0] / pixel - 0.5, "cy": self.principal_mm[1] / pixel - 0.5}
        return replace(Camera.ideal(photo.width, photo.height, self.focal_px or (self.focal_mm or 0) / pixel), **given)

    def pixel_size(self, photo: Photo) -> float | None:
        return self.pixel_mm or (self.sensor_mm / photo.width if self.sensor_mm else _pixel_mm(photo))

    def fits(self, photo: Photo) -> bool:
        return self.width in (None, photo.width) and self.height in (None, photo.height)


class _CameraFile(BaseModel):
    model_config = ConfigDict(extra="forbid")

    format: Literal[1] = 1
    camera: list[_Entry] = Field(min_length=1)


def read_camera(path: Path) -> tuple[NominalCamera, dict[str, tuple[float, float]]]:
    """The one camera of a file, where there are no photos to say its size; and its fiducial marks."""
    entry, *others = _read_entries(path)
    if others or not entry.width or not entry.height:
        raise _no_size(path)
    camera = group_cameras([Photo.absent("", entry.width, entry.height)], path)[0][0]
    return replace(camera, name=entry.name or camera.name), entry.fiducials


def sized_photos(names: Sequence[str], cameras: Sequence[str], path: Path) -> list[Photo]:
    """Photos known only by name. `cameras` names the entry of each, and may be blank if there is just one."""
    entries = _read_entries(path)
    by_name = {entry.name or "": entry for entry in entries} if len(entries) > 1 else dict.fromkeys(cameras, entries[0])
    if strangers := set(cameras) - by_name.keys():
        cause = Text(
            f'The camera file has no entry "{min(strangers)}".', f"相机文件中没有名为“{min(strangers)}”的相机。"
        )
        raise InputError(
            cause, Text("Name each photo's camera in a camera column.", "请在“相机”列中写明各像片的相机。"), path
        )
    if not all(entry.width and entry.height for entry in entries):
        raise _no_size(path)
    return [
        replace(Photo.absent(name, entry.width or 0, entry.height or 0), model=entry.name or "")
        for name, entry in zip(names, map(by_name.__getitem__, cameras), strict=True)
    ]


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
        if file and len(fitting) != 1 and photo.focal_mm and all(entry.sensor_mm for entry in entries):
            # Pix4D's entries have no names, and only their lenses tell them apart.
            fitting = [min(entries, key=lambda entry: abs((entry.focal_mm or 0) - (photo.focal_mm or 0)))]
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
            source: Source = "fixed" if fitting[0].fixed else "file"
            cameras.append(NominalCamera(name, camera, source, fitting[0].pixel_size(photo)))
            continue
        focal = photo.focal or _GUESSED_FOCAL * max(photo.width, photo.height)
        camera = Camera.ideal(photo.width, photo.height, focal)
        cameras.append(NominalCamera(name, camera, "metadata" if photo.focal else "guess", _pixel_mm(photo)))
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


def _pixel_mm(photo: Photo) -> float | None:
    return photo.focal_mm / photo.focal if photo.focal_mm and photo.focal else None


def _read_entries(path: Path) -> list[_Entry]:
    return validated(_CameraFile, read_camera_document(path), path).camera


def _no_size(path: Path) -> InputError:
    cause = Text("The camera file must hold one camera, with its frame.", "相机文件须只含一台相机，并给出像幅。")
    return InputError(cause, Text("Give its width and height in pixels.", "请填写 width 和 height（像素）。"), path)
