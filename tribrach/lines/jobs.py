"""The job file that every run saves, and that `tribrach run` repeats."""

from pathlib import Path
from typing import Any, Literal

import tomli_w
from pydantic import BaseModel, ConfigDict

from control.formats.settings import read_settings, validated
from tribrach.lines.options import AerialOptions, JobOptions

# These options hold a name or else the path of a file with one of these endings.
_MAYBE_FILES = {"standard": (".toml",), "crs": (".prj", ".wkt")}


class _JobFile(BaseModel):
    model_config = ConfigDict(extra="forbid")

    format: Literal[1]
    command: Literal["aerial"]
    out: Path = Path()
    options: dict[str, Any]


def job_text(command: str, options: JobOptions, out: Path) -> str:
    """Paths inside the output folder are saved relative to it, so that it can be moved whole."""
    values = options.model_dump(mode="json", exclude_none=True)
    for name, path in _paths(options).items():
        path, folder = path.resolve(), out.resolve()
        values[name] = (path.relative_to(folder) if path.is_relative_to(folder) else path).as_posix()
    return tomli_w.dumps({"format": 1, "command": command, "options": values})


def read_job(path: Path) -> tuple[AerialOptions, Path]:
    """The options and the output folder. Relative paths start from the job file."""
    job = read_settings(path, _JobFile)
    options = validated(AerialOptions, job.options, path)
    moved = {name: str(path.parent / value) for name, value in _paths(options).items()}
    return validated(AerialOptions, job.options | moved, path), path.parent / job.out


def _paths(options: JobOptions) -> dict[str, Path]:
    return {
        name: Path(value)
        for name, value in options
        if isinstance(value, Path) or (isinstance(value, str) and value.lower().endswith(_MAYBE_FILES.get(name, ())))
    }
