"""Measure products against surveyed points."""

__all__: list[str] = []
