"""Sweep files, their run on Ray, the presets and the `caws` command. Internal."""

__all__: list[str] = []
