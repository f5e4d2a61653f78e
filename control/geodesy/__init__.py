"""Coordinate systems, the Cartesian frame of a site, and ground grids."""

from control.geodesy.crs import CoordinateSystem, resolve_crs
from control.geodesy.frame import SiteFrame
from control.geodesy.grid import Grid

__all__ = ["CoordinateSystem", "Grid", "SiteFrame", "resolve_crs"]
