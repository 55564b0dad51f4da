"""CAWS and the world in one compiled loop, for policies that need each reward before the next pick."""

from typing import NamedTuple

import numpy as np

from caws_dist.arrays import Array, chunks, grown
from caws_dist.compiled import kernel
from caws_dist.policies.caws import Caws
from caws_dist.policies.crowd import split
from caws_dist.policies.engine.state import Engine
from caws_dist.policies.engine.steps import STALLED, choose, observe
from caws_dist.population.types import Truth
from caws_dist.simulation.hosts import Host, Hosts
from caws_dist.simulation.ledger import Ledger
from caws_dist.simulation.rewards import World, reward


class _Stage(NamedTuple):
    worker: Array  # a slot, as is the next
    picked: Array
    reward: Array  # a step, as is the next
    ability: Array
    delay: int


@kernel
def _play(engine: Engine, salted: int, world: World, stage: _Stage, slots: Array) -> tuple[int, bool]:
    """Algorithm 1 after the opening. The engine's functions never get the world."""
    for made in range(len(slots)):
        step = engine.tally[0].step
        slot = slots[made] = choose(engine, salted)
        if slot < 0:
            return made, slot == STALLED
        stage.reward[step] = reward(world, slot, stage.worker[slot], stage.picked[slot])
        stage.ability[step] = world.ability[slot]
        stage.picked[slot] += 1
        if step >= stage.delay:
            observe(engine, step - stage.delay, stage.reward[step - stage.delay])
    return len(slots), False


class Lockstep:
    """Holds the truth about the policy's candidates, slot for slot, out of the policy's reach."""

    def __init__(self, policy: Caws, hosts: Hosts, ledger: Ledger) -> None:
        self.policy, self.hosts, self.ledger = policy, hosts, ledger
        self.ability, self.picked = np.zeros(0), np.zeros(0, np.int32)
        self.start, self.outcomes = np.zeros(0, np.int64), np.zeros(0)
        self.slots = self.stored = 0

    def _reveal(self) -> None:
        roster = self.policy.roster
        self.ability, self.picked = grown(self.ability, roster.size), grown(self.picked, roster.size)
        for new in chunks(roster.size - self.slots):
            slots = slice(self.slots + new.start, self.slots + new.stop)
            parts, places = split(self.hosts.bounds, roster.worker[slots])
            truths, picked = zip(*self.hosts.call(Host.reveal, [(part,) for part in parts]), strict=True)
            order = slice(None) if places is None else places
            self.ability[slots] = np.concatenate([truth.ability for truth in truths])[order]
            self.picked[slots] = np.concatenate(picked)[order]
            if truths[0].is_replay:
                self.start = grown(self.start, roster.size)
                self.start[slots] = np.concatenate([self._store(truth) for truth in truths])[order]
        self.slots = roster.size

    def _store(self, truth: Truth) -> Array:
        """Keep outcomes, and return where each worker's begin."""
        first, self.stored = self.stored, self.stored + len(truth.outcomes)
        self.outcomes = grown(self.outcomes, self.stored)
        self.outcomes[first : self.stored] = truth.outcomes
        return first + truth.start[:-1]

    def _loop(self, slots: Array) -> tuple[int, bool]:
        policy, ledger = self.policy, self.ledger
        self._reveal()
        ledger.reserve(len(slots))
        world = World.of(Truth(self.ability, self.start, self.outcomes), policy.seed)
        stage = _Stage(policy.roster.worker, self.picked, ledger.reward, ledger.ability, policy.options.delay)
        return _play(policy.engine, policy.salt, world, stage, slots)

    def finish(self, batch: int) -> None:
        """Make all remaining picks, returning to Python after each `batch`."""
        while len((plan := self.policy.run(self._loop, batch)).worker):
            self.policy.count(plan.cost)
            self.ledger.add(plan.worker, plan.cost)
            self.hosts.report(plan.worker)
