"""Algorithm 2 for any score: the best workers first, over any number of shards."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from caws_dist.arrays import Array, chunks, join, take
from caws_dist.compiled import kernel
from caws_dist.policies.base import NOTHING, Plan
from caws_dist.policies.crowd import Crowd, Shard
from caws_dist.randomness import keys, salt

# The scores of some of a shard's rows. Higher is better, and -inf is never offered.
Score = Callable[[Any, slice], Array]


class Offers(NamedTuple):
    """Workers in the running. They rank by score, then by lowest tie key."""

    score: Array
    tie: Array
    worker: Array
    cost: Array
    left: Array


def best_of(offers: Offers, count: int, *, ordered: bool = True) -> Offers:
    """The `count` best offers."""
    if len(offers.score) > count:
        bar = np.partition(offers.score, -count)[-count]
        above, level = np.flatnonzero(offers.score > bar), np.flatnonzero(offers.score == bar)
        room = count - len(above)
        offers = take(offers, np.concatenate([above, level[np.argpartition(offers.tie[level], room - 1)[:room]]]))
    if not ordered:
        return offers
    order = np.argsort(-offers.score)
    if (np.diff(offers.score[order]) == 0).any():
        order = np.lexsort((offers.tie, -offers.score))
    return take(offers, order)


def offer(
    shard: Shard, score: Score, seed: int, count: int, dearest: int, start: tuple[float, int] | None = None
) -> Offers:
    """A shard's `count` best workers who have capacity, cost `dearest` at most and rank no higher than `start`."""
    workers, none = shard.workers, NOTHING.worker
    best, bar = Offers(np.zeros(0), none, none, none, none), -np.finfo(float).max
    for rows in chunks(len(workers)):
        scores = score(shard, rows)
        wanted = (scores >= bar) & shard.eligible(dearest, rows)
        if start is not None:
            wanted &= scores <= start[0]
        found = np.flatnonzero(wanted)
        if start is None and len(found) > 2 * count:
            found = found[scores[found] >= np.partition(scores[found], -count)[-count]]
        scores, found = scores[found], found + rows.start
        ties = keys(salt(seed, "tie"), found + workers.first)
        new = Offers(scores, ties, found + workers.first, workers.cost[found], shard.left[found])
        if start is not None:
            new = take(new, (scores < start[0]) | (ties >= start[1]))
        best = best_of(join([best, new]), count, ordered=False)
        if len(best.score) == count:
            bar = best.score.min()
    return best


@kernel
def buy(cost: Array, left: Array, budget: int, most: int, units: Array) -> int:
    """Lines 3 to 11 of Algorithm 2, stopping at `most` units. Returns the last row looked at."""
    for row in range(len(cost)):
        units[row] = min(left[row], budget // cost[row], most)
        budget -= units[row] * cost[row]
        most -= units[row]
        if most == 0:
            return row
    return len(cost) - 1


def knapsack(crowd: Crowd, score: Score, budget: int, seed: int, *, fill: bool = True) -> Plan:
    """Spend `budget` down the ranking. Without `fill`, stop at the split worker: the rounded-down optimum."""
    stock = crowd.stock
    plans, start, bought = [NOTHING], None, 0
    # A first guess at how many workers the budget buys; a round that falls short asks for more.
    count = 64 + 3 * budget * stock.workers // max(2 * stock.cheapest * stock.units, 1)
    while budget >= stock.cheapest:
        count = min(count, crowd.round_size + 1, crowd.size + 1)
        replies = crowd.ask(offer, score, seed, count, budget if fill else 2**62, start)
        best = best_of(join(replies), count)
        if not len(best.worker):
            break
        left, units = best.left.astype(np.int64), np.zeros(len(best.worker), np.int64)
        # Each round starts again at the worker where the last one stopped.
        repeated = bought if start is not None and best.tie[0] == start[1] else 0
        left[0] -= repeated
        last = buy(np.array(best.cost), left, budget, crowd.round_size, units)
        split = np.flatnonzero((units < left)[: last + 1])
        whole_round = units.sum() < crowd.round_size
        done = not fill and len(split) > 0 and (whole_round or split[0] < last)
        if done:
            units[split[0] + 1 :] = 0
        plans.append(take(Plan(best.worker, best.cost, units), units > 0))
        budget -= int(units @ best.cost)
        if done or (whole_round and len(best.worker) < count):
            break
        start = float(best.score[last]), int(best.tie[last])
        bought = int(units[last]) + (repeated if last == 0 else 0)
        count *= 4
    return join(plans)
