"""Each policy's share of the oracle: the `scorecard` preset, late rewards, and real data."""

import tempfile

import caws_dist
from benchmarks.tools import TRAVEL, table

POLICIES = ["adaptive", "caws", "thompson", "bkube", "eps-first", "cheapest", "random"]
REPLAY = {"table": TRAVEL / "workers.csv", "outcomes": TRAVEL / "outcomes.csv"}


def show(spec, by, metric="of_oracle", form=".3f"):
    with tempfile.TemporaryDirectory() as folder:
        found = caws_dist.sweep(spec, out=folder, tracking_uri=f"{folder}/mlflow.db")
        assert not found.failures
        wide = found.summary.pivot("policy", index=by, values=metric)
        means = [["mean", *[""] * (len(by) - 1), *wide.drop(by).mean().row(0)]] * (metric == "of_oracle")
    rows = [[*row[: len(by)], *(format(value, form) for value in row[len(by) :])] for row in (*wide.rows(), *means)]
    table([*by, *(f"`{policy}`" for policy in wide.columns[len(by) :])], rows)


def main():
    with caws_dist.ray_session():
        show("scorecard", ["population"])
        late = {"delay": [100, 1000, 10_000], "policy": POLICIES}
        show({"populations": ["peaks", "no-signal"], "space": late, "seeds": 5}, ["population", "delay"])
        if TRAVEL.is_dir():
            space = {"budget": [2000, 5000, 20_000], "policy": ["oracle", *POLICIES]}
            show({"population": REPLAY, "space": space, "seeds": 5}, ["budget"], "revenue", ",.0f")
