"""`oracle`: Algorithm 2 on true abilities."""

from dataclasses import dataclass, field

from caws_dist.core.arrays import Array
from caws_dist.policies.base import PlannedPicks, Policy
from caws_dist.policies.knapsack import knapsack
from caws_dist.policies.shards import Shard
from caws_dist.population.types import Truth


@dataclass
class OpenShard(Shard):
    """A shard that shows the truth. Only the oracle gets these."""

    truth: Truth = field(kw_only=True)


def by_true_density(shard: OpenShard, rows: slice) -> Array:
    density: Array = shard.truth.ability[rows] / shard.workers.cost[rows]
    return density


class Oracle(Policy):
    def plan(self, limit: int) -> PlannedPicks:
        return knapsack(self.shards, by_true_density, self.left, self.seed)
