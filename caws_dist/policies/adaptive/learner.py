"""The half of the policy that learns: what has been seen, when to fit again, and how far ahead to look."""

import numpy as np

from caws_dist.core.arrays import Array
from caws_dist.core.randomness import salt, uniforms
from caws_dist.policies.adaptive import schedule
from caws_dist.policies.adaptive.eras import Eras
from caws_dist.policies.adaptive.evidence import Evidence
from caws_dist.policies.adaptive.features import Ranking
from caws_dist.policies.adaptive.knowledge import Knowledge
from caws_dist.policies.base import Policy, Start
from caws_dist.policies.shards import Shards, WorkerRows

# So many newcomers get the wide prior: a few, and this share of all picks. Any more are common enough to be modelled.
FEW_NEWCOMERS, NEWCOMERS_A_PICK = 10, 0.05
TOP_UPS_AHEAD = 10  # money that has been added is taken as a sign that so many times as much will be


class Learner(Policy):
    reads: tuple[str, ...] = ("context", "delay")

    def __init__(self, shards: Shards, start: Start) -> None:
        super().__init__(shards, start)
        self.ranking, self.eras = Ranking.fit(shards, self.seed), Eras(self.seed)
        self.evidence = Evidence(len(self.ranking.signs))
        self.newcomers = np.arange(start.first_newcomer or shards.size, shards.size)
        self._topped_up, self._money = start.topped_up, self.left  # left, plus the cost of every pick so far
        if (history := start.history) is not None:
            bins = self.ranking(history.contexts, history.cost, history.capacity)
            self.evidence.add(history.worker, bins.T, np.arange(self.step))
            self.evidence.reserve(self.step)
            self.evidence.tell(*history.told())
            self._money += sum(history.cost.tolist())
        self.era = 0  # the step at which the features last changed their meaning
        self.length = 0  # the picks from the last fit, at the anchor, to the next
        self._heard = 0  # rewards received at the last fit

    @property
    def age(self) -> int:
        return self.step - self.era

    @property
    def money_ahead(self) -> int:
        return self.left + TOP_UPS_AHEAD * self._topped_up

    @property
    def horizon(self) -> float:
        """How many more picks there will be, at the mean cost so far."""
        return self.money_ahead * (self.step + 1) / (self._money - self.left + self.ranking.unit)

    @property
    def fit_is_due(self) -> bool:
        many_rewards = self.evidence.received > 2 * self._heard + schedule.FIRST_STRETCH
        return self.step - self.anchor >= self.length or many_rewards or self.eras.alarmed

    def mark_anchor(self) -> None:
        """Rounds build on one another; `refit` marks the anchors."""

    def gets_wide_prior(self, newcomers: Array) -> Array:
        share = (FEW_NEWCOMERS + NEWCOMERS_A_PICK * (self.step + self.horizon)) / max(len(self.newcomers), 1)
        return uniforms(salt(self.seed, "newcomers"), newcomers) < share

    def _knowledge(self, era: int) -> Knowledge:
        return Knowledge(self.evidence, era, self.newcomers[self.gets_wide_prior(self.newcomers)], self.seed)

    def refit(self, horizon: float) -> Knowledge:
        """Start a stretch of picks from nothing but the history, all of which must be in `evidence`."""
        self.era = self.eras.latest(self.evidence)
        self.anchor, self._heard = self.step, self.evidence.received
        self.length = schedule.stretch(self.age, horizon)
        self.evidence.reserve(self.step + self.length)
        return self._knowledge(self.era)

    def learn(self, steps: Array, rewards: Array) -> None:
        self.evidence.tell(steps, rewards)
        self.eras.watch(rewards)

    def estimate(self, workers: WorkerRows) -> Array:
        """The model's view, moved by the worker's own record."""
        if not self.evidence.received:
            return np.full(len(workers.worker), np.nan)
        knowledge = self._knowledge(Eras(self.seed).latest(self.evidence))
        bins = self.ranking(workers.contexts, workers.cost, workers.capacity)
        beliefs, _ = knowledge.beliefs(workers.worker, bins.T, 0)
        mean: Array = np.clip(beliefs.expected + beliefs.shift, 0, 1)
        return mean
