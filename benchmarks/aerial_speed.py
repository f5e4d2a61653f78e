"""Photos to an adjusted block, beside pycolmap's incremental and global mappers.

uv run python -m benchmarks.aerial_speed
"""

import json
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.measure import DATA, measured, tribrach

_MATCHING = """
import sys, pycolmap
options = pycolmap.FeatureExtractionOptions(max_image_size=1600)
pycolmap.extract_features(sys.argv[2], sys.argv[1], extraction_options=options)
pycolmap.match_exhaustive(sys.argv[2])
"""
_MAPPING = """
import sys, pathlib, pycolmap
photos, database, out = map(pathlib.Path, sys.argv[1:])
models = getattr(pycolmap, out.name + "_mapping")(database, photos, out)
out.with_suffix(".txt").write_text(str(max(model.num_reg_images() for model in models.values())))
"""


def compare(name: str, crs: str, out: Path) -> None:
    photos, database, peers = DATA / "aerial" / name / "images", out / "peer.db", {}
    print(name)
    # Once beforehand, so that compiling is not timed.
    tribrach("aerial", photos, "--crs", crs, "--workers", 2, "-o", out / "first")
    matching = measured(sys.executable, "-c", _MATCHING, photos, database)
    for mapper in ("incremental", "global"):
        peers[mapper] = matching + measured(sys.executable, "-c", _MAPPING, photos, database, out / mapper)
        print(f"  pycolmap, {mapper:12}{peers[mapper]}  {(out / f'{mapper}.txt').read_text()} photos")
    for workers in (1, 2):
        ours = tribrach("aerial", photos, "--crs", crs, "--until", "at", "--workers", workers, "-o", out / str(workers))
        oriented = json.loads((out / str(workers) / "report.json").read_text("utf-8"))["block"]["oriented"]
        print(f"  Tribrach, {workers} workers   {ours}  {oriented} photos")
        print(f"    the quicker over it {min(peers.values(), key=lambda cost: cost.cpu).over(ours)}")
    print(f"  Tribrach, all products{tribrach('aerial', photos, '--crs', crs, '--workers', 2, '-o', out / 'whole')}")


def main() -> None:
    for name, crs in (("brighton_beach", "EPSG:32615"), ("copr", "local")):
        with TemporaryDirectory() as folder:
            compare(name, crs, Path(folder))


if __name__ == "__main__":
    main()
