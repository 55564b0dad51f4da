"""A worker's index: its likely ability, raised by what trying it could teach in time to be used."""

import math
from typing import NamedTuple

import numpy as np

from caws_dist.core.arrays import Array
from caws_dist.core.compiled import inline, kernel
from caws_dist.policies.adaptive.features import Ranking
from caws_dist.policies.adaptive.model import Model
from caws_dist.policies.shards import Shard


@inline
def index(prior: float, strength: float, count: float, total: float, pending: float, repeats: float) -> float:
    """Close to the Gittins index of a Beta posterior when `repeats` more picks are possible.

    The constants follow exact indices, found by dynamic programming, as a test checks.
    """
    weight = strength + count
    mean = min(max((strength * prior + total) / weight, 1e-6), 1 - 1e-6)
    spread = math.sqrt(mean * (1 - mean) / (weight + 1))
    reach = 0.39 * math.log(1 + 1.3 * max(repeats, 0.0) / weight)
    bonus = spread * reach + 0.2 * reach * reach * (1 - 2 * mean) / (weight + 1)
    # Rewards on their way will teach what another pick would, and may bring bad news.
    awaited = pending / (pending + weight)
    return min(mean + bonus - awaited * (2 * bonus + spread), 1.0)


@kernel
def _without_record(prior: Array, left: Array, strength: float, reward_weight: float, horizon: float) -> None:
    for i in range(len(prior)):
        prior[i] = index(prior[i], strength, 0.0, 0.0, 0.0, reward_weight * (min(left[i], horizon) - 1))


class UntriedScore(NamedTuple):
    """Scores a shard's workers as if none had a record. Only every `stride`-th is looked at."""

    ranking: Ranking
    model: Model
    optimism: float
    horizon: float  # picks that the budget still buys
    stride: int
    offset: int

    def __call__(self, shard: Shard, rows: slice) -> Array:
        workers, scores = shard.workers, np.full(rows.stop - rows.start, -np.inf)
        looked = slice(rows.start + (self.offset - workers.first - rows.start) % self.stride, rows.stop, self.stride)
        mean, doubt = self.model.predict(np.ascontiguousarray(self.ranking.of(shard)[:, looked]))
        mean += self.optimism * doubt
        _without_record(mean, np.array(shard.left[looked]), self.model.strength, self.model.reward_weight, self.horizon)
        scores[looked.start - rows.start :: self.stride] = mean / (workers.cost[looked] / self.ranking.unit)
        return scores
