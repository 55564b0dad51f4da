"""What the rewards so far say: the ability that features explain, and how much workers differ beyond it."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from caws_dist.core.arrays import Array, chunks
from caws_dist.core.compiled import kernel
from caws_dist.core.randomness import keys, salt
from caws_dist.policies.adaptive import forest, slants
from caws_dist.policies.adaptive.belief import Dynamics
from caws_dist.policies.adaptive.evidence import RewardSums
from caws_dist.policies.adaptive.plane import fit_plane, on_plane

USUAL_STRENGTH = 3.0  # before any reward; ten times more or less is a fifth as likely
RARE = 0.1  # under this mean reward it takes more rewards to tell workers apart, and the usual strength is higher
TREES = 16
PILOT = 4  # trees grown before the strength is first estimated
FIRST_STRENGTH = 16  # assumed until then
MOST_ROWS = 20_000  # a tree
IN_CACHE = 1 << 14  # workers sent down the trees at a time
MOST_RECORDS = 600  # for the strength
# The forest adds nothing to the plane or, at these odds, deserves a trust of about 0.5 with this spread.
TRUST_ODDS, TRUST_SPREAD = 0.2, 0.3
LEAST_TRUST = 0.1  # under which the forest is not worth its time
LEAST_MERIT = 0.1  # added to each feature's, so that none is given up on
LEAST_NOISE = 0.1  # of a reward, as a share of the noise of one that is 0 or 1


@dataclass(frozen=True)
class Model:
    plane: Array
    trees: tuple[Array, ...]
    pair: tuple[int, ...]  # the features whose slants the trees also use
    trust: float  # the forest's weight; the plane has the rest
    dynamics: Dynamics

    def by_forest(self, bins: Array) -> tuple[Array, Array]:
        moments, bins = np.zeros((bins.shape[1], 4)), slants.with_slants(bins, self.pair)
        for rows in chunks(len(moments), IN_CACHE):
            some = np.arange(rows.start, rows.stop, dtype=np.uint32)
            for tree in self.trees:
                forest.accumulate(tree, bins, some, moments)
        return forest.summarise(moments)

    def predict(self, bins: Array) -> tuple[Array, Array]:
        """The mean ability of workers with these features (a row each), and the doubt about that mean."""
        flat = on_plane(self.plane, bins)
        return _blend(self.trust, flat, *self.by_forest(bins)) if self.trust else (flat, np.zeros(len(flat)))


class Fit(NamedTuple):
    model: Model
    mean: Array  # for each row of the sums, `predict` by the trees that did not see it
    doubt: Array


def _blend(trust: float, flat: Array, mean: Array, doubt: Array) -> tuple[Array, Array]:
    return flat + trust * (mean - flat), trust * doubt


@kernel
def _support(strengths: Array, mean: Array, wins: Array, losses: Array, out: Array) -> None:
    """The Beta-binomial log-likelihood of each strength."""
    for k, strength in enumerate(strengths):
        for i in range(len(mean)):
            a, b = strength * mean[i], strength * (1 - mean[i])
            out[k] += math.lgamma(a + wins[i]) - math.lgamma(a) + math.lgamma(b + losses[i]) - math.lgamma(b)
            out[k] -= math.lgamma(strength + wins[i] + losses[i]) - math.lgamma(strength)


def fit_strength(count: Array, total: Array, expected: Array) -> float:
    """The concentration of abilities around the model's view: its posterior mean, on a log scale.

    It comes from the likelihood, which is not misled by good workers having been picked more often.
    """
    overall = (total.sum() + 0.5) / (count.sum() + 1)
    strengths = np.geomspace(0.5, 128 / (overall * (1 - overall)), 11)
    rows = np.flatnonzero(count > 1.5)
    rows = rows[:: 1 + len(rows) // MOST_RECORDS]
    mean, support = np.clip(expected[rows] / count[rows], 1e-4, 1 - 1e-4), np.zeros(len(strengths))
    _support(strengths, mean, total[rows], np.maximum(count[rows] - total[rows], 0), support)
    usual = (
        USUAL_STRENGTH * max(1, RARE / (overall + 1 / (count.sum() + 1) ** 0.5)) ** 2
    )  # once rewards are surely rare
    weights = np.exp(support - support.max()) / (strengths / usual + usual / strengths)
    return float(np.exp(weights @ np.log(strengths) / weights.sum()))


def fit_trust(rows: forest.Rows, flat: Array, unseen: Array) -> float:
    """How far the forest's departures from the plane come true, for workers that its trees did not see."""
    gap, noise, prior = unseen - flat, rows.mean * (1 - rows.mean), TRUST_SPREAD**-2
    precision = rows.weight @ gap**2 / noise + prior
    trust = (gap @ (rows.total - rows.weight * flat) / noise + 0.5 * prior) / precision
    support = (trust**2 * precision - 0.5**2 * prior - math.log(precision / prior)) / 2
    trust /= 1 + math.exp(-support) / TRUST_ODDS
    return 0.0 if trust < LEAST_TRUST else min(float(trust), 1.0)


def fit(sums: RewardSums, seed: int) -> Fit:
    workers, owner = np.unique(sums.worker, return_inverse=True)

    def a_worker(values: Array) -> Array:
        return np.bincount(owner, values, len(workers)).astype(float)

    count, total = a_worker(sums.received), a_worker(sums.total)
    received, overall = int(count.sum()), (total.sum() + 0.5) / (count.sum() + 1)
    reward_weight = float(1 / max(1 - sums.variance_saved / (overall * (1 - overall)), LEAST_NOISE))

    def strength_around(mean: Array) -> float:
        return fit_strength(
            reward_weight * count, reward_weight * total, reward_weight * a_worker(sums.received * mean)
        )

    def weighed(strength: float) -> forest.Rows:
        # A worker's rewards share its own ability, so many of them weigh less than as many workers' would.
        weight = sums.received * reward_weight * (strength + 1) / (count[owner] * reward_weight + strength)
        return forest.Rows(sums.bins, weight, weight * sums.total / np.maximum(sums.received, 1))

    trees, gains, unseen = [], np.zeros(len(sums.bins)), np.zeros((len(owner), 4))
    rows, lots = weighed(FIRST_STRENGTH), keys(salt(seed, "halves"), sums.worker, received)
    pair: tuple[int, ...] = ()
    for number in range(TREES):
        if number == PILOT:
            rows, pair = weighed(strength_around(forest.summarise(unseen)[0])), slants.pair_to_mix(gains, len(owner))
            rows = rows._replace(bins=slants.with_slants(sums.bins, pair))
            gains = np.append(gains, np.full(len(rows.bins) - len(gains), gains[pair[-1]] if pair else 0))
        # Trees come in pairs that split the workers between them, so each worker is unseen by half.
        seen = ((lots >> (number // 2)) ^ number) & 1 == 1
        chosen = np.flatnonzero(seen & (sums.received > 0))
        chosen = chosen[number // 2 % (stride := 1 + len(chosen) // MOST_ROWS) :: stride]
        merit = LEAST_MERIT + (gains + 1) / (gains.max() + 1)
        tree, gained = forest.grow(rows, chosen, merit, salt(seed, f"tree {number} {received}"))
        forest.accumulate(tree, rows.bins, np.flatnonzero(~seen), unseen)
        trees.append(tree)
        gains += gained

    plane = fit_plane(rows._replace(bins=sums.bins))
    flat, (mean, doubt) = on_plane(plane, sums.bins), forest.summarise(unseen)
    trust = fit_trust(rows, flat, mean)
    mean, doubt = _blend(trust, flat, mean, doubt)
    return Fit(Model(plane, tuple(trees), pair, trust, Dynamics(strength_around(mean), reward_weight)), mean, doubt)
