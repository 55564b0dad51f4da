"""Work done on a platform, from its exports into the ledger. Each answer is stored with its key, and counts once."""

import time
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl

from caws_dist.campaign import inputs, results
from caws_dist.campaign.ledger import AssignmentState
from caws_dist.campaign.state import CampaignState, Settings
from caws_dist.campaign.workers import Terms
from caws_dist.core import money
from caws_dist.core.arrays import Array, find
from caws_dist.core.options import Reading
from caws_dist.datasets.answers.convert import delivered, rewards_so_far
from caws_dist.datasets.answers.layout import AnswerSettings
from caws_dist.datasets.answers.reading import read_answers
from caws_dist.population.contexts import encode
from caws_dist.tables.header import plain
from caws_dist.tables.table import Table
from caws_dist.tables.times import RELATIVE


@dataclass(frozen=True, kw_only=True)
class Recorded:
    """What `record` did. Of the `new` answers, some `settled` pending assignments; the others were `charged` for."""

    new: int
    settled: int
    charged: float
    unjudged: int  # of the new ones, which have no reward yet
    judged: int  # answers recorded earlier, which got their reward now
    known: int  # and those that changed nothing
    new_workers: int


class Work(NamedTuple):
    """The workers of some exports, and their answers in order of time."""

    name: str
    ids: list[str]  # a worker, as is the next
    contexts: Array
    worker: Array  # an answer, as are the next four. NaN where it is not known
    key: Array
    price: Array
    reward: Array
    time: Array
    notes: list[str]


def read_work(
    paths: Sequence[Path], truth: Path | None, how: AnswerSettings, reading: Reading, settings: Settings
) -> Work:
    how = how.model_copy(update={"context": (), "known_contexts": tuple(c.column for c in settings.contexts)})
    answers = read_answers(paths, truth, how, reading)
    rows, left_out = delivered(answers, truth)
    notes = answers.notes + [f"{count:,} left out: {why}" for why, count in left_out.items() if count]
    for file, layout in answers.layouts.items():
        if not {"key", "task", "time"} & layout.roles.keys():
            notes.append(f"{file}: with no id, task or time, answers of one worker in two exports count as the same")
    rows = rows.with_columns(reward=rewards_so_far(answers, rows, how.score, notes))
    rows = rows.sort("time", maintain_order=True) if not rows["time"].has_nulls() else rows
    workers = rows.select("worker").unique(maintain_order=True).with_row_index("worker number")
    workers = workers.join(answers.contexts, on="worker", how="left", maintain_order="left")
    absent = [c.column for c in settings.contexts if plain(c.column) not in map(plain, workers.columns[2:])]
    ids, name = workers["worker"].cast(pl.String).to_list(), ", ".join(answers.layouts)
    frame = workers.with_columns(pl.lit(None, pl.String).alias(column) for column in absent)
    described = Table(name, frame, locate=lambda row: f'worker "{ids[row]}"', decimal=reading.decimal)
    described.forbid(np.array(["\0" in text for text in ids]), "worker", "holds a null character. Remove it.")
    number = rows.select("worker").join(workers, on="worker", maintain_order="left")["worker number"].to_numpy()
    key, price, reward, when = (rows[column].to_numpy() for column in ("key", "price", "reward", "time"))
    price = np.where(np.isnan(price), how.cost or np.nan, price)
    contexts = encode(described, settings.contexts, count_missing=False)
    return Work(name, ids, contexts, number, key, np.round(price * money.UNIT), reward, when, notes + described.notes)


def _numbers(work: Work, state: CampaignState, capacity: int | None) -> Array:
    """The campaign's number for each worker. Strangers are added, at their mean price."""
    numbers = state.workers.ids.find(work.ids)
    if len(new := np.flatnonzero(numbers < 0)):
        usual, capacity = inputs.usual_terms(state, capacity)
        priced = ~np.isnan(work.price)
        count, total = (np.bincount(work.worker[priced], w, len(numbers))[new] for w in (None, work.price[priced]))
        cost = np.where(count > 0, np.round(total / np.maximum(count, 1)), usual := usual or money.UNIT)
        if not count.all():
            work.notes.append(f"{(count == 0).sum():,} new workers have no price, and cost {money.written(usual)}")
        terms = Terms(cost, np.full(len(new), capacity), np.zeros(len(new), bool), work.contexts[new])
        numbers[new] = state.add_workers([work.ids[row] for row in new.tolist()], terms)
        state.log("workers added", new=len(new))
    return numbers


def _matched(pending: Array, workers: Array) -> Array:
    """For each of `workers`, the place among `pending` of that worker's next one, or -1."""

    def turns(numbers: Array) -> Array:
        order = np.argsort(numbers, kind="stable")
        turn = np.empty(len(order), np.int64)
        turn[order] = np.arange(len(order)) - np.searchsorted(numbers[order], numbers[order])
        return np.asarray(numbers << 32 | turn)

    return _places(turns(pending), turns(workers))


def _places(values: Array, wanted: Array) -> Array:
    order = np.argsort(values)
    return np.asarray(np.append(order, -1)[find(values[order], wanted)])


def record(work: Work, state: CampaignState, capacity: int | None, *, correct: bool) -> Recorded:
    ledger, size, committed, now = state.ledger, len(state.workers), state.ledger.committed, time.time()
    if len(ledger.in_state(AssignmentState.PAST)) and not ledger.rows["answer"].any():
        work.notes.append("answers that were given as past outcomes cannot be recognised, and would count again")
    workers, rows = _numbers(work, state, capacity)[work.worker], _places(ledger.rows["answer"], work.key)
    is_new, has_reward = rows < 0, ~np.isnan(work.reward)

    before = np.append(ledger.rows["reward"], np.nan)[rows]
    differs = has_reward & ~np.isnan(before) & (before != work.reward)
    judged = ~is_new & has_reward & np.isnan(before) | differs & correct
    if differs.any() and not correct:
        work.notes.append(f"{differs.sum():,} answers keep the reward first recorded; --correct would replace it")
    results.settle(state, rows[judged], work.reward[judged])

    pending = ledger.in_state(AssignmentState.PENDING)
    rows[is_new] = np.append(pending, -1)[_matched(ledger.rows["worker"][pending], workers[is_new])]
    settled, other = is_new & (rows >= 0), rows < 0
    ledger.change(rows[settled], answer=work.key[settled], state=AssignmentState.UNJUDGED, settled=now)
    ledger.tell(rows[settled & has_reward], work.reward[settled & has_reward])

    when = np.where(work.time > RELATIVE, work.time, now)[other]
    ledger.append(
        workers[other],
        cost=np.where(np.isnan(work.price), state.workers.cost[workers], work.price)[other],
        state=np.where(has_reward, AssignmentState.TOLD, AssignmentState.UNJUDGED)[other],
        reward=work.reward[other],
        answer=work.key[other],
        made=when,
        settled=when,
    )
    state.require_cover(work.name)
    if is_new.any():
        state.restart()
    return Recorded(
        new=int(is_new.sum()),
        settled=int(settled.sum()),
        charged=money.to_amount(ledger.committed - committed),
        unjudged=int((is_new & ~has_reward).sum()),
        judged=int(judged.sum()),
        known=int((~is_new & ~judged).sum()),
        new_workers=len(state.workers) - size,
    )
