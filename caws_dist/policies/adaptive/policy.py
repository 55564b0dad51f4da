"""The policy: fit at growing intervals; between fits, buy in small rounds from a shortlist."""

from functools import partial

import numpy as np

from caws_dist.core.arrays import Array, find, join, take
from caws_dist.core.randomness import salt, uniforms
from caws_dist.policies.adaptive.evidence import Evidence, RewardSums
from caws_dist.policies.adaptive.features import RankedRows, Ranking, ranked
from caws_dist.policies.adaptive.index import UntriedScore
from caws_dist.policies.adaptive.model import Fit, fit
from caws_dist.policies.adaptive.scouts import ScoutingPeriod, choose_scouts
from caws_dist.policies.adaptive.shortlist import Shortlist
from caws_dist.policies.base import NOTHING, PlannedPicks, Policy, Start
from caws_dist.policies.knapsack import Scored, best_in_shard, best_of
from caws_dist.policies.shards import Shards, WorkerRows

OPTIMISM = 0.5  # standard deviations of the model's doubt, at the start
LOOKED_AT = 40  # workers scored for each pick made so far; an early model cannot tell more apart


class Adaptive(Policy):
    reads: tuple[str, ...] = ("context", "delay")

    def __init__(self, shards: Shards, start: Start) -> None:
        super().__init__(shards, start)
        self.ranking = Ranking.fit(shards, self.seed)
        self.evidence = Evidence(len(self.ranking.signs))
        self._money = self.left  # left, plus the cost of every pick so far
        if (history := start.history) is not None:
            bins = self.ranking(history.contexts, history.cost, history.capacity)
            self.evidence.add(history.worker, bins.T, np.arange(self.step))
            self.evidence.reserve(self.step)
            self.evidence.tell(*history.told())
            self._money += sum(history.cost.tolist())
        self._list: Shortlist | None = None
        self._picked = NOTHING.worker  # the shortlist's row for each step from the anchor to the next fit
        self._scout_steps = NOTHING.worker
        self._heard = 0  # rewards received at the last fit
        self._lists_all = False  # whether another fit could bring no further workers

    @property
    def horizon(self) -> float:
        """How many more picks the budget buys, at the mean cost so far."""
        return self.left * (self.step + 1) / (self._money - self.left + self.ranking.unit)

    def mark_anchor(self) -> None:
        """Rounds build on one another; `_refit` marks the anchors."""

    def _sums(self) -> RewardSums:
        if self._list is not None:
            unrecorded = self._picked[len(self.evidence.row) - self.anchor : self.step - self.anchor]
            self.evidence.add(self._list.workers.worker, self._list.workers.bins, unrecorded)
        return self.evidence.sums()

    def _ranked(self, numbers: Array) -> RankedRows:
        return self.shards.gather(partial(ranked, self.ranking), numbers)

    def _best_untried(self, untried: UntriedScore, count: int) -> tuple[UntriedScore, Scored]:
        scored = best_of(join(self.shards.ask(best_in_shard, untried, self.seed, count, self.left)), count)
        return (
            (untried, scored)
            if len(scored.worker) or untried.stride == 1
            else self._best_untried(untried._replace(stride=1), count)
        )

    def _refit(self) -> Shortlist | None:
        """Start a stretch of picks, from nothing but the history. None if no worker can be paid."""
        step, remaining = self.step, self.shards.remaining_within(self.left)
        if not remaining.workers:
            return None
        sums = self._sums()
        fitted, horizon = fit(sums, self.seed), float(min(self.horizon, remaining.units))
        tried = self._ranked(fitted.records.worker)
        live = (tried.left > 0) & (tried.cost <= self.left)
        length = int(min(8 + step * (0.25 if step < 4000 else 0.5), horizon + 1))

        stride = max(remaining.workers // (1000 + LOOKED_AT * step), 1)
        optimism = OPTIMISM * (horizon / (horizon + step)) ** 0.5
        untried = UntriedScore(self.ranking, fitted.model, optimism, horizon, stride, salt(self.seed, f"pool {step}"))
        newcomers = int(length * min(1, 3 * (len(live) + 1) / (step + 1)))  # thrice the rate so far
        untried, scored = self._best_untried(untried, 16 + newcomers + int(live.sum()) // stride)
        fresh = self._ranked(scored.worker[find(tried.worker, scored.worker) < 0])

        # The margin is the density at which the best would take half of the money left.
        money = np.cumsum(np.minimum(scored.left, horizon) * (scored.cost / self.ranking.unit) * untried.stride)
        edge = min(int(np.searchsorted(money, self.left / self.ranking.unit / 2)), len(money) - 1)
        period = ScoutingPeriod(
            step, length, horizon, self.left, remaining.cheapest, max(float(scored.score[edge]), 1e-30)
        )
        listed = np.concatenate([tried.worker, fresh.worker])
        scouts = choose_scouts(self.shards, self.ranking, fitted.model, period, listed, self.seed)
        # Evenly spread from a random start, so that a policy asked for one pick scouts at the right rate.
        spread = np.arange(len(scouts.worker)) + uniforms(salt(self.seed, "scout steps"), np.array([step]))
        self._scout_steps = step + (spread * length / max(len(spread), 1)).astype(np.int64)

        self.anchor, self._heard, self._picked = step, self.evidence.received, np.empty(length, np.int64)
        self._lists_all = len(scored.worker) == remaining.workers or not len(fresh.worker)
        self.evidence.reserve(step + length)
        mean, doubt = _view(fitted, sums, tried, live)
        return Shortlist(take(tried, live), take(fitted.records, live), (mean, doubt), scouts, fresh, untried)

    def _is_stale(self, listed: Shortlist) -> bool:
        made, length = self.step - self.anchor, len(self._picked)
        ran_dry = listed.is_spent and not self._lists_all and made > length // 4
        return made >= length or ran_dry or self.evidence.received > 2 * self._heard + 8

    def _round(self, listed: Shortlist) -> PlannedPicks:
        step, made, cost = self.step, self.step - self.anchor, listed.workers.cost
        size = int(min(2 + step / 25, 1 + self.horizon / 50 + step / 2000, len(self._picked) - made))
        first, last = np.searchsorted(self._scout_steps, [step, step + size])
        due = np.arange(first, last)
        due = due[listed.columns.pending[listed.tried + due] + listed.columns.received[listed.tried + due] == 0]
        due = due[np.cumsum(cost[listed.tried + due], dtype=float) < self.left / 2]
        scouts = listed.tried + due
        picks = listed.best(size - len(scouts), self.left - int(cost[scouts].sum()))
        if len(scouts):
            picks = np.insert(
                picks, np.clip(self._scout_steps[due] - step - np.arange(len(due)), 0, len(picks)), scouts
            )
        listed.note_picks(picks, scouts, self.horizon)
        self._picked[made : made + len(picks)] = picks
        return PlannedPicks.singles(listed.workers.worker[picks], cost[picks])

    def plan(self, limit: int) -> PlannedPicks:
        if self._list is not None and not self._is_stale(self._list) and len((plan := self._round(self._list)).worker):
            return plan
        if (listed := self._refit()) is None:
            return NOTHING
        self._list = listed
        return self._round(listed)

    def learn(self, steps: Array, rewards: Array) -> None:
        self.evidence.tell(steps, rewards)
        if self._list is not None:
            rows, earlier = self._picked[np.maximum(steps - self.anchor, 0)], steps < self.anchor
            if earlier.any():
                rows[earlier] = self._list.rows_of_tried(self.evidence.worker[self.evidence.row[steps[earlier]]])
            self._list.learn(rows[rows >= 0], rewards[rows >= 0], self.horizon)

    def estimate(self, workers: WorkerRows) -> Array:
        """The posterior mean: the model's view, moved by the worker's own record."""
        model, records, *_ = fit(self._sums(), self.seed)
        if not self.evidence.received:
            return np.full(len(workers.worker), np.nan)
        mean = model.predict(self.ranking(workers.contexts, workers.cost, workers.capacity))[0]
        place = find(records.worker, workers.worker)
        own = model.reward_weight * records.surprise / (model.reward_weight * records.received + model.strength)
        return np.clip(mean + np.where(place >= 0, own[place], 0), 0, 1, out=mean)


def _view(fitted: Fit, sums: RewardSums, tried: RankedRows, wanted: Array) -> tuple[Array, Array]:
    """The model's mean and doubt for tried workers: from trees that did not see them, unless they have moved."""
    mean, doubt = np.full((2, len(tried.worker)), np.nan)
    stayed = (tried.bins[fitted.owner] == sums.bins.T).all(axis=1)
    mean[fitted.owner[stayed]], doubt[fitted.owner[stayed]] = fitted.mean[stayed], fitted.doubt[stayed]
    moved = np.isnan(mean) & wanted
    if moved.any():
        mean[moved], doubt[moved] = fitted.model.predict(np.ascontiguousarray(tried.bins[moved].T))
    return mean[wanted], doubt[wanted]
