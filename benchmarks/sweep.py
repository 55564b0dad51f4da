"""`caws sweep`, with Ray's start, MLflow and figures, beside a plain loop that logs nothing."""

import subprocess
import tempfile
from itertools import product
from pathlib import Path

import caws_dist
from benchmarks.tools import CAWS, table, timed

GRIDS = {
    "long trials": {"budget": [1e6, 2e6], "n_workers": [500_000], "policy": ["caws"], "seed": list(range(40))},
    "short trials": {"budget": [2e5, 4e5], "n_workers": [100_000], "policy": ["caws"], "seed": list(range(250))},
}


def loop(points):
    for point in points:
        caws_dist.run(**point)


def main():
    caws_dist.run(budget=100)
    rows = []
    for name, grid in GRIDS.items():
        points = [dict(zip(grid, point, strict=True)) for point in product(*grid.values())]
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "s.yaml").write_text(f"space: {grid}")
            swept = timed(subprocess.run, [CAWS, "sweep", "s.yaml"], cwd=folder, check=True, capture_output=True)
        plain = timed(loop, points)
        rows.append([name, len(points), f"{plain:.0f} s", f"{swept:.0f} s", f"{plain / swept:.2f}"])
    table(["Sweep", "Trials", "Plain loop", "`caws sweep`", "Speed-up"], rows)
