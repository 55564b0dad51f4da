"""A shard's workers by cube, and the questions that CAWS puts to a shard.

Invariant: order[start[q]:start[q + 1]] are the rows of cube keys[q] that had capacity when the index
was built, by (cost, tie key). Keys ascend.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from caws_dist.core.arrays import Array, ranges, read_only
from caws_dist.core.compiled import inline, kernel
from caws_dist.core.randomness import key, salt
from caws_dist.policies.caws.grid import Grid, number_cubes
from caws_dist.policies.shards import NO_COST, Shard

_RUN = 8


@kernel
def _count(cube: Array, left: Array, counts: Array) -> None:
    for row in range(len(cube)):
        counts[cube[row]] += left[row] > 0


@kernel
def _scatter(cube: Array, left: Array, free: Array, order: Array) -> None:
    for row in range(len(cube)):
        if left[row] > 0:
            order[free[cube[row]]] = row
            free[cube[row]] += 1


@inline
def _before(cost: int, worker: int, other_cost: int, other: int, ties: int) -> bool:
    if cost == other_cost:
        return bool(key(ties, worker, 0) < key(ties, other, 0))
    return cost < other_cost


@inline
def _sort(costs: Array, numbers: Array, size: int, ties: int) -> int:
    """Merge sort of costs[0] and numbers[0], through row 1. Returns the row that holds the result."""
    for i in range(size):
        cost, worker, j = costs[0, i], numbers[0, i], i
        while j % _RUN and _before(cost, worker, costs[0, j - 1], numbers[0, j - 1], ties):
            costs[0, j], numbers[0, j] = costs[0, j - 1], numbers[0, j - 1]
            j -= 1
        costs[0, j], numbers[0, j] = cost, worker
    side, run = 0, _RUN
    while run < size:
        for low in range(0, size, 2 * run):
            middle, high = min(low + run, size), min(low + 2 * run, size)
            a, b = low, middle
            for out in range(low, high):
                second = a == middle
                if a < middle and b < high:
                    second = _before(costs[side, b], numbers[side, b], costs[side, a], numbers[side, a], ties)
                source = a + (b - a) * second
                costs[1 - side, out], numbers[1 - side, out] = costs[side, source], numbers[side, source]
                a, b = a + 1 - second, b + second
        side, run = 1 - side, 2 * run
    return side


@kernel
def _sort_cubes(order: Array, start: Array, cost: Array, first: int, ties: int, costs: Array, numbers: Array) -> None:
    for cube in range(len(start) - 1):
        base, size = start[cube], start[cube + 1] - start[cube]
        for i in range(size):
            costs[0, i], numbers[0, i] = cost[order[base + i]], order[base + i] + first
        side = _sort(costs, numbers, size, ties)
        for i in range(size):
            order[base + i] = numbers[side, i] - first


@dataclass
class CubeIndex:
    keys: Array
    start: Array
    order: Array
    pulls: Array  # this shard's share of each cube's statistics, as is the next
    rewards: Array
    folded: int = 0  # how many of the shard's payments they hold

    @classmethod
    def build(cls, shard: Shard, grid: Grid) -> "CubeIndex":
        codes, cube = number_cubes(shard.workers, grid)
        # A rebuilt shard must list the cubes that the lost one did, so its payments are undone here.
        counts, left = (np.zeros(len(codes), np.int64), shard.workers.capacity if shard.paid else read_only(shard.left))
        _count(cube, left, counts)
        occupied = np.flatnonzero(counts)
        keys = grid.keys(codes[occupied])
        by_key = np.argsort(keys)
        occupied = occupied[by_key]
        start = np.concatenate([[0], np.cumsum(counts[occupied])])
        order, room = np.empty(start[-1], np.int32), np.empty((2, 2, counts.max(initial=0)), np.int64)
        counts[occupied] = start[:-1]
        _scatter(cube, left, counts, order)
        workers = shard.workers
        _sort_cubes(order, start, workers.cost, workers.first, salt(grid.seed, "tie"), room[0], room[1])
        return cls(keys[by_key], start, order, np.zeros(len(keys), np.int64), np.zeros(len(keys)))

    def spans(self, keys: Array) -> tuple[Array, Array]:
        """Where the cubes with these keys start and end in `order`; nowhere, for cubes not here."""
        return self.start[np.searchsorted(self.keys, keys)], self.start[np.searchsorted(self.keys, keys, "right")]


def index_of(shard: Shard, grid: Grid) -> CubeIndex:
    return shard.derived("cubes", lambda: CubeIndex.build(shard, grid))


def occupied_cubes(shard: Shard, grid: Grid) -> Array:
    """The keys of the cubes in which this shard has a worker."""
    return index_of(shard, grid).keys


def statistics(shard: Shard, grid: Grid) -> tuple[Array, Array, Array]:
    """This shard's cubes, with its share of their pulls and rewards."""
    index, workers = index_of(shard, grid), shard.workers
    for rows, rewards in shard.paid[index.folded :]:
        cubes = np.searchsorted(index.keys, grid.keys(grid.codes(rows + workers.first, workers.contexts[rows])))
        np.add.at(index.pulls, cubes, 1)
        np.add.at(index.rewards, cubes, rewards)
    index.folded = len(shard.paid)
    return index.keys, index.pulls, index.rewards


class Openers(NamedTuple):
    """For each cube asked about, the affordable worker with the lowest lot; cost NO_COST if there is none."""

    lot: Array
    worker: Array
    cost: Array


@kernel
def _draw_lots(
    order: Array, starts: Array, ends: Array, keys: Array, cost: Array, first: int, budget: int, lots: int, out: Openers
) -> None:
    for i in range(len(keys)):
        end, best, lowest = ends[i], -1, 2**63 - 1
        while end > starts[i] and cost[order[end - 1]] > budget:
            end -= 1
        for place in range(starts[i], end):
            lot = key(lots, order[place] + first, keys[i])
            if lot < lowest:
                best, lowest = order[place], int(lot)
        out.lot[i], out.worker[i], out.cost[i] = lowest, best + first, cost[best] if best >= 0 else NO_COST


def openers(shard: Shard, grid: Grid, keys: Array, budget: int) -> Openers:
    """Line 4 of Algorithm 1, for this shard's part of cubes that were never picked from."""
    index, workers = index_of(shard, grid), shard.workers
    out = Openers(*np.empty((3, len(keys)), np.int64))
    starts, ends = index.spans(keys)
    lots = salt(grid.seed, "opening")
    _draw_lots(index.order, starts, ends, np.array(keys), workers.cost, workers.first, budget, lots, out)
    return out


class CandidateBatch(NamedTuple):
    """A shard's next candidates, cube after cube."""

    size: Array  # a cube, as is the next
    more: Array
    worker: Array  # a candidate, as are the next two
    cost: Array
    left: Array


def next_candidates(shard: Shard, grid: Grid, keys: Array, skip: Array, most: Array) -> CandidateBatch:
    """Up to `most` workers of each cube, in order, after the `skip` that the coordinator has."""
    index = index_of(shard, grid)
    starts, ends = index.spans(keys)
    starts = starts + skip
    count = np.minimum(ends - starts, most)
    rows = index.order[ranges(starts, count)]
    cost, left = shard.workers.cost[rows], shard.left[rows]
    return CandidateBatch(count, starts + count < ends, np.add(rows, shard.workers.first, dtype=np.int64), cost, left)
