"""Readers of the files that surveyors type and save."""

__all__: list[str] = []
