"""A sweep's finished trials as one table."""

from dataclasses import dataclass
from typing import Any

import polars as pl

from tracking.folder import Folder, Manifest, Trial


def row_of(trial: Trial, record: dict[str, Any]) -> dict[str, Any]:
    """A trial's options, then the keys of `caws run --json`."""
    return {**trial.options, **record["figures"], "contexts": ",".join(trial.contexts), "trial": trial.id}


def _column(name: str, values: list[Any]) -> pl.Series:
    kinds = {type(value) for value in values} - {type(None)}
    if len(kinds) > 1 and kinds != {int, float}:
        values = [None if value is None else str(value) for value in values]
    return pl.Series(name, values, dtype=pl.Float64 if kinds in (set(), {int, float}) else None, strict=False)


@dataclass
class Results:
    manifest: Manifest
    table: pl.DataFrame  # a row a finished trial
    curves: list[dict[str, list[float]]]  # a row each, as is the next
    computations: list[str]
    notes: list[str]
    folder: Folder

    @classmethod
    def load(cls, folder: Folder, manifest: Manifest) -> "Results":
        rows, curves, computations, notes = [], [], [], set()
        for trial in manifest.trials:
            if record := folder.record(trial.computation):
                rows.append(row_of(trial, record))
                curves.append(record["curves"])
                computations.append(trial.computation)
                notes.update(record["notes"])
        names = dict.fromkeys(name for row in rows for name in row)
        table = pl.DataFrame([_column(name, [row.get(name) for row in rows]) for name in names])
        return cls(manifest, table, curves, computations, sorted(notes), folder)

    @property
    def axes(self) -> list[str]:
        return [axis for axis in self.manifest.axes if axis in self.table.columns]

    @property
    def has_regret(self) -> bool:
        return bool(self.table["regret"].is_not_null().any())

    @property
    def metrics(self) -> list[str]:
        return ["revenue", "regret"] if self.has_regret else ["revenue"]

    def showcase(self) -> tuple[str, pl.DataFrame]:
        """The rows, numbered in "row", of the setting that curves and maps show: the last of every option."""
        rows = self.table.with_row_index("row")
        for axis in self.axes:
            last = rows[axis].max() if rows[axis].dtype.is_numeric() else rows[axis][-1]
            rows = rows.filter(pl.col(axis).eq_missing(last))
        return setting_label({axis: rows[axis][0] for axis in self.axes}), rows


def number(value: Any) -> str:
    """A value for people to read."""
    if isinstance(value, bool) or not isinstance(value, int | float):
        return "default" if value is None else str(value)
    return f"{value:,.0f}" if 1000 <= abs(value) < 1e12 else f"{value:.4g}"


def setting_label(setting: dict[str, Any]) -> str:
    return ", ".join(str(value) if name == "case" else f"{name} {number(value)}" for name, value in setting.items())
