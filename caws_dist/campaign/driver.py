"""A policy at work in a campaign. None of its state is stored: it is replayed from the ledger."""

from itertools import pairwise

import numpy as np

from caws_dist.arrays import Array
from caws_dist.campaign.book import State
from caws_dist.campaign.state import Loaded
from caws_dist.errors import CawsError
from caws_dist.policies.base import Start
from caws_dist.policies.crowd import Crowd, Shard
from caws_dist.policies.registry import Choice

DRAWS_A_WORKER = 64


class Driver:
    """A policy started from the first `upto` ledger rows, with only the `allowed` workers if given."""

    def __init__(self, loaded: Loaded, choice: Choice, upto: int, allowed: Array | None = None) -> None:
        self.money, left = loaded.remaining(upto)
        self.shard = Shard(loaded.roll.workers(), left if allowed is None else left * allowed)
        self._steps, history = loaded.book.history(upto)
        self._first_new = upto
        start = Start(loaded.settings.options, loaded.budget, self.money, history if upto else None)
        self.policy = choice.start(Crowd.of(self.shard), start)

    @property
    def anchor(self) -> int:
        """The policy's anchor, in ledger rows."""
        return self._first_new + self.policy.anchor - len(self._steps)

    def pick(self, count: int) -> Array:
        """Up to `count` workers. Budget and capacity are checked here too, whatever the policy."""
        picked = [np.zeros(0, np.int64)]
        while count and len(workers := self.policy.pick(count)[0]):
            np.subtract.at(self.shard.left, workers, np.int32(1))
            self.money -= sum(self.shard.workers.cost[workers].tolist())
            if self.money < 0 or (self.shard.left[workers] < 0).any():
                raise CawsError(
                    "The policy went past the budget or a capacity; nothing was assigned. Please report this."
                )
            picked.append(workers)
            count -= len(workers)
        return np.concatenate(picked)

    def learn(self, rows: Array, rewards: Array) -> None:
        """Pass on the rewards of these ledger rows."""
        since = rows - self._first_new
        self.policy.learn(np.where(since >= 0, since + len(self._steps), np.searchsorted(self._steps, rows)), rewards)


def resume(loaded: Loaded, choice: Choice) -> Driver:
    """The policy as it would be had the campaign never been closed.

    If it no longer makes the picks in the ledger, because its code changed, it starts afresh from all of it.
    """
    book, at = loaded.book, loaded.anchor
    driver, rows = Driver(loaded, choice, at), book.rows
    late = np.flatnonzero((rows["state"] == State.TOLD) & (rows["told_after"] > at))
    late = late[np.argsort(rows["told_in"][late], kind="stable")]
    starts = [*np.flatnonzero(np.diff(rows["told_in"][late], prepend=-1)).tolist(), len(late)]
    for told in [*(late[a:b] for a, b in pairwise(starts)), late[:0]]:
        upto = int(rows["told_after"][told[0]]) if len(told) else book.size
        if not np.array_equal(driver.pick(upto - at), rows["worker"][at:upto]):
            return Driver(loaded, choice, book.size)
        if len(told):
            driver.learn(told, rows["reward"][told])
        at = upto
    return driver


def assign_within(loaded: Loaded, choice: Choice, count: int, allowed: Array, *, one_each: bool) -> None:
    """Add assignments among the `allowed` workers, with a policy that is used once."""
    while count:
        driver = Driver(loaded, choice, loaded.book.size, allowed)
        workers = driver.pick(count)
        if one_each:
            # Repeats are drawn and dropped. Capacities of 1 would instead make everyone look worth buying.
            while len(np.unique(workers)) < count and len(workers) < DRAWS_A_WORKER * count:
                if not len(more := driver.pick(max(len(workers), 1))):
                    break
                workers = np.concatenate([workers, more])
            workers = workers[np.sort(np.unique(workers, return_index=True)[1])][:count]
            allowed[workers] = False
        loaded.book.append(loaded.roll, workers)
        count = count - len(workers) if one_each and len(workers) else 0
