from dataclasses import dataclass, replace

import numpy as np
import pytest
from scipy.spatial.transform import Rotation

from tests import blocks

ORIGIN = np.array([5000.0, 3000.0, 50.0])
RING = [(0, -0.2), (1, -0.2), (1, 1.2), (0, 1.2), (0.5, 0.5), (0.5, -0.2), (0.5, 1.2)]


def csv(header, rows):
    return "\n".join([header, *(",".join("" if cell != cell else str(cell) for cell in row) for row in rows)])


@dataclass
class Measured:
    """A simulated block as a user's files. A test changes what it likes, then calls `adjust`."""

    flown: blocks.Flown
    names: list
    ties: blocks.Block
    points: dict
    marks: list
    write: object
    command: object

    def model(self):
        """A COLMAP text model, in a frame of its own."""
        turn, lens = Rotation.from_rotvec([2, -1, 0.5]), self.flown.camera
        lines = []
        for photo, name in enumerate(self.names):
            rotation = Rotation.from_matrix(self.flown.camera_from_world[photo]) * turn.inv()
            shift = -rotation.apply(0.03 * turn.apply(self.flown.centres[photo]) + 7)
            seen = self.ties.observations[self.ties.observations.photo == photo]
            lines.append(" ".join(map(str, [photo + 1, *rotation.as_quat(scalar_first=True), *shift, 1, name])))
            lines.append(
                " ".join(f"{c + 0.5} {r + 0.5} {point}" for (c, r), point in zip(seen.pixel, seen.point, strict=True))
            )
        self.write(f"# cameras\n1 RADIAL 4000 3000 {lens.focal} 2000 1500 {lens.k1} {lens.k2}\n", "cameras.txt")
        return self.write("\n".join(lines), "images.txt").parent

    def table(self):
        seen = self.ties.observations
        rows = [
            (f"t{point}", self.names[photo], *pixel)
            for photo, point, pixel in zip(seen.photo, seen.point, seen.pixel, strict=True)
        ]
        return self.write(csv("point,photo,column,row", rows), "ties.csv")

    def camera(self, fixed=True):
        values = vars(replace(self.flown.camera)) | {"fixed": str(fixed).lower(), "pixel_mm": 0.004}
        return self.write(
            "\n".join(f"{key.replace('focal', 'focal_px')} = {value}" for key, value in values.items()), "camera.toml"
        )

    def positions(self, centres, header="", extra=None):
        rows = [
            (name, *(at + ORIGIN), *([] if extra is None else extra[i]))
            for i, (name, at) in enumerate(zip(self.names, centres, strict=True))
        ]
        return self.write(csv(f"photo,east,north,height{header}", rows), "pos.csv")

    def adjust(self, flags="", *more, source=None):
        rows = [(name, *at, "check" if name.startswith("C") else "") for name, at in self.points.items()]
        marks = [mark for mark in self.marks if mark[0] in self.points]
        files = (
            "--gcp",
            self.write(csv("name,east,north,height,type", rows)),
            "--marks",
            self.write(csv("point,photo,column,row", marks), "marks.csv"),
        )
        return self.command(
            f"at adjust --crs local --scale 500 --terrain flat --workers 1 {flags}",
            *more,
            source or self.model(),
            *files,
        )


@pytest.fixture
def measure(write, command):
    def make(flown=None, control=RING, seed=0, ties=1200, names=None):
        random = np.random.default_rng(seed)
        flown = flown or blocks.fly(random, 3, 8)
        names = names or [f"IMG_{number:04d}.JPG" for number in range(1, len(flown.centres) + 1)]
        block = flown.ties(random, ties)
        block = replace(block, observations=blocks.noisy(block.observations, random, 0.4))
        ground = flown.ground([*control, *random.uniform(0, 1, (20, 2))])
        labels = [f"G{n}" for n in range(len(control))] + [f"C{n}" for n in range(20)]
        seen = blocks.noisy(flown.observe(ground), random, 0.4)
        marks = [
            [labels[point], names[photo], *pixel]
            for point, photo, pixel in zip(seen.point, seen.photo, seen.pixel, strict=True)
        ]
        points = dict(zip(labels, random.normal(ground + ORIGIN, 0.005), strict=True))
        return Measured(flown, names, block, points, marks, write, command)

    return make
