"""The answers of any number of exports, each once, in a few numbers a row."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import polars as pl

from caws_dist.core.errors import InputError
from caws_dist.core.options import Reading
from caws_dist.core.randomness import keys
from caws_dist.core.text import digests
from caws_dist.datasets.answers import label_studio
from caws_dist.datasets.answers.layout import AnswerSettings, Layout, header_roles, layout_of
from caws_dist.population.worker_table import to_costs
from caws_dist.tables import platforms
from caws_dist.tables.header import Role
from caws_dist.tables.reading import read_parts, read_table
from caws_dist.tables.table import Table
from caws_dist.tables.times import read_times

_SCHEMA = {
    "worker": pl.Categorical,
    "task": pl.Int64,  # a hash, as are the next three
    "key": pl.Int64,  # it tells an answer from all others, and campaign files store it
    "label": pl.Int64,  # where the row has one question, as is the next
    "truth": pl.Int64,
    "has_id": pl.Boolean,
    "gold": pl.Float64,  # the share of its questions with a truth that it got right
    "status": pl.Float64,
    "delivered": pl.Boolean,
    "price": pl.Float64,
    "time": pl.Float64,
}


@dataclass
class Answers:
    rows: pl.DataFrame = field(default_factory=pl.DataFrame)
    contexts: pl.DataFrame = field(default_factory=pl.DataFrame)  # a row a worker
    layouts: dict[str, Layout] = field(default_factory=dict)  # by file
    read: int = 0
    notes: list[str] = field(default_factory=list)


def _text(cells: pl.Series) -> pl.Series:
    """Null where it says nothing."""
    text = cells.cast(pl.String).str.strip_chars()
    return text.set(text.is_in(platforms.NO_VALUE).fill_null(False), None)


def _label(cells: pl.Series) -> pl.Series:
    """So that a spreadsheet's 1.0 is 1, and TRUE is true."""
    return _text(cells).str.to_lowercase().str.replace(r"^(-?\d+)\.0+$", "$1")


def _hashed(text: pl.Series) -> pl.Series:
    return pl.Series(digests(text.fill_null("").to_list())).set(text.is_null(), None)


def _combined(*hashes: pl.Series | None) -> pl.Series:
    """One hash of several. The first is given; any other may be missing."""
    combined = np.zeros(len(hashes[0]), np.int64)  # type: ignore[arg-type]
    for part in hashes:
        combined = keys(0, combined + (0 if part is None else part.fill_null(0).to_numpy()))
    return pl.Series(combined)


def _is_right(label: pl.Series, truth: pl.Series) -> pl.Series:
    """Appen lists the answers that it accepts, a line each."""
    right = label == truth
    if truth.str.contains("\n").any():
        right |= label.str.split("\n").list.set_difference(truth.str.split("\n")).list.len() == 0
    return right.fill_null(False).cast(pl.Float64).set(truth.is_null(), None)


def read_truth(path: Path, settings: AnswerSettings, reading: Reading) -> pl.DataFrame:
    tasks = [name for p in (platforms.PLAIN, *platforms.PLATFORMS) for name in p.task]
    labels = ("gold", "true_label", "correct", *platforms.PLAIN.label)
    roles = [
        Role("task", tuple(tasks), is_text=True, known_as=settings.task_column),
        Role("truth", labels, is_text=True),
    ]
    table = read_table(path, roles, reading)
    task, truth = (table.column(role, "Give it the columns task and truth.") for role in ("task", "truth"))
    rows = pl.DataFrame({"task": table.text(task), "truth": _label(table.frame[truth])})
    conflict = rows.select(pl.col("truth").drop_nulls().n_unique().over("task") > 1).to_series()
    table.forbid(conflict, task, "has two different truths. Keep one.")
    return rows.drop_nulls().unique("task")


def _verdicts(
    table: Table, layout: Layout, task: pl.Series | None, truths: pl.DataFrame | None
) -> dict[str, pl.Series]:
    """The columns label, truth, gold and delivered, as far as the labels tell."""
    frame, found = table.frame, {}
    labels = {column: _label(frame[column]) for column in layout.questions}
    truth = {column: _label(frame[own]) for column, own in layout.questions.items() if own}
    if truths is not None:
        if len(labels) != 1 or task is None:
            raise InputError(f"{table.name}: --truth needs a task and one label in each row. {name_columns(layout)}")
        given = task.to_frame("task").join(truths, on="task", how="left", maintain_order="left")["truth"]
        truth = {column: given.fill_null(truth[column]) if truth else given for column in labels}
    if truth:
        found["gold"] = pl.DataFrame({c: _is_right(labels[c], truth[c]) for c in truth}).mean_horizontal()
    elif {"_golden", "_missed"} <= set(frame.columns):  # Appen's own verdict
        golden, missed = ((_label(frame[column]) == "true").fill_null(False) for column in ("_golden", "_missed"))
        found["gold"] = (~missed).cast(pl.Float64).set(~golden, None)
    if labels:
        found["delivered"] = pl.select(pl.any_horizontal(label.is_not_null() for label in labels.values())).to_series()
    if len(labels) == 1:
        found |= {name: _hashed(*one.values()) for name, one in (("label", labels), ("truth", truth)) if one}
    return found


def name_columns(layout: Layout) -> str:
    if len(layout.questions) > 1:
        names = list(layout.questions)
        return f"Name one question with --label-column: {', '.join(names[:8])}{', ...' * (len(names) > 8)}."
    return "Name the columns with --task-column and --label-column."


def _compact(table: Table, layout: Layout, truths: pl.DataFrame | None) -> pl.DataFrame:
    roles, frame = layout.roles, table.frame
    table.roles, ids = dict(roles), _text(frame[roles["worker"]])
    if ids.has_nulls():  # work that was never started, or consent that was withdrawn
        table.frame = frame = frame.with_columns(ids.fill_null("?").alias(roles["worker"]))
    task = table.text(roles["task"]) if "task" in roles else None
    found = {"worker": table.text(roles["worker"]).set(ids.is_null(), None), **_verdicts(table, layout, task, truths)}
    if task is not None:
        found["task"] = _hashed(task)
    if "status" in roles:
        status = frame[roles["status"]].cast(pl.String).str.to_lowercase().str.replace_all(r"[\W_]", "")
        found["status"] = status.replace_strict(platforms.VERDICTS, default=None, return_dtype=pl.Float64)
        judged, done = found["status"].is_not_null(), ~status.is_in(platforms.UNDELIVERED).fill_null(False)
        found["delivered"] = done & (judged | found["delivered"]) if "delivered" in found else done
    if "price" in roles:
        price = pl.Series(table.numbers(roles["price"], missing_ok=True), nan_to_null=True)
        price = price.set((price == 0).fill_null(False), None)  # paid in bonuses, which the export does not show
        to_costs(table, roles["price"], price.fill_null(1).to_numpy())
        found["price"] = price
    if "time" in roles:
        table.frame = frame.with_columns(_text(frame[roles["time"]]))
        found["time"] = read_times(table, roles["time"], month_first=layout.platform.month_first, missing_ok=True)
    given = _hashed(_text(frame[roles["key"]])) if "key" in roles else pl.Series([None] * len(frame), dtype=pl.Int64)
    found["has_id"], found["key"] = given.is_not_null(), _combined(given, found.get("task"))
    if given.has_nulls():
        stamp = (found["time"] * 1000).round().cast(pl.Int64, strict=False) if "time" in found else None
        own = _combined(_hashed(found["worker"]), found.get("task"), found.get("label"), stamp)
        found["key"] = found["key"].zip_with(found["has_id"], own)
    columns = [
        found[n].cast(kind).alias(n) if n in found else pl.lit(None, kind).alias(n) for n, kind in _SCHEMA.items()
    ]
    return pl.select(columns).with_columns(pl.col("delivered").fill_null(True))


def _identify(rows: pl.DataFrame) -> pl.DataFrame:
    """Without an id, two like rows in one file are two answers."""
    if not rows["has_id"].all():
        repeat = rows.select(pl.int_range(pl.len()).over("key") * ~pl.col("has_id")).to_series()
        rows = rows.with_columns(key=rows["key"] ^ repeat)
    return rows.drop("has_id")


def read_answers(paths: Sequence[Path], truth: Path | None, settings: AnswerSettings, reading: Reading) -> Answers:
    answers, files, contexts = Answers(), [], []
    truths = None if truth is None else read_truth(truth, settings, reading)
    for path in paths:
        parts, layout = [], None
        for table in read_parts(path, header_roles(settings), reading):
            notes = [note for note in table.notes if " from column " not in note]
            table = label_studio.flatten(table) if platforms.ANNOTATIONS in table.frame.columns else table
            table.notes = notes
            layout = answers.layouts[table.name] = layout or layout_of(table, settings)
            parts.append(_compact(table, layout, truths))
            described = [_text(table.frame[column]).alias(name) for name, column in layout.contexts.items()]
            contexts.append(_earliest(parts[-1].select("worker", "time").with_columns(described)))
            answers.notes += [f"{path}: {note}" for note in table.notes]
        files.append(_identify(pl.concat(parts)))
    rows = pl.concat(files)
    answers.read, answers.notes = len(rows), list(dict.fromkeys(answers.notes))
    if rows["key"].n_unique() < len(rows):  # a later export may have the verdict that an earlier one lacks
        judged = pl.col("gold").is_not_null().cast(int) + pl.col("status").is_not_null() + pl.col("delivered")
        rows = rows.with_row_index().sort(judged, "index").unique("key", keep="last").sort("index").drop("index")
    answers.rows = rows
    answers.contexts = _earliest(pl.concat(contexts, how="diagonal")).drop("time")
    return answers


def _earliest(described: pl.DataFrame) -> pl.DataFrame:
    """A row a worker, with the first value known of each context."""
    return described.sort("time", maintain_order=True).group_by("worker").agg(pl.all().drop_nulls().first())
