"""Photos cut into small JPEG tiles at several resolutions, so that a window reads quickly from any frame."""

import zipfile
from dataclasses import dataclass
from itertools import product
from pathlib import Path

import cv2
import numpy as np

from photogram.formats.photos import Photo, decode_photo, halved

_TILE = 256
_ENCODING = (cv2.IMWRITE_JPEG_QUALITY, 96, cv2.IMWRITE_JPEG_SAMPLING_FACTOR, cv2.IMWRITE_JPEG_SAMPLING_FACTOR_444)


@dataclass(frozen=True)
class Pyramid:
    path: Path
    width: int
    height: int
    finest: int
    finest_grey: int | None = None
    """From this level on, plain grey copies stand ahead of the archive: matching reads each place many times."""

    @property
    def levels(self) -> range:
        return range(self.finest, max(self.finest, int(np.log2(min(self.width, self.height) / 64))) + 1)

    @property
    def grey_levels(self) -> range:
        return range(0) if self.finest_grey is None else range(min(self.finest_grey, self.levels[-1]), self.levels.stop)

    def write(self, photo: Photo, path: Path) -> None:
        halves = [decode_photo(photo, self.finest, colour=True)]
        while len(halves) < len(self.levels):
            halves.append(halved(halves[-1]))
        with path.open("wb") as file:
            for level in self.grey_levels:
                file.write(cv2.cvtColor(halves[level - self.finest], cv2.COLOR_RGB2GRAY).data)
            with zipfile.ZipFile(file, "w") as archive:
                for level, pixels in zip(self.levels, halves, strict=True):
                    for top, left in product(*(range(0, size, _TILE) for size in pixels.shape[:2])):
                        tile = cv2.cvtColor(pixels[top : top + _TILE, left : left + _TILE], cv2.COLOR_RGB2BGR)
                        archive.writestr(f"{level}/{top}/{left}", cv2.imencode(".jpg", tile, _ENCODING)[1].tobytes())

    def read_grey(self, level: int, rows: slice, columns: slice) -> np.ndarray:
        start = sum((self.height >> finer) * (self.width >> finer) for finer in self.grey_levels if finer < level)
        plane = np.memmap(self.path, np.uint8, "r", start, (self.height >> level, self.width >> level))
        return np.array(plane[rows, columns])

    def read(self, level: int, rows: slice, columns: slice) -> np.ndarray:
        height, width = self.height >> level, self.width >> level
        top, left = min(rows.start, height - 1), min(columns.start, width - 1)
        bottom, right = int(np.clip(rows.stop, top + 1, height)), int(np.clip(columns.stop, left + 1, width))
        tops, lefts = range(top - top % _TILE, bottom, _TILE), range(left - left % _TILE, right, _TILE)
        with zipfile.ZipFile(self.path) as archive:

            def tile(row: int, column: int) -> np.ndarray:
                data = np.frombuffer(archive.read(f"{level}/{row}/{column}"), np.uint8)
                return cv2.imdecode(data, cv2.IMREAD_COLOR_RGB)

            whole = np.vstack([np.hstack([tile(row, column) for column in lefts]) for row in tops])
        return whole[top - tops[0] : bottom - tops[0], left - lefts[0] : right - lefts[0]]
