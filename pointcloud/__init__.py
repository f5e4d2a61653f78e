"""Point clouds: files, classes, terrain, registration and models."""

from pointcloud.classify.automatic import classify as classify_points
from pointcloud.classify.ground import GroundOptions, find_ground
from pointcloud.formats.files import open_cloud
from pointcloud.formats.writing import write_cloud

__all__ = ["GroundOptions", "classify_points", "find_ground", "open_cloud", "write_cloud"]
