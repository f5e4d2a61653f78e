"""Aerial triangulation from measurements, and its exchange with other programs."""

__all__: list[str] = []
