"""`block.npz`: an adjusted block with its names and ground points, as plain arrays."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from control.formats.archives import read_arrays
from control.geodesy.crs import CoordinateSystem
from control.geodesy.frame import SiteFrame
from control.messages import InputError, Text
from photogram.block import Block, Observations, Shutter
from photogram.camera import Camera

FILE_NAME = "block.npz"
_FORMAT = 1
_OF_BLOCK = ("camera_of", "camera_from_world", "centres", "points")
_OF_SEEN = ("photo", "point", "pixel", "deviation")
_OF_SHUTTER = ("readouts", "velocities", "depths")


@dataclass(frozen=True)
class StoredBlock:
    frame: SiteFrame
    block: Block
    marks: Observations
    """The good marks of the ground points."""
    photo_names: np.ndarray
    camera_names: np.ndarray
    pixel_mm: np.ndarray
    """NaN where it is not known."""
    pose_covariances: np.ndarray
    tie_names: np.ndarray
    """Empty unless the ties came with names."""
    point_names: np.ndarray
    is_check: np.ndarray
    surveyed: np.ndarray
    """In the grid, like the next two; NaN for a coordinate that was not surveyed."""
    deviations: np.ndarray
    computed: np.ndarray

    def in_grid(self) -> Block:
        """The block in grid coordinates, which are not quite Cartesian: each view is right near its own centre."""
        block, oriented = self.block, self.block.oriented
        centres, rotations = block.centres.copy(), block.camera_from_world.copy()
        centres[oriented] = self.frame.grid_from_site(centres[oriented])
        rotations[oriented] = rotations[oriented] @ self.frame.site_from_level(centres[oriented])
        return replace(
            block, camera_from_world=rotations, centres=centres, points=self.frame.grid_from_site(block.points)
        )


def write_block(stored: StoredBlock, path: Path) -> None:
    block = stored.block
    arrays: dict[str, Any] = {name: value for name, value in vars(stored).items() if isinstance(value, np.ndarray)}
    arrays |= {"format": _FORMAT, "system": stored.frame.system.wkt or "", "origin": stored.frame.origin}
    arrays |= {"sizes": [(c.width, c.height) for c in block.cameras], "lenses": [c.values for c in block.cameras]}
    arrays |= {name: getattr(block, name) for name in _OF_BLOCK} | (vars(block.shutter) if block.shutter else {})
    for prefix, seen in (("tie", block.observations), ("mark", stored.marks)):
        arrays |= {f"{prefix}_{name}": getattr(seen, name) for name in _OF_SEEN}
    with path.open("wb") as file:
        np.savez(file, **arrays)


def read_block(path: Path) -> StoredBlock:
    """`path` may be the folder of a job."""
    path = path / FILE_NAME if path.is_dir() else path
    remedy = Text(
        "Run tribrach aerial or tribrach at adjust into that folder.",
        "请先在该文件夹运行 tribrach aerial 或 at adjust。",
    )
    file = read_arrays(path)
    try:
        if file["format"] != _FORMAT:
            cause = Text("A later Tribrach wrote this block.", "该文件由更新版本的 Tribrach 写出。")
            raise InputError(cause, Text("Upgrade Tribrach.", "请升级程序。"), path)
        ties, marks = (Observations(*(file[f"{prefix}_{name}"] for name in _OF_SEEN)) for prefix in ("tie", "mark"))
        cameras = [
            Camera(*size, *lens) for size, lens in zip(file["sizes"].tolist(), file["lenses"].tolist(), strict=True)
        ]
        shutter = Shutter(*(file[name] for name in _OF_SHUTTER)) if "readouts" in file else None
        block = Block(tuple(cameras), observations=ties, shutter=shutter, **{name: file[name] for name in _OF_BLOCK})
        frame = SiteFrame(CoordinateSystem(str(file["system"]) or None), tuple(file["origin"].tolist()))
        return StoredBlock(frame, block, marks, *(file[name] for name in list(StoredBlock.__annotations__)[3:]))
    except (ValueError, KeyError, TypeError) as error:
        raise InputError(Text("There is no readable block here.", "此处没有可读的空三成果。"), remedy, path) from error
