"""Inspection of anyone's mapping product, and the packing of our own."""

from tribrach.lines.inspect.line import run_inspect
from tribrach.lines.options.inspection import InspectOptions

__all__ = ["InspectOptions", "run_inspect"]
