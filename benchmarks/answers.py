"""`caws data answers`: agreement beside crowd-kit's Dawid-Skene, and five million answers."""

import tempfile
import time
from pathlib import Path
from statistics import mean

import numpy as np
import polars as pl

from benchmarks.crowds import SETS, answers
from benchmarks.tools import in_new_process, peak_bytes, table, timed
from caws_dist.cli import data
from caws_dist.datasets.answers.agreement import agreement


def ours(log):
    numbers = (log[name].rank("dense").to_numpy() - 1 for name in ("task", "worker", "label"))
    return pl.Series(agreement(*numbers, np.full(len(log), -1)), nan_to_null=True)


def dawid_skene(log):
    from crowdkit.aggregation import DawidSkene

    chances = DawidSkene().fit_predict_proba(log.select("task", "worker", "label").to_pandas())
    places = chances.index.get_indexer(log["task"].to_list()), chances.columns.get_indexer(log["label"].to_list())
    return pl.Series(chances.to_numpy()[places])


def ranking(log, score):
    """Spearman's correlation of mean score with accuracy, over the workers with ten answers that have a truth."""
    began, scores = time.perf_counter(), score(log)
    seconds, known = time.perf_counter() - began, pl.col("reward").count().alias("known")
    a_worker = log.with_columns(score=scores).group_by("worker").agg(pl.col("score", "reward").mean(), known)
    return a_worker.filter(pl.col("known") >= 10).select(pl.corr("score", "reward", method="spearman")).item(), seconds


def export(size):
    """As MTurk writes it, with five answers a task."""
    rng, row = np.random.default_rng(0), pl.int_range(size)
    label = (np.arange(size) // 5 + rng.integers(0, 4, size) * (rng.random(size) < 0.4)) % 4
    return pl.select(
        HITId=(row // 5).cast(str).str.zfill(30),
        Reward=pl.lit("$0.05"),
        AssignmentId=row.cast(str).str.zfill(30),
        WorkerId=pl.Series(rng.integers(0, size // 100, size)).cast(str).str.zfill(14),
        AssignmentStatus=pl.lit("Submitted"),
        SubmitTime=((row + 1_600_000_000) * 1000).cast(pl.Datetime("ms")).dt.to_string("%a %b %d %T PST %Y"),
        **{"Answer.label": pl.Series(label)},
    )


def converted(path):
    return timed(data.answers, exports=[path], out=path.with_name("out")), peak_bytes()


def main():
    if SETS:
        logs = [answers(name) for name in SETS]
        for score in (ours, dawid_skene):  # compiles and imports
            score(logs[0])
        rows = [[*ranking(log, ours), *ranking(log, dawid_skene)] for log in logs]
        named = [*zip(SETS, rows, strict=True), ("mean", map(mean, zip(*rows, strict=True)))]
        table(["Set", "`agreement`", "s", "`DawidSkene`", "s"], [[n, *(f"{v:.3f}" for v in row)] for n, row in named])
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        for size in (1_000_000, 5_000_000):
            export(size).write_csv(path := Path(folder, "batch.csv"))
            seconds, peak = in_new_process(converted, path)
            rows.append([f"{size:,}", f"{seconds:.0f}", f"{seconds / size * 1e6:.1f}", f"{peak / 1e9:.2f}"])
    table(["Answers", "Seconds", "µs each", "Peak GB"], rows)
