"""Moving workers (section 4.3): one pick a time window, among those present, on that window's contexts."""

import numpy as np

from caws_dist.core.arrays import Array
from caws_dist.core.options import Options
from caws_dist.core.randomness import salt, uniforms
from caws_dist.policies.base import History, Start
from caws_dist.policies.registry import Choice
from caws_dist.policies.scaling import Scaling
from caws_dist.policies.shards import Shard, Shards
from caws_dist.population.types import Fleet, Workers
from caws_dist.simulation.picks import Picks


class BoughtSightings:
    """The sightings bought so far, and the picks that they make."""

    def __init__(self, fleet: Fleet, budget: int, seed: int) -> None:
        self.fleet, self.seed = fleet, seed
        self.picks, self.left = Picks(budget), np.array(fleet.capacity, np.int32)
        self.sightings: list[int] = []

    def buy(self, sighting: int) -> None:
        fleet, worker = self.fleet, self.fleet.worker[sighting : sighting + 1]
        luck = uniforms(salt(self.seed, "reward"), worker, int(fleet.capacity[worker[0]] - self.left[worker[0]]))
        row = self.picks.add(worker, fleet.cost[worker])
        self.picks.ability[row], self.picks.reward[row] = (fleet.ability[sighting], luck < fleet.ability[sighting])
        self.left[worker] -= 1
        self.sightings.append(sighting)

    def history(self, contexts: Array, delay: int) -> History:
        size = self.picks.size
        worker, reward = self.picks.worker[:size], self.picks.reward[:size].copy()
        reward[max(size - delay, 0) :] = np.nan
        return History(worker, self.fleet.cost[worker], self.fleet.capacity[worker], contexts[self.sightings], reward)


def follow(fleet: Fleet, schedule: Array, budget: int, seed: int) -> BoughtSightings:
    """Buy the sightings of a schedule."""
    bought = BoughtSightings(fleet, budget, seed)
    for sighting in schedule.tolist():
        bought.buy(sighting)
    bought.picks.trim()
    return bought


def play_moving(fleet: Fleet, choice: Choice, options: Options, budget: int) -> BoughtSightings:
    """Each window, the policy starts from the history and the workers present, and makes one pick."""
    # Scaled once over all windows, so that a cube means the same in each.
    sightings = Workers(fleet.cost[fleet.worker], fleet.capacity[fleet.worker], fleet.contexts)
    contexts = Scaling.fit(Shards.of(Shard(sightings, sightings.capacity)), options.scale)(fleet.contexts)
    options = options.model_copy(update={"scale": "minmax"})
    bought, last_seen = BoughtSightings(fleet, budget, options.seed), np.full((len(fleet), contexts.shape[1]), 0.5)
    for rows in fleet.windows():
        present, left = fleet.worker[rows], np.zeros(len(fleet), np.int32)
        last_seen[present], left[present] = contexts[rows], bought.left[present]
        shard = Shard(Workers(fleet.cost, fleet.capacity, last_seen), left)
        if shard.eligible(bought.picks.left).any():
            start = Start(options, budget, bought.picks.left, bought.history(contexts, options.delay))
            for worker in choice.start(Shards.of(shard), start).pick(1)[0]:
                bought.buy(rows.start + int(np.searchsorted(present, worker)))
    bought.picks.trim()
    return bought
