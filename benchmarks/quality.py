"""Each policy's share of the oracle: named populations, awkward ones, real data and late rewards."""

from statistics import mean

import caws_dist
from benchmarks import populations
from benchmarks.tools import TRAVEL, processes, table
from caws_dist.population.synthetic import RECIPES

POLICIES = ("adaptive", "caws", "bkube", "eps-first", "cheapest", "random")
SEEDS = range(5)


def inputs(name, seed):
    if name in RECIPES:
        return {"synthetic": name}
    if name in populations.NAMES:
        return dict(zip(("workers", "budget"), populations.awkward(name, seed), strict=True))
    return {"workers": TRAVEL / "workers.csv", "outcomes": TRAVEL / "outcomes.csv", "budget": name}


def cells(name, delay=0, policies=POLICIES):
    """Shares or, in a replay, revenues."""
    runs = []
    for seed in SEEDS:
        given = inputs(name, seed)
        runs.append([caws_dist.run(**given, policy=policy, seed=seed, delay=delay) for policy in policies])
    if runs[0][0].regret is None:
        return [f"{mean(run.revenue for run in same):,.0f}" for same in zip(*runs, strict=True)]
    return [
        f"{mean(run.expected_revenue / run.oracle_revenue for run in same):.3f}" for same in zip(*runs, strict=True)
    ]


def main():
    head = [f"`{policy}`" for policy in POLICIES]
    with processes(2) as pool:
        for names in (list(RECIPES), populations.NAMES):
            table(
                ["Population", *head], [[name, *row] for name, row in zip(names, pool.map(cells, names), strict=True)]
            )
        late = [(name, delay) for name in ("peaks", "no-signal") for delay in (100, 1000, 10_000)]
        table(
            ["Population", "Delay", *head],
            [[*case, *row] for case, row in zip(late, pool.map(cells, *zip(*late, strict=True)), strict=True)],
        )
    if TRAVEL.is_dir():
        table(
            ["Budget", "`oracle`", *head],
            [[f"{b:,}", *cells(b, 0, ("oracle", *POLICIES))] for b in (2000, 5000, 20_000)],
        )
