"""Kills, rivals and full disks."""

import random
import resource
import subprocess
import sys
import time
from contextlib import ExitStack

import numpy as np
import polars as pl
import pytest
from support import background

from caws_dist import Campaign

pytestmark = pytest.mark.slow

# Prints each result once `tell` has acknowledged it.
LOOP = """
import os, sys
from caws_dist import Campaign, CawsError
try:
    campaign = Campaign("c.db")
    while asked := campaign.ask(3):
        campaign.tell({a.assignment: a.assignment % 2 for a in asked})
        os.write(1, "".join(f"{a.assignment}\\n" for a in asked).encode())
except CawsError as error:
    sys.exit(str(error))
"""


def start(budget, capacity):
    workers = pl.DataFrame(
        {"id": range(300), "cost": np.linspace(1, 2, 300).round(2), "capacity": capacity, "x": np.arange(300) % 17}
    )
    Campaign.create("c.db", workers, budget=budget, policy="caws").close()


def audit(output, budget, capacity, path="c.db"):
    campaign, acknowledged = Campaign(path), [int(line) for line in output.split()]
    campaign.export("out")
    ledger = pl.read_csv("out/ledger.csv", infer_schema_length=None)
    assert len(set(acknowledged)) == len(acknowledged) > 0
    assert {(number, number % 2) for number in acknowledged} <= set(ledger.select("assignment", "reward").rows())
    assert round(ledger["cost"].sum(), 6) <= budget and ledger["worker"].value_counts()["count"].max() <= capacity
    return campaign.status()


def test_kill_at_random_moments():
    start(10**6, 10**4)
    rng, output = random.Random(0), ""
    for _ in range(8):
        with background(sys.executable, "-c", LOOP, stdout=subprocess.PIPE) as process:
            output += process.stdout.readline()
            time.sleep(rng.random() / 20)
            process.kill()
            output += process.stdout.read()
    assert audit(output, 10**6, 10**4).pending <= 24


def test_four_processes_at_once():
    start(1500, 4)
    with ExitStack() as stack:
        processes = [
            stack.enter_context(background(sys.executable, "-c", LOOP, stdout=subprocess.PIPE)) for _ in range(4)
        ]
        output = "".join(process.communicate(timeout=200)[0] for process in processes)
        assert [process.returncode for process in processes] == [0] * 4
    status = audit(output, 1500, 4)
    assert (status.results, status.pending) == (len(output.split()), 0) and status.remaining < 2


def test_a_file_that_cannot_grow():
    start(10**6, 10**4)
    Campaign("c.db").ask(400)  # so that the kernels are cached before writes start to fail
    done = subprocess.run(
        [sys.executable, "-c", LOOP],
        capture_output=True,
        text=True,
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (90_000, 90_000)),
    )
    assert "Nothing was changed" in done.stderr and "Traceback" not in done.stderr
    assert audit(done.stdout, 10**6, 10**4).results == len(done.stdout.split())
    assert len(Campaign("c.db").ask(5)) == 5


def test_a_full_disk(tmp_path):
    start(10**6, 10**4)
    (tmp_path / "disk").mkdir()
    script = 'mount -t tmpfs -o size=100k none disk || exit 77; cp c.db disk; cd disk; "$0" -c "$1"; cp c.db* ..'
    try:
        done = subprocess.run(
            ["unshare", "--mount", "sh", "-c", script, sys.executable, LOOP], capture_output=True, text=True
        )
    except FileNotFoundError:
        pytest.skip("no unshare here")
    if done.returncode == 77 or "unshare failed" in done.stderr:
        pytest.skip("cannot mount a small disk here")
    assert "disk is full" in done.stderr and "Traceback" not in done.stderr
    assert audit(done.stdout, 10**6, 10**4).results == len(done.stdout.split())
