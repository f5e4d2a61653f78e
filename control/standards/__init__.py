"""The limits of the survey standards as data, and the checks made against them."""

from control.standards.checks import Check, verdict
from control.standards.tables import Limit, Standard, load_standard

__all__ = ["Check", "Limit", "Standard", "load_standard", "verdict"]
