"""One iteration of Algorithm 1 after the opening: `choose` a worker, `observe` its reward."""

import numpy as np

from caws_dist.arrays import Array
from caws_dist.compiled import inline, kernel
from caws_dist.policies.engine import fenwick, greedy, tail
from caws_dist.policies.engine.state import Engine
from caws_dist.policies.engine.tournament import EMPTY
from caws_dist.randomness import uniform

FINISHED = -1  # no worker with capacity can be paid
STALLED = -2  # the pick may depend on a worker whom the shards have not sent


@kernel
def _flush(engine: Engine) -> None:
    greedy.recut(engine, engine.tally[0].stale)
    greedy.publish(engine, engine.tally[0].stale)


@inline
def _touch(engine: Engine, number: int) -> None:
    """Make a cube the stale one, before changing it."""
    tally = engine.tally[0]
    if tally.stale != number and tally.stale >= 0:
        _flush(engine)
    tally.stale = number


@kernel
def _draw_from_tail(engine: Engine, room: int, head: int, side: float, place: float) -> tuple[int, int]:
    """The cube and slot drawn from the tail; the slot is FINISHED if the draw misses it."""
    rank, number, slot = 2**62, -1, -1
    while slot < 0:  # once to count the tail, once to find the unit
        units, number, slot = tail.walk(engine, room, rank)
        if units == tail.UNKNOWN:
            return -1, STALLED
        if slot < 0 and side * head >= (1 - side) * units:
            return -1, FINISHED
        rank = int(place * units)
    return number, slot


@inline
def _draw(engine: Engine, salted: int) -> tuple[int, int]:
    """Line 7: the cube and slot of a uniformly random unit of x(t)."""
    tally, split = engine.tally[0], engine.outside[1]
    side, place = uniform(salted, tally.step, 0), uniform(salted, tally.step, 1)
    head, split_slot = tally.units, FINISHED
    if split.base != EMPTY:
        split_slot = engine.cubes[np.uint64(split.leaf)].cut
        bought, room = divmod(tally.budget - tally.money, engine.cost[np.uint64(split_slot)])
        head += bought
        if room >= tally.cheapest and side * head < (1 - side) * (room // tally.cheapest):
            number, slot = _draw_from_tail(engine, room, head, side, place)
            if slot != FINISHED:
                return number, slot
    if head == 0:
        return -1, FINISHED
    rank = int(place * head)
    if rank >= tally.units:
        return split.leaf, split_slot
    number, rank = fenwick.find(engine.units_tree, 0, len(engine.cubes), tally.stride, rank)
    cube = engine.cubes[np.uint64(number)]
    return number, cube.start + fenwick.find(engine.left_tree, cube.start, cube.end - cube.start, cube.stride, rank)[0]


@inline
def _pay(engine: Engine, number: int, slot: int) -> None:
    """Lines 13 to 15, and the count of line 12."""
    tally, cube, cost = engine.tally[0], engine.cubes[np.uint64(number)], engine.cost[np.uint64(slot)]
    tally.stale = number
    engine.left[np.uint64(slot)] -= 1
    fenwick.add(engine.left_tree, cube.start, cube.end - cube.start, slot - cube.start, -1)
    if slot < cube.cut:
        cube.units -= 1
        tally.money -= cost
        greedy.find_last(engine, cube, cube.last + 1)
    else:
        cube.cut = greedy.next_live(engine, cube.cut, cube.end)
    cube.pulls += 1
    cube.width = 1 / np.sqrt(cube.pulls)
    engine.cube_of_step[np.uint64(tally.step)] = number
    tally.budget -= cost
    tally.step += 1


@kernel
def choose(engine: Engine, salted: int) -> int:
    """Pick a worker and pay for it. Returns its slot, FINISHED or STALLED."""
    greedy.settle(engine)
    if engine.tally[0].short:
        return STALLED
    number, slot = _draw(engine, salted)
    if slot >= 0:
        _pay(engine, number, slot)
    return slot


@inline
def observe(engine: Engine, step: int, reward: float) -> None:
    """Line 12: take in the reward of the pick made at `step`."""
    number = engine.cube_of_step[np.uint64(step)]
    cube = engine.cubes[np.uint64(number)]
    if cube.end > cube.start:
        _touch(engine, number)
    cube.received += 1
    cube.rewards += reward
    cube.mean = cube.rewards / cube.received


@kernel
def choose_many(engine: Engine, salted: int, slots: Array) -> tuple[int, bool]:
    """Fill `slots` with picks, seeing no reward. Returns how many, and whether it stalled."""
    for made in range(len(slots)):
        slots[made] = choose(engine, salted)
        if slots[made] < 0:
            return made, slots[made] == STALLED
    return len(slots), False


@kernel
def observe_many(engine: Engine, steps: Array, rewards: Array) -> None:
    for i in range(len(steps)):
        observe(engine, steps[i], rewards[i])


@kernel
def install(engine: Engine, numbers: Array, starts: Array, ends: Array, partial: Array) -> None:
    """Give cubes new slots, which begin with copies of their old ones."""
    for i in range(len(numbers)):
        _touch(engine, numbers[i])
        cube, size = engine.cubes[numbers[i]], ends[i] - starts[i]
        shift = starts[i] - cube.start
        cube.start, cube.end, cube.last = starts[i], ends[i], cube.last + shift
        cube.cut = greedy.next_live(engine, cube.cut + shift, cube.end)
        cube.partial, cube.wanted, cube.stride = partial[i], False, fenwick.top_stride(size)
        cube.width = 1 / np.sqrt(cube.pulls)
        for slot in range(cube.start, cube.end):
            engine.left_tree[slot] = engine.left[slot]
        fenwick.build(engine.left_tree, cube.start, size)
