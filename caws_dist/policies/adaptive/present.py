"""The policy among workers who come, go and move: a belief about each, renewed for those who are met."""

import numpy as np

from caws_dist.core.arrays import Array, find
from caws_dist.core.randomness import salt, uniforms
from caws_dist.policies.adaptive import schedule, scouts
from caws_dist.policies.adaptive.belief import indices, observe
from caws_dist.policies.adaptive.knowledge import NEWCOMER_STRENGTH
from caws_dist.policies.adaptive.learner import Learner
from caws_dist.policies.base import NOBODY
from caws_dist.policies.shards import WorkerRows


class AmongPresent:
    def __init__(self, policy: Learner) -> None:
        self.policy, self.present, self.bins = policy, NOBODY, np.zeros((0, 0), np.uint8)
        self.met = np.zeros(policy.shards.size, bool)
        self._workers: list[int] = []  # of the picks since the last fit, as is the next
        self._bins: list[Array] = []
        self._refit()

    def _refit(self) -> None:
        policy, everyone = self.policy, np.arange(len(self.met))
        if self._workers:
            policy.evidence.add(np.array(self._workers), np.array(self._bins), np.arange(len(self._workers)))
            self._workers, self._bins = [], []
        self.knowledge = policy.refit(policy.horizon)
        self.beliefs, _ = self.knowledge.beliefs(everyone, None, 0)
        self._is_viewed = False

    def meet(self, present: WorkerRows) -> None:
        policy = self.policy
        if self.present is not NOBODY and len(new := present.worker[~self.met[present.worker]]):
            policy.newcomers = np.union1d(policy.newcomers, new)
            wide = new[policy.gets_wide_prior(new)]
            self.beliefs.weight[wide] = min(self.knowledge.dynamics.strength, NEWCOMER_STRENGTH)
        self.met[present.worker], self.present, self._is_viewed = True, present, False
        self.bins = policy.ranking(present.contexts, present.cost, present.capacity).T

    def _catch_up(self) -> None:
        policy, workers = self.policy, self.present.worker
        if policy.fit_is_due:
            self._refit()
        if not self._is_viewed:
            self.beliefs.expected[workers], doubt = self.knowledge.view(find(self.knowledge.worker, workers), self.bins)
            self.beliefs.hope[workers], self._is_viewed = schedule.optimism(policy.age, policy.horizon) * doubt, True

    def rate(self, rows: Array) -> Array:
        self._catch_up()
        present = self.present
        return indices(
            self.beliefs, present.worker[rows], present.left[rows], self.policy.horizon, self.knowledge.dynamics
        )

    def scout(self, eligible: Array, margin: float) -> int | None:
        """Now and then, one of these rows to try for what it teaches of the features. `margin` is the best density."""
        policy, cost = self.policy, self.present.cost[eligible]
        period = scouts.ScoutingPeriod(policy.age, 1, policy.horizon, policy.left, int(cost.min()), max(margin, 1e-30))
        when, whom = uniforms(salt(policy.seed, "scouts"), np.arange(2), policy.step)
        if when >= scouts.share_at(policy.age, scouts.span_of(period, policy.ranking.unit)):
            return None
        mean, doubt = self.knowledge.model.by_forest(np.ascontiguousarray(self.bins[eligible].T))
        weights = np.cumsum(scouts.weigh(cost, cost / policy.ranking.unit, mean + doubt, period))
        return int(eligible[np.searchsorted(weights, whom * weights[-1], "right")]) if weights[-1] else None

    def take(self, row: int) -> None:
        self._workers.append(worker := self.present.worker[row])
        self._bins.append(self.bins[row].copy())
        self.beliefs.pending[worker] += 1

    def learn(self, steps: Array, rewards: Array) -> None:
        evidence, anchor = self.policy.evidence, self.policy.anchor
        workers = [
            self._workers[s - anchor] if s >= anchor else evidence.worker[evidence.row[s]] for s in steps.tolist()
        ]
        observe(self.beliefs, np.array(workers, np.int64), rewards, self.knowledge.dynamics)
