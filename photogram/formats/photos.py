"""Find photos, read their metadata, and decode them. Pixels are always as stored: EXIF rotation is not applied."""

import math
import re
import warnings
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path, PurePosixPath
from typing import Any

import cv2
import numpy as np
import simplejpeg
from PIL import ExifTags, Image

from control.formats.capacity import PIXELS
from control.formats.text import native_name, plain, read_bytes
from control.messages import InputError, Text

_SUFFIXES = (".jpg", ".jpeg", ".tif", ".tiff", ".png")
# Pillow warns at this size, and refuses at twice it.
Image.MAX_IMAGE_PIXELS = PIXELS.most // 2
_LEAST_SIDE = 64
_MM_PER_UNIT = {2: 25.4, 3: 10.0, 4: 1.0, 5: 0.001}
_FULL_FRAME_DIAGONAL = math.hypot(36, 24)
_DJI = re.compile(rb"drone(?:-dji)?:(\w+)(?:=\"|>)([-+]?\d+\.?\d*)[\"<]")
# Quirks of cameras' encoders, as against lost data.
_HARMLESS = re.compile(r": \d{1,2} extraneous bytes|Invalid SOS|unknown JFIF|Unknown Adobe|bad ICC")
_DRONE_MAKERS = re.compile("dji|autel|parrot|sensefly|yuneec|skydio|xag|feima", re.IGNORECASE)
_Tag, _Gps = ExifTags.Base, ExifTags.GPS


@dataclass(frozen=True)
class Photo:
    path: Path
    name: str
    """The path below the folder of photos."""
    width: int
    height: int
    model: str
    unit: tuple[str, ...]
    """Photos share a calibration only when this, the model and the size agree."""
    focal: float | None
    """In pixels, as the metadata implies."""
    exif_orientation: int
    position: tuple[float, float, float] | None
    """Longitude and latitude in degrees on WGS 84, and the altitude as recorded."""
    position_deviation: tuple[float, float, float] | None
    focal_mm: float | None = None
    time: float = math.nan
    """Seconds since 1970 on the camera's clock."""
    utc_offset: float | None = None
    """Hours by which that clock is ahead."""
    shutter: float = math.nan
    """Seconds."""
    is_drone: bool = False
    gimbal: tuple[float, float, float] | None = None
    """Yaw, pitch and roll in degrees."""
    above_take_off: float = math.nan

    @classmethod
    def absent(cls, name: str, width: int, height: int) -> "Photo":
        """One that is known only from its measurements."""
        return cls(Path(name), name, width, height, "", (), None, 1, None, None)


def find_photos(folder: Path, excluding: Path | None = None) -> list[Path]:
    """All photos in a folder and below it, leaving out hidden files and the output of earlier jobs."""
    found = []
    for path in sorted(folder.iterdir()) if folder.is_dir() else []:
        if path.name.startswith("."):
            continue
        if path.is_dir():
            if path != excluding and not (path / "job.toml").is_file():
                found += find_photos(path, excluding)
        elif path.suffix.lower() in _SUFFIXES:
            found.append(path)
    return found


def read_photo(path: Path, folder: Path) -> Photo:
    with _opened(path) as image:
        width, height = image.size
        if min(width, height) < _LEAST_SIDE:
            raise ValueError(f"{width} x {height} px")
        xmp = image.info.get("xmp", b"")
        try:
            exif = image.getexif()
            tags, gps = dict(exif) | exif.get_ifd(ExifTags.IFD.Exif), exif.get_ifd(ExifTags.IFD.GPSInfo)
        except (OSError, ValueError, SyntaxError, TypeError):
            tags, gps = {}, {}
        if image.format == "TIFF":
            width, height = (int(tags[tag]) for tag in (_Tag.ImageWidth, _Tag.ImageLength))
    dji = {key.decode(): float(value) for key, value in _DJI.findall(xmp.encode() if isinstance(xmp, str) else xmp)}

    def text(tag: int) -> str:
        return str(tags.get(tag, "")).split("\0")[0].strip()

    make, model = text(_Tag.Make), text(_Tag.Model)
    east, north, up = (dji.get(f"RtkStd{axis}", 0.0) for axis in ("Lon", "Lat", "Hgt"))
    yaw, pitch, roll = (dji.get(f"Gimbal{axis}Degree", math.nan) for axis in ("Yaw", "Pitch", "Roll"))
    return Photo(
        path,
        path.relative_to(folder).as_posix(),
        width,
        height,
        model if model.startswith(make) else f"{make} {model}".strip(),
        # A photo that other software saved again may have been turned or cropped.
        (text(_Tag.BodySerialNumber), f"{_number(tags.get(_Tag.FocalLength)):.1f}", text(_Tag.Software)),
        _focal(tags, width, height),
        int(_number(tags.get(_Tag.Orientation))) or 1,
        _position(gps, dji),
        (east, north, up) if dji.get("RtkFlag", 0) > 0 and min(east, north, up) > 0 else None,
        _number(tags.get(_Tag.FocalLength)) or None,
        *_clock(text(_Tag.DateTimeOriginal), text(_Tag.OffsetTimeOriginal), gps),
        _number(tags.get(_Tag.ExposureTime)) or math.nan,
        bool(dji or _DRONE_MAKERS.match(make)),
        None if math.isnan(yaw + pitch + roll) else (yaw, pitch, roll),
        dji.get("RelativeAltitude", math.nan),
    )


def decode_photo(photo: Photo, level: int = 0, *, colour: bool = False) -> np.ndarray:
    """Grey or RGB bytes, halved `level` times. A pixel of the result is the mean of a whole square of the photo's."""
    with _opened(photo.path) as image:
        if image.format in ("JPEG", "MPO"):
            pixels = _decode_jpeg(photo, min(level, 3), colour)
        else:
            pixels = _decode_other(photo.path)
            pixels = pixels if colour else cv2.cvtColor(pixels, cv2.COLOR_RGB2GRAY)
    return halved(pixels, level - round(math.log2(photo.width / pixels.shape[1])))


def halved(pixels: np.ndarray, times: int = 1) -> np.ndarray:
    if times == 0:
        return pixels
    rows, columns = (size >> times for size in pixels.shape[:2])
    return cv2.resize(pixels[: rows << times, : columns << times], (columns, rows), interpolation=cv2.INTER_AREA)


class PhotoIndex:
    """Find photos by the names that other files give them: any case, with or without folder and extension."""

    def __init__(self, names: Sequence[str]) -> None:
        self._by_tail: dict[str, list[int]] = defaultdict(list)
        for index, name in enumerate(names):
            parts = self._parts(name)
            for first in range(len(parts)):
                tail = PurePosixPath(*parts[first:])
                for key in {str(tail), str(tail.with_suffix(""))}:
                    self._by_tail[key].append(index)

    def find(self, name: str) -> list[int]:
        """Every photo that the name could mean."""
        parts = self._parts(name)
        tails = ["/".join(parts[first:]) for first in range(len(parts))]
        tails += [tail.rpartition(".")[0] for tail in tails if tail.endswith(_SUFFIXES)]
        return next((self._by_tail[tail] for tail in tails if tail in self._by_tail), [])

    @staticmethod
    def _parts(name: str) -> list[str]:
        return [part for part in re.split(r"[\\/]", plain(name).casefold()) if part]


@contextmanager
def _opened(path: Path) -> Iterator[Image.Image]:
    try:
        with warnings.catch_warnings(action="ignore"), Image.open(path, formats=("JPEG", "TIFF", "PNG")) as image:
            yield image
    except Image.DecompressionBombError as error:
        raise PIXELS.exceeded(path) from error
    except (OSError, ValueError, SyntaxError, KeyError, TypeError) as error:
        detail = "not a JPEG or TIFF" if isinstance(error, Image.UnidentifiedImageError) else str(error)
        raise InputError(
            Text(
                f"The photo is corrupt or cut off, and was left out ({detail}).",
                f"像片已损坏或不完整，未参与处理（{detail}）。",
            ),
            Text("Copy it again from the camera's card, or remove it.", "请从存储卡重新拷贝，或将其移除。"),
            path,
        ) from error


def _decode_jpeg(photo: Photo, level: int, colour: bool) -> np.ndarray:
    """Strictly: most decoders pass over damage inside the file, and return a picture with a part displaced."""
    data = read_bytes(photo.path)
    size = {"min_width": -(-photo.width >> level), "min_height": -(-photo.height >> level)}
    try:
        pixels = simplejpeg.decode_jpeg(data, "RGB" if colour else "GRAY", **size)
    except ValueError as error:
        if not _HARMLESS.search(str(error)):
            raise
        pixels = simplejpeg.decode_jpeg(data, "RGB" if colour else "GRAY", strict=False, **size)
    return pixels if colour else pixels[..., 0]


def _decode_other(path: Path) -> np.ndarray:
    """Through GDAL, since Pillow turns TIFFs by their tag and drops the low byte of 16-bit colour."""
    import rasterio

    with rasterio.open(native_name(path)) as source:
        bands = source.read([1, 2, 3] if source.count >= 3 else [1, 1, 1])
    return np.ascontiguousarray(_stretched(bands).transpose(1, 2, 0))


def _stretched(pixels: np.ndarray) -> np.ndarray:
    if pixels.dtype == np.uint8:
        return pixels
    white = max(float(np.nanpercentile(pixels[..., ::8, ::8], 99.9)), 1e-9)
    return cv2.convertScaleAbs(pixels.reshape(-1, pixels.shape[-1]), alpha=255 / white).reshape(pixels.shape)


def _number(value: Any) -> float:
    try:
        number = float(value)
    except (TypeError, ValueError, ZeroDivisionError):
        return 0.0
    return number if math.isfinite(number) else 0.0


def _clock(taken: str, offset: str, gps: dict[int, Any]) -> tuple[float, float | None]:
    def seconds(text: str, layout: str) -> float:
        try:
            return datetime.strptime(text, layout).replace(tzinfo=UTC).timestamp()
        except ValueError:
            return math.nan

    time, stamp = seconds(taken, "%Y:%m:%d %H:%M:%S"), gps.get(_Gps.GPSTimeStamp)
    if zone := re.fullmatch(r"([-+])(\d\d):(\d\d)", offset):
        return time, float(f"{zone[1]}1") * (int(zone[2]) + int(zone[3]) / 60)
    of_day = (
        sum(_number(part) * 60 ** (2 - at) for at, part in enumerate(stamp)) if isinstance(stamp, tuple) else math.nan
    )
    ahead = (time - seconds(str(gps.get(_Gps.GPSDateStamp)), "%Y:%m:%d") - of_day) / 3600
    return time, None if math.isnan(ahead) else ahead


def _focal(tags: dict[int, Any], width: int, height: int) -> float | None:
    long, short = max(width, height), min(width, height)
    millimetres = _MM_PER_UNIT.get(int(_number(tags.get(_Tag.FocalPlaneResolutionUnit, 2))), 25.4)
    recorded = max(_number(tags.get(_Tag.ExifImageWidth)), _number(tags.get(_Tag.ExifImageHeight))) or long
    per_millimetre = _number(tags.get(_Tag.FocalPlaneXResolution)) / millimetres * long / recorded
    # A frame wider than 3:2 is a crop of a 4:3 sensor, and the equivalent length is that of the whole sensor.
    diagonal = math.hypot(long, short if long < 1.6 * short else 0.75 * long)
    candidates = (
        _number(tags.get(_Tag.FocalLength)) * per_millimetre,
        _number(tags.get(_Tag.FocalLengthIn35mmFilm)) * diagonal / _FULL_FRAME_DIAGONAL,
    )
    return next((focal for focal in candidates if 0.25 * long < focal < 10 * long), None)


def _position(gps: dict[int, Any], dji: dict[str, float]) -> tuple[float, float, float] | None:
    def degrees(tag: int, reference: int, negative: str) -> float:
        parts = gps.get(tag)
        size = sum(_number(part) / 60**at for at, part in enumerate(parts)) if isinstance(parts, tuple) else 0.0
        return -size if str(gps.get(reference, "")).upper().startswith(negative) else size

    # DJI's own tags carry more digits than the EXIF ones, and some firmware misspells this one.
    longitude = (
        dji.get("GpsLongitude") or dji.get("GpsLongtitude") or degrees(_Gps.GPSLongitude, _Gps.GPSLongitudeRef, "W")
    )
    latitude = dji.get("GpsLatitude") or degrees(_Gps.GPSLatitude, _Gps.GPSLatitudeRef, "S")
    if not (longitude or latitude) or abs(longitude) > 180 or abs(latitude) > 90:
        return None
    below_sea = gps.get(_Gps.GPSAltitudeRef) in (1, b"\x01")
    altitude = _number(gps.get(_Gps.GPSAltitude)) * (-1 if below_sea else 1)
    return longitude, latitude, altitude or dji.get("AbsoluteAltitude", 0.0)
