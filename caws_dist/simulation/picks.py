"""The picks of one simulation, as they are made."""

from typing import TYPE_CHECKING

import numpy as np

from caws_dist.core.arrays import Array, grown
from caws_dist.core.errors import CawsError

if TYPE_CHECKING:
    from caws_dist.policies.base import Policy


class Picks:
    """Columns with room to spare; the first `size` rows are picks. It refuses to overspend."""

    def __init__(self, budget: int) -> None:
        self.left = budget
        self.size = self._told = 0
        self.worker, self.cost = np.zeros(0, np.int64), np.zeros(0, np.int64)
        self.reward, self.ability = np.zeros(0), np.zeros(0)

    def reserve(self, more: int) -> None:
        room = self.size + more
        self.worker, self.cost = grown(self.worker, room), grown(self.cost, room)
        self.reward, self.ability = grown(self.reward, room), grown(self.ability, room)

    def _charge(self, cost: int) -> None:
        self.left -= cost
        if self.left < 0:
            raise CawsError(f"The budget was overspent after step {self.size}. Please report this.")

    def add_one(self, worker: int, cost: int, reward: float, ability: float) -> None:
        self._charge(cost)
        if (row := self.size) == len(self.worker):
            self.reserve(1)
        self.worker[row], self.cost[row], self.reward[row], self.ability[row] = worker, cost, reward, ability
        self.size += 1

    def tell_due(self, policy: "Policy") -> None:
        """Each reward reaches the policy once `delay` further picks are made."""
        if (due := self.size - policy.options.delay) > self._told:
            policy.learn(np.arange(self._told, due), self.reward[self._told : due])
            self._told = due

    def add(self, worker: Array, cost: Array) -> slice:
        """Append picks, and return their rows for the caller to give rewards."""
        self._charge(int(cost.sum()))
        self.reserve(len(worker))
        rows = slice(self.size, self.size + len(worker))
        self.worker[rows], self.cost[rows], self.size = worker, cost, rows.stop
        return rows

    def trim(self) -> None:
        """Drop the spare rows."""
        rows = slice(self.size)
        self.worker, self.cost = self.worker[rows], self.cost[rows]
        self.reward, self.ability = self.reward[rows], self.ability[rows]
