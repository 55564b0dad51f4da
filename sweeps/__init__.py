"""Sweep files, their run on Ray, and the presets. Internal."""

__all__: list[str] = []
