"""A campaign of a million workers and 100,000 past results."""

import tempfile
from pathlib import Path
from statistics import median

import numpy as np
import polars as pl
from mabwiser.mab import MAB, LearningPolicy

from benchmarks.populations import million
from benchmarks.tools import table, timed
from caws_dist import Campaign

ASKS = 30


def main():
    workers, rng = million(), np.random.default_rng(0)
    past = workers.sample(100_000, seed=0)
    # A bump, so that adaptive needs its forest: its slower case.
    quality = np.exp(-8 * ((past["x0"] - 0.3) ** 2 + (past["x1"] - 0.6) ** 2).to_numpy())
    outcomes = past.select(worker="id", reward=pl.Series(rng.random(len(past)) < quality).cast(int))
    bandit = MAB(["pay"], LearningPolicy.LinUCB())
    bandit.fit(["pay"] * len(past), outcomes["reward"].to_numpy(), past.select("x0", "x1").to_numpy())
    scoring = median(timed(bandit.predict_expectations, workers.select("x0", "x1").to_numpy()) for _ in range(3))
    rows = []
    with tempfile.TemporaryDirectory() as folder:
        workers.write_csv(csv := Path(folder, "w.csv"))
        reading = median(timed(pl.read_csv, csv) for _ in range(5))
        for policy in ("adaptive", "caws"):
            Campaign.create(Path(folder, "warm" + policy), workers.head(99), budget=9, policy=policy).ask(5)
            Campaign.create(
                path := Path(folder, policy), workers, budget=400_000, policy=policy, outcomes=outcomes
            ).close()
            opening, campaign, asks = median(timed(Campaign, path) for _ in range(5)), Campaign(path), []
            for _ in range(ASKS):
                asks.append(timed(campaign.ask, 100))
                campaign.tell({a.assignment: float(rng.random() < 0.8) for a in campaign.pending()})
            asked = [f"{t * 1e3:.0f} ms ({t / scoring:.3f})" for t in (asks[0], median(asks[1:]), max(asks[1:]))]
            rows.append([f"`{policy}`", f"{opening * 1e3:.0f} ms ({opening / reading:.1f})", *asked])
    table(["Policy", "Open (over CSV)", "First ask (over LinUCB)", "Later asks, median", "Later asks, worst"], rows)
    print(f"\nPolars reads the CSV in {reading * 1e3:.0f} ms. LinUCB scores all workers in {scoring * 1e3:.0f} ms.")
