"""Adjust a simulated block of 2,000 photos and a million measurements, beside pycolmap's adjuster.

uv run python -m benchmarks.block_speed
"""

import sys
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

from benchmarks.measure import measured
from photogram import Block
from photogram.adjustment import Prior, Priors, adjust
from photogram.formats.colmap import model_texts
from tests import blocks
from tribrach.stages.files import load, save


def simulated() -> Block:
    random = np.random.default_rng(0)
    block = blocks.fly(random, 40, 50).ties(random, 142_000)
    return replace(
        block,
        centres=random.normal(block.centres, 0.1),
        points=random.normal(block.points, 0.1),
        observations=blocks.noisy(block.observations, random, 0.5),
    )


def ours(folder: Path) -> None:
    """The lens is free, as it is for the peer. Loose centres give the datum that deviations need."""
    block = load(folder / "block")
    centres = Prior(np.arange(len(block.centres)), block.centres, np.full(block.centres.shape, 10.0))
    lens = Prior(np.arange(1), block.cameras[0].values[None], np.array([[np.inf, 0, 0, *[np.inf] * 5, 0, 0]]))
    result = adjust(block, Priors(centres=centres, lenses=lens), robust=None)
    result.inverse().of_points()
    np.save(folder / "ours.npy", result.block.errors())


def peer(folder: Path) -> None:
    import pycolmap

    model, options = pycolmap.Reconstruction(folder), pycolmap.BundleAdjustmentOptions()
    # Our rule for stopping, and its direct solver. With its defaults it had not ended after nine minutes.
    options.ceres.solver_options.function_tolerance = 1e-6
    options.ceres.max_num_images_direct_sparse_cpu_solver = 10_000
    pycolmap.bundle_adjustment(model, options)
    model.write_binary(folder)


def peer_errors(folder: Path) -> np.ndarray:
    import pycolmap

    model = pycolmap.Reconstruction(folder)
    misses = [
        image.project_point(model.point3D(seen.point3D_id).xyz) - seen.xy
        for image in model.images.values()
        for seen in image.points2D
    ]
    return np.linalg.norm(misses, axis=1)


def main(folder: Path) -> None:
    import pycolmap

    save(folder / "block", block := simulated())
    for name, text in model_texts([f"{n}.jpg" for n in range(len(block.centres))], block).items():
        (folder / name).write_text(text)
    pycolmap.Reconstruction(folder).write_binary(folder)
    print(f"{len(block.centres)} photos, {len(block.observations)} measurements")
    costs = {name: measured(sys.executable, "-m", "benchmarks.block_speed", name, folder) for name in ("ours", "peer")}
    errors = {"ours": np.load(folder / "ours.npy"), "peer": peer_errors(folder)}
    for name, label in (("ours", "Tribrach, with deviations"), ("peer", "pycolmap, without")):
        print(f"  {label:26}{costs[name]}  RMS {np.mean(errors[name] ** 2) ** 0.5:.5f} px")
    print(f"  {'Tribrach over pycolmap':26}{costs['ours'].over(costs['peer'])}")


if __name__ == "__main__":
    if len(sys.argv) == 3:
        {"ours": ours, "peer": peer}[sys.argv[1]](Path(sys.argv[2]))
    else:
        with TemporaryDirectory() as scratch:
            main(Path(scratch))
