"""Mirrors a sweep's folder into MLflow, in the background. The folder is the record; MLflow catches up.

A sweep is a parent run tagged with the folder's id, and a trial a child tagged with its own. A child
that a kill left unfinished is completed, never made again.
"""

import queue
import threading
import time
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from tracking import client as mlflow
from tracking.folder import FORMAT, Folder, Manifest, Trial
from tracking.results import setting_label

STALL_SECONDS = 60  # a store that neither answers nor fails
RETRY_SECONDS = 30


class _Runs:
    """A sweep's runs in one store."""

    def __init__(self, uri: str, manifest: Manifest) -> None:
        self.client, self.manifest = mlflow.connect(uri), manifest
        self.experiment = mlflow.experiment_id(self.client, uri, manifest.name)
        parents = self._search(f"tags.`caws.sweep` = '{manifest.id}'")
        tags = {"caws.sweep": manifest.id, "caws.format": str(FORMAT), **mlflow.version_tags(manifest.versions)}
        parent = parents[0] if parents else self.client.create_run(self.experiment, tags=tags, run_name=manifest.name)
        self.parent: str = parent.info.run_id
        self.client.update_run(self.parent, "RUNNING")
        children = self._search(f"tags.`mlflow.parentRunId` = '{self.parent}'")
        self.children = {run.data.tags.get("caws.trial"): (run.info.run_id, run.info.status) for run in children}

    def _search(self, condition: str) -> list[Any]:
        runs = page = self.client.search_runs([self.experiment], condition, max_results=250)
        while page.token:
            page = self.client.search_runs([self.experiment], condition, max_results=250, page_token=page.token)
            runs.extend(page)
        return list(runs)

    def is_done(self, trial: Trial) -> bool:
        return trial.id in self.children and str(self.children[trial.id][1]) == "FINISHED"

    def log(self, trial: Trial, record: dict[str, Any] | None, error: str | None) -> None:
        if trial.id not in self.children:
            tags = {"mlflow.parentRunId": self.parent, "caws.trial": trial.id, "caws.format": str(FORMAT)}
            tags |= mlflow.version_tags((record or {}).get("versions", self.manifest.versions))
            if trial.data:
                tags["caws.data"] = trial.data
            setting = {name: trial.options.get(name) for name in (*self.manifest.axes, "seed")}
            began = int(1000 * (record["finished"] - record["figures"]["seconds"])) if record else None
            name = f"{trial.options['policy']}, {setting_label(setting)}"[:250]
            self.children[trial.id] = (
                self.client.create_run(self.experiment, began, tags, name).info.run_id,
                "RUNNING",
            )
        run, status = self.children[trial.id]
        if record is None:
            self.client.set_tag(run, "caws.error", str(error)[:5000])
            self.client.set_terminated(run, "FAILED")
        else:
            if status == "FAILED":
                self.client.delete_tag(run, "caws.error")
            mlflow.log_trial(self.client, run, {k: v for k, v in trial.options.items() if v is not None}, record)
        self.children[trial.id] = run, "FAILED" if record is None else "FINISHED"


class Mirror:
    """Whatever goes wrong with the store ends up in `error`, and never in the sweep."""

    def __init__(self, uri: str, folder: Folder, manifest: Manifest) -> None:
        self.uri, self.folder, self.manifest = uri, folder, manifest
        self.error: str | None = None
        self._trials: dict[str, list[Trial]] = {}
        for trial in manifest.trials:
            self._trials.setdefault(trial.computation, []).append(trial)
        self._runs: _Runs | None = None
        self._failed_at, self._alive_at = -float("inf"), time.monotonic()
        self._jobs: queue.Queue[Callable[[_Runs], None] | None] = queue.Queue()
        mlflow.configure()
        self._jobs.put(lambda runs: None)
        self._thread = threading.Thread(target=self._work, daemon=True)
        self._thread.start()

    def _work(self) -> None:
        while job := self._jobs.get():
            if time.monotonic() - self._failed_at < RETRY_SECONDS:
                continue
            try:
                if self._runs is None:
                    self._runs = _Runs(self.uri, self.manifest)
                    for computation in self._trials:
                        self._log(self._runs, computation)
                job(self._runs)
                self.error, self._alive_at = None, time.monotonic()
            except Exception as error:
                self._runs, self._failed_at = None, time.monotonic()
                self.error = mlflow.shown((str(error).strip() or type(error).__name__).splitlines()[0][:200])

    def _log(self, runs: _Runs, computation: str) -> None:
        trials = [trial for trial in self._trials[computation] if not runs.is_done(trial)]
        record, error = (self.folder.record(computation) if trials else None, self.manifest.failures.get(computation))
        for trial in trials if record or error else []:
            runs.log(trial, record, error)
            self._alive_at = time.monotonic()

    def ended(self, computation: str) -> None:
        """A computation was stored, or failed."""
        self._jobs.put(lambda runs: self._log(runs, computation))

    def close(self, files: Sequence[Path], metrics: dict[str, float]) -> None:
        """Attach the tables, figures and report to the parent, and wait for all to be logged."""

        def finish(runs: _Runs) -> None:
            for path in files:
                place = path.parent.relative_to(self.folder.path).as_posix()
                runs.client.log_artifact(runs.parent, str(path), None if place == "." else place)
                self._alive_at = time.monotonic()
            runs.client.log_text(runs.parent, self.manifest.settings, "sweep.yaml")
            for name, value in metrics.items():
                runs.client.log_metric(runs.parent, name, value)
            runs.client.set_terminated(runs.parent, "FAILED" if self.manifest.failures else "FINISHED")

        self._jobs.put(finish)
        self._jobs.put(None)
        self._alive_at = time.monotonic()
        while self._thread.is_alive():
            self._thread.join(0.1)
            if time.monotonic() - self._alive_at > STALL_SECONDS:
                self.error = "it does not answer"
                return


def log_single(uri: str, params: dict[str, Any], record: dict[str, Any], versions: dict[str, str]) -> None:
    """Log one `caws run`, in the experiment "caws run"."""
    client = mlflow.connect(uri)
    began = int(1000 * (record["finished"] - record["figures"]["seconds"]))
    tags = {"caws.format": str(FORMAT), **mlflow.version_tags(versions)}
    run = client.create_run(mlflow.experiment_id(client, uri, "caws run"), began, tags, params["policy"])
    mlflow.log_trial(client, run.info.run_id, params, record)
