"""What the command line knows of a line."""

from dataclasses import dataclass
from importlib import import_module
from pathlib import Path
from typing import Any

from tribrach.lines.options import JobOptions


@dataclass(frozen=True)
class Line:
    options: type[JobOptions]
    argument: str
    """The option that the command takes without a flag."""
    function: str
    """Named and not imported, so that help is instant."""
    summary: str

    def run(self, options: JobOptions, out: Path) -> dict[str, Any]:
        module, _, name = self.function.rpartition(".")
        report: dict[str, Any] = getattr(import_module(f"tribrach.lines.{module}"), name)(options, out)
        return report
