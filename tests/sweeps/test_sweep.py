"""Whole sweeps, through the real command, Ray and MLflow."""

import json
import re
import shutil
import signal
import subprocess
from pathlib import Path

import polars as pl
import pytest
from support import (
    BIN,
    DATA,
    ROOT,
    answers,
    background,
    caws,
    free_port,
    mlflow_runs,
    mlflow_server,
    needs_data,
    wait_until,
    write,
)

import caws_dist
from tracking.folder import Folder

# Waits while a file called "hold" exists, from its fourth seed on; fails while one called "fail" does.
GATED = """
import pathlib, time
HERE = pathlib.Path(__file__).parent
class Gated:
    def __init__(self, market, seed=0):
        while seed >= 3 and (HERE / "hold").exists():
            time.sleep(0.05)
        if seed == 1 and (HERE / "fail").exists():
            raise RuntimeError("<b>broken</b>")
    def pick(self, market):
        return market.rng.choice(market.available.nonzero()[0])
    def learn(self, feedback): ...
"""


def stored(folder):
    return {path.name: path.stat().st_mtime_ns for path in Path(folder, "trials").glob("*.json")}


def finished_once(name, uri=None):
    _, parents, children = mlflow_runs(name, uri)
    assert [run.info.status for run in parents + children] == ["FINISHED"] * (1 + len(children))
    assert len({run.data.tags["caws.trial"] for run in children}) == len(children)
    return len(children)


def test_a_sweep_is_stored_logged_reported_and_widened():
    name = "../<b>=1+1 $x$ é"
    write(
        "s.yaml",
        f"name: '{name}'\n"
        f"space: {{budget: [300, 6e2], n_workers: 400, alpha: [1, 4], policy: [caws, random]}}\nseeds: 2",
    )
    assert (
        "16 trials, 12 distinct: 0 stored" in caws("sweep", "s.yaml", "--dry-run").stdout
        and not Path("caws-results").exists()
    )
    assert "±" in caws("sweep", "s.yaml").stdout
    (folder,) = (path.parent for path in Path("caws-results").glob("*/sweep.json"))
    table = pl.read_parquet(folder / "results.parquet")
    assert len(table) == len(pl.read_csv(folder / "results.csv")) == 16
    for row in table.iter_rows(named=True):
        alone = caws_dist.run(**{key: row[key] for key in ("budget", "n_workers", "alpha", "policy", "seed")})
        assert (row["revenue"], row["regret"], row["regret_bound"]) == (alone.revenue, alone.regret, alone.regret_bound)

    store, (parent,), children = mlflow_runs(name)
    assert {"report.html", "results.csv", "figures"} <= {
        artifact.path for artifact in store.list_artifacts(parent.info.run_id)
    }
    wanted = {"budget": "600", "alpha": "4", "policy": "caws", "seed": "1"}
    (child,) = (run for run in children if wanted.items() <= run.data.params.items())
    curve = sorted(store.get_metric_history(child.info.run_id, "regret_by_spend"), key=lambda point: point.step)
    assert child.data.metrics["regret"] == table.filter(budget=600, alpha=4, policy="caws", seed=1)["regret"][0]
    assert (len(curve), curve[-1].value) == (20, pytest.approx(child.data.metrics["regret"])) and curve[-1].step in (
        599,
        600,
    )
    assert child.data.tags["version.caws-dist"] == caws_dist.__version__

    page = (folder / "report.html").read_text()
    assert "<b>" not in page and "&lt;b&gt;=1+1" in page and not re.search(r"<script|(src|href)=\"(?!data:)", page)
    assert (folder / "figures" / "regret_vs_alpha.pdf").read_bytes().startswith(b"%PDF")

    before = stored(folder)
    assert "12 stored, 6 to run" in caws("sweep", "s.yaml", "--set", "seeds=3").stderr
    assert before.items() < stored(folder).items() and finished_once(name) == 24

    with background(BIN / "caws", "ui", "--port", port := free_port(), stdout=subprocess.PIPE) as ui:
        link = f"http://127.0.0.1:{port}/#/experiments/{parent.info.experiment_id}/runs?workflowType=machine_learning\n"
        assert ui.stdout.readline() == link and answers(link.strip())
        ui.terminate()
        assert ui.wait(30) == 0 and not answers(link.strip())


@pytest.mark.slow
@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL])
def test_a_stopped_sweep_goes_on(stop):
    write("gated.py", GATED)
    write("s.yaml", "space: {budget: 50, n_workers: 30, policy: 'gated:Gated', option.seed: [0, 1, 2, 3, 4]}")
    hold, folder = write("hold", ""), Path("caws-results/s")
    with background(BIN / "caws", "sweep", "s.yaml", stderr=subprocess.PIPE) as first:
        wait_until(lambda: len(stored(folder)) == 3)
        assert "another sweep is using this folder" in caws("sweep", "s.yaml", status=2).stderr
        first.send_signal(stop)
        if stop == signal.SIGINT:
            assert "the same command goes on" in first.communicate(timeout=60)[1] and first.returncode == 1
    before = stored(folder)
    hold.unlink()
    assert "3 stored, 2 to run" in caws("sweep", "s.yaml").stderr
    assert before.items() < stored(folder).items() and finished_once("s") == 5
    assert pl.read_csv(folder / "results.csv")["revenue"].n_unique() == 1
    if stop == signal.SIGINT:
        return

    # As if the kill had come between a run's creation and its end.
    store, _, children = mlflow_runs("s")
    store.update_run(children[0].info.run_id, "RUNNING")
    caws("sweep", "s.yaml")
    assert finished_once("s") == 5 and len(store.get_metric_history(children[0].info.run_id, "revenue")) == 1


@pytest.mark.slow
def test_a_failed_trial_and_a_server_that_is_down_stop_nothing(tmp_path):
    write("gated.py", GATED)
    write("s.yaml", "space: {budget: 50, n_workers: 30, policy: 'gated:Gated', option.seed: [0, 1, 2]}")
    fail, port = write("fail", ""), free_port()
    command = ["sweep", "s.yaml", "--tracking-uri", f"http://127.0.0.1:{port}"]
    errors = caws(*command, status=1).stderr
    assert "1 of 3 trials failed" in errors and "gated.py, line 9): RuntimeError" in errors and "is behind" in errors
    assert len(pl.read_csv("caws-results/s/results.csv")) == 2
    assert "&lt;b&gt;broken" in Path("caws-results/s/report.html").read_text()
    fail.unlink()
    with mlflow_server(tmp_path / "server", port) as uri:
        assert "2 stored, 1 to run" in caws(*command).stderr
        assert finished_once("s", uri) == 3


@needs_data
def test_replaying_travel_stack_exchange():
    workers, outcomes = (DATA / "travel-stackexchange" / name for name in ("workers.csv", "outcomes.csv"))
    write("s.yaml", "space: {budget: 2000, policy: [caws, adaptive, oracle], shards: [null, 2]}")
    caws("sweep", "s.yaml", "--set", f"table={workers}", "--set", f"outcomes={outcomes}")
    table = pl.read_csv("caws-results/s/results.csv")
    assert (
        table.filter(policy="caws")["revenue"].to_list()
        == [caws_dist.run(workers, outcomes=outcomes, budget=2000).revenue] * 2
    )
    assert table["regret"].is_null().all() and table["revenue"].n_unique() == 3 and finished_once("s") == 6


def test_a_format_1_folder_redraws_and_resumes():
    folder = shutil.copytree(ROOT / "tests" / "fixtures" / "sweep-1", Path("old"))
    caws("report", folder)
    table = pl.read_csv(folder / "results.csv")
    write("s.yaml", Folder(folder).manifest().settings)
    assert "4 stored, 0 to run" in caws("sweep", "s.yaml", "--out", folder, "--dry-run").stdout
    assert table["revenue"].to_list() == [
        caws_dist.run(budget=budget, n_workers=50, policy=policy).revenue
        for budget, policy in table.select("budget", "policy").rows()
    ]
    write(folder / "sweep.json", json.dumps({"format": 2}))
    assert "newer caws-dist" in caws("report", folder, status=2).stderr
