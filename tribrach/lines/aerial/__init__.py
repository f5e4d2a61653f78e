"""The aerial line: photos and control in; DSM, DEM, DOM, contours and a verdict out."""

from tribrach.lines.aerial.line import run_aerial
from tribrach.lines.options import AerialOptions

__all__ = ["AerialOptions", "run_aerial"]
