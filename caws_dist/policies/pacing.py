"""The one rule by which policies that have an index spread a budget over offers that arrive.

An offer is admitted if, had only the recent offers at least as dense been admitted, no more would have been
spent on an offer than is left for each of those to come. Among equally dense ones, a lot decides. A recent
offer counts with its worker's latest density, so that what was learned since does not mislead.
"""

from typing import NamedTuple

import numpy as np

from caws_dist.core.arrays import Array
from caws_dist.core.compiled import Plain, kernel
from caws_dist.core.randomness import salt, uniform

RECENT = 400  # offers remembered: enough to span many workers, and few enough to follow a crowd that turns over


class _Recent(NamedTuple):
    worker: Array  # an offer, in a ring
    density: Array  # a worker, as it was at its latest offer; and so is the next
    cost: Array


@kernel
def _declines(memory: Plain, seen: int, to_come: int, offers: Plain, left: int, salted: int) -> int:
    recent, (workers, densities, costs) = _Recent(*memory), offers
    for i, worker in enumerate(workers):
        density, cost = densities[i], costs[i]
        recent.worker[(seen + i) % len(recent.worker)] = worker
        recent.density[worker], recent.cost[worker] = density, cost
        count, denser, as_dense = min(seen + i + 1, len(recent.worker)), 0.0, 0.0
        for other in recent.worker[:count]:
            denser += recent.cost[other] * (recent.density[other] > density)
            as_dense += recent.cost[other] * (recent.density[other] == density)
        if cost <= left and denser + uniform(salted, seen + i, 0) * as_dense < count * (left / (to_come - i)):
            return i
    return len(workers)


class Pacer:
    def __init__(self, offers: int, workers: int, seed: int) -> None:
        self.seen, self.to_come = 0, offers  # the next offer counts among those to come
        self._recent = _Recent(np.zeros(RECENT, np.uint32), np.zeros(workers), np.zeros(workers))
        self.offers_by = np.zeros(workers, np.int64)
        self._salt = salt(seed, "pacing")

    def declines(self, workers: Array, density: Array, cost: Array, left: int) -> int:
        """How many of the next offers, by these workers, to decline before one is admitted."""
        return _declines(self._recent[:], self.seen, self.to_come, (workers, density, cost), left, self._salt)

    def move_on(self, workers: Array) -> None:
        """Past offers by these workers."""
        self.seen, self.to_come = self.seen + len(workers), self.to_come - len(workers)
        for worker in workers.tolist():
            self.offers_by[worker] += 1
