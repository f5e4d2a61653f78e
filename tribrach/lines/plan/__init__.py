"""Flights and control layouts."""

__all__: list[str] = []
