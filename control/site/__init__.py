"""Routes, building grids, deformation, soundings, exploration and underground work."""

from control.site.alignment import Alignment, Corner
from control.site.congruence import Comparison, compare
from control.site.epochs import Survey
from control.site.frame import SiteFrame

__all__ = ["Alignment", "Comparison", "Corner", "SiteFrame", "Survey", "compare"]
