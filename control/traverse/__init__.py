"""Rounds of angles, traverses, and plane geometry."""

__all__: list[str] = []
