"""Line maps."""

__all__: list[str] = []
