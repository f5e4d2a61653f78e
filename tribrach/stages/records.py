"""What a finished job has recorded of itself. Its folder is passed from hand to hand, so these are input too."""

from pathlib import Path
from typing import Literal

from pydantic import BaseModel, RootModel

from control.formats.settings import read_settings
from control.standards.checks import Status


class _Product(BaseModel):
    key: str
    sha256: str


class _Ledger(RootModel[dict[str, _Product]]):
    pass


class _Check(BaseModel, allow_inf_nan=False):
    title: str
    clause: str
    value: float | None
    limit: float | None
    unit: str
    status: Status


class SavedReport(BaseModel):
    """The keys that every `report.json` has."""

    verdict: Literal["pass", "fail", "incomplete"]
    checks: list[_Check]
    warnings: list[str]
    crs: str | None = None


def read_ledger(path: Path) -> dict[str, dict[str, str]]:
    """For each product, the key of its inputs and the digest of its content."""
    return dict(read_settings(path, _Ledger).model_dump()) if path.is_file() else {}
