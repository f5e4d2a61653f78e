"""Run a command and measure it together with all its child processes."""

import compileall
import os
import subprocess
import sys
import time
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import psutil

DATA = Path(os.environ.get("TRIBRACH_DATA") or Path(__file__).parents[2] / "shared" / "data")


@dataclass(frozen=True)
class Cost:
    wall: float
    cpu: float
    gigabytes: float
    """The peak of the summed resident memory, so shared libraries count once for each process."""

    def __str__(self) -> str:
        return f"{self.wall:6.1f} s wall {self.cpu:6.1f} s CPU {self.gigabytes:5.2f} GB"

    def __add__(self, other: "Cost") -> "Cost":
        return Cost(self.wall + other.wall, self.cpu + other.cpu, max(self.gigabytes, other.gigabytes))

    def over(self, other: "Cost") -> str:
        wall, cpu, memory = self.wall / other.wall, self.cpu / other.cpu, self.gigabytes / other.gigabytes
        return f"{wall:6.2f} x wall {cpu:6.2f} x CPU {memory:5.2f} x memory"


def measured(*command: object) -> Cost:
    start, peak, cpu = time.perf_counter(), 0, dict[int, float]()
    root = psutil.Popen([str(word) for word in command], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    while root.poll() is None:
        with suppress(psutil.NoSuchProcess):
            family = [root, *root.children(recursive=True)]
            cpu |= {process.pid: sum(process.cpu_times()[:2]) for process in family}
            peak = max(peak, sum(process.memory_info().rss for process in family))
        time.sleep(0.1)
    if root.returncode not in (0, 3):
        raise SystemExit(f"{command} ended with status {root.returncode}")
    return Cost(time.perf_counter() - start, sum(cpu.values()), peak / 1e9)


def tribrach(*words: object) -> Cost:
    # As an installation does, also where Python is told to write no bytecode.
    for package in ("control", "photogram", "pointcloud", "mapping", "tribrach"):
        compileall.compile_dir(Path(__file__).parents[1] / package, quiet=2)
    return measured(sys.executable, "-m", "tribrach", *words)
