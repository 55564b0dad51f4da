"""From a population and options to a Result."""

from dataclasses import replace
from typing import Any, Literal

import numpy as np

from caws_dist import limits, money
from caws_dist.arrays import Array
from caws_dist.compiled import Stopwatch
from caws_dist.options import Options
from caws_dist.policies.base import Policy, Start
from caws_dist.policies.caws import Caws
from caws_dist.policies.cheapest import by_cost
from caws_dist.policies.crowd import profiles
from caws_dist.policies.knapsack import knapsack
from caws_dist.policies.oracle import Oracle
from caws_dist.policies.registry import Choice
from caws_dist.population.types import Fleet
from caws_dist.result import Picks, Result
from caws_dist.simulation import details, moving, theory
from caws_dist.simulation.hosts import Host, Hosts
from caws_dist.simulation.ledger import Ledger
from caws_dist.simulation.play import baseline, play

# How much is worked out after the picks. Each level includes the ones before it.
Depth = Literal["figures", "theory", "maps"]


def _require_room_for_picks(hosts: Hosts, budget: int) -> None:
    crowd = hosts.crowd()
    if not limits.fits(min(budget // crowd.stock.cheapest, crowd.stock.units) * limits.BYTES_A_PICK):
        most = int(knapsack(crowd, by_cost, budget, 0).units.sum())
        limits.require_memory(most * limits.BYTES_A_PICK, f"budget: up to {most:,} picks", "Lower the budget.")


def _result(options: Options, ledger: Ledger, best: Ledger, ids: Any, *, replay: bool, **more: Any) -> Result:
    expected, oracle = float(ledger.ability.sum()), float((best.reward if replay else best.ability).sum())
    return Result(
        policy=options.policy,
        budget=options.budget or 0.0,
        spent=money.to_amount(ledger.cost.sum()),
        picks=ledger.size,
        revenue=float(ledger.reward.sum()),
        expected_revenue=expected,
        oracle_revenue=oracle,
        regret=None if replay else oracle - expected,
        seed=options.seed,
        _picks=Picks(ledger.worker, ledger.cost, ledger.reward, ids),
        _details={"curves": details.curves(ledger, best, replay=replay)},
        **more,
    )


def _maps(hosts: Hosts, policy: Policy, ledger: Ledger, names: tuple[str, ...]) -> dict[str, Any] | None:
    crowd = hosts.crowd()
    sample = crowd.sample(details.MAP_SAMPLE, 0)
    ability = hosts.gather(Host.abilities, sample.worker).ability
    some = slice(None, None, 1 + ledger.size // details.MAP_PICKS)
    picks = crowd.gather(profiles, ledger.worker[some]).contexts, ledger.cost[some], ledger.reward[some]
    ability = np.where(sample.capacity > 0, ability, np.nan)
    return details.maps(names, sample.contexts, ability, policy.estimate(sample), picks)


def simulate(hosts: Hosts, choice: Choice, options: Options, depth: Depth = "theory") -> Result:
    """Run a policy on workers who stay put."""
    budget = money.to_micros(options.budget or 0)
    names, replay, has_ids = hosts.everywhere(Host.describe)[0]
    _require_room_for_picks(hosts, budget)
    best = baseline(hosts, budget, options.seed, replay=replay)

    clock, before = Stopwatch(), replace(hosts.traffic)
    with clock.running():
        crowd = hosts.crowd(options.round_size, with_truth=choice.kind is Oracle)
        policy = choice.start(crowd, Start(options, budget, budget))
        ledger = play(policy, hosts)
    figures: dict[str, Any] = {
        "seconds": clock.seconds - (hosts.traffic.loading - before.loading),
        "notes": tuple(policy.notes),
    }
    if hosts.whole is None:
        figures |= {"rounds": hosts.traffic.rounds - before.rounds, "bytes_moved": hosts.traffic.bytes - before.bytes}
    grid = policy.grid if isinstance(policy, Caws) and policy.grid.scaling else None
    if isinstance(policy, Caws) and grid:
        figures |= {"cells": grid.cells, "cubes": len(policy.keys)}
        if hosts.whole is None:
            policy.audit()
    ids = hosts.ids_of(ledger.worker) if has_ids else None
    result = _result(options, ledger, best, ids, replay=replay, n_workers=crowd.size, contexts=names, **figures)
    if depth == "maps":
        result._details["maps"] = _maps(hosts, policy, ledger, names)
    del policy, crowd  # the theory takes their place in memory
    if depth == "figures" or grid is None or hosts.whole is None or replay:
        return result
    parts = theory.analyse(hosts.whole.population, grid, options, result.oracle_revenue, result.expected_revenue)
    return replace(result, **parts)  # type: ignore[arg-type]


_schedules: dict[tuple[int, ...], Array] = {}


def _schedule(fleet: Fleet, budget: int) -> Array:
    """The baseline's sightings. It takes longer than most policies, and the trials of a sweep share it."""
    from caws_dist.simulation.schedule import best_schedule

    arrays = (fleet.cost, fleet.capacity, fleet.window, fleet.worker, fleet.ability)
    name = (budget, *(hash(array.tobytes()) for array in arrays))
    if name not in _schedules:
        if len(_schedules) >= 256:
            _schedules.clear()
        _schedules[name] = best_schedule(fleet, budget)
    return _schedules[name]


def simulate_moving(fleet: Fleet, choice: Choice, options: Options, depth: Depth = "theory") -> Result:
    """Run a policy on moving workers. Their `oracle` follows the baseline's schedule."""
    budget, planning, playing = money.to_micros(options.budget or 0), Stopwatch(), Stopwatch()
    with planning.running():
        trip = best = moving.follow(fleet, _schedule(fleet, budget), budget, options.seed)
    if choice.kind is not Oracle:
        with playing.running():
            trip = moving.play_moving(fleet, choice, options, budget)
    ids = None if fleet.ids is None else fleet.ids.gather(trip.ledger.worker)
    seconds = (planning if trip is best else playing).seconds
    names = fleet.context_names
    result = _result(
        options, trip.ledger, best.ledger, ids, replay=False, seconds=seconds, n_workers=len(fleet), contexts=names
    )
    if depth == "maps":
        some = slice(None, None, 1 + len(fleet.worker) // details.MAP_SAMPLE)
        picks = fleet.contexts[trip.sightings], trip.ledger.cost, trip.ledger.reward
        result._details["maps"] = details.maps(names, fleet.contexts[some], fleet.ability[some], None, picks)
    return result
