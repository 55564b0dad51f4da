"""`eps-first`: uniform rounds for a share epsilon of the budget, then Algorithm 2 on sample means."""

from decimal import Decimal

import numpy as np

from caws_dist.core.arrays import Array, grown
from caws_dist.core.randomness import keys, salt
from caws_dist.policies.base import PlannedPicks, Policy, Start
from caws_dist.policies.knapsack import buy, knapsack
from caws_dist.policies.shards import Shard, Shards


class EpsFirst(Policy):
    reads: tuple[str, ...] = ("epsilon", "delay")
    shardable = False

    def __init__(self, shards: Shards, start: Start) -> None:
        super().__init__(shards, start)
        self.kept = start.budget - int(Decimal(repr(start.options.epsilon)) * start.budget)
        self.turns = np.zeros(shards.size, np.int64)
        self.received, self.rewards = np.zeros(shards.size), np.zeros(shards.size)
        self.picked = np.zeros(0, np.int64)
        if start.history is not None:
            self._note(0, start.history.worker)
            self.learn(*start.history.told())

    def _note(self, step: int, workers: Array) -> None:
        np.add.at(self.turns, workers, 1)
        self.picked = grown(self.picked, step + len(workers))
        self.picked[step : step + len(workers)] = workers

    def pick(self, limit: int) -> tuple[Array, Array]:
        workers, costs = super().pick(limit)
        self._note(self.step - len(workers), workers)
        return workers, costs

    def learn(self, steps: Array, rewards: Array) -> None:
        np.add.at(self.received, self.picked[steps], 1.0)
        np.add.at(self.rewards, self.picked[steps], rewards)

    def plan(self, limit: int) -> PlannedPicks:
        shard, allowance = self.shards.whole, self.left - self.kept
        assert shard is not None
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
