"""What a campaign has learned, and its contents as tables."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl

from caws_dist import money
from caws_dist.arrays import Array
from caws_dist.campaign.book import State
from caws_dist.campaign.driver import Driver
from caws_dist.campaign.state import Loaded
from caws_dist.errors import InputError
from caws_dist.policies.crowd import profiles
from caws_dist.policies.registry import POLICIES, choose
from caws_dist.simulation.details import MAP_SAMPLE, cell_of, lower_edges
from caws_dist.tables.writing import make_folder, replacing, write_table

BANDS = 4
_MARK = "# Written by caws campaign export.\n"


@dataclass(frozen=True, kw_only=True)
class Band:
    """About a quarter of the workers, by one context."""

    context: str
    lowest: float
    highest: float
    results: int
    mean_reward: float | None  # of those picked, who are the policy's favourites
    estimate: float | None  # the policy's, for everyone in the band


@dataclass(frozen=True, kw_only=True)
class Status:
    """`spent` is on assignments with a result, `reserved` on `pending` ones. Past outcomes count in neither."""

    policy: str
    budget: float
    spent: float
    reserved: float
    remaining: float
    pending: int
    results: int
    revenue: float
    past_outcomes: int
    workers: int
    retired: int
    learned: tuple[Band, ...]


def _estimates(loaded: Loaded, numbers: Array) -> Array:
    """The policy's view of these workers; NaN where it has none."""
    name, estimate = loaded.settings.options.policy, None
    if name in POLICIES:
        driver = Driver(loaded, choose(name), loaded.book.size)
        estimate = driver.policy.estimate(profiles(driver.shard, numbers))
    return np.full(len(numbers), np.nan) if estimate is None else estimate


def _mean(values: Array) -> float | None:
    known = values[~np.isnan(values)]
    return float(known.mean()) if len(known) else None


def _learned(loaded: Loaded) -> tuple[Band, ...]:
    results = loaded.book.rows[loaded.book.in_state(State.TOLD, State.PAST)]
    if not len(results):
        return ()
    some = np.arange(0, len(loaded.roll), 1 + len(loaded.roll) // MAP_SAMPLE)
    estimates, bands = _estimates(loaded, some), []
    for axis, name in enumerate(loaded.settings.names):
        values = loaded.roll.contexts[some, axis]
        distinct = np.unique(values[~np.isnan(values)])
        edges = distinct if 0 < len(distinct) <= BANDS else lower_edges(values, BANDS)
        band, band_of_result = cell_of(edges, values), cell_of(edges, results["contexts"][:, axis])
        for number in range(len(edges) if len(distinct) else 0):
            rewards, members = results["reward"][band_of_result == number], band == number
            lowest, highest = float(edges[number]), float(np.nanmax(values[members]))
            means = {"mean_reward": _mean(rewards), "estimate": _mean(estimates[members])}
            bands.append(Band(context=name, lowest=lowest, highest=highest, results=len(rewards), **means))
    return tuple(bands)


def status(loaded: Loaded) -> Status:
    book = loaded.book
    told, pending = book.rows[book.in_state(State.TOLD)], book.rows[book.in_state(State.PENDING)]
    spent, reserved, retired = (int(told["cost"].sum()), int(pending["cost"].sum()), int(loaded.roll.retired.sum()))
    return Status(
        policy=loaded.settings.options.policy,
        budget=money.to_amount(loaded.budget),
        spent=money.to_amount(spent),
        reserved=money.to_amount(reserved),
        remaining=money.to_amount(loaded.budget - spent - reserved),
        pending=len(pending),
        results=len(told),
        revenue=float(told["reward"].sum()),
        past_outcomes=len(book.in_state(State.PAST)),
        workers=len(loaded.roll) - retired,
        retired=retired,
        learned=_learned(loaded),
    )


def tables(loaded: Loaded) -> dict[str, pl.DataFrame]:
    """The export, by file name."""
    roll, rows = loaded.roll, loaded.book.rows
    ledger = pl.DataFrame(
        {
            "assignment": np.arange(1, len(rows) + 1),
            "worker": roll.ids.gather(rows["worker"]),
            "cost": np.where(rows["state"] <= State.TOLD, rows["cost"] / money.UNIT, 0),
            "state": pl.Series([state.name.lower() for state in State]).gather(rows["state"]),
            "reward": pl.Series(np.array(rows["reward"]), nan_to_null=True),
        }
    )
    known = rows[~np.isnan(rows["reward"])]
    count = np.bincount(known["worker"], minlength=len(roll))
    own = np.where(count > 0, np.bincount(known["worker"], known["reward"], len(roll)) / np.maximum(count, 1), np.nan)
    estimate = _estimates(loaded, np.arange(len(roll)))
    for fallback in (own, known["reward"].mean() if len(known) else np.nan):
        estimate = np.where(np.isnan(estimate), fallback, estimate)
    terms = {"id": roll.ids, "cost": roll.cost / money.UNIT, "capacity": roll.capacity, "ability": estimate}
    names = [f"{name} context" if name.casefold() in terms else name for name in loaded.settings.names]
    records = {"id": roll.ids, "estimate": estimate, "results": count, "mean_reward": own}
    return {
        "ledger.csv": ledger,
        "estimates.csv": pl.DataFrame(
            records | {"capacity_left": loaded.remaining()[1], "retired": roll.retired}
        ).fill_nan(None),
        "workers.csv": pl.DataFrame(terms | dict(zip(names, roll.contexts.T, strict=True))).fill_nan(None),
        "outcomes.csv": ledger.drop_nulls("reward").select("worker", "reward"),
    }


def export(frames: dict[str, pl.DataFrame], folder: Path) -> list[Path]:
    """Write the tables and a sweep that replays them. Only an earlier export is ever overwritten."""
    sweep = make_folder(folder) / "replay.yaml"
    paths = [sweep, *(folder / name for name in frames)]
    if not (sweep.is_file() and sweep.read_bytes().startswith(_MARK.encode())):
        for path in filter(Path.exists, paths):
            raise InputError(f"{path}: exists, and is not from an export. Choose another folder.")
    # With all of the money, every policy would buy every recorded outcome.
    spent = float(frames["outcomes.csv"].join(frames["workers.csv"], left_on="worker", right_on="id")["cost"].sum())
    with replacing(sweep) as scratch:
        scratch.write_text(
            f"{_MARK}population: {{table: workers.csv, outcomes: outcomes.csv}}\nspace:\n"
            f"  budget: [{spent / 4:.6g}, {spent / 2:.6g}]\n"
            "  policy: [oracle, adaptive, caws, cheapest, random]\nseeds: 5\n"
        )
    for name, frame in frames.items():
        write_table(frame, folder / name)
    return paths
