"""Choose the map scale, the sizes of cells, and the terrain class."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from scipy.spatial import cKDTree

from control.messages import InputError, Notice, Text
from control.standards import Standard
from mapping.specification import Specification, figures, scale_for
from tribrach.lines.aerial.triangulation import Triangulation
from tribrach.lines.maps.specify import specified
from tribrach.lines.options import AerialOptions
from tribrach.lines.options.common import MapOptions

if TYPE_CHECKING:
    from tribrach.lines.aerial.surfaces import Surfaces

# Photos larger than this are matched at half size: their finest pixels hold little more for height.
_FULL_SIZE_PIXELS = 6_000_000
# A DOM pixel finer than this share of a ground pixel would only enlarge blur.
_FINEST_SHARE = 0.25
_ROUND_SIZES = np.array(
    [float(f"{digits}e{power}") for power in range(-4, 4) for digits in (1, 1.25, 1.6, 2, 2.5, 3, 4, 5, 6, 8)]
)


@dataclass(frozen=True)
class Sizes:
    """In metres."""

    scale: int
    matching: float
    dsm: float
    dem: float
    dom: float
    widest_building: float


def choose_sizes(options: AerialOptions, standard: Standard, triangulation: Triangulation) -> Sizes:
    pixel = triangulation.ground_pixel
    scale = options.scale or scale_for(standard, pixel)
    dom, dem = (figures(standard, name, scale=scale)[0] for name in ("dom_resolution", "dem_spacing"))
    if options.dom_resolution and options.dom_resolution < _FINEST_SHARE * pixel:
        raise InputError(
            Text(
                f"A DOM pixel of {options.dom_resolution:g} m is far finer than the photos' {pixel:.3f} m.",
                f"DOM 分辨率 {options.dom_resolution:g} m 远高于像片的地面分辨率 {pixel:.3f} m。",
            ),
            Text("Give a larger --dom-resolution, in metres.", "请增大 --dom-resolution（单位为米）。"),
        )
    largest = max(photo.width * photo.height for photo in triangulation.survey.photos)
    matching = pixel * (2 if largest > _FULL_SIZE_PIXELS else 1)
    while 4 * matching <= min(dom, options.dom_resolution or dom):
        matching *= 2
    dsm = _round_up(1.1 * matching)
    dom = options.dom_resolution or (dom if dom >= pixel / 2.5 else _round_up(pixel))
    return Sizes(scale, matching, dsm, dem if dem >= dsm else 2 * dsm, dom, options.widest_building)


def specify(
    options: MapOptions, standard: Standard, triangulation: Triangulation, surfaces: "Surfaces | None"
) -> tuple[Specification, list[Notice]]:
    notices, scale = [], options.scale or scale_for(standard, triangulation.ground_pixel)
    if options.scale is None:
        cause = Text(
            f"No --scale was given. The map is held to 1:{scale}, going by the photos' resolution.",
            f"未指定 --scale，按像片分辨率取 1:{scale}。",
        )
        notices.append(Notice(cause))
    # Noise and roofs can only make ground look steeper, and steeper ground has looser limits.
    slopes = (surfaces.slope if surfaces else None, _slope_of_ties(triangulation.tie_points))
    slope = min((one for one in slopes if one is not None), default=None)
    return specified(options, standard, scale, slope, notices), notices


def _round_up(size: float) -> float:
    return float(_ROUND_SIZES[min(int(np.searchsorted(_ROUND_SIZES, size)), len(_ROUND_SIZES) - 1)])


def _slope_of_ties(points: np.ndarray) -> float | None:
    """The median slope between the lowest tie points of large cells, which pass under most roofs and crowns."""
    cell = np.sqrt(np.ptp(points[:, :2], axis=0).prod() / min(150, len(points) / 20))
    cells = np.unique((points[:, :2] // cell) @ (1, 1j), return_inverse=True)[1]
    order = np.lexsort((points[:, 2], cells))
    starts, counts = np.unique(cells[order], return_index=True, return_counts=True)[1:]
    lowest = points[order[(starts + counts // 20)[counts >= 5]]]
    if len(lowest) < 9:
        return None
    around = lowest[cKDTree(lowest[:, :2]).query(lowest[:, :2], k=7)[1]]
    around -= around.mean(axis=1, keepdims=True)
    gradients = np.linalg.pinv(around[..., :2]) @ around[..., 2:]
    return float(np.degrees(np.arctan(np.median(np.linalg.norm(gradients[..., 0], axis=1)))))
