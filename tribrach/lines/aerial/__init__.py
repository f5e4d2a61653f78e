"""The aerial line: photos and control in; DSM, DEM, DOM, contours and a verdict out."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from tribrach.lines.options import AerialOptions

if TYPE_CHECKING:
    from tribrach.lines.aerial.line import run_aerial

__all__ = ["AerialOptions", "run_aerial"]


def __getattr__(name: str) -> Any:
    """So that a worker loads only the stages that it runs."""
    if name != "run_aerial":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return import_module("tribrach.lines.aerial.line").run_aerial
