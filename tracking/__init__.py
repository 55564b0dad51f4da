"""Stored results: the sweep folder, MLflow, figures and the report. Internal; no Ray."""

__all__: list[str] = []
