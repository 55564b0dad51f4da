"""`cheapest`: Algorithm 2 by cost alone."""

from caws_dist.arrays import Array
from caws_dist.policies.base import Plan, Policy
from caws_dist.policies.crowd import Shard
from caws_dist.policies.knapsack import knapsack


def by_cost(shard: Shard, rows: slice) -> Array:
    return -shard.workers.cost[rows].astype(float)


class Cheapest(Policy):
    def plan(self, limit: int) -> Plan:
        return knapsack(self.crowd, by_cost, self.left, self.seed)
