"""The candidates that the engine holds, and their merge from the shards.

Invariant: a cube's slots are a prefix of all its workers in (cost, tie key) order.
"""

import math
from typing import NamedTuple

import numpy as np

from caws_dist.core.arrays import Array, grown, join
from caws_dist.core.compiled import kernel
from caws_dist.core.randomness import salt
from caws_dist.policies.caws import algorithm1
from caws_dist.policies.caws.by_cost import before
from caws_dist.policies.caws.cube_index import CandidateBatch, next_candidates
from caws_dist.policies.caws.grid import Grid
from caws_dist.policies.caws.state import Engine
from caws_dist.policies.shards import NO_COST, Shards

GROWTH = 3  # of a cube's candidates, each time that they run short
# In one process, everyone is fetched once there has been a round for every so many workers. With equal costs every cube
# runs short, and its rounds would cost more than that.
WORKERS_A_ROUND = 20_000
# The first round takes the greedy set twice, and this many times the geometric mean of it and all workers: where there
# are more workers to a cube, the cut runs through more of them, but through a smaller share.
FIRST_DEPTH_HERE, FIRST_DEPTH_AWAY = 2, 4  # in one process, and with actors, whose rounds are dear


class _Merge(NamedTuple):
    """A row a shard and a column a cube: the candidates in [at, end) of the replies are yet to be placed."""

    at: Array
    end: Array
    more: Array


@kernel
def _merge(
    engine: Engine, worker: Array, numbers: Array, sent: CandidateBatch, merge: _Merge, ties: int, edges: Array
) -> None:
    """Write each cube's old slots and then its new candidates from edges[0] on, noting where each cube ends."""
    slot, budget = edges[0], engine.totals[0].budget
    for i in range(len(numbers)):
        cube = engine.cubes[numbers[i]]
        for old in range(cube.start, cube.end):
            worker[slot], engine.cost[slot], engine.left[slot] = (worker[old], engine.cost[old], engine.left[old])
            slot += 1
        while True:
            best, row = -1, -1
            for shard in range(len(merge.at)):
                at = merge.at[shard, i]
                if at == merge.end[shard, i]:
                    if merge.more[shard, i]:  # its next worker, unsent, may come before all the rest
                        best = -1
                        break
                elif best < 0 or before(sent.cost[at], sent.worker[at], sent.cost[row], sent.worker[row], ties):
                    best, row = shard, at
            if best < 0:
                break
            merge.at[best, i] += 1
            worker[slot], engine.cost[slot], engine.left[slot] = (sent.worker[row], sent.cost[row], sent.left[row])
            if float(sent.left[row]) * sent.cost[row] > budget:
                # One unit more than the budget buys changes no pick, and keeps every price within int64.
                engine.left[slot] = min(sent.left[row], budget // sent.cost[row] + 1)
            slot += 1
        edges[i + 1] = slot


class Candidates:
    """Fetches candidates into an engine's slots. A cube that grows moves to the end of the slots."""

    def __init__(self, shards: Shards, grid: Grid, keys: Array) -> None:
        self.shards, self.grid, self.keys = shards, grid, keys
        self.worker = np.zeros(0, np.int64)
        self.size = self._rounds = 0
        self._held = np.zeros((len(shards.bounds) - 1, len(keys)), np.int64)

    def load(self, engine: Engine) -> Engine:
        """The first round, for all cubes that were opened."""
        numbers, remaining = np.flatnonzero(engine.cubes["pulls"] > 0), self.shards.remaining
        greedy = int(engine.totals["budget"][0]) * remaining.workers // max(remaining.cheapest * remaining.units, 1)
        factor = FIRST_DEPTH_AWAY if self.shards.whole is None else FIRST_DEPTH_HERE
        wanted = min(2 * greedy + factor * math.isqrt(greedy * remaining.workers), 4 * remaining.workers)
        depth = 2 + wanted // max(len(numbers) * len(self._held), 1)
        if self.shards.whole is not None and remaining.workers < 2 * wanted + WORKERS_A_ROUND:
            depth = NO_COST
        return self._fetch(engine, numbers, np.full(len(numbers), depth))

    def deepen(self, engine: Engine) -> Engine:
        """One round, for the cubes whose greedy candidates have run out or take half of their slots."""
        cubes, self._rounds = engine.cubes, self._rounds + 1
        if self.shards.whole is not None and self._rounds * WORKERS_A_ROUND > self.shards.size:
            return self._fetch(engine, numbers := np.flatnonzero(cubes["partial"]), np.full(len(numbers), NO_COST))
        size = cubes["end"] - cubes["start"]
        numbers = np.flatnonzero(cubes["partial"] & (cubes["wanted"] | (2 * (cubes["cut"] - cubes["start"]) >= size)))
        return self._fetch(engine, numbers, 1 + (GROWTH - 1) * size[numbers] // len(self._held))

    def _fetch(self, engine: Engine, numbers: Array, most: Array) -> Engine:
        keys, cubes = self.keys[numbers], engine.cubes
        replies = self.shards.ask_each(next_candidates, [(self.grid, keys, held[numbers], most) for held in self._held])
        sent = CandidateBatch(*(np.require(column, requirements="W") for column in join(replies)))
        shape = len(replies), len(numbers)
        end = np.cumsum(sent.size).reshape(shape)
        begin = end - sent.size.reshape(shape)
        merge = _Merge(begin.copy(), end, sent.more.reshape(shape))

        room = self.size + len(sent.worker) + int((cubes["end"][numbers] - cubes["start"][numbers]).sum())
        self.worker = grown(self.worker, room)
        engine = engine._replace(cost=grown(engine.cost, room), left=grown(engine.left, room))
        edges = np.full(len(numbers) + 1, self.size)
        _merge(engine, self.worker, numbers, sent, merge, salt(self.grid.seed, "tie"), edges)
        del sent, replies  # before the trees take their memory
        engine = engine._replace(left_tree=grown(engine.left_tree, room))
        self._held[:, numbers] += merge.at - begin
        self.size = int(edges[-1])
        algorithm1.install(
            engine, numbers, edges[:-1], edges[1:], np.asarray((merge.more | (merge.at < end)).any(axis=0))
        )
        return engine
