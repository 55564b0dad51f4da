"""Means, 95% intervals, paired differences and growth exponents. The unit of chance is always the seed."""

from collections.abc import Sequence

import numpy as np
import polars as pl
from scipy.special import stdtrit

from tracking.results import Results, number

AVERAGED = ("revenue", "regret", "oracle_revenue", "partition_regret", "learning_regret", "regret_bound", "seconds")


def means(table: pl.DataFrame, by: Sequence[str], metrics: Sequence[str]) -> pl.DataFrame:
    """Each metric's mean and, as METRIC_ci, the half-width of Student's interval; null for one seed."""
    a_seed = table.group_by(*by, "seed", maintain_order=True).agg(pl.col(*metrics).mean())
    spreads = [(pl.col(m).std() / pl.col(m).count().sqrt()).alias(f"{m}_ci") for m in metrics]
    counts = [pl.col(m).count().alias(f"{m}_n") for m in metrics]
    found = a_seed.group_by(*by, maintain_order=True).agg(
        pl.len().alias("seeds"), pl.col(*metrics).mean(), *spreads, *counts
    )
    for metric in metrics:
        quantile = stdtrit(np.maximum(found[f"{metric}_n"].to_numpy().astype(float) - 1, 1), 0.975)
        found = found.with_columns(pl.col(f"{metric}_ci") * quantile).drop(f"{metric}_n")
    return found


def interval(row: dict[str, float | None], metric: str, *, signed: bool = False, digits: int | None = None) -> str:
    """A mean and its half-width as text."""
    mean, half = row[metric], row.get(f"{metric}_ci")
    if mean is None:
        return ""
    if digits is None:
        digits = 0 if abs(mean) >= 1000 else 1
    if abs(mean) >= 1e12:
        return f"{mean:.1e}"
    text = f"{round(mean, digits) + 0.0:{'+' if signed else ''},.{digits}f}"
    return text if half is None else f"{text} ± {half:,.{digits}f}"


def summary(results: Results) -> pl.DataFrame:
    """A row for each setting and policy."""
    return means(results.table, [*results.axes, "policy"], AVERAGED)


def summary_text(results: Results) -> tuple[list[str], list[list[str]]]:
    """The header and cells of the table of means."""
    rows = []
    for row in summary(results).iter_rows(named=True):
        share = f"{row['revenue'] / row['oracle_revenue']:.1%}" if row["oracle_revenue"] else ""
        setting = [number(row[name]) for name in (*results.axes, "policy", "seeds")]
        rows.append([*setting, *(interval(row, metric) for metric in results.metrics), share])
    return [*results.axes, "policy", "seeds", *results.metrics, "of oracle"], rows


def ranking(results: Results) -> tuple[str, pl.DataFrame]:
    """The best policy but `oracle`, and each policy's revenue less the leader's on the same setting and seed."""
    table, pair = results.table, [*results.axes, "seed"]
    order = means(table, ["policy"], ["revenue"]).sort("revenue", descending=True, maintain_order=True)["policy"]
    leader: str = next((policy for policy in order if policy != "oracle"), order[0])
    theirs = table.filter(pl.col("policy") == leader).group_by(pair).agg(leader=pl.col("revenue").mean())
    paired = table.join(theirs, on=pair, how="left", nulls_equal=True, maintain_order="left")
    paired = paired.with_columns(difference=pl.col("revenue") - pl.col("leader"))
    ranked = means(paired, ["policy"], ["revenue", "oracle_revenue", "difference"])
    return leader, ranked.sort("revenue", descending=True, maintain_order=True)


def growth(results: Results) -> pl.DataFrame | None:
    """The slope of ln regret on ln budget, fitted for each seed, beside Theorem 1's M / (alpha + M)."""
    if "budget" not in results.axes or not results.has_regret:
        return None
    by = [*(axis for axis in results.axes if axis != "budget"), "policy"]
    alpha = pl.col("alpha") if "alpha" in results.table.columns else pl.lit(1.0)
    dimensions = pl.col("contexts").str.count_matches(",") + (pl.col("contexts") != "")
    x, y = pl.col("budget").log(), pl.col("regret").log()
    slopes = (
        results.table.filter(pl.col("regret") > 0, pl.col("budget") > 0, pl.col("policy") != "oracle")
        .with_columns(theory=pl.when(pl.col("policy") == "caws").then(dimensions / (alpha + dimensions)))
        .group_by(*by, "seed", maintain_order=True)
        .agg(pl.col("theory").first(), exponent=pl.cov(x, y) / x.var(), points=x.n_unique())
        .filter(pl.col("points") > 1)
    )
    return means(slopes, by, ["exponent", "theory"]).drop("theory_ci") if len(slopes) else None
