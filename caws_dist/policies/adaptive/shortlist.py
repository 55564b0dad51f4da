"""The workers in the running until the next fit, and the rounds in which they are bought.

Rows are the tried workers by number, then the scouts, then the fresh ones from best to worst.
"""

from typing import NamedTuple

import numpy as np

from caws_dist.core.arrays import Array, find, join
from caws_dist.core.compiled import kernel
from caws_dist.policies.adaptive.features import RankedRows
from caws_dist.policies.adaptive.index import UntriedScore, index
from caws_dist.policies.adaptive.model import Records

PACE = 0.12  # in one round, a worker gets one pick plus this share of the rewards seen from it


class _Columns(NamedTuple):
    cost: Array
    price: Array  # in typical costs
    left: Array
    prior: Array
    received: Array
    total: Array
    pending: Array
    density: Array  # index over price


@kernel
def _reindex(listed: _Columns, rows: Array, strength: float, reward_weight: float, horizon: float) -> None:
    for i in rows:
        record = reward_weight * listed.received[i], reward_weight * listed.total[i], reward_weight * listed.pending[i]
        repeats = reward_weight * (min(listed.left[i], horizon) - 1)
        listed.density[i] = index(listed.prior[i], strength, *record, repeats) / listed.price[i]


@kernel
def _deal(listed: _Columns, order: Array, size: int, budget: int, extra: int, units: Array) -> None:
    """Give up to `size` units down `order`, stopping where the workers' capacity covers the whole budget."""
    uncovered = budget
    for place in range(len(order)):
        i = order[place]
        units[place] = min(listed.left[i], 1 + extra + int(PACE * listed.received[i]), size, budget // listed.cost[i])
        size -= units[place]
        budget -= units[place] * listed.cost[i]
        if units[place]:
            uncovered -= min(listed.left[i], uncovered // listed.cost[i] + 1) * listed.cost[i]
        if size == 0 or uncovered <= 0:
            return


class Shortlist:
    def __init__(
        self,
        tried: RankedRows,
        records: Records,
        view: tuple[Array, Array],
        scouts: RankedRows,
        fresh: RankedRows,
        untried: UntriedScore,
    ) -> None:
        """`records` and `view`, the model's mean and doubt, are those of the `tried` workers."""
        self.untried, new = untried, join([scouts, fresh])
        self.workers = join([tried, new])
        mean, doubt = map(
            np.concatenate, zip(view, untried.model.predict(np.ascontiguousarray(new.bins.T)), strict=True)
        )
        count, surprise, pending = (np.concatenate([column, np.zeros(len(new.worker))]) for column in records[1:])
        cost, prior = np.array(self.workers.cost), mean + untried.optimism * doubt
        # The record is kept as a surprise, so it carries over to a worker whose contexts have changed.
        left, total = self.workers.left.astype(np.int64), surprise + count * mean
        self.columns = _Columns(
            cost, cost / untried.ranking.unit, left, prior, count, total, pending, np.empty(len(cost))
        )
        self.tried = len(tried.worker)
        self.next_fresh = self.tried + len(scouts.worker)
        self._active = np.arange(self.tried)
        self._reindex(np.arange(len(cost)), untried.horizon)

    @property
    def is_spent(self) -> bool:
        """Whether all fresh workers have been reached."""
        return self.next_fresh == len(self.workers.worker)

    def _reindex(self, rows: Array, horizon: float) -> None:
        _reindex(self.columns, rows, self.untried.model.strength, self.untried.model.reward_weight, horizon)

    def best(self, size: int, budget: int) -> Array:
        """The rows of up to `size` picks within `budget`, the best first."""
        listed, model = self.columns, self.untried.model
        rows = np.concatenate([self._active, np.arange(self.next_fresh, min(self.next_fresh + size, len(listed.cost)))])
        rows = rows[listed.cost[rows] <= budget]
        if len(rows) > size > 0:
            density = listed.density[rows]
            rows = rows[density >= np.partition(density, -size)[-size]]
        order, units = rows[np.argsort(-listed.density[rows], kind="stable")], np.zeros(len(rows), np.int64)
        # Where workers hardly differ from the model's view, there is little reason to wait for their rewards.
        _deal(listed, order, size, budget, int(min(size / 128, PACE * model.strength / model.reward_weight / 2)), units)
        return np.repeat(order, units)

    def note_picks(self, picks: Array, scouts: Array, horizon: float) -> None:
        """Note that these rows were picked, `scouts` among them."""
        np.subtract.at(self.columns.left, picks, 1)
        np.add.at(self.columns.pending, picks, 1.0)
        self._reindex(picks, horizon)
        reached = max(self.next_fresh, int(picks.max(initial=-1)) + 1)
        active = np.concatenate([self._active, scouts, np.arange(self.next_fresh, reached)])
        self._active, self.next_fresh = active[self.columns.left[active] > 0], reached

    def rows_of_tried(self, workers: Array) -> Array:
        """The row of each of these workers among the tried ones, or -1."""
        return find(self.workers.worker[: self.tried], workers)

    def learn(self, rows: Array, rewards: Array, horizon: float) -> None:
        np.add.at(self.columns.received, rows, 1.0)
        np.add.at(self.columns.pending, rows, -1.0)
        np.add.at(self.columns.total, rows, rewards)
        self._reindex(rows, horizon)
