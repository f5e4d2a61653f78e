"""Levelling: stations, sections, loops, trigonometric heights and instrument tests."""

__all__: list[str] = []
