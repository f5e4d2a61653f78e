"""GNSS baselines and RTK points."""

__all__: list[str] = []
