"""`first-come` and `ban`: what platforms do with workers who turn up. They know no other way to pick."""

import numpy as np

from caws_dist.core.arrays import Array
from caws_dist.policies.base import NOTHING, PlannedPicks
from caws_dist.policies.by_worker import ByWorker
from caws_dist.policies.pacing import Pacer


class FirstCome(ByWorker):
    """Admits everyone until the money is gone."""

    reads: tuple[str, ...] = ()

    def plan(self, limit: int) -> PlannedPicks:
        return NOTHING

    def is_banned(self, workers: Array) -> Array:
        return np.zeros(len(workers), bool)

    def screen(self, offers: Array, pacer: Pacer) -> int:
        welcome = (self.present.cost[offers] <= self.left) & ~self.is_banned(self.present.worker[offers])
        return int(welcome.argmax()) if welcome.any() else len(offers)


class Ban(FirstCome):
    """But not those whose mean reward is too low, once enough of their rewards are in."""

    reads = ("ban_below", "ban_after", "delay")

    def is_banned(self, workers: Array) -> Array:
        received = self.received[workers]
        banned: Array = self.rewards[workers] / np.maximum(received, 1) < self.options.ban_below
        return banned & (received >= self.options.ban_after)
