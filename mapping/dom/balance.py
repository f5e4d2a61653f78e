"""Balance colour across photos, from the colours that they give the same tie points."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from photogram.block import Block
from photogram.camera import Camera

# Expected sizes, as logarithms of brightness: exposure, a gradient across the frame, and vignetting.
_GAIN, _GRADIENT, _VIGNETTING, _NOISE = 0.15, 0.04, 0.4, 0.14
# Neighbouring samples err together, so a photo counts as no more than this many.
_INDEPENDENT_SAMPLES = 150
# A block with several times this many samples is thinned, to save memory.
_ENOUGH = 200_000
# A camera's tones flatten towards white, so gains act on c / (shoulder - c) and highlights are not burnt out.
_SHOULDER = 300
_DARKEST, _BRIGHTEST = 8, 248


@dataclass(frozen=True)
class Tone:
    """How much brighter a photo is than the block, as a logarithm for each of red, green and blue."""

    terms: np.ndarray
    """Rows: constant, across, down, and radius squared."""

    def corrected(self, colours: np.ndarray, pixels: np.ndarray, camera: Camera) -> np.ndarray:
        gain = np.exp(-_basis(np.nan_to_num(pixels), camera) @ self.terms.astype(np.float32))
        return colours * gain / (1 + (gain - 1) * colours / np.float32(_SHOULDER))


def balance_tones(block: Block, colours: np.ndarray) -> list[Tone]:
    """`colours` holds the RGB of each of the block's measurements."""
    usable = (colours.min(axis=1) > _DARKEST) & (colours.max(axis=1) < _BRIGHTEST)
    step = len(colours) // max(_ENOUGH, 2 * _INDEPENDENT_SAMPLES * len(block.centres))
    usable &= block.observations.point % max(step, 1) == 0
    seen, brightness, photos = (
        block.observations[usable],
        np.log(colours[usable] / (_SHOULDER - colours[usable].astype(float))),
        len(block.centres),
    )
    basis = np.empty((len(seen), 4))
    for index, camera in enumerate(block.cameras):
        rows = block.camera_of[seen.photo] == index
        basis[rows] = _basis(seen.pixel[rows], camera)
    unknowns = np.column_stack([3 * np.arange(photos)[:, None] + np.arange(3), 3 * photos + block.camera_of])
    spreads = np.r_[np.tile([_GAIN, _GRADIENT, _GRADIENT], photos), np.full(len(block.cameras), _VIGNETTING)]
    rows = np.arange(len(seen))
    design = sparse.csr_array(
        (basis.ravel(), (rows.repeat(4), unknowns[seen.photo].ravel())), (len(seen), len(spreads))
    )
    of_point = sparse.csr_array((np.ones(len(seen)), (seen.point, rows)), (len(block.points), len(seen)))

    full_weight = min(1, _INDEPENDENT_SAMPLES * block.oriented.sum() / max(len(seen), 1)) / _NOISE**2
    weight = np.full(len(seen), full_weight)
    for _ in range(3):
        # Each point's own colour is unknown, and is eliminated.
        weighted = sparse.diags_array(weight) @ design
        mean = sparse.diags_array(1 / np.maximum(of_point @ weight, 1e-12)) @ of_point @ sparse.diags_array(weight)
        normals = design.T @ weighted - (of_point @ weighted).T @ (mean @ design) + sparse.diags_array(1 / spreads**2)
        solution = spsolve(normals.tocsc(), weighted.T @ (brightness - (mean @ brightness)[seen.point]))
        corrected = brightness - design @ solution
        miss = np.abs(corrected - (mean @ corrected)[seen.point]).max(axis=1, initial=0)
        weight = full_weight / (1 + (miss / _NOISE) ** 2)
    return [Tone(solution[of_photo]) for of_photo in unknowns]


def _basis(pixels: np.ndarray, camera: Camera) -> np.ndarray:
    half = np.array([camera.width, camera.height], np.float32) / 2
    across, down = np.moveaxis((pixels.astype(np.float32) - half) / np.hypot(*half), -1, 0)
    # Less its mean over the frame, so that the block keeps its brightness.
    return np.stack([np.ones_like(across), across, down, across**2 + down**2 - 1 / 3], axis=-1)
