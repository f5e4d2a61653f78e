"""The options of the lines. Commands, job files and the manual all come from these declarations."""

from tribrach.lines.options.aerial import AerialOptions
from tribrach.lines.options.common import JobOptions
from tribrach.lines.options.control import NetworkOptions

__all__ = ["AerialOptions", "JobOptions", "NetworkOptions"]
