"""The aerial line on a real block, beside pycolmap for the part that both do.

uv run --group peers python -m benchmarks.aerial_speed [brighton_beach]
"""

import json
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from benchmarks.measure import DATA, measured

_PEER = """
import sys, pathlib, pycolmap
photos, out = sys.argv[1], pathlib.Path(sys.argv[2])
options = pycolmap.FeatureExtractionOptions(max_image_size=1600)
pycolmap.extract_features(out / "peer.db", photos, extraction_options=options)
pycolmap.match_exhaustive(out / "peer.db")
models = pycolmap.incremental_mapping(out / "peer.db", photos, out / "peer")
(out / "peer.txt").write_text(str(max(model.num_reg_images() for model in models.values())))
"""


def main(name: str = "brighton_beach") -> None:
    photos = DATA / "aerial" / name / "images"
    with TemporaryDirectory() as folder:
        out = Path(folder)
        command = (
            sys.executable,
            "-m",
            "tribrach",
            "aerial",
            photos,
            "--crs",
            "local" if name == "copr" else "EPSG:32615",
        )
        whole = measured(*command, "--workers", 2, "-o", out / "whole")
        block = measured(*command, "--workers", 2, "-o", out / "block", "--until", "at")
        peer = measured(sys.executable, "-c", _PEER, photos, out)
        oriented = json.loads((out / "block" / "report.json").read_text("utf-8"))["block"]["oriented"]
        print(f"Tribrach, all products      {whole}")
        print(f"Tribrach, adjusted block    {block}  {oriented} photos")
        print(f"pycolmap, adjusted block    {peer}  {(out / 'peer.txt').read_text()} photos")
        print(f"Tribrach over pycolmap      {block.over(peer)}")


if __name__ == "__main__":
    main(*sys.argv[1:])
