"""Label Studio's JSON, which has a row a task, as its CSV has it: a row an answer."""

import json
from typing import Any

import polars as pl

from caws_dist.tables.platforms import ANNOTATIONS
from caws_dist.tables.table import Table


def _labels(annotation: dict[str, Any]) -> dict[str, str]:
    """By question. The ids and sizes that each result carries differ between equal answers, and are left out."""
    values: dict[str, list[str]] = {}
    for result in annotation.get("result") or []:
        value = result.get("value") or {}
        only = next(iter(value.values())) if len(value) == 1 else value
        parts = [
            part if isinstance(part, str) else json.dumps(part, sort_keys=True)
            for part in (only if isinstance(only, list) else [only])
        ]
        values.setdefault(str(result.get("from_name") or "label"), []).extend(parts)
    return {question: "|".join(sorted(parts)) for question, parts in values.items()}


def _answers(task: str, annotations: list[dict[str, Any]]) -> list[dict[str, Any]]:
    """The annotation marked as the ground truth is the task's truth, and nobody's answer."""
    truth = {f"{name}_truth": label for a in annotations if a.get("ground_truth") for name, label in _labels(a).items()}
    rows = []
    for annotation in (a for a in annotations if not a.get("ground_truth")):
        who = annotation["completed_by"]
        own = {"annotator": who.get("id") or who["email"] if isinstance(who, dict) else who, "id": task}
        own |= {"annotation_id": annotation.get("id"), "created_at": annotation.get("created_at")}
        rows.append(_labels(annotation) | truth | own | {"was_cancelled": annotation.get("was_cancelled")})
    return rows


def flatten(table: Table) -> Table:
    rows, places = list[dict[str, Any]](), list[int]()
    for place, (task, cell) in enumerate(zip(table.text("id"), table.frame[ANNOTATIONS], strict=True)):
        try:
            new = _answers(task, json.loads(cell or "[]"))
        except (ValueError, KeyError, TypeError, AttributeError):
            table.refuse(place, ANNOTATIONS, "is not a list of annotations, each with completed_by. Export it again.")
        rows += new
        places += [place] * len(new)
    names = dict.fromkeys(["id", "annotator", *(name for row in rows for name in row)])
    cells = {name: [None if row.get(name) is None else str(row[name]) for row in rows] for name in names}
    frame = pl.DataFrame(cells, schema=dict.fromkeys(names, pl.String))
    return Table(table.name, frame, locate=lambda row: f"task {places[row] + 1}")
