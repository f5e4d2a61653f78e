"""Control surveys: from field books to adjusted, checked coordinates and heights."""

from tribrach.lines.control.network import run_adjust
from tribrach.lines.options import NetworkOptions

__all__ = ["NetworkOptions", "run_adjust"]
