from itertools import product

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import Bounds, LinearConstraint, milp

import caws_dist
from caws_dist.core.options import Options
from caws_dist.policies.registry import POLICIES, choose
from caws_dist.population.fleet import battery, generate_fleet
from caws_dist.simulation.moving import play_moving
from caws_dist.simulation.schedule import best_schedule


def is_feasible(fleet, sightings, budget):
    worker = fleet.worker[np.array(sightings, int)]
    within_capacity = (np.bincount(worker, minlength=len(fleet)) <= fleet.capacity).all()
    return within_capacity and fleet.cost[worker].sum() <= budget and (np.diff(fleet.window[list(sightings)]) > 0).all()


@settings(max_examples=40)
@given(st.integers(0, 999), st.integers(0, 9_000_000))
def test_the_baseline_is_the_best_of_all_schedules(seed, budget):
    fleet = generate_fleet(Options(n_workers=3, windows=5, seed=seed, capacity_min=0, capacity_max=3, cost_max=3))
    choices = [[None, *range(rows.start, rows.stop)] for rows in fleet.windows()]
    schedules = ([s for s in schedule if s is not None] for schedule in product(*choices))
    best = max(fleet.ability[s].sum() for s in schedules if is_feasible(fleet, s, budget))
    found = best_schedule(fleet, budget)
    assert is_feasible(fleet, found, budget) and fleet.ability[found].sum() == pytest.approx(best, abs=1e-5)


@pytest.mark.parametrize("budget", [20_000_000, 55_000_000, 500_000_000])
def test_the_baseline_is_near_an_exact_solver_on_larger_cases(budget):
    fleet = generate_fleet(Options(n_workers=25, windows=60, capacity_min=1, capacity_max=4))
    uses = [
        fleet.window == np.arange(60)[:, None],
        fleet.worker == np.arange(25)[:, None],
        fleet.cost[fleet.worker] / 1e6,
    ]
    limits = LinearConstraint(np.vstack(uses), ub=[*[1] * 60, *fleet.capacity, budget / 1e6])
    exact = -milp(-fleet.ability, constraints=limits, integrality=1, bounds=Bounds(0, 1)).fun
    found = best_schedule(fleet, budget)
    assert is_feasible(fleet, found, budget) and fleet.ability[found].sum() == pytest.approx(exact, rel=0.002)


@pytest.mark.parametrize("policy", sorted(POLICIES.keys() - {"oracle"}))
def test_one_pick_a_window_among_those_present(policy):
    options = Options(policy=policy, n_workers=6, windows=40, capacity_min=4, capacity_max=8)
    fleet = generate_fleet(options)
    bought = play_moving(fleet, choose(policy), options, 30_000_000)
    assert is_feasible(fleet, bought.sightings, 30_000_000) and len(bought.sightings) > 18


def test_caws_learns_the_cube_and_not_the_worker():
    window, worker = np.divmod(np.arange(800), 2)
    near = (window + worker) % 2
    table = pl.DataFrame({"id": worker, "window": window, "cost": 1, "capacity": 999, "near": near, "ability": near})
    result = caws_dist.run(table, budget=400, grid=2)
    assert result.oracle_revenue == 400 and result.revenue > 380
    assert sorted(result.picks_table()["reward"][:2]) == [0, 1]  # the untried cube goes first
    assert caws_dist.run(table, budget=400, policy="bkube").revenue < 300


def test_the_battery_falls_and_recharges():
    charge = battery(0, np.full(60, 3), np.arange(60))
    steps = np.diff(charge)
    assert np.allclose(steps[steps < 0], -0.05) and charge.min() > 0
    assert (
        (charge[1:][steps > 0] == 1).all() and (charge[:-1][steps > 0] <= 0.05 + 1e-9).all() and (steps > 0).sum() >= 2
    )
