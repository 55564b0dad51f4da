"""`oracle`: Algorithm 2 on true abilities."""

from dataclasses import dataclass, field

from caws_dist.arrays import Array
from caws_dist.policies.base import Plan, Policy
from caws_dist.policies.crowd import Shard
from caws_dist.policies.knapsack import knapsack
from caws_dist.population.types import Truth


@dataclass
class OpenShard(Shard):
    """A shard that shows the truth. Only the oracle's crowd is made of these."""

    truth: Truth = field(kw_only=True)


def by_true_density(shard: OpenShard, rows: slice) -> Array:
    density: Array = shard.truth.ability[rows] / shard.workers.cost[rows]
    return density


class Oracle(Policy):
    def plan(self, limit: int) -> Plan:
        return knapsack(self.crowd, by_true_density, self.left, self.seed)
