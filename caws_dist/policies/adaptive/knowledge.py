"""All that a history says at one moment: the model, how fast workers change, and each tried worker's record."""

from dataclasses import replace
from typing import Any

import numpy as np

from caws_dist.core.arrays import Array, find, take
from caws_dist.core.randomness import keys, salt
from caws_dist.policies.adaptive import schedule
from caws_dist.policies.adaptive.belief import Beliefs, Dynamics, Record, age, replay
from caws_dist.policies.adaptive.evidence import Evidence
from caws_dist.policies.adaptive.model import Fit, fit

NEWCOMER_STRENGTH = 4.0  # at most: however alike the others have been, a newcomer may be anything
# The kinds of change that are weighed against none at all: each one's wear and drift.
CHANGES = ((0.003, 0.0), (0.012, 0.0), (0.0, 0.0004), (0.0, 0.0015), (0.0, 0.005))
ODDS_OF_CHANGE = 0.2  # of each, before any reward; lower where no one worker has
STAKE = 0.05  # this share of the rewards, since a change that is missed then costs little
GRACE = 50  # rewards added to that worker's, so that a young run is not judged by its exploring
LEAST_CHANCE = 0.2  # that workers change at all, under which nothing is forgotten
MOST_REPLAYED = 20_000  # rewards, for weighing them


def fit_change(dynamics: Dynamics, record: Record, lots: Array) -> Dynamics:
    """With the mean wear and drift by the record's likelihood, if change is likely enough. A lot is a worker's."""
    some = take(record, (lots % (1 + len(record.row) // MOST_REPLAYED) == 0)[record.row])  # all rewards of some workers
    support = []
    for wear, drift in ((0.0, 0.0), *CHANGES):
        blank = np.zeros(len(lots)), np.full(len(lots), dynamics.strength), np.full(len(lots), -1)
        support.append(replay(some, dynamics._replace(wear=wear, drift=drift), *blank))
    odds = ODDS_OF_CHANGE * min((np.bincount(record.row).max(initial=0) + GRACE) / (STAKE * len(record.row) + 1), 1)
    weights = np.exp(np.array(support) - max(support)) * [1, *[odds] * len(CHANGES)]
    wear, drift = (weights[1:] @ CHANGES / weights.sum()).tolist()
    return dynamics._replace(wear=wear, drift=drift) if weights[1:].sum() > LEAST_CHANCE * weights.sum() else dynamics


def _recalled(evidence: Evidence, rows: Array, rewards: Array, seed: int, memory: dict[Any, Any]) -> Fit:
    """A fit to all but the latest rewards, which is the same as last time more often than not."""
    rows, rewards = rows[: schedule.settled(len(rows))], rewards[: schedule.settled(len(rows))]
    if memory.get("fitted to") != (name := evidence.name(rows, rewards)):
        memory.update({"fit": fit(evidence.sums(rows, rewards).rewarded(), seed), "fitted to": name})
    found: Fit = memory["fit"]
    seen, (mean, doubt) = np.zeros(len(evidence.key), bool), np.empty((2, len(evidence.key)))
    seen[rows] = True
    mean[seen], doubt[seen] = found.mean, found.doubt
    mean[~seen], doubt[~seen] = found.model.predict(evidence.bins.T.compress(~seen, axis=1))
    return Fit(found.model, mean, doubt)


class Knowledge:
    """From the rewards of the steps from `era` on. `wide` are the workers, ascending, who get the wide prior."""

    def __init__(self, evidence: Evidence, era: int, wide: Array, seed: int, memory: dict[Any, Any] | None) -> None:
        steps, rewards = evidence.told(slice(era, None))
        rows = evidence.row[steps]
        self.model, mean, doubt = (
            fit(evidence.sums(rows, rewards), seed)
            if memory is None
            else _recalled(evidence, rows, rewards, seed, memory)
        )
        self.worker, owner = np.unique(evidence.worker, return_inverse=True)  # all who were ever tried
        self.wide, record = wide, Record(owner[rows], steps, mean[rows], rewards)
        self.dynamics = fit_change(self.model.dynamics, record, keys(salt(seed, "change"), self.worker))
        self.model = replace(self.model, dynamics=self.dynamics)
        self.received = np.bincount(record.row, minlength=len(self.worker))
        self.pending = np.bincount(np.searchsorted(self.worker, evidence.awaited()), minlength=len(self.worker))

        last_pick = np.zeros(len(self.worker), np.int64)
        np.maximum.at(last_pick, owner[evidence.row], np.arange(len(evidence.row)))
        last_row = evidence.row[last_pick]
        self._bins, self._mean, self._doubt = evidence.bins[last_row], mean[last_row], doubt[last_row]

        self.shift, self.weight = np.zeros(len(self.worker)), self.prior_weight(self.worker)
        replay(record, self.dynamics, self.shift, self.weight, latest := np.full(len(self.worker), -1))
        if self.dynamics.drift:
            age(self._mean, self.dynamics.drift * (len(evidence.row) - latest) * (latest >= 0), self.shift, self.weight)

    def prior_weight(self, workers: Array) -> Array:
        strength = self.dynamics.strength
        return np.where(find(self.wide, workers) >= 0, min(strength, NEWCOMER_STRENGTH), strength)

    def view(self, place: Array, bins: Array) -> tuple[Array, Array]:
        """The model's mean and doubt about the workers at these places among the tried ones, or at -1.

        For one who has not moved since, they come from the trees that did not see it.
        """
        stayed, (mean, doubt) = place >= 0, np.empty((2, len(place)))
        stayed[stayed] = (self._bins.take(place[stayed], axis=0) == bins[stayed]).all(axis=1)
        mean[stayed], doubt[stayed] = self._mean[place[stayed]], self._doubt[place[stayed]]
        if not stayed.all():
            mean[~stayed], doubt[~stayed] = self.model.predict(bins.T.compress(~stayed, axis=1))
        return mean, doubt

    def beliefs(self, workers: Array, bins: Array | None, optimism: float) -> tuple[Beliefs, Array]:
        """About any workers, and how many rewards each has brought. Without `bins`, the model is left out.

        The record is kept as a shift from the model, so it carries over to a worker whose contexts have changed.
        """
        place = find(self.worker, workers)
        mean, doubt = np.zeros((2, len(workers))) if bins is None else self.view(place, bins)
        shift, weight, pending, received = (
            np.append(column, 0.0)[place] for column in (self.shift, self.weight, self.pending, self.received)
        )
        weight[place < 0] = self.prior_weight(workers[place < 0])
        return Beliefs(mean, optimism * doubt, shift, weight, pending), received
