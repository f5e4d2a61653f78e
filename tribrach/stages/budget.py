"""Share a memory cap among workers, and say beforehand what a run will take."""

import os
import shutil
from dataclasses import dataclass
from pathlib import Path

from control.messages import Text

# In gigabytes: the main process, a worker with no tile, and a tile of the usual size.
_MAIN, _IDLE, _TILE = 0.5, 0.3, 0.6
_SMALLEST_SHARE, _MOST_BY_DEFAULT = 0.25, 8


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@dataclass(frozen=True)
class Budget:
    workers: int
    share: float = 1.0
    """Of the usual area of a tile."""

    @classmethod
    def of(cls, workers: int | None, memory: float | None) -> "Budget":
        """Workers go first, since other tiles may change a result a little. A lone one is the main process."""
        wanted = workers or min(cores(), _MOST_BY_DEFAULT)
        if memory is None:
            return cls(wanted)
        fitting = int((memory - _MAIN) / (_IDLE + _TILE))
        return cls(max(1, min(wanted, fitting)), min(1, max(_SMALLEST_SHARE, (memory - _MAIN) / _TILE)))

    @property
    def gigabytes(self) -> float:
        return _MAIN + self.workers * (self.share * _TILE + _IDLE * (self.workers > 1))


@dataclass(frozen=True)
class Cost:
    """On the computer of docs/figures.md."""

    cpu_seconds: float
    disk_bytes: float
    main_bytes: float = 0
    """What grows with the job in the main process."""

    def told(self, budget: Budget, cap: float | None, folder: Path) -> Text:
        minutes, memory = self.cpu_seconds / 60 * (0.1 + 0.9 / budget.workers), budget.gigabytes + self.main_bytes / 1e9
        disk, free = self.disk_bytes / 1e9, shutil.disk_usage(folder).free / 1e9
        parts = [
            Text(
                f"From the start, this takes about {max(minutes, 1):.0f} min, {memory:.1f} GB of memory "
                f"and {disk:.1f} GB of disk. Workers: {budget.workers}.",
                f"从头运行约需 {max(minutes, 1):.0f} 分钟、{memory:.1f} GB 内存和 {disk:.1f} GB 磁盘空间。"
                f"工作进程数：{budget.workers}。",
            )
        ]
        parts += [Text(f"Only {free:.1f} GB of disk is free.", f"磁盘仅剩 {free:.1f} GB。")] * (free < disk)
        parts += [Text("That is more than --memory.", "所需内存超过 --memory。")] * bool(cap and memory > 1.05 * cap)
        return Text(" ".join(part.en for part in parts), "".join(part.zh for part in parts))
