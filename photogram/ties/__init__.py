"""Tie points: features, pairs, tracks, the first orientation, and refinement at full resolution."""

__all__: list[str] = []
