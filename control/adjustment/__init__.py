"""One sparse least-squares adjustment for heights, plane and spatial networks, and GNSS vectors."""

__all__: list[str] = []
