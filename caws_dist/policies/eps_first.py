"""`eps-first`: uniform rounds for a share epsilon of the budget, then Algorithm 2 on sample means."""

from decimal import Decimal

import numpy as np

from caws_dist.core.arrays import Array
from caws_dist.core.randomness import keys, salt
from caws_dist.policies.base import PlannedPicks, Start
from caws_dist.policies.by_worker import ByWorker
from caws_dist.policies.knapsack import buy, knapsack
from caws_dist.policies.shards import Shard, Shards


class EpsFirst(ByWorker):
    reads: tuple[str, ...] = ("epsilon", "delay")

    def __init__(self, shards: Shards, start: Start) -> None:
        super().__init__(shards, start)
        self.kept = start.budget - int(Decimal(repr(start.options.epsilon)) * start.budget)

    def plan(self, limit: int) -> PlannedPicks:
        shard, allowance = self.shard, self.left - self.kept
        due = np.flatnonzero(shard.eligible(allowance))
        if not len(due):
            return knapsack(self.shards, self._by_sample_mean, self.left, self.seed)
        turn = int(self.turns[due].min())
        due = due[self.turns[due] == turn]
        due = due[np.argsort(keys(salt(self.seed, "round"), due, turn))]
        plan = PlannedPicks.singles(due, shard.workers.cost[due])
        buy(plan.cost, plan.units.copy(), allowance, len(due), plan.units)
        return plan

    def _by_sample_mean(self, shard: Shard, rows: slice) -> Array:
        cost, received = shard.workers.cost[rows], self.received[rows]
        # Unseen workers come last, the cheapest of them first.
        return np.where(received > 0, self.rewards[rows] / np.maximum(received, 1) / cost, -cost)
