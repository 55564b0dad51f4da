"""Answers to rewards, and to the two tables."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from caws_dist.core.errors import InputError
from caws_dist.core.options import Reading
from caws_dist.datasets.answers.agreement import agreement
from caws_dist.datasets.answers.layout import AnswerSettings
from caws_dist.datasets.answers.reading import Answers, name_columns, read_answers
from caws_dist.tables.platforms import LABEL_STUDIO
from caws_dist.tables.times import RELATIVE

ENOUGH = 10  # answers with a truth, for a worker's accuracy to be compared with its score
_UNSCORED = {"gold": "no truth", "status": "no verdict yet", "agreement": "no other answer to the task"}
_ALL_APPROVED = "no answer was rejected, so the status tells no worker from another; try --score agreement"


@dataclass
class Converted:
    workers: pl.DataFrame
    outcomes: pl.DataFrame
    price: float  # of all outcomes
    report: dict[str, Any]
    notes: list[str]


def _by_agreement(rows: pl.DataFrame, *, anchored: bool) -> pl.Series:
    usable = rows.with_row_index().drop_nulls(["task", "label"])
    labels = pl.concat([usable["label"], usable["truth"]]).rank("dense").cast(pl.Int32).fill_null(0).to_numpy() - 1
    task, worker = (usable[name].to_physical().rank("dense").to_numpy() - 1 for name in ("task", "worker"))
    label, truth = np.split(labels, 2)
    scores = np.full(len(rows), np.nan)
    if len(usable):
        scores[usable["index"].to_numpy()] = agreement(
            task, worker, label, truth if anchored else np.full(len(task), -1)
        )
    found = pl.Series(scores, nan_to_null=True).round(6)
    return rows["gold"].fill_null(found) if anchored else found


def _comparison(rows: pl.DataFrame) -> dict[str, str]:
    """How agreement, kept from the truth, does where the truth is known."""
    both = rows.with_columns(score=_by_agreement(rows, anchored=False)).drop_nulls(["score", "gold"])
    if not len(both):
        return {}
    same = int(((both["score"] > 0.5) == (both["gold"] > 0.5)).sum()) / len(both)
    text = f"the same verdict on {same:.0%} of {len(both):,} answers"
    a_worker = both.group_by("worker").agg(pl.col("score", "gold").mean(), pl.len()).filter(pl.col("len") >= ENOUGH)
    ranks = a_worker.select(pl.corr("score", "gold", method="spearman")).item() if len(a_worker) > 2 else np.nan
    more = "" if np.isnan(ranks) else f"; a rank correlation of {ranks:.2f} over {len(a_worker):,} workers"
    return {"agreement against truth": text + more}


def _score(answers: Answers, rows: pl.DataFrame, wanted: str | None) -> tuple[str, pl.Series]:
    for name in [wanted] if wanted else ["gold", "status", "agreement"]:
        if name == "agreement":
            for file, layout in answers.layouts.items():
                if len(layout.questions) != 1 or "task" not in layout.roles:
                    lead = "" if wanted else "no answer has a truth or a verdict, and "
                    raise InputError(
                        f"{file}: {lead}agreement needs a task and one label in each row. {name_columns(layout)}"
                    )
        rewards = _by_agreement(rows, anchored=True) if name == "agreement" else rows[name]
        if rewards.is_not_null().any():
            return name, rewards
    cause = f"each has {_UNSCORED[wanted]}" if wanted else "none has a truth, a verdict or another answer to its task"
    way_out = "Give --truth" + (", or another --score." if wanted else ".")
    raise InputError(f"{', '.join(answers.layouts)}: no answer can be scored, since {cause}. {way_out}")


def _times(seconds: pl.Series) -> pl.Series:
    if seconds.max() < RELATIVE:  # type: ignore[operator]
        return seconds
    stamps = (seconds * 1000).round().cast(pl.Int64).cast(pl.Datetime("ms"))
    return stamps.dt.to_string("%Y-%m-%d %H:%M:%S%.f")


def delivered(answers: Answers, truth: Path | None) -> tuple[pl.DataFrame, dict[str, int]]:
    """Takes over the rows. Returns those that are someone's work, and how many others there were for each reason."""
    left_out = {"repeated": answers.read - len(answers.rows)}
    rows = answers.rows.filter("delivered")
    left_out |= {"not delivered": len(answers.rows) - len(rows), "no worker": rows["worker"].null_count()}
    answers.rows, rows = pl.DataFrame(), rows.drop_nulls("worker")
    if not len(rows):
        raise InputError(f"{', '.join(answers.layouts)}: there are no delivered answers. Check the export.")
    if truth is not None and rows["gold"].is_null().all():
        raise InputError(f"{truth}: none of its tasks is in the export. Check the ids (0007 and 7 are different).")
    return rows, left_out


def rewards_so_far(answers: Answers, rows: pl.DataFrame, wanted: str | None, notes: list[str]) -> pl.Series:
    """As `convert` scores them, but a reward may be still to come: a platform's verdict is waited for."""
    judges = any("status" in one.roles and one.platform is not LABEL_STUDIO for one in answers.layouts.values())
    try:
        waits = judges and not wanted and rows["gold"].is_null().all()
        score, rewards = _score(answers, rows, "status" if waits else wanted)
    except InputError:
        if wanted == "agreement" and rows["label"].is_null().all():
            raise
        notes.append("no answer has a reward yet: record a later export, or give --truth or another --score")
        return pl.Series([None] * len(rows), dtype=pl.Float64)
    notes += [f"rewards from {score}", *[_ALL_APPROVED] * (score == "status" and rewards.min() == 1)]
    return rewards


def convert(paths: Sequence[Path], truth: Path | None, settings: AnswerSettings, reading: Reading) -> Converted:
    answers = read_answers(paths, truth, settings, reading)
    answers.rows.drop_in_place("key")
    notes, (rows, left_out) = answers.notes, delivered(answers, truth)
    score, rewards = _score(answers, rows, settings.score)
    left_out[_UNSCORED[score]] = rewards.null_count()
    if score == "status" and rewards.min() == 1:
        notes.append(_ALL_APPROVED)
    if score == "status" and truth is not None:
        notes.append("--truth is not used for --score status")

    priced = rows["price"].is_not_null()
    if not priced.all() and settings.cost is None:
        notes.append(f"{len(rows) - int(priced.sum()):,} answers have no price, and cost 1; give --cost")
    if priced.all() and settings.cost is not None:
        notes.append("the export has prices, so --cost is not used")
    terms = {"cost": pl.col("price").fill_null(settings.cost or 1.0).mean().round(6), "capacity": pl.len()}
    workers = rows.group_by("worker").agg(**terms).join(answers.contexts, on="worker", how="left")
    outcomes = rows.select("worker", reward=rewards, time="time").drop_nulls("reward")
    price = float(outcomes.group_by("worker").len().join(workers, on="worker").select(pl.col("len").dot("cost")).item())
    if outcomes["time"].has_nulls():
        notes += ["some answers have no time, so no times are written"] * outcomes["time"].is_not_null().any()
        outcomes = outcomes.drop("time")
    else:
        outcomes = outcomes.with_columns(_times(outcomes["time"]))
    workers = workers.select(column.name for column in workers if column.is_not_null().any())
    workers = workers.rename({"worker": "id"}).cast({"id": pl.String}).sort("id")

    labels = dict.fromkeys(column for layout in answers.layouts.values() for column in layout.questions)
    report: dict[str, Any] = {
        "read as": ", ".join(dict.fromkeys(layout.platform.name for layout in answers.layouts.values())),
        "answers read": answers.read,
        "rewards from": score + ("" if score == "status" or not labels else f", on {', '.join(labels)}"),
        **{f"left out: {why}": count for why, count in left_out.items() if count},
        **(_comparison(rows) if score != "status" and rows["gold"].is_not_null().any() else {}),
        "outcomes": len(outcomes),
        "mean reward": f"{rewards.sum() / len(outcomes):.3f}",
        "workers": len(workers),
        "contexts": ", ".join(workers.columns[3:]) or "none",
    }
    return Converted(workers, outcomes.cast({"worker": pl.String}), price, report, notes)
