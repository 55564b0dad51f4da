"""`caws sweep`, with Ray's start, MLflow and figures, beside a plain loop over `run`."""

import subprocess
import tempfile
import time
from itertools import product
from pathlib import Path

import caws_dist
from benchmarks.tools import CAWS, table, timed
from tracking import client

GRIDS = {
    "N = 500,000": {"budget": [1e6, 2e6], "n_workers": [500_000], "seed": list(range(30))},
    "N = 100,000": {"budget": [2e5, 4e5], "n_workers": [100_000], "seed": list(range(200))},
}


def log(points, records, uri):
    store = client.connect(uri)
    for point, record in zip(points, records, strict=True):
        client.log_trial(store, store.create_run("0").info.run_id, point, record | {"finished": time.time()})


def main():
    caws_dist.run(budget=1000)
    rows = []
    for name, grid in GRIDS.items():
        points = [dict(zip(grid, point, strict=True)) for point in product(*grid.values())]
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "s.yaml").write_text(f"space: {grid}")
            swept = timed(subprocess.run, [CAWS, "sweep", "s.yaml"], cwd=folder, check=True, capture_output=True)
            began = time.perf_counter()
            records = [caws_dist.run(**point).record() for point in points]
            plain = time.perf_counter() - began
            logged = plain + timed(log, points, records, client.resolve_uri(f"{folder}/loop.db"))
        loops = [f"{seconds:.0f} s ({seconds / swept:.2f})" for seconds in (logged, plain)]
        rows.append([name, len(points), f"{swept:.0f} s", *loops])
    table(["Sweep", "Trials", "`caws sweep`", "A loop that logs (speed-up)", "A loop that does not"], rows)
