"""Readers of photos and of the files that come with them."""

__all__: list[str] = []
