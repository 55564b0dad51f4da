"""A campaign's contents as files: tables, id lists for a platform, and a sweep that replays them."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
import polars as pl

from caws_dist.campaign.insight import Insight
from caws_dist.campaign.ledger import AssignmentState, is_charged, is_no_show
from caws_dist.core import money
from caws_dist.core.errors import InputError
from caws_dist.tables.writing import check_table_writable, make_folder, write_bytes, write_table

_MARK = "# Written by caws campaign export.\n"
_LISTS = ("keep", "block")


def _times(*columns: str) -> pl.Expr:
    milliseconds = (pl.col(columns).fill_nan(None) * 1000).cast(pl.Int64)
    return milliseconds.cast(pl.Datetime("ms")).dt.to_string("%Y-%m-%dT%H:%M:%SZ")


def _ledger(insight: Insight, ids: pl.Series) -> dict[str, pl.DataFrame]:
    rows, query = insight.rows, "SELECT time, what, assignment, old, new FROM changes ORDER BY rowid"
    kinds = {"time": pl.Float64, "what": pl.String, "assignment": pl.Int64, "old": pl.Float64, "new": pl.Float64}
    changes = pl.DataFrame(insight.state.connection.execute(query).fetchall(), kinds, orient="row")
    ledger = pl.DataFrame(
        {
            "assignment": np.arange(1, len(rows) + 1),
            "worker": ids.gather(rows["worker"]),
            "cost": np.where(is_charged(rows), rows["cost"] / money.UNIT, 0),
            "state": pl.Series([kind.name.lower() for kind in AssignmentState])
            .gather(rows["state"])
            .set(pl.Series(is_no_show(rows)), "no-show"),
            **{name: np.array(rows[name]) for name in ("reward", "made", "settled", "expires")},
        }
    ).fill_nan(None)
    first = (
        changes.drop_nulls("assignment").unique("assignment", keep="first").select("assignment", corrected_from="old")
    )
    ledger = ledger.join(first, on="assignment", how="left", maintain_order="left")
    return {
        "ledger.csv": ledger.with_columns(_times("made", "settled", "expires")),
        "changes.csv": changes.with_columns(_times("time")),
        "outcomes.csv": ledger.drop_nulls("reward").select("worker", "reward"),
    }


def tables(insight: Insight) -> dict[str, pl.DataFrame]:
    """By file name."""
    stored, everyone = insight.state.workers, np.arange(len(insight.state.workers))
    ids, standing = pl.Series(stored.ids.all(), dtype=pl.String), insight.standing(everyone)
    count = insight.received + insight.no_shows
    own = np.where(count > 0, insight.rewards / np.maximum(count, 1), np.nan)
    estimate, (low, high) = insight.estimates(everyone), standing.interval()
    for fallback in (own, insight.rewards.sum() / count.sum() if count.any() else np.nan):
        estimate = np.where(np.isnan(estimate), fallback, estimate)
    terms = {"id": ids, "cost": stored.cost / money.UNIT, "capacity": stored.capacity, "ability": estimate}
    names = [f"{name} context" if name.casefold() in terms else name for name in insight.state.settings.names]
    records = {"id": ids, "estimate": estimate, "results": count, "mean_reward": own}
    records |= {"capacity_left": insight.state.remaining()[1], "retired": stored.retired, "no_shows": insight.no_shows}
    records |= {"low": low, "high": high, "verdict": pl.Series(insight.verdicts(everyone, standing)).replace("", None)}
    frames = {
        "estimates.csv": pl.DataFrame(records).fill_nan(None),
        "workers.csv": pl.DataFrame(terms | dict(zip(names, np.array(stored.contexts.T), strict=True))).fill_nan(None),
    } | _ledger(insight, ids)
    return {f"{name}.csv": frames[f"{name}.csv"] for name in ("ledger", "estimates", "workers", "outcomes", "changes")}


def write(frames: dict[str, pl.DataFrame], folder: Path, spare: Callable[[Path], None]) -> tuple[list[Path], list[str]]:
    """Returns the files, and notes. Only an earlier export is ever overwritten, and only if `spare` lets it."""
    sweep, lists = make_folder(folder) / "replay.yaml", {name: folder / f"{name}.txt" for name in _LISTS}
    paths, notes = [sweep, *(folder / name for name in frames), *lists.values()], []
    is_ours = sweep.is_file() and sweep.read_bytes().startswith(_MARK.encode())
    for path in paths:
        if path.exists() and not is_ours:
            raise InputError(f"{path}: exists, and is not from an export. Choose another folder.")
        check_table_writable(path, spare=spare)
    # With all of the money, every policy would buy every recorded outcome.
    spent = float(frames["outcomes.csv"].join(frames["workers.csv"], left_on="worker", right_on="id")["cost"].sum())
    replay = (
        f"{_MARK}population: {{table: workers.csv, outcomes: outcomes.csv}}\nspace:\n"
        f"  budget: [{spent / 4:.6g}, {spent / 2:.6g}]\n"
        "  policy: [oracle, adaptive, caws, cheapest, random]\nseeds: 5\n"
    )
    write_bytes(sweep, replay.encode())
    for name, frame in frames.items():
        write_table(frame, folder / name)
    for name, path in lists.items():
        ids = frames["estimates.csv"].filter(verdict=name)["id"]
        if (broken := ids.str.contains("[\r\n]")).any():
            notes.append(f"{path}: {broken.sum():,} ids with a line break are left out; estimates.csv has them")
        write_bytes(path, "".join(ids.filter(~broken) + "\n").encode())
    return paths, notes
