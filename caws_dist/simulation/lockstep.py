"""CAWS and the world in one compiled loop, for policies that need each reward before the next pick."""

from typing import NamedTuple

import numpy as np

from caws_dist.core.arrays import Array, chunks, grown
from caws_dist.core.compiled import inline, kernel, prefetch
from caws_dist.policies.caws.algorithm1 import iterate
from caws_dist.policies.caws.policy import Caws
from caws_dist.policies.caws.state import Engine
from caws_dist.policies.shards import split
from caws_dist.population.types import Truth
from caws_dist.simulation.hosts import Host, Hosts
from caws_dist.simulation.picks import Picks
from caws_dist.simulation.rewards import World, reward


class _Payer(NamedTuple):
    world: World
    worker: Array  # a slot, as is the next
    picked: Array
    reward: Array  # a step, as is the next
    ability: Array
    delay: int


@inline
def _notice(payer: _Payer, slot: int) -> None:
    prefetch(payer.worker, slot)
    prefetch(payer.picked, slot)
    prefetch(payer.world.ability, slot)


@inline
def _pay(payer: _Payer, step: int, slot: int) -> tuple[int, float]:
    """Draw a pick's reward, and hand over the one from `delay` steps ago."""
    payer.reward[step] = reward(payer.world, slot, payer.worker[slot], payer.picked[slot])
    payer.ability[step] = payer.world.ability[slot]
    payer.picked[slot] += 1
    return step - payer.delay, payer.reward[max(step - payer.delay, 0)]


@kernel
def _play(engine: Engine, salted: int, payer: _Payer, slots: Array) -> tuple[int, bool]:
    return iterate(engine, salted, slots, _notice, _pay, payer)


class Lockstep:
    """Holds the truth about the policy's candidates, slot for slot, out of the policy's reach."""

    def __init__(self, policy: Caws, hosts: Hosts, picks: Picks) -> None:
        self.policy, self.hosts, self.picks = policy, hosts, picks
        self.ability, self.picked = np.zeros(0), np.zeros(0, np.int32)
        self.start, self.outcomes = np.zeros(0, np.int64), np.zeros(0)
        self.slots = self.stored = 0

    def _reveal(self) -> None:
        candidates = self.policy.candidates
        self.ability, self.picked = grown(self.ability, candidates.size), grown(self.picked, candidates.size)
        for new in chunks(candidates.size - self.slots):
            slots = slice(self.slots + new.start, self.slots + new.stop)
            parts, places = split(self.hosts.bounds, candidates.worker[slots])
            truths, picked = zip(*self.hosts.call(Host.reveal, [(part,) for part in parts]), strict=True)
            order = slice(None) if places is None else places
            self.ability[slots] = np.concatenate([truth.ability for truth in truths])[order]
            self.picked[slots] = np.concatenate(picked)[order]
            if truths[0].is_replay:
                self.start = grown(self.start, candidates.size)
                self.start[slots] = np.concatenate([self._store(truth) for truth in truths])[order]
        self.slots = candidates.size

    def _store(self, truth: Truth) -> Array:
        """Keep outcomes, and return where each worker's begin."""
        first, self.stored = self.stored, self.stored + len(truth.outcomes)
        self.outcomes = grown(self.outcomes, self.stored)
        self.outcomes[first : self.stored] = truth.outcomes
        return first + truth.start[:-1]

    def _loop(self, slots: Array) -> tuple[int, bool]:
        policy, picks = self.policy, self.picks
        self._reveal()
        picks.reserve(len(slots))
        world = World.of(Truth(self.ability, self.start, self.outcomes), policy.seed)
        payer = _Payer(world, policy.candidates.worker, self.picked, picks.reward, picks.ability, policy.options.delay)
        return _play(policy.engine, policy.salt, payer, slots)

    def finish(self, batch: int) -> None:
        """Make all remaining picks, returning to Python after each `batch`."""
        while len((plan := self.policy.run(self._loop, batch)).worker):
            self.policy.count(plan.cost)
            self.picks.add(plan.worker, plan.cost)
            self.hosts.report(plan.worker)
