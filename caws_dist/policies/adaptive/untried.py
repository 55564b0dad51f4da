"""The score by which shards rank the workers who have no record."""

from typing import NamedTuple

import numpy as np

from caws_dist.core.arrays import Array
from caws_dist.policies.adaptive.belief import Beliefs, indices
from caws_dist.policies.adaptive.features import Ranking
from caws_dist.policies.adaptive.model import Model
from caws_dist.policies.shards import Shard


class UntriedScore(NamedTuple):
    """Index over price, as if no worker had a record. Only every `stride`-th is looked at."""

    ranking: Ranking
    model: Model
    optimism: float
    horizon: float  # picks that the budget still buys
    stride: int
    offset: int

    def __call__(self, shard: Shard, rows: slice) -> Array:
        workers, scores, dynamics = shard.workers, np.full(rows.stop - rows.start, -np.inf), self.model.dynamics
        first = rows.start + (self.offset - workers.first - rows.start) % self.stride
        looked = first + self.stride * np.flatnonzero(shard.left[first : rows.stop : self.stride])
        mean, doubt = self.model.predict(self.ranking.of(shard, looked))
        none = np.zeros(len(mean))
        beliefs = Beliefs(mean, self.optimism * doubt, none, np.full(len(mean), dynamics.strength), none)
        index = indices(beliefs, np.arange(len(mean)), shard.left[looked], self.horizon, dynamics)
        scores[looked - rows.start] = index / (workers.cost[looked] / self.ranking.unit)
        return scores
