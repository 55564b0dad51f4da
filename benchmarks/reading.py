"""Loading a clean CSV beside Polars, and converting a 2 GB review file."""

import json
import tempfile
from pathlib import Path
from statistics import median

import numpy as np
import polars as pl

from benchmarks.populations import million
from benchmarks.tools import in_new_process, peak_bytes, timed
from caws_dist.core.options import Options, Reading
from caws_dist.datasets import traces, yelp
from caws_dist.population.source import Tables

USERS = 2_000_000  # as many as Yelp has


def convert(folder):
    return timed(yelp.convert, folder, None, None, 3, Options(), folder / "out"), peak_bytes()


def write_yelp(folder):
    rng = np.random.default_rng(0)
    with (folder / "user.json").open("w") as file:
        file.writelines(
            json.dumps({"user_id": f"{i:022}", "fans": i % 9, "friends": "a, b", "elite": ""}) + "\n"
            for i in range(USERS)
        )
    with (folder / "review.json").open("w") as file:
        while file.tell() < 2e9:
            for user in rng.integers(USERS, size=10_000).tolist():
                review = {"user_id": f"{user:022}", "useful": user % 4, "funny": 0, "cool": 1, "text": "word " * 60}
                file.write(json.dumps(review) + "\n")


def traces_in_many_files(folder):
    (folder / "many").mkdir()
    rng = np.random.default_rng(0)
    for taxi in range(300):
        rows = [
            f"{taxi},2008-02-02 13:{i // 60:02}:{i % 60:02},{116 + x:.5f},39.9\n"
            for i, x in enumerate(rng.random(1500))
        ]
        (folder / "many" / f"{taxi}.txt").write_text("".join(rows))
    (folder / "one.txt").write_text("".join(path.read_text() for path in (folder / "many").iterdir()))
    settings = traces.TraceSettings(), Options(), Reading()
    turns = [[timed(traces.convert, folder / name, *settings) for name in ("many", "one.txt")] for _ in range(5)]
    return median(many / one for many, one in turns)


def main():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        million().write_csv(csv := folder / "w.csv")
        turns = [(timed(pl.read_csv, csv), timed(lambda: Tables(csv).population())) for _ in range(15)]
        theirs, ours = map(median, zip(*turns, strict=True))
        print(
            f"\nA million rows, read and checked: {ours * 1e3:.0f} ms, "
            f"{ours / theirs:.2f} times Polars' {theirs * 1e3:.0f} ms."
        )
        print(f"300 trace files take {traces_in_many_files(folder):.2f} times as long as their rows in one.")
        write_yelp(folder)
        seconds, peak = in_new_process(convert, folder)
        print(f"2 GB of reviews by {USERS:,} users: {seconds:.0f} s, {peak / 1e9:.2f} GB resident at most.")
