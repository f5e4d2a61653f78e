"""Point clouds: files, ground filtering and terrain."""

from pointcloud.classify.ground import GroundOptions, find_ground

__all__ = ["GroundOptions", "find_ground"]
