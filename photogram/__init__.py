"""Photogrammetry: cameras, tie points, block adjustment and dense matching."""

from photogram.block import Block, Observations
from photogram.camera import Camera

__all__ = ["Block", "Camera", "Observations"]
