"""Mapping products and their inspection."""

__all__: list[str] = []
