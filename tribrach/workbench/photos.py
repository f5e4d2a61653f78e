"""The photos of a block, found only in the folder that the job names."""

import threading
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from control.messages import InputError, Text
from photogram.formats.photos import Photo, PhotoIndex, decode_photo, find_photos, read_photo
from photogram.formats.stored import FILE_NAME
from tribrach.workbench.folder import JobFolder
from tribrach.workbench.places import stored_block

# A page asks for many crops at once, and a large frame takes hundreds of megabytes.
_DECODING = threading.Lock()
_decoded = lru_cache(maxsize=3)(decode_photo)


@dataclass(frozen=True)
class DecodedPhoto:
    """A `Picture` that is read straight from the user's file."""

    photo: Photo
    levels = range(6)

    def read(self, level: int, rows: slice, columns: slice) -> np.ndarray:
        with _DECODING:
            return _decoded(self.photo, level, colour=True)[rows, columns]


def photo_of(folder: JobFolder, name: str) -> Photo:
    source = folder.option("photos")

    def find() -> dict[str, Photo]:
        paths = find_photos(source, folder.out) if source else []
        index = PhotoIndex([path.relative_to(source).as_posix() for path in paths])
        found = {name: index.find(name) for name in stored_block(folder).photo_names.tolist()}
        return {name: read_photo(paths[rows[0]], source) for name, rows in found.items() if len(rows) == 1}

    photos = folder.remembered("photos", (source, folder.stamps([FILE_NAME])), find)
    if name not in photos:
        cause = Text("The job's folder of photos does not hold it.", "任务的像片文件夹中没有该像片。")
        raise InputError(cause, Text("Give the folder in the job's settings.", "请在任务设置中给出像片文件夹。"), name)
    return photos[name]
