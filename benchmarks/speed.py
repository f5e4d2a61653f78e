"""Every comparison of speed with a peer, one after another.

uv run --group peers python -m benchmarks.speed
"""

import subprocess
import sys

if __name__ == "__main__":
    for name in ("aerial_speed", "block_speed", "dense_speed", "ground_speed", "plant_peers"):
        print(f"\n{name}", flush=True)
        subprocess.run([sys.executable, "-m", f"benchmarks.{name}"], check=True)
