"""large_run.py N SHARDS: one run of `caws`, as JSON. It works with this source and with release 1.0.0's."""

import hashlib
import json
import re
import sys
import time
from contextlib import ExitStack
from importlib import import_module
from pathlib import Path

import caws_dist
from caws_dist.policies.registry import choose
from caws_dist.population.source import complete, populate
from caws_dist.simulation.hosts import LocalHosts
from caws_dist.simulation.trial import simulate

IS_RELEASE = Path(caws_dist.__file__).with_name("shards").is_dir()
Options = import_module("caws_dist.options" if IS_RELEASE else "caws_dist.core.options").Options
CLUSTER = "caws_dist.shards" if IS_RELEASE else "caws_dist.cluster"


def peak_bytes(*_):
    return 1024 * int(re.search(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[1])


def run(size, shards):
    """From generating the workers to the last pick and the baseline."""
    options, began = complete(Options(n_workers=size, budget=400_000, shards=shards), from_table=False), time.time()
    with ExitStack() as stack:
        if shards:
            layout = import_module(f"{CLUSTER}.parts").of_population(options, None, None)
            hosts = stack.enter_context(import_module(f"{CLUSTER}.actors").RayHosts(layout, 0))
        else:
            hosts = LocalHosts([populate(None, options)], 0)
        result, traffic = simulate(hosts, choose("caws"), options, "figures"), hosts.traffic
        total = time.time() - began - traffic.starting - traffic.loading
        return {
            "total": total,
            "policy": result.seconds,
            "shards": traffic.working,
            "calls": traffic.seconds - traffic.working - traffic.loading,
            "coordinator": total - traffic.seconds + traffic.loading,
            "rounds": traffic.rounds,
            "moved": traffic.bytes,
            "held": sum(hosts.everywhere(peak_bytes)) if shards else 0,
            "own": peak_bytes(),
            "picks": hashlib.sha256(result._picks.worker.tobytes()).hexdigest(),
        }


if __name__ == "__main__":
    size, shards = int(sys.argv[1]), int(sys.argv[2]) or None
    with caws_dist.ray_session() if shards else ExitStack():
        run(10**6 if size > 10**6 else 1000, shards)  # loads the kernels
        print(json.dumps(run(size, shards)))
