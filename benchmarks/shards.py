"""One process beside two shards, from generating the workers to the last pick and the baseline."""

import time
from statistics import median

import caws_dist
from benchmarks.tools import in_new_process, peak_bytes, table
from caws_dist.cluster import parts
from caws_dist.cluster.runner import run_here
from caws_dist.core.options import Options
from caws_dist.policies.registry import choose
from caws_dist.population.source import complete
from caws_dist.simulation.trial import simulate


def options_for(size, shards=None):
    return complete(Options(n_workers=size, budget=400_000, shards=shards), from_table=False)


def alone(size):
    began = time.perf_counter()
    result = run_here(None, choose("caws"), options_for(size), "figures")
    return {"total": time.perf_counter() - began, "policy": result.seconds, "revenue": result.expected_revenue}


def sharded(size):
    from caws_dist.cluster.actors import RayHosts

    options, began = options_for(size, 2), time.perf_counter()
    with RayHosts(parts.of_population(options, None, None), 0) as hosts:
        result = simulate(hosts, choose("caws"), options, "figures")
        traffic = hosts.traffic
        total = time.perf_counter() - began - traffic.starting - traffic.loading
        found = {
            "total": total,
            "policy": result.seconds,
            "revenue": result.expected_revenue,
            "start": traffic.starting + traffic.loading,
        }
        found |= {"shards": traffic.working, "calls": traffic.seconds - traffic.working - traffic.loading}
        found |= {"rounds": result.rounds, "bytes": result.bytes_moved}
        return found | {"held": sum(hosts.everywhere(peak_bytes)) / size, "coordinator": peak_bytes()}


def in_turns(size, repeats, kinds):
    caws_dist.run(budget=100)
    with caws_dist.ray_session():
        sharded(100_000)
        runs = [[kind(size) for kind in kinds] for _ in range(repeats)]
    assert len({run["revenue"] for turn in runs for run in turn}) == 1
    return [{key: median(run[key] for run in same) for key in same[0]} for same in zip(*runs, strict=True)]


def main():
    one, two = in_new_process(in_turns, 10**7, 5, (alone, sharded))
    (large,) = in_new_process(in_turns, 10**8, 1, (sharded,))
    rows = [["10 million, one process", f"{one['total']:.1f}", f"{one['policy']:.1f}", "1.00", *[""] * 6]]
    for name, run in (("10 million, two shards", two), ("100 million, two shards", large)):
        own = run["total"] - run["shards"] - run["calls"]
        times = [f"{value:.1f}" for value in (run["shards"], run["calls"], own, run["start"])]
        ratio = f"{run['total'] / one['total']:.2f}"
        rows.append(
            [
                name,
                f"{run['total']:.1f}",
                f"{run['policy']:.1f}",
                ratio,
                *times,
                f"{run['rounds']:,}",
                f"{run['bytes'] / 1e6:.0f}",
            ]
        )
    head = [
        "N",
        "Total s",
        "Policy s",
        "Total over the first",
        "In shards s",
        "In calls s",
        "In coordinator s",
        "Starting s (left out)",
    ]
    table([*head, "Rounds", "MB moved"], rows)
    print(f"\nAt 100 million: {large['total'] / two['total']:.1f} times two shards at 10 million.")
    print(
        f"Peak resident: {large['held']:.0f} bytes a worker in the shards, "
        f"{large['coordinator'] / 1e9:.2f} GB in the coordinator."
    )
