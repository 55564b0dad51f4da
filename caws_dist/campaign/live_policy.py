"""A policy at work in a campaign. None of its state is stored: it is replayed from the ledger."""

from itertools import pairwise

import numpy as np

from caws_dist.campaign.ledger import AssignmentState
from caws_dist.campaign.state import CampaignState
from caws_dist.core.arrays import Array
from caws_dist.core.errors import CawsError
from caws_dist.policies.base import Start
from caws_dist.policies.registry import Choice
from caws_dist.policies.shards import Shard, Shards

DRAWS_A_WORKER = 64


class LivePolicy:
    """A policy started from the first `upto` ledger rows, with only the `allowed` workers if given."""

    def __init__(self, state: CampaignState, choice: Choice, upto: int, allowed: Array | None = None) -> None:
        self.money, left = state.remaining(upto)
        self.shard = Shard(state.workers.as_workers(), left if allowed is None else left * allowed)
        self._steps, history = state.ledger.history(upto)
        self._first_new = upto
        settings = state.settings
        start = Start(
            settings.options,
            state.budget,
            self.money,
            history if upto else None,
            settings.topped_up,
            settings.first_newcomer,
        )
        self.policy = choice.start(Shards.of(self.shard), start)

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


def resume(state: CampaignState, choice: Choice) -> LivePolicy:
    """The policy as it would be had the campaign never been closed.

    If it no longer makes the picks in the ledger, because its code changed, it starts afresh from all of it.
    """
    ledger, at = state.ledger, state.anchor
    live, rows = LivePolicy(state, choice, at), ledger.rows
    late = np.flatnonzero((rows["state"] == AssignmentState.TOLD) & (rows["told_after"] > at))
    late = late[np.argsort(rows["told_in"][late], kind="stable")]
    starts = [*np.flatnonzero(np.diff(rows["told_in"][late], prepend=-1)).tolist(), len(late)]
    for told in [*(late[a:b] for a, b in pairwise(starts)), late[:0]]:
        upto = int(rows["told_after"][told[0]]) if len(told) else ledger.size
        if not np.array_equal(live.pick(upto - at), rows["worker"][at:upto]):
            return LivePolicy(state, choice, ledger.size)
        if len(told):
            live.learn(told, rows["reward"][told])
        at = upto
    return live


def assign_within(state: CampaignState, choice: Choice, count: int, allowed: Array, *, one_each: bool) -> None:
    """Add assignments among the `allowed` workers, with a policy that is used once."""
    while count:
        live = LivePolicy(state, choice, state.ledger.size, allowed)
        workers = live.pick(count)
        if one_each:
            # Repeats are drawn and dropped. Capacities of 1 would instead make everyone look worth buying.
            while len(np.unique(workers)) < count and len(workers) < DRAWS_A_WORKER * count:
                if not len(more := live.pick(max(len(workers), 1))):
                    break
                workers = np.concatenate([workers, more])
            workers = workers[np.sort(np.unique(workers, return_index=True)[1])][:count]
            allowed[workers] = False
        state.ledger.append(state.workers, workers)
        count = count - len(workers) if one_each and len(workers) else 0
