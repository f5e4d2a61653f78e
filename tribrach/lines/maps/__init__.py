"""Line maps and their sheets, for every line that makes one; and the map commands."""

__all__: list[str] = []
