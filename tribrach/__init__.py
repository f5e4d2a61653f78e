"""Tribrach: photos and ground control in; maps and a verdict out."""

__version__ = "0.1.0"
__all__ = ["__version__"]
