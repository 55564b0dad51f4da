"""The picks so far, as rows: one for each worker and the features that it had when picked.

Invariant: rows are ordered by a hash of their contents, and sums run in the order of the steps. So the
sums depend on the history alone, not on the portions in which it arrived.
"""

from typing import NamedTuple

import numpy as np

from caws_dist.core.arrays import Array, grown
from caws_dist.core.randomness import keys


class RewardSums(NamedTuple):
    worker: Array
    bins: Array  # a row a feature
    received: Array  # how many rewards
    total: Array
    pending: Array
    variance_saved: float  # by rewards between 0 and 1 against ones that are 0 or 1: the mean of r(1 - r)


class Evidence:
    def __init__(self, features: int) -> None:
        self.key, self.worker = np.zeros(0, np.int64), np.zeros(0, np.int64)
        self.bins = np.zeros((0, features), np.uint8)
        self.row = np.zeros(0, np.int64)  # a step, as is the next
        self._reward, self._told = np.zeros(0), np.zeros(0, bool)
        self.received = 0

    def add(self, worker: Array, bins: Array, picks: Array) -> None:
        """Append steps, which picked rows `picks` of these workers and features."""
        used = np.flatnonzero(np.bincount(picks, minlength=len(worker)))
        key = worker[used]
        for column in bins[used].T:
            key = keys(0, key) + column
        old = len(self.key)
        self.key, first, place = np.unique(np.concatenate([self.key, key]), return_index=True, return_inverse=True)
        self.worker = np.concatenate([self.worker, worker[used]])[first]
        self.bins = np.concatenate([self.bins, bins[used]])[first]
        new = np.zeros(len(worker), np.int64)
        new[used] = place[old:]
        self.row = np.concatenate([place[self.row], new[picks]])

    def reserve(self, steps: int) -> None:
        self._reward, self._told = grown(self._reward, steps), grown(self._told, steps)

    def tell(self, steps: Array, rewards: Array) -> None:
        self._reward[steps], self._told[steps] = rewards, True
        self.received += len(steps)

    def sums(self) -> RewardSums:
        size, reward, told = len(self.key), self._reward[: len(self.row)], self._told[: len(self.row)]
        count, total = np.bincount(self.row, told, size), np.bincount(self.row, reward, size)
        variance_saved = float((reward * (1 - reward)).sum()) / max(self.received, 1)
        pending = np.bincount(self.row, minlength=size) - count
        return RewardSums(self.worker, np.ascontiguousarray(self.bins.T), count, total, pending, variance_saved)
