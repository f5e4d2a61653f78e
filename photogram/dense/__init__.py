"""Dense matching: each ground tile is matched in several stereo pairs, and their heights are fused."""

__all__: list[str] = []
