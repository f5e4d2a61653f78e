"""The airborne LiDAR line."""

from tribrach.lines.lidar.line import run_lidar
from tribrach.lines.options.clouds import LidarOptions

__all__ = ["LidarOptions", "run_lidar"]
