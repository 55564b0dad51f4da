"""What a campaign has learned, and its contents as tables."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
import polars as pl

from caws_dist.campaign.ledger import AssignmentState
from caws_dist.campaign.live_policy import LivePolicy
from caws_dist.campaign.state import CampaignState
from caws_dist.core import money
from caws_dist.core.arrays import Array
from caws_dist.core.errors import InputError
from caws_dist.policies.registry import POLICIES, choose
from caws_dist.policies.scaling import cell_of, lower_edges
from caws_dist.policies.shards import worker_rows
from caws_dist.tables.writing import make_folder, replacing, write_table

BANDS = 4
SAMPLE = 20_000  # the bands describe this many workers at most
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


def _estimates(state: CampaignState, numbers: Array) -> Array:
    """The policy's view of these workers; NaN where it has none."""
    name, estimate = state.settings.options.policy, None
    if name in POLICIES:
        live = LivePolicy(state, choose(name), state.ledger.size)
        estimate = live.policy.estimate(worker_rows(live.shard, numbers))
    return np.full(len(numbers), np.nan) if estimate is None else estimate


def _mean(values: Array) -> float | None:
    known = values[~np.isnan(values)]
    return float(known.mean()) if len(known) else None


def _learned(state: CampaignState) -> tuple[Band, ...]:
    results = state.ledger.rows[state.ledger.in_state(AssignmentState.TOLD, AssignmentState.PAST)]
    if not len(results):
        return ()
    some = np.arange(0, len(state.workers), 1 + len(state.workers) // SAMPLE)
    estimates, bands = _estimates(state, some), []
    for axis, name in enumerate(state.settings.names):
        values = state.workers.contexts[some, axis]
        distinct = np.unique(values[~np.isnan(values)])
        edges = distinct if 0 < len(distinct) <= BANDS else lower_edges(values, BANDS)
        band, band_of_result = cell_of(edges, values), cell_of(edges, results["contexts"][:, axis])
        for number in range(len(edges) if len(distinct) else 0):
            rewards, members = results["reward"][band_of_result == number], band == number
            lowest, highest = float(edges[number]), float(np.nanmax(values[members]))
            means = {"mean_reward": _mean(rewards), "estimate": _mean(estimates[members])}
            bands.append(Band(context=name, lowest=lowest, highest=highest, results=len(rewards), **means))
    return tuple(bands)


def status(state: CampaignState) -> Status:
    ledger = state.ledger
    told, pending = (
        ledger.rows[ledger.in_state(AssignmentState.TOLD)],
        ledger.rows[ledger.in_state(AssignmentState.PENDING)],
    )
    spent, reserved, retired = (int(told["cost"].sum()), int(pending["cost"].sum()), int(state.workers.retired.sum()))
    return Status(
        policy=state.settings.options.policy,
        budget=money.to_amount(state.budget),
        spent=money.to_amount(spent),
        reserved=money.to_amount(reserved),
        remaining=money.to_amount(state.budget - spent - reserved),
        pending=len(pending),
        results=len(told),
        revenue=float(told["reward"].sum()),
        past_outcomes=len(ledger.in_state(AssignmentState.PAST)),
        workers=len(state.workers) - retired,
        retired=retired,
        learned=_learned(state),
    )


def tables(state: CampaignState) -> dict[str, pl.DataFrame]:
    """The export, by file name."""
    stored, rows = state.workers, state.ledger.rows
    ledger = pl.DataFrame(
        {
            "assignment": np.arange(1, len(rows) + 1),
            "worker": stored.ids.gather(rows["worker"]),
            "cost": np.where(rows["state"] <= AssignmentState.TOLD, rows["cost"] / money.UNIT, 0),
            "state": pl.Series([kind.name.lower() for kind in AssignmentState])
            .gather(rows["state"])
            .set(pl.Series(state.ledger.no_shows), "no-show"),
            "reward": pl.Series(np.array(rows["reward"]), nan_to_null=True),
        }
    )
    known = rows[~np.isnan(rows["reward"])]
    count = np.bincount(known["worker"], minlength=len(stored))
    own = np.where(count > 0, np.bincount(known["worker"], known["reward"], len(stored)) / np.maximum(count, 1), np.nan)
    estimate = _estimates(state, np.arange(len(stored)))
    for fallback in (own, known["reward"].mean() if len(known) else np.nan):
        estimate = np.where(np.isnan(estimate), fallback, estimate)
    terms = {"id": stored.ids, "cost": stored.cost / money.UNIT, "capacity": stored.capacity, "ability": estimate}
    names = [f"{name} context" if name.casefold() in terms else name for name in state.settings.names]
    records = {"id": stored.ids, "estimate": estimate, "results": count, "mean_reward": own}
    return {
        "ledger.csv": ledger,
        "estimates.csv": pl.DataFrame(
            records | {"capacity_left": state.remaining()[1], "retired": stored.retired}
        ).fill_nan(None),
        "workers.csv": pl.DataFrame(terms | dict(zip(names, stored.contexts.T, strict=True))).fill_nan(None),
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
