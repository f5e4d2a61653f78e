"""Flights and control layouts: planned beforehand, and judged afterwards."""

__all__: list[str] = []
