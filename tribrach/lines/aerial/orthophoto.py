"""From the DSM and the photos to the true orthophoto: balance, seamlines, then the mosaic."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import cv2
import numpy as np
import shapely

from control.geodesy.grid import Grid
from control.messages import Notice, Text
from mapping.dom import mosaic, seamlines
from mapping.dom.balance import balance_tones
from mapping.dom.rectify import Source
from mapping.rasters import Raster, cells_inside, read_on, resampled
from photogram.block import groups
from photogram.formats.pyramids import Pyramid
from photogram.pictures import sample
from tribrach.lines.aerial.placed import Placed
from tribrach.stages.edits import Edits
from tribrach.stages.files import digest
from tribrach.stages.mosaic import TiledRaster
from tribrach.stages.workspace import Workspace

_TILE, _SEAM_TILE = 1024, 384
# Seamlines run on cells this many times those of the DSM.
_SEAM_CELL = 8
# What stands further than this many DSM cells from a tile is not tested for hiding it.
_FARTHEST_SHADOW = 384
_COLOUR_SAMPLES_ACROSS = 150


@dataclass(frozen=True)
class Orthophoto:
    dom: TiledRaster
    seams: np.ndarray
    """East, north and mismatch in pixels (NaN where it could not be measured), at intervals along the seams."""
    holes: int


@dataclass(frozen=True)
class _Choice:
    photos: np.ndarray


def make_orthophoto(
    space: Workspace,
    placed: Placed,
    pyramids: dict[int, Pyramid],
    dsm: Raster,
    terrain: Raster,
    outline: shapely.Geometry,
    key: str,
    pixel: float,
) -> Orthophoto:
    """`key` changes with the block and the surfaces."""
    block = placed.block
    by_photo = list(groups(block.observations.photo))
    samples = space.pieces(
        "colours",
        Text("Sampling colours", "采集色彩"),
        key,
        _colours,
        len(by_photo),
        lambda at: (pyramids[by_photo[at][0]], block.observations.pixel[by_photo[at][1]]),
    )
    colours = np.empty((len(block.observations), 3), np.uint8)
    colours[np.concatenate([rows for _, rows in by_photo])] = np.vstack(list(samples))
    tones, _ = space.single("tones", Text("Balancing colour", "匀光匀色"), key, lambda: balance_tones(block, colours))

    def sources(tile: Grid) -> list[Source]:
        return [Source(photo, view, pyramids[photo], tones[photo]) for photo, view in placed.views_over(tile).items()]

    coarse = Grid.covering(outline.bounds, _SEAM_CELL * dsm.grid.cell)
    coarse_tiles = tuple(coarse.tiles(_SEAM_TILE))
    choices = space.pieces(
        "seamlines",
        Text("Routing seamlines", "生成镶嵌线"),
        key,
        _choose,
        len(coarse_tiles),
        lambda at: (
            sources(coarse_tiles[at].grown(seamlines.MARGIN)),
            dsm,
            terrain,
            coarse_tiles[at],
        ),
    )
    chosen = TiledRaster(coarse, coarse_tiles, choices, "photos", np.array(seamlines.NO_PHOTO, np.int32))

    grid = Grid.covering(outline.bounds, pixel)
    tiles = tuple(grid.tiles(max(64, int(_TILE * min(1, 2 * dsm.grid.cell / pixel)))))

    drawn = _drawn_seams(space, placed)
    ordered = [
        [(area, photo) for area, photo in drawn if area.intersects(shapely.box(*tile.grown(mosaic.MARGIN).bounds))]
        for tile in tiles
    ]

    def arguments(at: int) -> tuple[Any, ...]:
        return sources(tiles[at].grown(mosaic.MARGIN)), dsm, terrain, chosen, ordered[at], tiles[at]

    names = [f"{at}-{digest(ordered[at])}" for at in range(len(tiles))]
    pieces = space.pieces(
        "dom", Text("Mosaicking the DOM", "镶嵌 DOM"), (key, pixel), _mosaic, len(tiles), arguments, names
    )
    seams, holes = zip(*((tile.seams, tile.holes) for tile in pieces if tile), strict=True)
    return Orthophoto(TiledRaster(grid, tiles, pieces, "colours", np.zeros(4, np.uint8)), np.vstack(seams), sum(holes))


def _drawn_seams(space: Workspace, placed: Placed) -> list[tuple[shapely.Geometry, int]]:
    """The areas that the user gave to one photo each. A wish that cannot be met is told."""
    edits, drawn = Edits(space.out), []
    index_of = {placed.photos[at].name: at for at in placed.footprints}
    for area, own in edits.shapes("seamline"):
        name, at = own["photo"], area.representative_point()
        if name in index_of:
            drawn.append((area, index_of[name]))
        if name not in index_of or not shapely.Polygon(placed.footprints[index_of[name]][:, :2]).covers(area):
            cause = Text(
                f"{name} does not show all of the area drawn for it near north {at.y:.0f}, east {at.x:.0f}. "
                "Other photos fill the rest.",
                f"{name} 未完全覆盖 X={at.y:.0f}、Y={at.x:.0f} 附近为其圈定的范围，其余部分取自其他像片。",
            )
            remedy = Text("Draw a smaller area, or choose another photo.", "请缩小范围，或另选像片。")
            space.notices.append(Notice(cause, remedy, edits.path))
    return drawn


def _colours(pyramid: Pyramid, pixels: np.ndarray) -> np.ndarray:
    return sample(pyramid, pixels[:, None], pyramid.width / _COLOUR_SAMPLES_ACROSS)[:, 0]


def _choose(sources: Sequence[Source], dsm: Raster, terrain: Raster, tile: Grid) -> _Choice:
    grid = tile.grown(seamlines.MARGIN)
    ground = read_on(terrain, grid)
    surface = read_on(dsm, grid, cv2.INTER_NEAREST)
    return _Choice(
        seamlines.choose_photos(sources, grid, np.where(np.isnan(surface), ground, surface), ground)[grid.slices(tile)]
    )


def _mosaic(
    sources: Sequence[Source],
    dsm: Raster,
    terrain: Raster,
    chosen: TiledRaster,
    ordered: Sequence[tuple[shapely.Geometry, int]],
    tile: Grid,
) -> mosaic.OrthoTile | None:
    grid = tile.grown(mosaic.MARGIN)
    wide = Grid.covering(grid.bounds, dsm.grid.cell).grown(_FARTHEST_SHADOW)
    surface = dsm.read(wide)
    if np.isnan(resampled(surface, wide, tile, cv2.INTER_NEAREST)).all():
        return None
    coarse = Grid.covering(grid.bounds, chosen.grid.cell).grown(1)
    photos = resampled(chosen.read(coarse).astype(np.float32), coarse, grid, cv2.INTER_NEAREST).astype(np.int32)
    for area, photo in ordered:
        photos[cells_inside(area, grid)] = photo
    return mosaic.mosaic_tile(sources, tile, mosaic.Surroundings(wide, surface), photos, read_on(terrain, grid))
